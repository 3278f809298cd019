"""Arrow's many types, brought down to those that its kernels and our readers take."""

import datetime
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ebbstock.formats.numbers import as_text, cell_text, is_text
from ebbstock.units import DAYS_PER_UNIT

_BINARY = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary, pa.types.is_binary_view)
_LIST_VIEWS = (pa.types.is_list_view, pa.types.is_large_list_view)


def _is_extension(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.BaseExtensionType)


def is_binary(kind: pa.DataType) -> bool:
    return any(test(kind) for test in _BINARY)


def portable_type(kind: pa.DataType) -> pa.DataType:
    """For a column that is passed through: the same values, in a layout that can be filtered and stored."""
    if pa.types.is_string_view(kind):
        return pa.large_string()
    if pa.types.is_binary_view(kind):
        return pa.large_binary()
    if pa.types.is_run_end_encoded(kind):
        return portable_type(kind.value_type)
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, portable_type(kind.value_type), kind.ordered)
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(portable_type(field.type)) for field in kind])
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(kind.value_field.with_type(portable_type(kind.value_type)), kind.list_size)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or any(test(kind) for test in _LIST_VIEWS):
        inner = kind.value_field.with_type(portable_type(kind.value_type))
        return pa.list_(inner) if pa.types.is_list(kind) else pa.large_list(inner)
    return pa.string() if pa.types.is_interval(kind) else kind


def readable_type(kind: pa.DataType) -> pa.DataType:
    """For a column that is read as numbers, dates or ids."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return readable_type(kind.value_type)
    if _is_extension(kind) or is_binary(kind) or pa.types.is_string_view(kind):
        return pa.string()
    if pa.types.is_interval(kind):
        return pa.duration("us")
    return pa.float64() if pa.types.is_float16(kind) else kind


def common_type(kinds: Sequence[pa.DataType]) -> pa.DataType:
    """The type of a column in several files: one that holds them all, or else text."""
    if len(set(map(str, kinds))) == 1:
        return kinds[0]
    try:
        schemas = [pa.schema([("cells", kind)]) for kind in kinds]
        common = pa.unify_schemas(schemas, promote_options="permissive")[0].type
    except pa.ArrowException:
        return pa.string()
    # Arrow would put these in int64 and in floats, where not all of them fit.
    narrowed = pa.uint64() in kinds or any(map(pa.types.is_decimal, kinds)) != pa.types.is_decimal(common)
    return pa.string() if narrowed and len(set(kinds) - {pa.null()}) > 1 else common


def loses_digits_as_float(cells: Any, floats: bool = False) -> bool:
    if not (pa.types.is_integer(cells.type) or floats):
        return False
    limit = 2 ** (24 if pa.types.is_float32(cells.type) else 53)
    return any(abs(extreme or 0) >= limit for extreme in pc.min_max(cells).as_py().values())


def _days_in(interval: pa.MonthDayNano) -> float:
    return float(interval.months * DAYS_PER_UNIT["month"] + interval.days + interval.nanoseconds / 86_400e9)


def _spelt(value: Any) -> str | None:
    if isinstance(value, pa.MonthDayNano):
        return f"{_days_in(value)!r}d"
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return None if value is None else cell_text(value)


def _to_text(cells: Any) -> Any:
    kind = cells.type
    if _is_extension(kind) and kind.extension_name.startswith("pandas."):
        values = cells.to_pandas()
        return pa.array(values.astype(str).to_numpy(object), pa.string(), mask=values.isna().to_numpy())
    if _is_extension(kind) or is_binary(kind) or pa.types.is_nested(kind) or pa.types.is_interval(kind):
        return pa.array(map(_spelt, cells.to_pylist()), pa.string())
    return pc.cast(cells, pa.string()) if is_text(kind) else as_text(cells)


def convert(cells: Any, kind: pa.DataType | None) -> Any:
    """Like a cast, but for every pair of types that the functions above can give."""
    if kind is None or cells.type == kind:
        return cells
    if cells.null_count == len(cells):
        return pa.nulls(len(cells), kind)
    if pa.types.is_run_end_encoded(cells.type):
        return convert(pc.run_end_decode(cells), kind)
    if pa.types.is_dictionary(cells.type) and not pa.types.is_dictionary(kind):
        parts = cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]
        return pa.chunked_array([convert(part.dictionary, kind).take(part.indices) for part in parts], kind)
    if pa.types.is_float16(cells.type):
        # As the decimal that it prints as, like a float32.
        return convert(pa.array(cells.to_numpy(zero_copy_only=False).astype(str).astype(np.float64)), kind)
    if pa.types.is_decimal(cells.type) and pa.types.is_floating(kind):
        # Arrow's own cast can miss the nearest float.
        return pc.cast(pc.cast(cells, pa.string()), kind)
    if pa.types.is_string(kind):
        return _to_text(cells)
    if pa.types.is_interval(cells.type):
        return pa.array([each and datetime.timedelta(_days_in(each)) for each in cells.to_pylist()], kind)
    if any(test(cells.type) for test in _LIST_VIEWS):
        return pa.array(cells.to_pylist(), kind)
    return pc.cast(cells, kind)
