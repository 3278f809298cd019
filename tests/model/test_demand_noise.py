import numpy as np
import pytest

import ebbstock
from support import COST, LEAD_TIME, controllable, items

EXAMPLE_5_1 = {
    "demand_rate": 1300,
    "return_fraction": 0,
    "holding_cost": 0.225,
    "order_fixed_cost": 8,
    "order_unit_cost": 0,
    "backorder_cost": 7.5,
    "lead_time": 1 / 12,
    "demand_sd": 150,
    "reorder_point": 126.8,
    "order_quantity": 328.5,
}


@pytest.mark.thorough
def test_the_classical_r_q_cost_with_no_returns_and_with_almost_none():
    result = ebbstock.evaluate(items(EXAMPLE_5_1, EXAMPLE_5_1 | {"return_fraction": 1e-9}), lead_time_model="exact")
    assert result[COST][0] == pytest.approx(78.071163, abs=1e-6)
    assert result[COST][1] == pytest.approx(78.071163, rel=1e-5)
    assert result.saving_if_optimal.between(-1e-4, 1e-3).all()


@pytest.mark.parametrize("sd", [3.0, 40.0, 600.0])
def test_exact_noise_is_the_noiseless_cost_averaged_over_the_reorder_point(sd):
    from ebbstock.model.catalogue import approach_of
    from ebbstock.model.types import Item, Policy
    from ebbstock.solver.portfolio import price_rows

    row = ebbstock.solve(items(LEAD_TIME | {"demand_sd": sd}), lead_time_model="exact").iloc[0]
    assert row.model == "lead_time_exact"
    noise = np.linspace(-6, 6, 481)
    sku = Item(*(np.full(len(noise), float(row.get(name, 0))) for name in Item._fields))._replace(demand_sd=0 * noise)
    policy = Policy(row.reorder_point - sd * noise, row.order_quantity, row.dispose_down_to_offset, row.keep_offset)
    backorders = price_rows(sku, policy, [(approach_of(row.model), True)]).price.measures.expected_backorders
    assert row.expected_backorders == pytest.approx(np.average(backorders, weights=np.exp(-(noise**2) / 2)), rel=3e-4)


def test_the_normal_model_adds_the_variance():
    policy = {"return_fraction": 0, "reorder_point": 380, "order_quantity": 40, "demand_sd": 30}
    result = ebbstock.evaluate(items(LEAD_TIME | policy))
    sd = np.sqrt(40**2 / 12 + 30**2)
    assert controllable(result)[0] == pytest.approx(300 + 35 * sd / np.sqrt(2 * np.pi))
