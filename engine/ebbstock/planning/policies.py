"""A policy for every SKU: the lumpy model's in whole units, or not to order; and how much is worth keeping."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ebbstock.arrays import Floats, Indices
from ebbstock.columns.notes import Notes, verdict_columns
from ebbstock.columns.rows import Rows
from ebbstock.operations.results import delta_of
from ebbstock.operations.solve import Solve
from ebbstock.planning.estimates import Estimated
from ebbstock.runtime.threads import map_ahead, usable_cores


def _some(rows: Rows, chosen: Indices) -> Rows:
    problems, warnings = Notes(len(chosen)), Notes(len(chosen))
    problems.add_column(rows.problems.to_arrow().take(chosen))
    warnings.add_column(rows.warnings.to_arrow().take(chosen))
    given = {name: values[chosen] for name, values in rows.given.items()}
    return replace(
        rows, table=rows.table.take(chosen), given=given, unreadable={}, problems=problems, warnings=warnings
    )


def numbers(table: pa.Table, name: str) -> Floats:
    cells = table[name] if name in table.column_names else pa.nulls(len(table))
    return np.array(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))


def _cells(values: Any) -> Any:
    if isinstance(values, pa.Array):
        return values
    return pa.array(values, pa.string() if values.dtype == object else None, from_pandas=True)


def with_columns(table: pa.Table, changed: Mapping[str, Any]) -> pa.Table:
    columns = {name: table[name] for name in table.column_names}
    return pa.table(columns | {name: _cells(values) for name, values in changed.items()})


def _solved(estimated: Estimated, operation: Solve) -> pa.Table:
    rows, active, idle = estimated.rows, np.flatnonzero(~estimated.idle), np.flatnonzero(estimated.idle)

    def batches() -> Iterator[Rows]:
        return (_some(rows, part) for part in np.array_split(active, len(active) // operation.chunk_rows + 1))

    tables = [solved.table for solved in map_ahead(operation.for_portfolio(batches), batches(), usable_cores())]
    resting = _some(rows, idle)
    tables.append(with_columns(resting.table, verdict_columns(resting.problems, resting.warnings)))
    return pa.concat_tables(tables, promote_options="default").take(np.argsort(np.append(active, idle)))


def _with_keep_levels(table: pa.Table, long_run_rate: Floats) -> pa.Table:
    """The unit x above an order's top waits x/rate to be sold. It goes once that costs more than buying it again.

    The model's own levels stand unless sales are slower now than in the long run.
    """
    h, C1, K2, C2, chances, top, down_to, keep, rate, sales = (
        numbers(table, name)
        for name in (
            *("holding_cost", "order_unit_cost", "disposal_fixed_cost", "disposal_unit_cost"),
            *("disposal_opportunity_rate", "order_up_to_level", "dispose_down_to_level", "keep_level"),
            *("demand_rate", "long_run_demand_rate"),
        )
    )
    ok = pc.equal(table["status"], "ok").to_numpy(zero_copy_only=False)
    with np.errstate(all="ignore"):
        lowest = np.maximum(np.nan_to_num(top), 0) + np.ceil(long_run_rate * (C1 + C2) / h)
        # The excess whose holding pays for a disposal.
        highest = lowest + np.ceil(np.sqrt(2 * K2 * long_run_rate / h))
        changed = (
            ok & (chances > 0) & (h > 0) & (C1 + C2 >= 0) & np.isfinite(highest) & (np.isnan(keep) | (sales > rate))
        )
        down_to, keep = (
            np.where(changed, np.fmax(down_to, lowest), down_to),
            np.where(changed, np.fmax(keep, highest), keep),
        )
        M, Q = down_to - top, keep - top
        levels = {"dispose_down_to_offset": M, "keep_offset": Q, "delta": delta_of(M, Q)}
    return with_columns(table, {**levels, "dispose_down_to_level": down_to, "keep_level": keep})


def policies_for(estimated: Estimated, operation: Solve) -> pa.Table:
    return _with_keep_levels(_solved(estimated, operation), estimated.long_run_rate)
