import hashlib
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ebbstock
from ebbstock import EbbstockError
from support import BASE_COST, COMMAND, COST, LEAD_TIME, POLICY, ROOT, cli, items, reference


def test_diff_ranks_every_kind_of_change_by_money():
    old = ebbstock.solve(items({}, {}, {}, {}, {"holding_cost": -1}, LEAD_TIME, {}))
    today = items(
        {},
        {"holding_cost": 15.01},
        {"holding_cost": 60},
        {"holding_cost": 0},
        {},
        LEAD_TIME,
        {"sku": "new", "demand_rate": 9000},
    )
    new = ebbstock.solve(today.iloc[::-1])
    changes = ebbstock.diff(old, new).set_index("sku")
    assert changes.change.to_dict() == {
        "new": "added",
        "S3": "newly_failing",
        "S4": "recovered",
        "S6": "removed",
        "S2": "changed",
        "S1": "changed",
    }
    assert changes.money_at_stake.is_monotonic_decreasing
    kept = ebbstock.evaluate(today.iloc[[2]].assign(**old.loc[2, POLICY].to_dict())).iloc[0]
    assert changes.loc["S2", ["old_total_cost", "old_policy_cost_now", "saving_from_change"]].tolist() == pytest.approx(
        [BASE_COST, kept[COST], kept.saving_if_optimal]
    )
    assert 0 < changes.saving_from_change["S1"] < 1e-3
    assert changes.changed_inputs["S2"] == "holding_cost"
    assert "holding_cost = 0" in changes.message["S3"]
    assert ebbstock.diff(new, new).empty


def test_diff_keys():
    twice = ebbstock.solve(items({"sku": "A", "location": "x"}, {"sku": "A", "location": "y"}))
    assert ebbstock.diff(twice, twice[:1]).location.tolist() == ["y"]
    twice.drop(columns="location").to_parquet("twice.parquet")
    assert "duplicate keys, such as sku 'A'" in cli("diff", "twice.parquet", "twice.parquet", expect=2).stderr


def test_runs_are_dated_and_only_a_good_one_becomes_the_latest():
    Path("jobs").mkdir()
    Path("jobs/job.toml").write_text(
        'input = "in.csv"\noutput = "out/p.parquet"\nmax_failed = 0.4\n[set]\nlead_time = 0\n'
    )
    latest = Path("jobs/out/p.parquet")

    def run(*rows, expect=0):
        items(*rows).to_csv("jobs/in.csv", index=False)
        return json.loads(cli("run", "jobs/job.toml", "--json", expect=expect).stdout)

    first = run({}, {}, {"holding_cost": 0})
    assert first["inputs"][0]["sha256"] == hashlib.sha256(Path("jobs/in.csv").read_bytes()).hexdigest()
    assert first == json.loads(Path(first["result"]).with_name("manifest.json").read_text())
    assert (first["statuses"]["ok"], first["totals"][COST]) == pytest.approx((2, 2 * BASE_COST))
    failed = run({}, {"holding_cost": 0}, {"holding_cost": 0}, expect=3)
    assert not failed["good"]
    assert latest.read_bytes() == Path(first["result"]).read_bytes()
    third = run({"holding_cost": 30}, {}, {})
    assert third["changes"] == {"changed": 1, "recovered": 1}
    assert pd.read_parquet(Path(third["result"]).with_name("diff.parquet")).sku.tolist() == ["S2", "S0"]
    assert latest.read_bytes() == Path(third["result"]).read_bytes()
    assert len(list(Path("jobs/out/p-runs").iterdir())) == 3
    assert "recovered" in cli("diff", first["result"], latest).stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('input = "a"\noutput = "b.csv"\nlead_time_modle = "exact"', "Did you mean 'lead_time_model'"),
        ('input = "a"\noutput = "b.csv"\ninteger = "yes"', "true or false"),
        ('input = "a"\noutput = "b.csv"\nsolver = "newtn"', "Did you mean 'newton'"),
        ('output = "b.csv"\n[log]\ninptu = "a"', "Did you mean 'input'"),
        ('input = "a"', "names no output"),
        ("input = ", "not valid TOML"),
        ("format_version = 2", "newer ebbstock"),
        ('input = "*.csv"\noutput = "in.csv"', "its own output"),
    ],
)
def test_bad_job_files(text, words):
    items().to_csv("in.csv", index=False)
    Path("job.toml").write_text(text)
    with pytest.raises(EbbstockError, match=words):
        ebbstock.run("job.toml")


@pytest.fixture
def jobs():
    return Path(shutil.copytree(ROOT / "jobs", "jobs", ignore=shutil.ignore_patterns("out")))


@pytest.mark.parametrize(
    ("job", "table"), [("tables_1_2", "T1"), ("table_3", "T3"), ("table_4", "T4"), ("table_5", "T5")]
)
def test_the_shipped_grids_regenerate_the_papers_tables(jobs, job, table):
    result = pd.read_parquet(ebbstock.run(jobs / f"{job}.toml")["result"])
    printed = reference("paper_tables").query("sku.str.startswith(@table)")
    np.testing.assert_allclose(result[COST], printed.reference_expected_total_cost, rtol=1e-8)


def test_the_other_shipped_jobs(jobs):
    assert ebbstock.run(jobs / "million.toml")["statuses"]["ok"] == 10**6
    assert ebbstock.run(jobs / "from_log.toml")["good"]
    assert ebbstock.run(jobs / "nightly.toml")["models"]["lead_time_exact"] > 0


def test_diff_does_not_price_what_columns_left_out():
    full, columns = ebbstock.solve(items(LEAD_TIME)), [*POLICY, COST]
    assert ebbstock.diff(ebbstock.solve(items(LEAD_TIME), columns=columns), full).empty
    trimmed = ebbstock.solve(items(LEAD_TIME | {"demand_rate": 401}), columns=columns)
    change = ebbstock.diff(full, trimmed).iloc[0]
    assert change.money_at_stake == pytest.approx(trimmed[COST][0] - full[COST][0])
    assert "--columns" in change.message


def test_a_job_does_not_compare_across_time_units_though_its_output_records_none():
    items().to_csv("in.csv", index=False)
    for unit in ("year", "month"):
        Path("job.toml").write_text(f'input = "in.csv"\noutput = "out.csv"\ntime_unit = "{unit}"')
        manifest = ebbstock.run("job.toml")
    assert manifest["good"]
    assert manifest["notes"][0].startswith("No diff: The old result has rates per year and the new one per month")


def test_diff_prints_any_id_in_any_code_page(monkeypatch):
    ebbstock.solve(items({}, {"sku": "Łódź", "holding_cost": 1})).to_parquet("old.parquet")
    ebbstock.solve(items({}, {"sku": "Łódź"})).to_parquet("new.parquet")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    done = subprocess.run([*COMMAND, "diff", "old.parquet", "new.parquet"], capture_output=True, check=True)
    assert "\\u0141ód\\u017a changed" in done.stdout.decode("cp1252")
