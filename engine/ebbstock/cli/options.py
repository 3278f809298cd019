"""Options that several commands share, declared once."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ebbstock.errors import EbbstockError

if TYPE_CHECKING:
    from ebbstock.formats.reading import Reading
    from ebbstock.history.log_options import LogOptions
    from ebbstock.operations.solve import Solve

LeadTimeModel = Literal["normal", "exact"]
Output = Annotated[Path, typer.Option("--output", "-o", help="A .parquet, .csv or .xlsx file to write.")]
Table = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A CSV, Parquet or .xlsx file, a glob, or a Parquet folder.")
]
LogFile = Annotated[Path, typer.Argument(metavar="LOG", help="Transactions, with the columns sku, date and quantity.")]
Json = Annotated[bool, typer.Option("--json", help="Also print the summary as JSON on standard output.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
CapDisposals = Annotated[bool, typer.Option("--cap-disposals", help="Dispose only of stock that is on hand.")]
Columns = Annotated[str | None, typer.Option(metavar="A,B", help="Write only these, with the key, axes and status.")]


def _reading(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Reading", **settings)


def _log(**settings: Any) -> Any:
    return typer.Option(rich_help_panel="The log", **settings)


def _rules(option: str, items: Iterable[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals:
            raise EbbstockError(f"{option} {item}: write COLUMN=VALUE.")
        # A comma may part two values or be inside one, so both readings match.
        found.setdefault(name.strip(), []).extend(dict.fromkeys([value, *value.split(",")]))
    return found


def pairs(option: str, items: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals or name.strip() in found:
            raise EbbstockError(f"{option} {item}: write COLUMN=VALUE, once for each column.")
        found[name.strip()] = value
    return found


def listed(names: str | None) -> list[str] | None:
    return None if names is None else [name.strip() for name in names.split(",")]


@dataclass
class ReadingOptions:
    defaults: Annotated[
        list[str] | None, _reading("--set", metavar="COLUMN=VALUE", help="Fill a missing column or empty cells.")
    ] = None
    mapping: Annotated[
        list[str] | None,
        _reading("--map", metavar="COLUMN=THEIRS", help="Read a column from another header, or from position #N."),
    ] = None
    time_unit: Annotated[
        Literal["day", "week", "month", "year"] | None, _reading(help="Of the rates. Allows lead_time_days and 14d.")
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, _reading(help="The decimal mark, where it is ambiguous.")] = (
        None
    )
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _reading(help="Of dates, where it is ambiguous.")] = None
    delimiter: Annotated[str | None, _reading(help="One character, or 'tab'.")] = None
    encoding: Annotated[str | None, _reading(help="Such as utf-8 or cp1250.")] = None
    sheet: Annotated[str | None, _reading(help="The sheet of a workbook.")] = None

    def parsed(self) -> "Reading":
        from ebbstock.formats.reading import Reading

        tables: dict[str, Any] = {"defaults": pairs("--set", self.defaults), "mapping": pairs("--map", self.mapping)}
        return Reading(**(vars(self) | tables))


@dataclass
class HistoryOptions:
    start: Annotated[str | None, _log(metavar="DATE", help="First day of the window; by default the log's.")] = None
    end: Annotated[str | None, _log(metavar="DATE", help="Last day of the window; by default the log's.")] = None
    keep: Annotated[list[str] | None, _log(metavar="COLUMN=A,B", help="Read only these lines.")] = None
    drop: Annotated[list[str] | None, _log(metavar="COLUMN=A,B", help="Leave these lines out.")] = None
    returns_when: Annotated[list[str] | None, _log(metavar="COLUMN=A,B", help="These lines are returns.")] = None
    returns: Annotated[Path | None, _log(help="A second log, in which every line is a return.")] = None
    sales_sign: Annotated[Literal["positive", "negative"] | None, _log(help="Negative in a stock ledger.")] = None
    period: Annotated[
        Literal["day", "week", "month", "quarter", "year"] | None, _log(help="What each line is a total of.")
    ] = None
    duplicates: Annotated[Literal["drop", "keep"] | None, _log(help="Lines that were exported twice.")] = None

    def parsed(self) -> "LogOptions":
        from ebbstock.history.log_options import LogOptions

        rules: dict[str, Any] = {
            name: _rules(f"--{name.replace('_', '-')}", vars(self)[name]) for name in ("keep", "drop", "returns_when")
        }
        return LogOptions(**(vars(self) | rules))


@dataclass
class SolveOptions:
    lead_time_model: Annotated[LeadTimeModel, typer.Option(help="The paper's approximation, or the true cost.")] = (
        "normal"
    )
    solver: Annotated[Literal["newton", "adam"], typer.Option(help="Adam is a slow cross-check.")] = "newton"
    integer: Annotated[bool, typer.Option("--integer", help="Whole units for every level.")] = False
    elasticities: Annotated[
        bool, typer.Option("--elasticities", help="Add how J, s, q, M and Q move with each parameter.")
    ] = False

    def parsed(self) -> "Solve":
        from ebbstock.operations.solve import Solve

        return Solve(**vars(self))


@dataclass
class ClusterOptions:
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.", rich_help_panel="Cluster")
    ] = None
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Run on a local Dask cluster.", rich_help_panel="Cluster")
    ] = None


@dataclass
class OutputOptions:
    output: Output
    max_failed: Annotated[
        float, typer.Option(metavar="SHARE", help="Exit with 3 if a larger share of rows is not ok.")
    ] = 0.0
    json: Json = False

    def __post_init__(self) -> None:
        from ebbstock.execution.summary import check_max_failed
        from ebbstock.formats.writers import check_fits

        check_fits(self.output)
        check_max_failed(self.max_failed)


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of their own, and gather them again."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in parameters if is_dataclass(p.annotation)}

    @wraps(command)
    def flat(**given: Any) -> None:
        gathered = {name: group(**{f.name: given.pop(f.name) for f in fields(group)}) for name, group in groups.items()}
        command(**given, **gathered)

    spread = [
        field.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for p in parameters
        for field in (inspect.signature(groups[p.name]).parameters.values() if p.name in groups else [p])
    ]
    flat.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in spread}
    return flat
