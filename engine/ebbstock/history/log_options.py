"""What a user can say about a log that its file may not."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ebbstock.columns.source import Input
from ebbstock.errors import EbbstockError, require_one_of

DateLike: TypeAlias = str | datetime.date | None
# For each column, a value or a list of them. Case and outer spaces are ignored, and * stands for any text.
Rules: TypeAlias = Mapping[str, Any]
RULES = ("keep", "drop", "returns_when")
_CHOICES = {
    "sales_sign": ("positive", "negative"),
    "period": ("day", "week", "month", "quarter", "year"),
    "duplicates": ("drop", "keep"),
}


@dataclass(frozen=True)
class LogOptions:
    """Each field is a command-line option, a keyword and a key of a job's [log]. None means "work it out"."""

    start: DateLike = None
    end: DateLike = None
    keep: Rules | None = None
    drop: Rules | None = None
    returns_when: Rules | None = None
    returns: "Input | None" = None
    sales_sign: str | None = None
    period: str | None = None
    duplicates: str | None = None

    def __post_init__(self) -> None:
        for option, allowed in _CHOICES.items():
            if (value := getattr(self, option)) is not None:
                require_one_of(f"value of {option}", value, allowed)
        for option in RULES:
            rules = getattr(self, option)
            if not isinstance(rules, Mapping | None) or not all(self.rules(option).values()):
                raise EbbstockError(f"{option} is {rules!r}. Give columns with values, as in {{'status': ['void']}}.")

    def rules(self, option: str) -> dict[str, list[str]]:
        return {
            str(column): [str(value) for value in (values if isinstance(values, list | tuple | set) else [values])]
            for column, values in (getattr(self, option) or {}).items()
        }

    @property
    def recorded(self) -> dict[str, Any]:
        """Those that were given, apart from the window, as JSON holds them."""
        given: dict[str, Any] = {option: self.rules(option) for option in RULES}
        given |= {option: getattr(self, option) for option in _CHOICES}
        if self.returns is not None:
            paths = self.returns if isinstance(self.returns, list | tuple) else [self.returns]
            given["returns"] = ["DataFrame" if hasattr(path, "iloc") else str(path) for path in paths]
        return {option: value for option, value in given.items() if value}
