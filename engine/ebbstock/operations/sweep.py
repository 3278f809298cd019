"""A grid as a source of chunks: every base row at every combination of the axes, the last axis moving fastest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ebbstock.columns import schema
from ebbstock.columns.rows import AGREEMENT, Cells, cells_of
from ebbstock.formats.reading import LINE_PROBLEM
from ebbstock.operations.axes import Axis
from ebbstock.operations.results import passed_on

RETURNS = {"return_fraction", "return_rate"}


@dataclass(frozen=True)
class GridSlice:
    base: Cells
    axes: tuple[Axis, ...]
    start: int
    stop: int

    def cells(self, columns: Sequence[schema.Column]) -> Cells:
        base_row, *positions = np.unravel_index(
            np.arange(self.start, self.stop), (max(len(self.base.table), 1), *(a.count for a in self.axes))
        )
        table = self.base.table.take(base_row)
        points = {name: table[name] for name in table.column_names}
        for axis, position in zip(self.axes, positions, strict=True):
            points[axis.label] = values = axis.at(position)
            if axis.relative:
                points[axis.column] = pa.array(table[axis.column].to_numpy() * values, from_pandas=True)
        return replace(cells_of(pa.table(points), columns, self.base.time_unit), warnings=self.base.warnings)


def base_rows(cells: Cells, axes: Sequence[Axis]) -> Cells:
    """The rows to repeat, without what the axes replace, and each with one way of stating its returns."""
    moved, replaced = {axis.column for axis in axes}, {axis.column for axis in axes if not axis.relative}
    replaced |= RETURNS if replaced & RETURNS else set()
    replaced |= {"lead_time_days"} if "lead_time" in replaced else set()
    rows = cells.without(replaced).rows()

    columns = passed_on(rows.table, cells.own)
    # What a row's returns are is read from it as given, before any axis replaces its demand or batch size.
    given = cells.rows()
    with np.errstate(all="ignore"):
        fraction = given.return_fraction
        rate = np.where(fraction == 0, 0.0, fraction * given["demand_rate"] / given["mean_return_size"])
    if scaled := (moved - replaced) & RETURNS:
        stated = {
            "return_fraction": fraction,
            "return_rate": np.where(np.isnan(rows["return_rate"]), rate, rows["return_rate"]),
        }
        columns = {name: cells for name, cells in columns.items() if name not in RETURNS}
        columns |= {name: pa.array(stated[name], from_pandas=True) for name in scaled}
    elif columns.keys() >= RETURNS and moved & {"demand_rate", "mean_return_size"}:
        redundant = np.isclose(rows["return_rate"], rate, rtol=AGREEMENT, atol=0) & ~np.isnan(rows["return_fraction"])
        columns["return_rate"] = pa.array(np.where(redundant, np.nan, rows["return_rate"]), from_pandas=True)
    prepared = pa.table({**columns, LINE_PROBLEM: rows.problems.to_arrow()})
    return Cells(prepared, {}, {}, cells.time_unit, warnings=cells.warnings)
