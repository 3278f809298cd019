import numpy as np
import pandas as pd
import pytest

import ebbstock
from support import COST, KINDS, LEAD_TIME, items

DISPOSING = LEAD_TIME | {
    "reorder_point": 273.015,
    "order_quantity": 66.516,
    "dispose_down_to_offset": 1.438,
    "keep_offset": 21.146,
}
MEASURES = {
    "on_hand": "expected_on_hand",
    "backorders": "expected_backorders",
    "refurbishment_cost": "expected_refurbishment_cost",
    **{name: name for name in ("in_stock_probability", "order_frequency", "disposal_frequency", "disposed_units_rate")},
}


@pytest.fixture(scope="module")
def policies():
    busy = {"return_fraction": 0.6, "mean_return_size": 50, "refurbishment_cost": 2, "return_unit_cost": 1}
    return ebbstock.solve(items(busy, busy | KINDS["planned_backorders"], LEAD_TIME | {"return_fraction": 0}))


def test_agrees_with_each_exact_cost_model(policies):
    result = ebbstock.simulate(policies, precision=0.001)
    assert result.model.tolist() == ["no_shortage", "planned_backorders", "eoq"]
    assert (result.simulated_cost_gap.abs() < 3.5 * result.simulated_total_cost_se).all()
    assert (result.simulated_total_cost_se <= 0.001 * result.simulated_total_cost).all()
    for simulated, expected in MEASURES.items():
        np.testing.assert_allclose(result[f"simulated_{simulated}"], result[expected], rtol=0.02, atol=1e-9)
    np.testing.assert_allclose(result.simulated_fill_rate, result.simulated_in_stock_probability)


def test_about_95_percent_of_intervals_cover_the_true_cost(policies):
    cases = pd.concat([policies.iloc[[0, 1]], items(DISPOSING)] * 150, ignore_index=True)
    result = ebbstock.simulate(cases.assign(sku=cases.index), lead_time_model="exact")
    errors = result.simulated_cost_gap / result.simulated_total_cost_se
    assert 0.92 <= (errors.abs() < 1.96).mean() <= 0.98
    assert abs(errors.mean()) < 0.2


def test_seeded_and_independent_of_neighbours(policies):
    together = ebbstock.simulate(policies, seed=3)
    pd.testing.assert_frame_equal(ebbstock.simulate(policies[1:2], seed=3), together[1:2], check_exact=True)
    assert (ebbstock.simulate(policies, seed=4).simulated_total_cost != together.simulated_total_cost).all()


def test_capped_disposals_take_only_what_is_on_hand():
    free, capped = (ebbstock.simulate(items(DISPOSING), cap_disposals=cap).iloc[0] for cap in (False, True))
    assert free.simulated_disposed_not_on_hand_share > 0.05
    assert capped.simulated_disposed_not_on_hand_share == 0
    assert capped.simulated_disposed_units_rate < free.simulated_disposed_units_rate


@pytest.mark.parametrize(("sizes", "second_moment"), [("constant", 1), ("gamma", 1.25), ("exponential", 2)])
def test_return_sizes_give_the_pollaczek_khinchine_stock(sizes, second_moment):
    row = ebbstock.simulate(items({"order_quantity": 40}), return_sizes=sizes, gamma_shape=4, precision=0.002).iloc[0]
    assert row.simulated_on_hand == pytest.approx(20 + 0.3 * 20 * second_moment / (2 * 0.7), rel=0.02)


@pytest.mark.parametrize("sd", [8, 60], ids=["lumps on a steady flow", "lumps alone"])
def test_lumpy_demand_has_the_asked_mean_and_variance(sd):
    frame = items(LEAD_TIME | {"return_fraction": 0, "order_quantity": 60, "reorder_point": 400, "demand_sd": sd})
    path = ebbstock.sample_path(frame, duration=1500)
    # Without returns only orders lift the position. Each is the fewest lots of 60 that leave it in (400, 460].
    fall = -path.inventory_position.diff().fillna(0)
    sold = fall.where(fall > -1e-9, fall % 60).cumsum()
    tenths = np.diff(np.interp(np.linspace(0, 1500, 15001), path.time, sold))
    assert 10 * tenths.mean() == pytest.approx(400, abs=4 * sd / 1500**0.5)
    assert 10 * tenths.var() == pytest.approx(sd**2, rel=0.06)

    result = ebbstock.simulate(frame, lead_time_model="exact", precision=0.002).iloc[0]
    assert result.simulated_total_cost == pytest.approx(result[COST], rel=0.02)
    assert result.simulated_backorders == pytest.approx(result.expected_backorders, rel=0.15)


def test_a_budget_too_small_is_reported():
    result = ebbstock.simulate(items(DISPOSING, DISPOSING | {"lead_time": 1e4}), precision=1e-5, max_events=1e6)
    assert result.status.tolist() == ["ok", "not_converged"]
    assert "--max-events" in result.warning[0]
    assert "--max-events" in result.message[1]


def test_the_sample_path_follows_the_policy():
    path = ebbstock.sample_path(items(DISPOSING), duration=20)
    assert (path.time.iloc[0], path.time.iloc[-1]) == pytest.approx((0, 20))
    assert path.inventory_position.min() == pytest.approx(273.015)
    steps = path.diff()
    flowing = steps[steps.time > 1e-9]
    np.testing.assert_allclose(flowing.inventory_position / flowing.time, -400, rtol=1e-4)
    cuts = path.inventory_position[(steps.time == 0) & (steps.inventory_position < 0)]
    assert len(cuts) > 5
    np.testing.assert_allclose(cuts, 273.015 + 66.516 + 1.438)


def test_the_standard_error_is_honest_where_nothing_is_random():
    cases = ({"return_fraction": 0, "lead_time": L, "backorder_cost": 150} for L in np.geomspace(1e-5, 0.1, 200))
    result = ebbstock.simulate(ebbstock.solve(items(*cases)))
    assert (result.simulated_cost_gap.abs() < 4.5 * result.simulated_total_cost_se).all()
