"""Sales that a return of the same size cancelled within days, told apart from chance."""

import numpy as np
import pyarrow as pa

from ebbstock.arrays import Floats, Indices, Mask
from ebbstock.history.lines import Lines
from ebbstock.history.periods import DAILY, Window

_CANCELLED_WITHIN_DAYS = 3
_TOO_UNUSUAL = 0.05


class SortedLines:
    """Sales and returns by item, size and day, with a day's sales before its returns."""

    def __init__(self, table: pa.Table) -> None:
        self.item, self.period, change, self._cancels = (cells.to_numpy() for cells in table.columns)
        self.units, self.is_sale = np.abs(change), change < 0

    def within(self, window: Window) -> Mask:
        return np.asarray((self.period >= 0) & (self.period < window.count))

    def paired_sizes(self) -> Floats:
        return np.asarray(np.unique(self.units[self._cancels >= 0]))

    def cancelled(self, known: Mask, sizes: Floats, shares: Floats) -> tuple[Indices, Indices]:
        """The pairs whose size the item's other sales make unlikely. The whole log's count as one more sale."""
        returns = np.flatnonzero(known & (self._cancels >= 0))
        sales, selling = self._cancels[returns], known & self.is_sale
        if not len(returns):
            return returns, sales

        def others(labels: Indices) -> Floats:
            return np.asarray(np.bincount(labels, selling)[labels[sales]] - 1, np.float64)

        in_log = shares[np.searchsorted(sizes, self.units[sales])]
        share = (others(_groups(self.item, self.units)) + in_log) / (others(self.item) + 1)
        moments = np.sort((self.item * 1e6 + self.period)[selling])
        moment = self.item[returns] * 1e6 + self.period[returns]
        recent = np.searchsorted(moments, moment, "right") - np.searchsorted(moments, moment - _CANCELLED_WITHIN_DAYS)
        unusual = 1 - (1 - share) ** recent < _TOO_UNUSUAL
        return returns[unusual], sales[unusual]


def _groups(items: Indices, units: Floats) -> Indices:
    return np.cumsum((np.diff(items, prepend=-1) != 0) | (np.diff(units, prepend=0) != 0))


def _sales_to_cancel(lines: Lines) -> Indices:
    """For each return, the latest sale of its size in the days before it that no earlier return took; else −1."""
    day, is_sale = np.floor(lines["day"]), lines["change"] < 0
    group, cancels, taken = _groups(lines["item"], np.abs(lines["change"])), np.full(len(lines), -1), set()
    for line in np.flatnonzero(~is_sale).tolist():
        for sale in range(line - 1, max(line - 100, -1), -1):
            if group[sale] != group[line] or day[line] - day[sale] > _CANCELLED_WITHIN_DAYS:
                break
            if is_sale[sale] and sale not in taken:
                taken.add(sale)
                cancels[line] = sale
                break
    return cancels


def sorted_table(lines: Lines, window: Window) -> pa.Table:
    """What `SortedLines` takes, from every line of some items."""
    lines = lines.compress(~lines["adjustment"] & (lines["problem"] == 0) & (np.abs(lines["change"]) > 0))
    lines = lines.take(np.lexsort((lines["change"], np.floor(lines["day"]), np.abs(lines["change"]), lines["item"])))
    cancels = _sales_to_cancel(lines) if window.period == DAILY else np.full(len(lines), -1)
    period = (window.period.index(np.floor(lines["day"])) - window.first).astype(np.int32)
    return pa.table(
        {"item": lines["item"], "period": period, "change": lines["change"], "cancels": cancels.astype(np.int32)}
    )
