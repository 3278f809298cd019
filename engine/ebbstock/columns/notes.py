"""Messages about single rows, and their grouping by cause."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

SEPARATOR = " | "
_SHOWN_CHARACTERS = 40
# A message writes whatever differs between rows as "name = value", so removing those leaves its cause.
_VALUE = r""" = ('(\\.|[^'\\])*'|"(\\.|[^"\\])*"|[^\s;,)]+)"""


def shown(value: Any) -> str:
    if isinstance(value, str):
        return repr(value[:_SHOWN_CHARACTERS] + "…" * (len(value) > _SHOWN_CHARACTERS)).replace(SEPARATOR, " ¦ ")
    return f"{value:.10g}"


class Notes:
    """Most rows have nothing to say, so only the others cost any time."""

    def __init__(self, rows: int) -> None:
        self.noted = np.zeros(rows, bool)
        self._text: NDArray[np.object_] | None = None

    def add(self, where: Any, message: str | Callable[[int], str]) -> None:
        """`where` is a mask, or a list of rows."""
        rows = np.asarray(where, int) if isinstance(where, list) else np.flatnonzero(where)
        if not len(rows):
            return
        if self._text is None:
            self._text = np.full(len(self.noted), "", object)
        self._text[rows[self.noted[rows]]] += SEPARATOR
        self._text[rows] += (
            message if isinstance(message, str) else np.array(list(map(message, rows.tolist())), np.object_)
        )
        self.noted[rows] = True

    def add_column(self, cells: Any) -> None:
        if cells.null_count < len(cells):
            text = pc.fill_null(pc.cast(cells, pa.string()), "").to_numpy(zero_copy_only=False)
            self.add(text != "", text.__getitem__)

    def to_arrow(self, only: Any = True) -> pa.Array:
        if self._text is None:
            return pa.nulls(len(self.noted), pa.string())
        return pa.array(self._text, pa.string(), mask=~(self.noted & only))


def causes(messages: Any) -> Counter[str]:
    if messages.null_count == len(messages):
        return Counter()
    each = pc.list_flatten(pc.split_pattern(pc.cast(messages, pa.string()).drop_null(), SEPARATOR))
    counts = pc.value_counts(pc.replace_substring_regex(each, _VALUE, "")).to_pylist()
    return Counter({entry["values"]: entry["counts"] for entry in counts if entry["values"]})
