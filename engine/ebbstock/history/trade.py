"""A log's sales and returns up to a date, without the sales that were cancelled."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ebbstock.arrays import Floats, Indices, Mask
from ebbstock.history.log import Log
from ebbstock.history.periods import DAILY, Window

_CANCELLED_WITHIN_DAYS = 3
_TOO_UNUSUAL = 0.05


class Traded(NamedTuple):
    """Each matrix has a row for each item of the log and a column for each period of the window."""

    window: Window
    sold: Any
    returned: Any
    batches: Any  # of returns
    netted_lines: Floats
    netted_units: Floats


class Trade:
    """Every figure that `until` gives comes from the lines of its window alone."""

    def __init__(self, log: Log) -> None:
        self.log, self.count = log, len(log.lines.items)
        lines = np.concatenate([batch.compress(~batch["adjustment"]) for part in log.lines.parts() for batch in part])
        lines = lines.compress((lines["problem"] == 0) & (np.abs(lines["change"]) > 0))
        # By item, size and day, with a day's sales before its returns.
        lines = lines.take(
            np.lexsort((lines["change"], np.floor(lines["day"]), np.abs(lines["change"]), lines["item"]))
        )
        self._item, self._day = lines["item"].astype(np.intp), np.floor(lines["day"])
        self._units, self._is_sale = np.abs(lines["change"]), lines["change"] < 0
        self._period = (log.window.period.index(self._day) - log.window.first).astype(np.intp)
        self._size = pd.factorize(self._units)[0]
        self._group = np.cumsum((np.diff(self._item, prepend=-1) != 0) | (np.diff(self._units, prepend=0) != 0))
        self._returns, self._sales = self._pairs()

    def _pairs(self) -> tuple[Indices, Indices]:
        """Each return, with the latest sale of its size in the days before it that no earlier return took."""
        taken: dict[int, int] = {}
        for line in np.flatnonzero(~self._is_sale).tolist() if self.log.window.period == DAILY else ():
            for sale in range(line - 1, max(line - 100, -1), -1):
                if self._group[sale] != self._group[line] or self._day[line] - self._day[sale] > _CANCELLED_WITHIN_DAYS:
                    break
                if self._is_sale[sale] and sale not in taken:
                    taken[sale] = line
                    break
        return np.fromiter(taken.values(), np.intp), np.fromiter(taken, np.intp)

    def _cancelled(self, known: Mask) -> tuple[Indices, Indices]:
        """The pairs whose size the item's other sales make unlikely. The whole log's count as one more sale."""
        returns, sales = (each[known[self._returns]] for each in (self._returns, self._sales))
        selling = known & self._is_sale

        def others(labels: Indices) -> Floats:
            return np.asarray(np.bincount(labels, selling)[labels[sales]] - 1, np.float64)

        share = (others(self._group) + (others(self._size) + 1) / selling.sum()) / (others(self._item) + 1)
        moments = np.sort((self._item * 1e6 + self._period)[selling])
        moment = self._item[returns] * 1e6 + self._period[returns]
        recent = np.searchsorted(moments, moment, "right") - np.searchsorted(moments, moment - _CANCELLED_WITHIN_DAYS)
        unusual = 1 - (1 - share) ** recent < _TOO_UNUSUAL
        return returns[unusual], sales[unusual]

    def until(self, window: Window) -> Traded:
        """`window` starts with the log's."""
        kept = (self._period >= 0) & (self._period < window.count)
        returns, sales = self._cancelled(kept) if len(self._returns) else (self._returns, self._sales)
        kept[returns] = kept[sales] = False

        def matrix(lines: Mask, values: Floats) -> Any:
            cells = values[lines], (self._item[lines], self._period[lines])
            return sparse.csr_array(cells, shape=(self.count, int(window.count)))

        back, ones = kept & ~self._is_sale, np.ones(len(kept))
        netted = (np.bincount(self._item[sales], each[sales], self.count).astype(float) for each in (ones, self._units))
        sold = matrix(kept & self._is_sale, self._units)
        return Traded(window, sold, matrix(back, self._units), matrix(back, ones), *netted)
