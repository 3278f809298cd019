"""Demand and return parameters from a transaction log, with the evidence for them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ebbstock.columns import schema
from ebbstock.columns.notes import Notes
from ebbstock.columns.rows import read_rows
from ebbstock.columns.source import Chunk, Input, Source, read_defaults
from ebbstock.columns.stored import to_frame
from ebbstock.errors import EbbstockError
from ebbstock.formats.reading import LINE_PROBLEM, Reading
from ebbstock.formats.writers import result_metadata
from ebbstock.history.cost_table import UNMATCHED, CostTable
from ebbstock.history.daily_totals import combine, daily_totals
from ebbstock.history.exports.layout import is_total
from ebbstock.history.exports.reader import Log, split_reading
from ebbstock.history.log_options import LogOptions
from ebbstock.history.periods import DAILY
from ebbstock.history.sales_gaps import note_gaps, selling_spans

_ESTIMATED = ["demand_rate", "demand_sd", "return_rate", "mean_return_size"]
_EVIDENCE = schema.names(schema.EVIDENCE)
_FEW_RETURNS = 10
_SHORT_DAYS, _SHORT_PERIODS = 28, 3


class Estimates(NamedTuple):
    table: pa.Table
    metadata: dict[str, Any]
    notes: list[str]
    sources: list[Source]

    def to_frame(self) -> pd.DataFrame:
        """NumPy has no integer that can be empty, nor every type that a cost table may pass through."""
        frame = to_frame(self.table, self.metadata)
        for name, cells in zip(self.table.column_names, self.table.columns, strict=True):
            whole, time = pa.types.is_integer(cells.type), pa.types.is_time64(cells.type)
            if (whole and cells.null_count) or time or pa.types.is_nested(cells.type):
                frame[name] = pd.arrays.ArrowExtensionArray(cells)
        return frame


def _by_sku(days: pd.DataFrame, log: Log, from_first_sale: bool) -> pd.DataFrame:
    window, period = log.window, log.window.period
    if period != DAILY:
        days = combine(days.assign(day=period.start(period.index(days["day"].to_numpy()))), [*log.key, "day"])
        days = days.reset_index()
    first_day = pd.Series(window.first_day, days.index)
    if from_first_sale:
        sale_days = days.assign(day=days["day"].where(days["sold"] > 0))
        first_day = sale_days.groupby(log.key)["day"].transform("min").fillna(first_day)
        days.loc[days["day"] < first_day, ["returned", "returned_squared", "return_lines", "largest_return"]] = 0
    index = period.index(days["day"].to_numpy())
    squared = days["sold"] ** 2 / period.length(index)
    groups = days.assign(sold_squared=squared, first_day=first_day).groupby(log.key, sort=False)
    first = groups["first_day"].min()
    return combine(days, log.key).assign(
        sold_squared=groups["sold_squared"].sum(),
        observed_days=window.last_day + 1 - first,
        observed_periods=window.last + 1 - period.index(first.to_numpy()),
        **selling_spans(groups.ngroup().to_numpy(), index, days["sold"].to_numpy() > 0),
    )


def _rates(totals: pd.DataFrame, days_per_unit: float) -> pd.DataFrame:
    """Days are taken as independent, so the variance over a time unit is that of a day's sales times its days.

    The variance of a period's total is likewise that of a day times its days, so a short month is no sign of noise.
    """
    days, periods, returns = totals["observed_days"], totals["observed_periods"], totals["return_lines"]
    time, size = days / days_per_unit, totals["returned"] / returns.where(returns > 0)
    scatter = (totals["sold_squared"] - totals["sold"] ** 2 / days).clip(lower=0)
    daily_variance = scatter / (periods - 1).where(periods > 1)
    size_sd = ((totals["returned_squared"] - returns * size**2).clip(lower=0) / (returns - 1).where(returns > 1)) ** 0.5
    demand_sd = (daily_variance * days_per_unit) ** 0.5
    return totals.assign(
        demand_rate=totals["sold"] / time,
        demand_sd=demand_sd,
        return_rate=returns / time,
        mean_return_size=size,
        demand_rate_se=demand_sd / time**0.5,
        return_rate_se=returns**0.5 / time,
        mean_return_size_se=size_sd / returns**0.5,
        return_size_cv=size_sd / size,
    )


def _doubts(rates: pd.DataFrame, log: Log, from_first_sale: bool) -> Notes:
    notes, returns, cv = Notes(len(rates)), rates["return_lines"], rates["return_size_cv"]
    notes.add(
        returns.between(1, _FEW_RETURNS - 1), f"few returns (under {_FEW_RETURNS}), so their rate and size are rough"
    )
    # For n exponential sizes the coefficient of variation is 1 with a standard error near 1/√n.
    unlike = (returns >= _FEW_RETURNS) & ((cv - 1).abs() > np.maximum(0.5, 2 / returns.clip(lower=1) ** 0.5))
    notes.add(
        unlike,
        lambda row: (
            f"return sizes are far from exponential (return_size_cv = {cv.iloc[row]:.2f}); "
            "try simulate with --return-sizes gamma"
        ),
    )
    notes.add(rates["largest_sale"] > rates["sold"] / 2, "one line dominates, with over half the units sold; check it")
    dominant_return = (returns > 2) & (rates["largest_return"] > rates["returned"] / 2)
    notes.add(dominant_return, "one line dominates, with over half the units returned; check it")
    spellings = rates["sku"].groupby(rates["sku"].str.casefold().str.strip()).transform("nunique")
    notes.add(
        spellings > 1, "another id differs from this one only in case or outer spaces; merge them if they are one item"
    )
    days, periods = rates["observed_days"], rates["observed_periods"]
    cut_short = (periods < log.window.count) & ((days < _SHORT_DAYS) | (periods < _SHORT_PERIODS))
    notes.add(
        cut_short | (periods < 2),
        lambda row: f"short history (observed_days = {days.iloc[row]:.0f}), so the rates are rough",
    )
    note_gaps(notes, rates, log.window, from_first_sale)
    units = rates["sku"].map(log.mixed_units)
    notes.add(units.notna(), lambda row: str(units.iloc[row]))
    notes.add(is_total(pa.array(rates["sku"], pa.string())), "this id looks like a total; if so, use --drop sku=ID")
    if log.window.period != DAILY:
        notes.add(returns > 0, "a period's total of returns counts as one batch, which may overstate mean_return_size")
    return notes


def _judged(rates: pd.DataFrame, doubts: Notes) -> pd.DataFrame:
    """The estimates and their evidence. A SKU with a line that could not be read gets no estimate."""
    bad, problems = rates["bad_lines"] > 0, Notes(len(rates))
    counts, examples = rates["bad_lines"].to_numpy(), rates["problem"].to_numpy()
    problems.add(bad, lambda row: f"unreadable lines = {counts[row]} in the log, such as: {examples[row]}")
    judged = rates.assign(estimate_warning=doubts.to_arrow().to_pandas(), message=problems.to_arrow().to_pandas())
    judged.loc[bad, _ESTIMATED] = np.nan
    return judged[[*schema.key_among(rates), *_ESTIMATED, *_EVIDENCE, "message"]]


def _as_table(
    rows: pd.DataFrame, matched: "pd.Series[str]", costs: dict[str, Any], reading: Reading, notes: list[str]
) -> pa.Table:
    """With the defaults filled in and a verdict for each row. What did not match is added to `notes`."""
    doubts = Notes(len(rows))
    doubts.add_column(pa.array(rows["estimate_warning"].astype(object), pa.string(), from_pandas=True))
    for side, where in UNMATCHED.items():
        if (unmatched := matched == side).any():
            doubts.add(unmatched, f"this SKU is {where}")
            notes.append(f"{unmatched.sum():,} SKUs are {where}, such as {rows['sku'][unmatched].iloc[0]!r}.")
    counts = [name for name in _EVIDENCE if name.endswith("_lines")]
    rows.loc[matched == "right_only", ["demand_rate", "return_rate", *counts]] = 0
    plain = rows.drop(columns=["estimate_warning", "message"]).astype(dict.fromkeys(counts, "int64"))
    table = pa.Table.from_pandas(plain, preserve_index=False)
    table = pa.table({name: table[name] for name in table.column_names} | costs | {LINE_PROBLEM: pa.nulls(len(rows))})
    table = read_rows(Chunk(table, reading=reading), schema.INPUTS).table
    verdict = {
        "estimate_warning": doubts.to_arrow(),
        "status": pa.array(np.where(rows["message"].notna(), "invalid", "ok"), pa.string()),
        "message": pa.array(rows["message"].astype(object), pa.string(), from_pandas=True),
        "warning": doubts.to_arrow(),
    }
    return pa.table({name: table[name] for name in table.column_names} | verdict)


def _without_discounts(totals: pd.DataFrame) -> pd.DataFrame:
    """Where negative prices mark returns, a code that never sells is a discount or a fee."""
    unsold = totals["sales_lines"] == 0
    return totals.assign(
        adjustment_lines=totals["adjustment_lines"] + totals["return_lines"] * unsold,
        return_lines=totals["return_lines"] * ~unsold,
    )


def estimate_from_log(
    given: Input, costs: "Input | None", reading: Reading, options: LogOptions, from_first_sale: bool
) -> Estimates:
    chosen_unit, reading = reading.time_unit, replace(reading, time_unit=reading.time_unit or "year")
    log_reading, cost_reading = split_reading(reading, given)
    cost_reading = replace(cost_reading, defaults=read_defaults(cost_reading, {c.name: c for c in schema.INPUTS}))
    log = Log(given, log_reading if costs is not None else replace(log_reading, mapping=reading.mapping), options)
    measured = [*_ESTIMATED, "return_fraction", *_EVIDENCE]
    cost_table = None if costs is None else CostTable(costs, log, cost_reading, measured)
    cost_unit = (cost_table and cost_table.time_unit) or reading.time_unit
    if cost_table and cost_unit != reading.time_unit and not chosen_unit:
        raise EbbstockError(
            f"{cost_table.source.label} has costs per {cost_unit}, but estimates are per year unless you say "
            f"otherwise. Add --time-unit {cost_unit}."
        )

    totals = log.read(
        lambda lines: pd.concat(_by_sku(days, log, from_first_sale) for days in daily_totals(lines, log.key))
    ).sort_index()
    if log.conventions.credits_by_price:
        totals = _without_discounts(totals)
    traded = totals[["sales_lines", "return_lines", "bad_lines"]].any(axis=1)
    notes = [f"Window: {log.window}. Rates are per {cost_reading.time_unit}."]
    if adjustments := totals["adjustment_lines"].sum():
        notes.append(f"Left out {adjustments:,} adjustment lines, and {(~traded).sum():,} SKUs with no other lines.")
    rates = _rates(totals[traded].reset_index(), log.days_per_unit)
    doubts = _doubts(rates, log, from_first_sale)
    doubts.add(
        np.full(len(rates), cost_unit != reading.time_unit),
        f"the cost table is per {cost_unit} but these rates are per {chosen_unit}; use --time-unit {cost_unit}",
    )
    rows = _judged(rates, doubts)
    joined = cost_table.join(rows) if cost_table else (rows.copy(), pd.Series("both", rows.index), {})

    recorded = vars(reading) | log.recorded | {"from_first_sale": from_first_sale}
    sources = [*log.sources, cost_table.source] if cost_table else log.sources
    return Estimates(_as_table(*joined, cost_reading, notes), result_metadata("estimate", recorded), notes, sources)
