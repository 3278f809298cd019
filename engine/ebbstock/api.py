"""The commands as functions: a DataFrame or a path in, a DataFrame out.

Each also takes the reading options as keywords: `mapping` (--map), `defaults` (--set), `time_unit`, `decimal`,
`date_order`, `delimiter`, `encoding` and `sheet`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from ebbstock.columns import schema
from ebbstock.columns.source import Input
from ebbstock.columns.stored import to_frame
from ebbstock.execution.pipeline import Operation, collect, work_on
from ebbstock.formats.reading import Reading
from ebbstock.formats.writers import result_metadata
from ebbstock.history.backtest import backtest_policies
from ebbstock.history.estimate import estimate_from_log
from ebbstock.history.log_options import DateLike, LogOptions, Rules
from ebbstock.operations.diff import compare
from ebbstock.operations.evaluate import POLICY_INPUTS, Evaluate
from ebbstock.operations.simulate import Simulate
from ebbstock.operations.solve import Solve
from ebbstock.operations.sweep import MAX_POINTS, sweep_work


def _like(given: Input, table: pa.Table, metadata: dict[str, Any]) -> pd.DataFrame:
    """A DataFrame gets its index back, and its other columns as the very values that it had.

    What the index holds is not repeated, which would break `reset_index`; but a row needs its parameters with it.
    """
    result = to_frame(table, metadata)
    if isinstance(given, pd.DataFrame):
        result.index = given.index
        ours, numbers = schema.names(schema.INPUTS), [column.name for column in POLICY_INPUTS if column.numeric]
        indexed = [name for name in given.index.names if name in result and name not in given and name not in numbers]
        for name in (name for name in indexed if not schema.is_result(str(name))):
            del result[name]
        for name in given.columns[~given.columns.duplicated()]:
            if name in result and name not in ours and not schema.is_result(name):
                result[name] = given.iloc[:, list(given.columns).index(name)].array
    return result


def _row_by_row(
    given: Input, operation: Operation, reading: dict[str, Any], columns: Sequence[str] | None
) -> pd.DataFrame:
    work = work_on(given, operation, Reading(**reading), columns)
    return _like(given, collect(work), work.metadata)


def solve(
    frame: Input,
    *,
    lead_time_model: str = "normal",
    solver: str = "newton",
    integer: bool = False,
    elasticities: bool = False,
    columns: Sequence[str] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """The best policy for each row, and what it costs. A bad row comes back as `invalid`, with a message.

    >>> item = dict(demand_rate=400, return_fraction=0.3, mean_return_size=20, disposal_opportunity_rate=15,
    ...             holding_cost=15, order_fixed_cost=30, order_unit_cost=3, disposal_fixed_cost=30,
    ...             disposal_unit_cost=3)
    >>> solve(pd.DataFrame([item]))[["order_quantity", "keep_offset", "expected_total_cost"]].round(1)
       order_quantity  keep_offset  expected_total_cost
    0            33.5        151.6               1470.1
    """
    return _row_by_row(frame, Solve(lead_time_model, solver, integer, elasticities), reading, columns)


def evaluate(
    frame: Input, *, lead_time_model: str = "normal", columns: Sequence[str] | None = None, **reading: Any
) -> pd.DataFrame:
    """What each row's policy costs, beside the cost of the best one."""
    return _row_by_row(frame, Evaluate(lead_time_model), reading, columns)


def simulate(
    frame: Input,
    *,
    seed: int = 0,
    precision: float = Simulate.precision,
    return_sizes: str = "exponential",
    gamma_shape: float = Simulate.gamma_shape,
    cap_disposals: bool = False,
    max_events: float = Simulate.max_events,
    lead_time_model: str | None = None,
    columns: Sequence[str] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Play each row's policy out until the standard error is at most `precision` times the cost."""
    operation = Simulate(int(seed), precision, return_sizes, gamma_shape, cap_disposals, max_events, lead_time_model)
    return _row_by_row(frame, operation, reading, columns)


def sweep(
    frame: "Input | None" = None,
    *,
    vary: Mapping[str, Any] | None = None,
    scale: Mapping[str, Any] | None = None,
    lead_time_model: str = "normal",
    solver: str = "newton",
    integer: bool = False,
    elasticities: bool = False,
    columns: Sequence[str] | None = None,
    max_points: float = MAX_POINTS,
    **reading: Any,
) -> pd.DataFrame:
    """Solve each row, or the one case in `defaults`, at every combination of the axes.

    An axis is a list of numbers, "LOW:HIGH:COUNT" or "LOW:HIGH:COUNT:log". Those in `vary` are values, and those in
    `scale` are multiples of each row's own.
    """
    operation = Solve(lead_time_model, solver, integer, elasticities)
    work = sweep_work(frame, vary or {}, scale or {}, operation, Reading(**reading), columns, max_points)
    return to_frame(collect(work), work.metadata)


def estimate(
    log: Input,
    *,
    costs: "Input | None" = None,
    start: DateLike = None,
    end: DateLike = None,
    from_first_sale: bool = False,
    keep: Rules | None = None,
    drop: Rules | None = None,
    returns_when: Rules | None = None,
    returns: "Input | None" = None,
    sales_sign: str | None = None,
    period: str | None = None,
    duplicates: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Each SKU's demand and returns from a transaction log, joined to `costs` if that is given.

    `keep`, `drop` and `returns_when` choose lines by a column's value, as in `drop={"status": ["draft", "test"]}`.
    """
    options = LogOptions(start, end, keep, drop, returns_when, returns, sales_sign, period, duplicates)
    return estimate_from_log(log, costs, Reading(**reading), options, from_first_sale).to_frame()


def backtest(
    policies: Input,
    log: Input,
    *,
    start: DateLike = None,
    end: DateLike = None,
    seed: int = 0,
    cap_disposals: bool = False,
    keep: Rules | None = None,
    drop: Rules | None = None,
    returns_when: Rules | None = None,
    returns: "Input | None" = None,
    sales_sign: str | None = None,
    period: str | None = None,
    duplicates: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Replay each row's policy against the sales and returns in the log, which is read as `estimate` reads it."""
    options = LogOptions(start, end, keep, drop, returns_when, returns, sales_sign, period, duplicates)
    return _like(policies, *backtest_policies(policies, log, Reading(**reading), options, int(seed), cap_disposals))


def diff(old: Input, new: Input, **reading: Any) -> pd.DataFrame:
    """The SKUs that were added, removed, changed, broke or recovered between two results, most money first."""
    return to_frame(compare(old, new, Reading(**reading)), result_metadata("diff", {}))
