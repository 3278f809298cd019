"""Read and check a job file."""

import datetime
import glob
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ebbstock.errors import EbbstockError, require_one_of
from ebbstock.execution.summary import check_max_failed
from ebbstock.formats.files import read_errors
from ebbstock.formats.format_version import FORMAT_VERSION
from ebbstock.formats.reading import Reading
from ebbstock.history.log_options import LogOptions
from ebbstock.operations.solve import Solve
from ebbstock.operations.sweep import MAX_POINTS

_TEXT, _FLAG, _TABLE = ("text in quotes", (str,)), ("true or false", (bool,)), ("a table", (dict,))
_NUMBER, _WHOLE = ("a number", (int, float)), ("a whole number", (int,))
_PATHS, _DATE = ("a path or a list of paths", (str, list)), ("a date", (str, datetime.date, datetime.datetime))
_READING = ("time_unit", "decimal", "date_order", "delimiter", "encoding", "sheet")
_SOLVING = {"lead_time_model": _TEXT, "solver": _TEXT, "integer": _FLAG, "elasticities": _FLAG}
KEYS = {
    "format_version": _WHOLE,
    "input": _PATHS,
    "output": _TEXT,
    **_SOLVING,
    **dict.fromkeys(_READING, _TEXT),
    "columns": ("a list of column names", (list,)),
    "max_failed": _NUMBER,
    "max_points": _NUMBER,
    "report": _FLAG,
    "scheduler": _TEXT,
    "workers": _WHOLE,
    **dict.fromkeys(("map", "set", "vary", "scale", "log"), _TABLE),
}
_LOG_OPTIONS = {
    **dict.fromkeys(("start", "end"), _DATE),
    **dict.fromkeys(("keep", "drop", "returns_when"), _TABLE),
    "returns": _PATHS,
    **dict.fromkeys(("sales_sign", "period", "duplicates"), _TEXT),
}
LOG_KEYS = {"input": _PATHS, "from_first_sale": _FLAG, **_LOG_OPTIONS}


@dataclass(frozen=True)
class Job:
    path: Path
    settings: dict[str, Any]  # as written, for the manifest
    inputs: list[Path] | None
    output: Path
    operation: Solve
    reading: Reading
    log_inputs: list[Path] | None
    log_options: LogOptions

    def get(self, key: str) -> Any:
        defaults = {"max_failed": 0.0, "max_points": MAX_POINTS, "vary": {}, "scale": {}, "log": {}}
        return self.settings.get(key, defaults.get(key))

    @property
    def is_grid(self) -> bool:
        return bool(self.get("vary") or self.get("scale"))


def _check_keys(table: dict[str, Any], allowed: dict[str, Any], where: str) -> None:
    for key, value in table.items():
        require_one_of(f"key of {where}", key, allowed)
        description, types = allowed[key]
        if type(value) not in types or (isinstance(value, list) and not all(isinstance(item, str) for item in value)):
            raise EbbstockError(f"{where}: {key} is {value!r}. Give {description}.")


def _parse(path: Path) -> dict[str, Any]:
    with read_errors(path):
        data = path.read_bytes()
    try:
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError:
        raise EbbstockError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise EbbstockError(f"{path} is not valid TOML: {error}. Mend that line.") from None


def _beside(folder: Path, name: str) -> Path:
    """Only what the job file says is a pattern; its folder may be called `plan [2025]`."""
    is_pattern = glob.escape(name) != name and not (folder / name).exists()
    return (Path(glob.escape(str(folder))) if is_pattern else folder) / name


def read_job(path: Path) -> Job:
    settings = _parse(path)
    version = settings.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise EbbstockError(f"{path} has format_version {version}, which needs a newer ebbstock. Upgrade to run it.")
    _check_keys(settings, KEYS, str(path))
    _check_keys(settings.get("log", {}), LOG_KEYS, f"[log] in {path}")
    _check_keys(settings.get("map", {}), dict.fromkeys(settings.get("map", {}), _TEXT), f"[map] in {path}")
    if "output" not in settings:
        raise EbbstockError(f'{path} names no output. Add a line such as output = "out/policies.parquet".')
    if "log" in settings and "input" not in settings["log"]:
        raise EbbstockError(f'[log] in {path} names no input. Add a line such as input = "invoices.csv".')
    if not settings.keys() & {"input", "log", "vary", "scale"}:
        raise EbbstockError(f'{path} names no input. Add a line such as input = "portfolio.csv".')

    def paths(given: Any) -> list[Path] | None:
        names = [given] if isinstance(given, str) else given
        return None if given is None else [_beside(path.parent, name) for name in names]

    log = settings.get("log", {})
    log_options = {key: log.get(key) for key in _LOG_OPTIONS}
    log_options["returns"] = paths(log.get("returns"))
    job = Job(
        path=path,
        settings=settings,
        inputs=paths(settings.get("input")),
        output=path.parent / settings["output"],
        operation=Solve(**{key: settings[key] for key in _SOLVING if key in settings}),
        reading=Reading(
            settings.get("map", {}), settings.get("set", {}), **{key: settings.get(key) for key in _READING}
        ),
        log_inputs=paths(log.get("input")),
        log_options=LogOptions(**log_options),
    )
    check_max_failed(job.get("max_failed"))
    if (
        job.get("report")
        and not job.is_grid
        and "expected_total_cost" not in settings.get("columns", ["expected_total_cost"])
    ):
        raise EbbstockError(f"{path}: a report needs expected_total_cost. Add it to columns.")
    return job
