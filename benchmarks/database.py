"""Time and peak memory of whole processes that read from PostgreSQL and publish to it."""

import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.portfolio import LOG_UNIFORM
from benchmarks.processes import EBBSTOCK, run_process

_TABLE = "ebbstock_benchmark"
_LOG = (
    "sql:SELECT 'S' || i % 20000 AS sku, TIMESTAMPTZ '2024-01-01' + i * (INTERVAL '730 days' / {rows}) AS date, "
    "CASE WHEN i % 19 = 0 THEN -1 ELSE 1 + i % 7 END::numeric AS quantity FROM generate_series(1, {rows}) i"
)


def _job(database: str, rows: int) -> str:
    """The server makes the rows up, as decimals in the ranges of the other benchmarks."""
    ranges = LOG_UNIFORM | {"return_fraction": (0.05, 0.9)}
    drawn = (f"({low} * ({high / low}) ^ random())::numeric(10, 4) AS {name}" for name, (low, high) in ranges.items())
    query = f"sql:SELECT i AS sku, {', '.join(drawn)} FROM generate_series(1, {rows}) i"
    return (
        f'database = {json.dumps(database)}\ninput = "{query}"\noutput = "out.parquet"\nmax_failed = 0.01\n'
        f'columns = ["order_quantity", "keep_level", "expected_total_cost"]\n[publish]\ntable = "{_TABLE}"'
    )


def measure(database: str) -> pd.DataFrame:
    """It leaves its published table behind."""
    results = []
    # The first round only fills the cache.
    for rows in (10**5, 10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            (job := Path(folder) / "job.toml").write_text(_job(database, rows))
            log = [_LOG.format(rows=rows), "--database", database, "-o", f"{folder}/estimates.parquet"]
            for task, command in (
                ("query, solve and publish", ["run", job]),
                ("query and `estimate`", ["estimate", *log]),
            ):
                seconds, memory = run_process(*EBBSTOCK, *command)
                results.append({"task": task, "rows": rows, "seconds": seconds, "peak MiB": memory})
    return pd.DataFrame(results[2:]).sort_values(["task", "rows"])
