"""Replanning through a log, beside the usual practice."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ebbstock
from ebbstock.planning import replanning
from support import POLICY, cli, daily_log, lumpy_log

COSTS = {"holding_cost": 2.5, "order_fixed_cost": 30, "order_unit_cost": 10, "lead_time_days": 14, "backorder_cost": 50}


def costs_of(log):
    return pd.DataFrame({"sku": log.sku.unique(), **COSTS})


def test_later_lines_change_no_earlier_plan(monkeypatch):
    plan_on, plans = replanning.plan_on, []
    monkeypatch.setattr(replanning, "plan_on", lambda *given: plans.append(plan_on(*given)) or plans[-1])
    log = pd.concat(
        [lumpy_log(6, 200)[0], pd.DataFrame({"sku": ["S0"], "date": pd.Timestamp("2024-05-28"), "quantity": 5000})]
    )
    later = pd.DataFrame({"sku": ["S0", "LATE"], "date": pd.Timestamp("2024-05-30"), "quantity": [-5000, 70]})
    changed = pd.concat([log.assign(quantity=log.quantity * np.where(log.date >= "2024-05-30", 3, 1)), later])
    for lines in (log, changed):
        ebbstock.backtest(costs_of(log), lines, replan_every="30d", start="2024-04-30")
    columns = ["demand_rate", "demand_sd", "return_rate", *POLICY]
    tables = [plan.to_pandas().set_index("sku").loc[costs_of(log).sku, columns] for plan in plans]
    for first, second in zip(tables[:2], tables[3:5], strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert not tables[2].equals(tables[5])
    on_the_day = ebbstock.plan(changed, costs=costs_of(log), end="2024-05-29").set_index("sku")
    pd.testing.assert_frame_equal(on_the_day.loc[tables[1].index, columns], tables[1])


def test_steady_sales_cost_what_the_eoq_says():
    log = daily_log(days=1500, A=10)
    row = ebbstock.backtest(costs_of(log), log, replan_every="500d", start="2024-02-01").iloc[0]
    eoq_cost = np.sqrt(2 * 30 * 3652.5 * 2.5)
    assert row.backtest_demand == 10 * (1500 - 31)
    assert row.usual_total_cost == pytest.approx(eoq_cost, rel=0.03)
    assert row.plan_total_cost == pytest.approx(eoq_cost * np.sqrt(50 / 52.5), rel=0.03)
    assert row.plan_fill_rate == pytest.approx(row.plan_promised_fill_rate, abs=0.02)


def test_a_promise_is_kept_in_a_steady_world_and_has_a_page():
    log = lumpy_log(40, 730)[0]
    log.to_csv("log.csv", index=False)
    costs_of(log).to_csv("costs.csv", index=False)
    replan = ("--replan-every", "183d", "--start", "2024-12-31", "--fill-rate", 0.95)
    assert "At the same fill rate" in cli("backtest", "costs.csv", "log.csv", *replan, "-o", "out.parquet").stderr
    result = pd.read_parquet("out.parquet")
    assert np.average(result.plan_fill_rate, weights=result.backtest_demand) == pytest.approx(0.95, abs=0.02)
    assert "Where we lose" in Path(ebbstock.report("out.parquet", "page.html")).read_text()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"replan_every": "14d"}, "--start"),
        ({"replan_every": "0d", "start": "2024-02-01"}, "a day or more"),
        ({"replan_every": "14d", "start": "2023-01-01"}, "The log covers"),
        ({"fill_rate": 0.9}, "--replan-every"),
    ],
)
def test_bad_options_name_their_remedy(options, remedy):
    log = daily_log(A=10)
    with pytest.raises(ebbstock.EbbstockError, match=remedy):
        ebbstock.backtest(costs_of(log), log, **options)
