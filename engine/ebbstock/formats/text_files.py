"""Open a text file, perhaps gzipped, in whatever encoding it was saved."""

import codecs
import gzip
import io
from pathlib import Path
from typing import IO, NamedTuple, cast

import numpy as np

from ebbstock.errors import EbbstockError, warn

LONGEST_LINE = 1 << 20
_BLOCK = 1 << 19
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class TextFile(NamedTuple):
    path: Path
    encoding: str
    lines: int
    marks: frozenset[str]  # which of the point, the comma and the quote occur after its first line

    def open(self) -> IO[str]:
        return io.TextIOWrapper(
            open_bytes(self.path), "utf-8-sig" if self.encoding == "utf-8" else self.encoding, newline=""
        )


def open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if zipped else path.open("rb")


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without its mark still shows, as a zero beside each ASCII character.
    for encoding, zeros, letters in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _not_text(path: Path) -> EbbstockError:
    return EbbstockError(f"{path} is not text, Parquet or .xlsx, or it is damaged. Export it again.")


def _scan(path: Path, encoding: str) -> TextFile:
    """Decoding the whole file first finds a bad byte or a cut-off archive before any work is done."""
    decoder, lines, unbroken = codecs.getincrementaldecoder(encoding)(), 0, 0
    marks: set[str] = set()
    with open_bytes(path) as file:
        while block := file.read(_BLOCK):
            text = decoder.decode(block)
            if "\0" in text:
                raise _not_text(path)
            ending = "\n" if "\n" in text else "\r"
            start = 0 if lines else text.find(ending) + 1
            marks.update(mark for mark in '.,"' if text.find(mark, start) >= 0)
            # Several times quicker than `text.count`.
            lines += int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord(ending)))
            if unbroken + (text.find(ending) if ending in text else len(text)) > LONGEST_LINE:
                raise EbbstockError(
                    f"{path} has a line of over {LONGEST_LINE:,} characters. Put each row on its own line."
                )
            unbroken = len(text) - text.rfind(ending) - 1 if ending in text else unbroken + len(text)
    decoder.decode(b"", final=True)
    return TextFile(path, codecs.lookup(encoding).name, lines, frozenset(marks))


def _as_windows_1252(path: Path, error: UnicodeDecodeError) -> TextFile:
    from charset_normalizer import from_bytes

    around = error.object[max(error.start - 2000, 0) : error.start + 2000]
    if b"\0" in around:
        raise _not_text(path)
    near = error.object[max(error.start - 20, 0) : error.end + 20]
    if not around.decode("utf-8", "ignore").isascii():
        context = near.decode("utf-8", "replace")
        raise EbbstockError(f"{path} is not valid UTF-8 at {context!r}. Mend the stray byte, or name its --encoding.")
    # A table has too few words for the detector's best guess to be worth passing on.
    if not from_bytes(around, cp_isolation=["cp1252"]) and from_bytes(around):
        raise EbbstockError(
            f"{path} is not UTF-8, and as Windows-1252 it has {near.decode('cp1252', 'replace')!r}. If that is right, "
            "use --encoding cp1252. If not, name another, such as cp1250 for Central Europe or cp1251 for Cyrillic."
        )
    file = _scan(path, "cp1252")
    warn(f"{path} is not UTF-8, so it was read as Windows-1252. If its text looks wrong, use --encoding.")
    return file


def inspect_text(path: Path, encoding: str | None) -> TextFile:
    with open_bytes(path) as file:
        encoding = encoding or _marked_encoding(file.read(4096))
    try:
        if encoding is None:
            try:
                return _scan(path, "utf-8")
            except UnicodeDecodeError as error:
                return _as_windows_1252(path, error)
        "".encode(encoding)
        return _scan(path, encoding)
    except LookupError:
        raise EbbstockError(f"{encoding!r} is not a known encoding. Use a name such as utf-8 or cp1252.") from None
    except UnicodeError:
        raise EbbstockError(
            f"{path} is not valid {encoding or 'UTF-8'}. Save it as UTF-8, or name another --encoding."
        ) from None
