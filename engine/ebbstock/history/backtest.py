"""What policies would have cost against the sales and returns in a log."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ebbstock.columns import schema
from ebbstock.columns.source import Chunk, Input, Source
from ebbstock.columns.stored import CHUNK_ROWS
from ebbstock.errors import EbbstockError, warn
from ebbstock.formats.reading import Reading
from ebbstock.formats.writers import result_metadata
from ebbstock.history.exports.reader import Log, split_reading
from ebbstock.history.log_options import LogOptions
from ebbstock.history.periods import DAILY, Period
from ebbstock.operations.evaluate import POLICY_INPUTS, POLICY_NAMES, read_policies
from ebbstock.operations.results import Valid, assemble
from ebbstock.operations.simulate import scenario_of
from ebbstock.simulation.accounts import observe
from ebbstock.simulation.replay import History, opening_stock, replay


def _spread_over_days(lines: pd.DataFrame, period: Period) -> pd.DataFrame:
    """A period's sales in equal daily parts. Its returns stay one batch, in the middle."""
    index = period.index(lines["day"].fillna(0).to_numpy())
    start, length, sale = period.start(index), period.length(index), lines["sold"].to_numpy() > 0
    parts = np.where(sale, length, 1).astype(int)
    of = np.repeat(np.arange(len(lines)), parts)
    offset = np.where(sale[of], np.arange(len(of)) - (parts.cumsum() - parts)[of], length[of] // 2)
    return lines.iloc[of].assign(day=start[of] + offset, sold=(lines["sold"].to_numpy() / parts)[of])


class _Ledger:
    """The window's lines in memory, in order of SKU and then time."""

    def __init__(self, log: Log) -> None:
        lines = log.read(lambda batches: pd.concat([part[~part["adjustment"]] for part in batches], ignore_index=True))
        window, self.mixed_units = log.window, log.mixed_units
        if window.period != DAILY:
            warn(f"Each {window.period.name}'s sales are spread evenly over its days, which flatters the fill rate.")
            lines = _spread_over_days(lines, window.period)
        lines = lines.sort_values([*log.key, "day"], kind="stable", ignore_index=True)
        groups = lines.reset_index().groupby(log.key)
        self.skus = groups.agg(
            first=("index", "min"), count=("index", "size"), problem=("problem", "first")
        ).reset_index()
        self.times = (lines["day"].to_numpy() - window.first_day) / log.days_per_unit
        self.changes = (lines["returned"] - lines["sold"]).to_numpy()
        self.duration = (window.last_day + 1 - window.first_day) / log.days_per_unit
        self.key, self.used = log.key, np.zeros(len(self.skus), bool)

    def look_up(self, table: pa.Table) -> pd.DataFrame:
        keys = table.select(self.key).to_pandas().fillna("")
        found: pd.DataFrame = keys.merge(self.skus.reset_index(), "left", self.key)
        self.used[found["index"].dropna().astype(int)] = True
        return found


def _backtest_chunk(chunk: Chunk, ledger: _Ledger, seed: int, cap_disposals: bool) -> pa.Table:
    rows = read_policies(chunk)[0].rows
    found = ledger.look_up(rows.table)
    rows.problems.add(found["problem"].notna(), lambda row: f"in the log, {found['problem'].iloc[row]}")
    rows.warn(found["count"].isna(), "the log has no line for this SKU in the window")
    units = found["sku"].map(ledger.mixed_units)
    rows.warnings.add(units.notna(), lambda row: str(units.iloc[row]))
    valid = Valid(rows)
    scenario = scenario_of(valid, seed, cap_disposals)
    rules = scenario.rules._replace(steady_demand=np.zeros(valid.count))
    first, count = (valid.of(found[name].fillna(0).to_numpy(int)) for name in ("first", "count"))
    totals, closing = replay(
        rules,
        scenario.key,
        History(ledger.times, ledger.changes, first, first + count),
        opening_stock(rules.reorder_point + rules.order_quantity),
        ledger.duration,
    )
    observed = observe(scenario.prices, rules.reorder_point, totals, ledger.duration)
    results = {f"backtest_{name}": observed[name] for name in schema.names(schema.OBSERVED)}
    return assemble(
        valid,
        results | {"backtest_demand": totals.demanded, "backtest_closing_position": closing.position},
        POLICY_NAMES,
    )


def backtest_policies(
    policies: Input, given_log: Input, reading: Reading, options: LogOptions, seed: int, cap_disposals: bool
) -> tuple[pa.Table, dict[str, Any]]:
    log_reading, policy_reading = split_reading(reading, given_log)
    source = Source(policies, POLICY_INPUTS, policy_reading)
    time_unit = source.reading.time_unit or "year"
    log = Log(given_log, replace(log_reading, time_unit=time_unit), options)
    if (key := schema.key_among(source.types)) != log.key:
        raise EbbstockError(
            f"The policies are keyed by {key} and the log by {log.key}. Give both the same key columns."
        )
    ledger = _Ledger(log)
    table = pa.concat_tables(_backtest_chunk(chunk, ledger, seed, cap_disposals) for chunk in source.chunks(CHUNK_ROWS))
    if unplanned := int((~ledger.used).sum()):
        warn(f"{unplanned:,} SKUs of the log have no policy and were not replayed.")
    return table, result_metadata(
        "backtest",
        vars(reading) | log.recorded | {"time_unit": time_unit, "seed": seed, "cap_disposals": cap_disposals},
    )
