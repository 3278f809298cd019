"""A chunk with its numbers read and its defaults filled in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ebbstock.columns.notes import SEPARATOR, Notes, shown
from ebbstock.columns.schema import DAYS_PER_UNIT, Column
from ebbstock.columns.source import Chunk
from ebbstock.formats.numbers import is_text
from ebbstock.formats.reading import LINE_PROBLEM, RECALCULATE

Floats: TypeAlias = NDArray[np.float64]
AGREEMENT = 1e-6
_UNREAD = re.compile(r"^unreadable lines = |^(?P<line>line) = \d+ has|(?P<column>\w+) = .* is not a number")


@dataclass
class Rows:
    """A chunk with its numbers read. NaN is an empty cell, and an absent column is all NaN."""

    table: pa.Table  # the columns to pass on
    given: dict[str, Floats]
    unreadable: dict[str, list[int]]
    problems: Notes
    warnings: Notes
    time_unit: str | None
    own: bool  # whether columns with the names of results are an earlier run's, and not the user's

    def __len__(self) -> int:
        return len(self.problems.noted)

    def __getitem__(self, name: str) -> Floats:
        return self.given[name] if name in self.given else np.broadcast_to(np.nan, len(self))

    def is_empty(self, name: str) -> NDArray[np.bool_]:
        empty = np.isnan(self[name])
        empty[self.unreadable.get(name, [])] = False
        return empty

    def reject(self, where: Any, template: str, **derived: Floats) -> None:
        """In the template, {column} becomes "column = value"."""
        self.problems.add(where, lambda row: template.format_map(_Cells(self, row, derived)))

    def warn(self, where: Any, template: str, **derived: Floats) -> None:
        self.warnings.add(where, lambda row: template.format_map(_Cells(self, row, derived)))

    @property
    def return_fraction(self) -> Floats:
        given = self["return_fraction"]
        return np.where(np.isnan(given), self.fraction_from_rate, given) if "return_rate" in self.given else given

    @property
    def fraction_from_rate(self) -> Floats:
        rate = self["return_rate"]
        with np.errstate(all="ignore"):
            return np.where(rate == 0, 0.0, rate * self["mean_return_size"] / self["demand_rate"])


@dataclass
class _Cells:
    rows: Rows
    row: int
    derived: dict[str, Floats]

    def __getitem__(self, name: str) -> str:
        return f"{name} = {shown((self.derived[name] if name in self.derived else self.rows[name])[self.row])}"


def _not_a_number(column: Column, text: str, time_unit: str | None) -> str:
    remedy = f"it is {RECALCULATE}" if text.startswith("=") else "give a plain number"
    if column.kind == "duration" and not text.startswith("="):
        remedy += ", or a duration such as 14d" + " together with --time-unit" * (time_unit is None)
    return f"{column.name} = {shown(text)} is not a number; {remedy}"


def _default_applies(rows: Rows, name: str) -> NDArray[np.bool_]:
    """A row that says the same thing in another column does not need the default."""
    twins = {"return_fraction": "return_rate", "lead_time": "lead_time_days"}
    twin = (twins | {second: first for first, second in twins.items()}).get(name, name)
    return rows.is_empty(name) & rows.is_empty(twin)


def read_rows(chunk: Chunk, columns: Sequence[Column]) -> Rows:
    count, reading = len(chunk.table), chunk.reading
    rows = Rows(chunk.table, {}, {}, Notes(count), Notes(count), reading.time_unit, chunk.own)
    cells = {name: chunk.table[name] for name in chunk.table.column_names}
    rows.problems.add_column(cells.pop(LINE_PROBLEM))
    for message in chunk.warnings:
        rows.warnings.add(np.ones(count, bool), message)
    if "estimate_warning" in cells:
        rows.warnings.add_column(cells["estimate_warning"])

    for column in (column for column in columns if column.numeric and column.name in cells):
        rows.given[column.name], texts = chunk.numbers(column)
        rows.unreadable[column.name] = list(texts)
        messages = {row: _not_a_number(column, text, reading.time_unit) for row, text in texts.items()}
        rows.problems.add(list(messages), messages.__getitem__)
    if "message" in cells and is_text(cells["message"].type):
        _repeat_lost_problems(rows, cells["message"])
    for name, value in reading.defaults.items():
        if isinstance(value, str):
            text = cells.get(name, pa.nulls(count, pa.string()))
            cells[name] = pc.if_else(pc.equal(pc.fill_null(text, ""), ""), value, text)
        else:
            rows.given[name] = np.where(_default_applies(rows, name), value, rows[name])
    if "lead_time_days" in rows.given:
        _convert_lead_time(rows)
        cells.pop("lead_time_days", None)

    cells |= {name: pa.array(values, from_pandas=bool(np.isnan(values).any())) for name, values in rows.given.items()}
    rows.table = pa.table(cells)
    return rows


def _repeat_lost_problems(rows: Rows, messages: Any) -> None:
    """A result holds an unreadable cell as an empty one, which on a second reading would pass for "not given"."""
    if messages.null_count == len(messages):
        return
    text, lost = pc.fill_null(pc.cast(messages, pa.string()), ""), {}
    for row in np.flatnonzero(pc.match_substring_regex(text, _UNREAD.pattern).to_numpy(zero_copy_only=False)).tolist():
        for part in text[row].as_py().split(SEPARATOR):
            if match := _UNREAD.search(part):
                name = (match["column"] or "demand_rate").removesuffix("_days")
                if match["line"] or (name in rows.given and np.isnan(rows[name][row])):
                    lost[row] = part
                    rows.unreadable.setdefault(name, []).extend([] if match["line"] else [row])
    rows.problems.add(list(lost), lost.__getitem__)


def _convert_lead_time(rows: Rows) -> None:
    assert rows.time_unit is not None
    converted, given = rows["lead_time_days"] / DAYS_PER_UNIT[rows.time_unit], rows["lead_time"]
    with np.errstate(invalid="ignore"):
        disagree = np.abs(converted - given) > AGREEMENT * np.abs(converted)
    rows.reject(disagree, "{lead_time} and {lead_time_days} disagree; give only one of them")
    rows.given["lead_time"] = np.where(np.isnan(given), converted, given)
    del rows.given["lead_time_days"]
