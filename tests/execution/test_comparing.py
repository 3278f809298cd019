"""A job compares long results a part at a time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ebbstock
from support import LEAD_TIME, items


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("ebbstock.execution.comparing._ROWS_IN_PART", 16)
    monkeypatch.setattr("ebbstock.formats.spill._BYTES_IN_MEMORY", 0)


def run(table, output="out.parquet"):
    table.to_parquet("in.parquet")
    Path("job.toml").write_text(f'input = "in.parquet"\noutput = "{output}"\nmax_failed = 1')
    return ebbstock.run("job.toml")


@pytest.mark.parametrize("output", ["out.parquet", "out.csv"])
def test_the_parts_give_what_diff_does(output):
    rng, old = np.random.default_rng(0), items(*[{}, LEAD_TIME] * 50)
    old = old.assign(sku=[f"S{i // 2}" for i in old.index], location=["Łódź", None] * 50)
    old = old.assign(holding_cost=rng.choice([0, 15, 15, 15, 20], 100), brand=pd.Categorical(["a", "b"] * 50))
    new = old.assign(holding_cost=rng.choice([0, 15, 15, 15, 20], 100))[10:].sample(frac=1, random_state=0)
    first, second = run(old[:90], output), run(new, output)
    expected = ebbstock.diff(first["result"], second["result"])
    found = pd.read_parquet(Path(second["result"]).with_name("diff.parquet"))
    assert len(second["changes"]) == 5
    assert second["changes"] == expected.change.value_counts().to_dict()
    assert second["totals"]["saving_from_change"] == pytest.approx(expected.saving_from_change.sum())
    pd.testing.assert_frame_equal(found, expected)


def test_no_change_is_an_empty_diff_and_a_short_result_meets_a_long_one():
    table = items(*[{}] * 60)
    run(table)
    assert pd.read_parquet(Path(run(table)["result"]).with_name("diff.parquet")).empty
    assert run(table[:1])["changes"] == {"removed": 59}


def test_duplicate_keys_are_counted_over_all_parts():
    table = items(*[{}] * 60)
    run(table)
    manifest = run(pd.concat([table, table[:40]]))
    assert manifest["good"]
    assert "No diff: The new result has 40 duplicate keys" in manifest["notes"][0]
    assert not Path(manifest["result"]).with_name("diff.parquet").exists()
