"""CPU time and peak memory of `estimate` on long logs, beside plain pandas."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.processes import run_process

_SKUS, _DAYS, _LINES_AT_ONCE = 20_000, 730, 250_000
_OURS = """
import sys, ebbstock
ebbstock.estimate(sys.argv[1])
"""
_PANDAS = """
import sys, pandas as pd
log = pd.read_csv(sys.argv[1])
daily = log.groupby(["sku", pd.to_datetime(log["date"]).dt.floor("D")])["quantity"].sum()
daily.groupby("sku").agg(["sum", "std"])
"""


def _write_log(path: Path, lines: int, invoices: bool) -> None:
    """Two years in order of time, with one line in twenty a return."""
    rng, skus = np.random.default_rng(0), pa.array([f"S{number}" for number in range(_SKUS)])
    with path.open("wb") as file:
        for first in range(0, lines, _LINES_AT_ONCE):
            line = np.arange(first, min(first + _LINES_AT_ONCE, lines))
            times = np.datetime64("2024-01-01T00:00") + line * (_DAYS * 1440) // lines
            stamps = pa.array(times.astype("datetime64[s]")).cast(pa.string())
            columns = {
                "date": pc.utf8_slice_codeunits(stamps, 0, 16 if invoices else 10),
                "sku": skus.take(rng.integers(_SKUS, size=len(line))),
                "quantity": rng.integers(1, 20, len(line)) * np.where(rng.random(len(line)) < 0.05, -1, 1),
            }
            if invoices:
                columns["invoice"] = pc.binary_join_element_wise("INV", pa.array(line // 5).cast(pa.string()), "")
                columns["price"] = rng.integers(50, 5000, len(line)) / 100
            options = pyarrow.csv.WriteOptions(include_header=not first, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def estimate_speed(sizes: Sequence[int] = (10**6, 10**7)) -> pd.DataFrame:
    """Whole processes, imports included."""
    results = []
    for name, invoices in (("bare dates", False), ("invoices, prices and minutes", True)):
        for lines in sizes:
            row: dict[str, object] = {"log": name, "lines": lines}
            with tempfile.TemporaryDirectory() as folder:
                _write_log(path := Path(folder) / "log.csv", lines, invoices)
                for method, program in (("ebbstock", _OURS), ("pandas", _PANDAS)):
                    used = run_process(sys.executable, "-c", program, path)
                    row |= {f"{method} CPU s": used.cpu_seconds, f"{method} MiB": used.peak_mib}
            results.append(row)
    return pd.DataFrame(results)
