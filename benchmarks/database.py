"""Time and peak memory of whole processes that read from PostgreSQL and publish to it."""

import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.portfolio import LOG_UNIFORM
from benchmarks.processes import EBBSTOCK, run_process

_TABLE = "ebbstock_benchmark"
_WARM_UP_ROWS = 10**5
_LOG = (
    "sql:SELECT 'S' || i % 20000 AS sku, TIMESTAMPTZ '2024-01-01' + i * (INTERVAL '730 days' / {rows}) AS date, "
    "CASE WHEN i % 19 = 0 THEN -1 ELSE 1 + i % 7 END::numeric AS quantity FROM generate_series(1, {rows}) i"
)


def _solving(rows: int) -> str:
    """The server makes the rows up afresh each time, as decimals in the ranges of the other benchmarks."""
    ranges = LOG_UNIFORM | {"return_fraction": (0.05, 0.9)}
    drawn = (f"({low} * ({high / low}) ^ random())::numeric(10, 4) AS {name}" for name, (low, high) in ranges.items())
    query = f"sql:SELECT i AS sku, {', '.join(drawn)} FROM generate_series(1, {rows}) i"
    return f'input = "{query}"\ncolumns = ["order_quantity", "keep_level", "expected_total_cost"]'


def _planning(rows: int) -> str:
    costs = 'holding_cost = 2.5, order_fixed_cost = 30, order_unit_cost = 10, lead_time = "14d", backorder_cost = 50'
    return f'plan = true\nset = {{{costs}}}\nlog = {{input = "{_LOG.format(rows=rows)}"}}'


def _job(path: Path, database: str, settings: str) -> list[object]:
    path.write_text(
        f'database = {json.dumps(database)}\noutput = "{path.stem}.parquet"\nmax_failed = 0.01\n{settings}\n'
        f'[publish]\ntable = "{_TABLE}_{path.stem}"'
    )
    return ["run", path]


def measure(database: str) -> pd.DataFrame:
    """It leaves its published tables behind."""
    results = []
    for rows in (_WARM_UP_ROWS, 10**6, 10**7):
        with tempfile.TemporaryDirectory() as name:
            folder, log = Path(name), _LOG.format(rows=rows)
            solving = _job(folder / "solve.toml", database, _solving(rows))
            commands = {
                "`solve` job": solving,
                "`solve` job, the next night": solving,
                "`estimate`": ["estimate", log, "--database", database, "-o", folder / "estimates.parquet"],
                "`plan` job": _job(folder / "plan.toml", database, _planning(rows)),
            }
            for task, command in commands.items():
                seconds, memory, _ = run_process(*EBBSTOCK, *command)
                results.append({"task": task, "rows": rows, "seconds": seconds, "peak MiB": memory})
    return pd.DataFrame(results).query(f"rows > {_WARM_UP_ROWS}").sort_values(["task", "rows"])
