"""A locked folder beside an output, which holds finished chunks until the output is whole."""

import contextlib
import hashlib
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from filelock import FileLock, Timeout

from ebbstock.errors import EbbstockError
from ebbstock.formats.spill import deserialised, serialised
from ebbstock.formats.writers import write_errors

_CHECKSUM_BYTES = 4


def _checksum(data: Any) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little")


def save_part(path: Path, table: pa.Table) -> None:
    """With a checksum in place of a flush to disk: a part that a power cut damaged is only solved again."""
    data, draft = serialised(table), path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.write(_checksum(data))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_part(path: Path) -> pa.Table | None:
    try:
        stored = memoryview(path.read_bytes())
    except FileNotFoundError:
        return None
    data, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
    return deserialised(data) if len(data) and _checksum(data) == checksum else None


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder, self.scratch = folder, folder / "scratch"

    def parts_for(self, identity: Any) -> Path:
        """The folder of finished chunks for these inputs, options and version. Any other's are thrown away."""
        name = "parts-" + hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode()).hexdigest()[:24]
        for other in self.folder.glob("parts-*"):
            if other.name != name:
                shutil.rmtree(other, ignore_errors=True)
        (self.folder / name).mkdir(exist_ok=True)
        return self.folder / name


@contextlib.contextmanager
def workspace_for(output: Path) -> Iterator[Workspace]:
    """The operating system drops the lock when its holder dies, so a killed run blocks nobody."""
    target = output.resolve()
    space = Workspace(target.with_name(f".{target.name}.work"))
    lock = FileLock(space.folder / "lock", timeout=0)
    with write_errors(output):
        space.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise EbbstockError(
                f"Another run is writing {output}. Wait for it to end, or choose another output."
            ) from None
        finished = False
        try:
            shutil.rmtree(space.scratch, ignore_errors=True)
            space.scratch.mkdir()
            yield space
            finished = True
        finally:
            shutil.rmtree(space.scratch, ignore_errors=True)
            if finished or not any(space.folder.glob("parts-*/*.arrow")):
                for parts in space.folder.glob("parts-*"):
                    shutil.rmtree(parts, ignore_errors=True)
                with contextlib.suppress(OSError):
                    os.unlink(lock.lock_file)  # noqa: PTH108
                    space.folder.rmdir()
            lock.release()
