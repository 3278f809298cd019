"""A log's totals for each SKU and day, in bounded memory, whatever the order of its lines."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ebbstock.formats.writers import write_errors

SUMMED = ["sold", "sales_lines", "returned", "returned_squared", "return_lines", "adjustment_lines", "bad_lines"]
LARGEST = ["largest_sale", "largest_return"]
_ROWS_IN_MEMORY = 500_000
_BUCKETS = 64


def combine(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = rows.groupby(by, sort=False, dropna=False)
    return pd.concat([groups[SUMMED].sum(), groups[LARGEST].max(), groups[["problem"]].first()], axis=1)


def _by_day(lines: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    sold, returned = lines["sold"], lines["returned"]
    measured = lines.assign(
        day=np.floor(lines["day"]),
        sales_lines=sold > 0,
        returned_squared=returned**2,
        return_lines=returned > 0,
        adjustment_lines=lines["adjustment"],
        bad_lines=lines["problem"].notna(),
        largest_sale=sold,
        largest_return=returned,
    )
    return combine(measured, [*key, "day"]).reset_index()


def daily_totals(batches: Iterable[pd.DataFrame], key: list[str]) -> Iterator[pd.DataFrame]:
    """Tables that each hold every day of their SKUs. A long log is dealt out to files by SKU, and read back in turn."""
    with write_errors(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory(prefix="ebbstock-") as scratch:
        held: list[pd.DataFrame] = []
        spills = 0

        def spill() -> None:
            rows = pd.concat(held)
            for bucket, part in rows.groupby(
                pd.util.hash_pandas_object(rows["sku"], index=False).to_numpy() % _BUCKETS
            ):
                part.to_parquet(Path(scratch) / f"{bucket}-{spills:09}.parquet", index=False)
            held.clear()

        for lines in batches:
            if sum(map(len, held)) > _ROWS_IN_MEMORY:
                spill()
                spills += 1
            held.append(_by_day(lines, key))
        if not spills:
            yield combine(pd.concat(held), [*key, "day"]).reset_index()
            return
        spill()
        for bucket in range(_BUCKETS):
            if files := sorted(Path(scratch).glob(f"{bucket}-*")):
                yield combine(pd.concat(map(pd.read_parquet, files)), [*key, "day"]).reset_index()
