"""PostgreSQL's types that would be misread if they were taken as ADBC hands them over."""

import datetime
import re
import zoneinfo
from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc

from ebbstock.errors import EbbstockError, warn
from ebbstock.formats.arrow_types import DIGITS_IN_A_FLOAT, convert
from ebbstock.formats.databases.snapshot import Decoder

_MOST_DIGITS = 38
_POSIX_OFFSET = re.compile(r"(?:<[^>]*>|[A-Za-z]*)([-+]?)(\d\d?)(?::(\d\d))?")


class _Converted(Decoder):
    def __init__(self, name: str, kind: pa.DataType, decode: Callable[[pa.Array], pa.Array]) -> None:
        super().__init__(name, kind)
        self._decode = decode

    def decode(self, cells: pa.Array) -> pa.Array:
        return self._decode(cells)


class _Numeric(Decoder):
    """It comes as text, in which 1.234 might be taken to have a thousands separator."""

    _whole_digits = _scale = 0
    _finite = True

    def see(self, cells: pa.Array) -> None:
        text = cells.storage
        length, point = pc.binary_length(text), pc.find_substring(text, ".")
        whole = pc.if_else(pc.less(point, 0), length, point)
        self._whole_digits = max(self._whole_digits, pc.max(whole).as_py() or 0)
        self._scale = max(self._scale, (pc.max(pc.subtract(length, whole)).as_py() or 0) - 1)
        # Both nan and inf have an n.
        self._finite &= not pc.any(pc.match_substring(text, "n")).as_py()

    @property
    def kind(self) -> pa.DataType:
        digits = self._whole_digits + self._scale
        if self._finite and digits <= _MOST_DIGITS:
            return pa.decimal128(DIGITS_IN_A_FLOAT if digits <= DIGITS_IN_A_FLOAT else _MOST_DIGITS, self._scale)
        # So long a whole number is an id.
        return pa.string() if self._finite and not self._scale else pa.float64()

    def decode(self, cells: pa.Array) -> pa.Array:
        return cells.storage.cast(self.kind)


class _Moment(Decoder):
    """'infinity' wraps round to a date millions of years ago."""

    _warned = False

    def _is_real(self, cells: pa.Array) -> pa.Array:
        moments = datetime.datetime(1, 1, 2), datetime.datetime(9999, 12, 31, 23, 59, 59, 999_999)
        first, last = (pa.scalar(each).cast(cells.type) for each in moments)
        return pc.and_(pc.greater_equal(cells, first), pc.less_equal(cells, last))

    def see(self, cells: pa.Array) -> None:
        if not self._warned and not pc.all(self._is_real(cells), min_count=0).as_py():
            self._warned = True
            warn(f"The query's column {self.name!r} has dates outside the years 1 to 9999, which are read as empty.")

    def decode(self, cells: pa.Array) -> pa.Array:
        return pc.if_else(self._is_real(cells), cells, None).cast(self.kind)


def _arrow_zone(setting: str) -> str:
    """PostgreSQL writes an offset as POSIX does, with the west positive."""
    if setting in zoneinfo.available_timezones():
        return setting
    if offset := _POSIX_OFFSET.fullmatch(setting):
        return f"{'+' if offset[1] == '-' else '-'}{offset[2]:0>2}:{offset[3] or '00'}"
    raise EbbstockError(
        f"The database's time zone, {setting!r}, is not known here. "
        "Name one in the query, as in sold_at AT TIME ZONE 'Europe/London'."
    )


def _money(name: str, scale: int) -> Decoder:
    """It comes as a count of cents, or of whatever the server's currency has."""
    kind = pa.decimal128(_MOST_DIGITS, scale)
    return _Converted(name, kind, lambda cells: cells.cast(pa.decimal128(_MOST_DIGITS, 0)).view(kind))


def decoder_for(field: pa.Field, time_zone: str, money_scale: int) -> Decoder:
    name, kind, theirs = field.name, field.type, (field.metadata or {}).get(b"POSTGRESQL:type", b"").decode()
    if getattr(kind, "type_name", None) == "numeric":
        return _Numeric(name, kind)
    if theirs == "money":
        return _money(name, money_scale)
    if theirs == "bpchar":
        # The padding of char(n) is no part of an id: PostgreSQL ignores it too.
        return _Converted(name, kind, lambda cells: pc.utf8_rtrim(cells, " "))
    if pa.types.is_timestamp(kind) and kind.tz:
        return _Moment(name, pa.timestamp(kind.unit, _arrow_zone(time_zone)))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _Moment(name, kind)
    if theirs in ("uuid", "json", "jsonb", "citext"):
        return _Converted(name, pa.string(), lambda cells: convert(cells, pa.string()))
    if isinstance(kind, pa.BaseExtensionType):
        return _Converted(name, kind.storage_type, lambda cells: cells.storage)
    return Decoder(name, kind)
