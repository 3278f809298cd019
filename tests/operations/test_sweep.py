import numpy as np
import pandas as pd
import pytest

import ebbstock
from ebbstock import EbbstockError
from support import BASE, BASE_COST, COST, cli, items


def test_axes_and_order():
    result = ebbstock.sweep(
        defaults=BASE,
        vary={"return_fraction": "0.1:0.9:5", "holding_cost": "1.5:150:3:log", "order_fixed_cost": [30, 60]},
    )
    assert result.return_fraction[::6].tolist() == [0.1, 0.3, 0.5, 0.7, 0.9]
    assert result.holding_cost[:6].tolist() == [1.5, 1.5, 15, 15, 150, 150]
    assert result[COST][8] == pytest.approx(BASE_COST)
    pd.testing.assert_frame_equal(ebbstock.solve(result), result, check_exact=True)


def test_multiples_of_each_skus_own_value_across_chunks():
    base = items({}, {"holding_cost": 30}, {"holding_cost": "oops"})
    result = ebbstock.sweep(base, scale={"holding_cost": "0.5:1.5:70001"}, columns=[COST])
    assert list(result) == ["sku", "holding_cost", "holding_cost_factor", "status", "message", COST]
    assert result.sku.tolist() == list(np.repeat(base.sku, 70001))
    assert result[COST][[35000, 70001]].tolist() == pytest.approx([BASE_COST] * 2)
    assert result.message[140002:].str.contains("'oops'").all()


def test_one_way_of_stating_returns_overrides_the_other():
    by_rate = items({"return_rate": 2}).drop(columns="return_fraction")
    for base, axes in [
        (by_rate, {"vary": {"return_fraction": [0.3]}}),
        (by_rate, {"scale": {"return_fraction": [3]}}),
        (items({"return_fraction": 0.1}), {"vary": {"return_rate": [6]}}),
        (items({"return_fraction": 0.1}), {"scale": {"return_rate": [3]}}),
        (items({"demand_rate": 800, "return_rate": 12}), {"vary": {"demand_rate": [400]}}),
        (by_rate.assign(demand_rate=800, return_rate=6), {"vary": {"demand_rate": [400]}}),
    ]:
        assert ebbstock.sweep(base, **axes)[COST][0] == pytest.approx(BASE_COST)


@pytest.mark.slow
def test_the_command_prints_the_size_and_keeps_invalid_corners():
    items().to_csv("in.csv", index=False)
    done = cli(
        "sweep", "in.csv", "-o", "out.parquet", "--vary", "demand_rate=0,400", "--vary", "holding_cost=5:15:3", expect=3
    )
    assert done.stderr.startswith("Grid of 6 points.\nreturn_fraction stays fixed")
    assert pd.read_parquet("out.parquet").status.tolist() == ["invalid"] * 3 + ["ok"] * 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"holding_cost": "1:2:1000000000000"}}, "1,000,000,000,000 points.*--max-points"),
        ({"vary": {"holding_cost": "1,2"}, "max_points": 3}, "4 points"),
        ({"vary": {"holding_cots": "1"}}, "Did you mean"),
        ({"vary": {"holding_cost": "1:2"}}, "LOW:HIGH:COUNT"),
        ({"vary": {"holding_cost": "0:2:3:log"}}, "above 0"),
        ({"vary": {"return_rate": "1", "return_fraction": "0.1"}}, "only one"),
        ({"scale": {"lead_time": "1,2"}}, "needs a value"),
        ({}, "needs an axis"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(EbbstockError, match=words):
        ebbstock.sweep(items({}, {}), **options)
