"""A log's lines in the order that a replay needs."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ebbstock.errors import warn
from ebbstock.history.lines import Lines
from ebbstock.history.log import Log
from ebbstock.history.periods import DAILY, Period
from ebbstock.simulation.replay import History


def _spread_over_days(lines: Lines, period: Period) -> Lines:
    """A period's sales in equal daily parts. Its returns stay one batch, in the middle."""
    index = period.index(np.nan_to_num(lines["day"]))
    start, length, sale = period.start(index), period.length(index), lines["change"] < 0
    parts = np.where(sale, length, 1).astype(int)
    of = np.repeat(np.arange(len(lines)), parts)
    offset = np.where(sale[of], np.arange(len(of)) - (parts.cumsum() - parts)[of], length[of] // 2)
    spread = lines.take(of)
    spread["day"], spread["change"] = start[of] + offset, (lines["change"] / parts)[of]
    return spread


class Ledger:
    """The log's trade in memory, in order of item and then time. Its clock starts with the log's window."""

    def __init__(self, log: Log, days_per_unit: float) -> None:
        self.log, self._days_per_unit, period = log, days_per_unit, log.window.period
        lines = np.concatenate([batch.compress(~batch["adjustment"]) for part in log.lines.parts() for batch in part])
        if period != DAILY:
            warn(f"Each {period.name}'s sales are spread evenly over its days, which flatters the fill rate.")
            lines = _spread_over_days(lines, period)
        lines = lines.take(np.lexsort((lines["day"], lines["item"])))
        self._times, self._changes = (lines["day"] - log.window.first_day) / days_per_unit, lines["change"].copy()
        self.duration = self.time_of(log.window.last_day + 1)

        bad, problems = lines[lines["problem"] > 0], np.full(len(log.lines.items), None, object)
        items, earliest = np.unique(bad["item"], return_index=True)
        problems[items] = [log.lines.problem(number) for number in bad["problem"][earliest].tolist()]
        counts = np.bincount(lines["item"], minlength=len(problems))
        found = log.lines.items.assign(first=counts.cumsum() - counts, count=counts, problem=problems)
        self.items = found[counts > 0]

    def time_of(self, day: float) -> float:
        """The time on the replay's clock at which a day, counted from 1970, begins."""
        return (day - self.log.window.first_day) / self._days_per_unit

    def look_up(self, table: pa.Table) -> pd.DataFrame:
        """For each row's key, its `item`, `count` of lines and any `problem`. Empty where the log has no line."""
        keys: pd.DataFrame = table.select(self.log.key).to_pandas().fillna("")
        return keys.merge(self.items.reset_index(names="item"), "left", self.log.key)

    def history(self, found: pd.DataFrame) -> History:
        """The lines of rows from `look_up`."""
        first, count = (found[name].fillna(0).to_numpy(np.intp) for name in ("first", "count"))
        return History(self._times, self._changes, first, first + count)
