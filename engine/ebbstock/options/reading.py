"""What a user can say about how to read an input."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ebbstock.errors import EbbstockError
from ebbstock.options.declaring import Form, Options, option
from ebbstock.units import DAYS_PER_UNIT


@dataclass(frozen=True)
class Reading(Options):
    """None means "work it out, and stop if it is ambiguous"."""

    heading = "Reading"

    mapping: Mapping[str, str] = option(
        {}, "Read a column from another header, or from position #N.", Form.PAIRS, key="map", metavar="COLUMN=THEIRS"
    )
    defaults: Mapping[str, Any] = option(
        {}, "Fill a missing column or empty cells.", Form.PAIRS, key="set", metavar="COLUMN=VALUE"
    )
    time_unit: str | None = option(None, "Of the rates. Allows lead_time_days and 14d.", choices=DAYS_PER_UNIT)
    decimal: str | None = option(None, "The decimal mark, where it is ambiguous.", choices=("point", "comma"))
    date_order: str | None = option(None, "Of dates, where it is ambiguous.", choices=("dmy", "mdy", "ymd"))
    delimiter: str | None = option(None, "One character, or 'tab'.")
    encoding: str | None = option(None, "Such as utf-8 or cp1250.")
    sheet: str | None = option(None, "The sheet of a workbook.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delimiter not in (None, "tab") and not re.fullmatch(r'[^"\r\n\x80-\U0010ffff]', self.delimiter):
            raise EbbstockError(
                f"The delimiter {self.delimiter!r} is not one character. Use one such as ';', or 'tab'."
            )


@dataclass(frozen=True)
class DatabaseOptions(Options):
    """Apart from `Reading`, which is recorded with a result, because a connection string may hold a password."""

    heading = "Reading"

    database: str | None = option(
        None,
        "Where queries run: postgresql://USER@HOST/NAME, sqlite:///FILE, or env:VARIABLE for one that holds either.",
        metavar="ADDRESS",
    )
