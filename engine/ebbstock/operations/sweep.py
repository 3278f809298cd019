"""A grid as a source of chunks: every base row at every combination of the axes, the last axis moving fastest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ebbstock.columns import schema
from ebbstock.columns.rows import AGREEMENT, read_rows
from ebbstock.columns.source import Chunk, Input, Source
from ebbstock.errors import EbbstockError, require_one_of
from ebbstock.execution.pipeline import Work
from ebbstock.formats.reading import LINE_PROBLEM, Reading
from ebbstock.operations.axes import VARIABLE, Axis, parse_axis
from ebbstock.operations.results import passed_on
from ebbstock.operations.solve import Solve
from ebbstock.options.commands import GridOptions

_RETURNS = {"return_fraction", "return_rate"}


@dataclass(frozen=True)
class GridSlice:
    base: Chunk
    axes: tuple[Axis, ...]
    start: int
    stop: int

    def load(self) -> Chunk:
        base_row, *positions = np.unravel_index(
            np.arange(self.start, self.stop), (max(len(self.base.table), 1), *(a.count for a in self.axes))
        )
        table = self.base.table.take(base_row)
        columns = {name: table[name] for name in table.column_names}
        for axis, position in zip(self.axes, positions, strict=True):
            columns[axis.label] = values = axis.at(position)
            if axis.relative:
                columns[axis.column] = pa.array(table[axis.column].to_numpy() * values, from_pandas=True)
        return replace(self.base, table=pa.table(columns))


def _prepare(chunk: Chunk, axes: Sequence[Axis]) -> Chunk:
    """Read the base rows' numbers before they are repeated, and leave each row one way of stating its returns."""
    moved, replaced = {axis.column for axis in axes}, {axis.column for axis in axes if not axis.relative}
    replaced |= _RETURNS if replaced & _RETURNS else set()
    replaced |= {"lead_time_days"} if "lead_time" in replaced else set()
    defaults = {name: value for name, value in chunk.reading.defaults.items() if name not in replaced}
    table = chunk.table.drop_columns(list(replaced & set(chunk.table.column_names)))
    rows = read_rows(Chunk(table, chunk.decimal, replace(chunk.reading, defaults=defaults)), schema.INPUTS)

    columns = passed_on(rows.table, chunk.own)
    # What a row's returns are is read from it as given, before any axis replaces its demand or batch size.
    given = read_rows(chunk, schema.INPUTS)
    with np.errstate(all="ignore"):
        fraction = given.return_fraction
        rate = np.where(fraction == 0, 0.0, fraction * given["demand_rate"] / given["mean_return_size"])
    if scaled := (moved - replaced) & _RETURNS:
        stated = {
            "return_fraction": fraction,
            "return_rate": np.where(np.isnan(rows["return_rate"]), rate, rows["return_rate"]),
        }
        columns = {name: cells for name, cells in columns.items() if name not in _RETURNS}
        columns |= {name: pa.array(stated[name], from_pandas=True) for name in scaled}
    elif columns.keys() >= _RETURNS and moved & {"demand_rate", "mean_return_size"}:
        redundant = np.isclose(rows["return_rate"], rate, rtol=AGREEMENT, atol=0) & ~np.isnan(rows["return_fraction"])
        columns["return_rate"] = pa.array(np.where(redundant, np.nan, rows["return_rate"]), from_pandas=True)
    prepared = pa.table({**columns, LINE_PROBLEM: rows.problems.to_arrow()})
    return Chunk(prepared, "point", Reading(time_unit=chunk.reading.time_unit), chunk.warnings)


def _check_size(points: int, max_points: float) -> None:
    if points > max_points:
        raise EbbstockError(
            f"The grid has {points:,} points, over the limit of {max_points:,.0f}. Thin an axis, or raise --max-points."
        )


def _check_axes(vary: Mapping[str, Any], scale: Mapping[str, Any]) -> None:
    names = [*vary, *scale]
    for name in names:
        require_one_of(f"column to {'--vary' if name in vary else '--scale'}", name, VARIABLE)
    if not names:
        raise EbbstockError("A grid needs an axis. Add one, such as --vary holding_cost=5,10,20.")
    if len(set(names)) < len(names) or set(names) >= _RETURNS:
        raise EbbstockError(
            "Two axes set the same thing. Give each column one axis, "
            "and vary only one of return_fraction and return_rate."
        )


def _held_fixed(axes: Sequence[Axis], present: set[str]) -> str | None:
    moved = {axis.column for axis in axes}
    if not moved & {"demand_rate", "mean_return_size"}:
        return None
    stated = moved & _RETURNS or present & _RETURNS
    return stated.pop() if len(stated) == 1 else "return_fraction, or return_rate in a row without it,"


def sweep_work(
    base: "Input | None",
    grid: GridOptions,
    operation: Solve,
    reading: Reading,
    columns: Sequence[str] | None = None,
) -> Work:
    vary, scale, max_points = grid.vary or {}, grid.scale or {}, grid.max_points
    _check_axes(vary, scale)
    source = Source(
        pd.DataFrame({"sku": ["base"]}) if base is None else base, schema.INPUTS, reading, supplied=list(vary)
    )
    given, time_unit = ((vary, False), (scale, True)), source.reading.time_unit
    axes = tuple(parse_axis(*item, relative, time_unit) for group, relative in given for item in group.items())
    per_row = math.prod(axis.count for axis in axes)
    _check_size(per_row, max_points)
    present = {name.removesuffix("_days") for name in (*source.types, *reading.defaults)}
    for name in scale.keys() - present - _RETURNS:
        raise EbbstockError(
            f"--scale {name} needs a value to multiply. Add the column, use --set {name}=VALUE, or use --vary."
        )
    points = per_row * source.count_rows()
    _check_size(points, max_points)

    def pieces() -> Iterator[GridSlice]:
        step = operation.chunk_rows
        for chunk in source.chunks(max(step // per_row, 1)):
            prepared, size = _prepare(chunk, axes), len(chunk.table) * per_row
            yield from (
                GridSlice(prepared, axes, start, min(start + step, size)) for start in range(0, max(size, 1), step)
            )

    options = {
        "axes": [asdict(axis) | {"label": axis.label} for axis in axes],
        "held_fixed": _held_fixed(axes, present),
    }
    kept = [name for axis in axes for name in (axis.column, axis.label)]
    return Work(operation, source, pieces, points, "sweep", options, columns, kept)
