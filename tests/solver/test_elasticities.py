import numpy as np
import pytest

import ebbstock
from ebbstock.columns import schema
from support import COST, KINDS, LEAD_TIME, POLICY, items

CASES = [
    {"refurbishment_cost": 1.5},
    {"mean_return_size": 0.05},  # flat: βQ is in the thousands
    {"disposal_unit_cost": -2.9, "mean_return_size": 100, "refurbishment_cost": 9},
    {"disposal_fixed_cost": 0},  # δ = 1
    {"min_order_quantity": 150},
    {"return_fraction": np.nan, "return_rate": 6},
    {"return_fraction": 0},
    {"disposal_opportunity_rate": 0},
]


def check_against_differences(frame, step, tolerance, **options):
    result = ebbstock.solve(frame, elasticities=True, **options)
    span = result.order_quantity + result.keep_offset.fillna(0)
    for name in (name for name in schema.names(schema.PARAMETERS) if name in frame):
        up, down = (
            ebbstock.solve(frame.assign(**{name: frame[name] * (1 + sign * step)}), **options) for sign in (1, -1)
        )
        moved = frame[name].fillna(0).ne(0) & (frame.return_fraction.ne(0) | (name != "mean_return_size"))
        for output in (COST, *POLICY):
            scale = result[COST] if output == COST else span + result[output].abs()
            found = result[f"derivative_of_{output}_to_{name}"] * frame[name] / scale
            expected = (up[output] - down[output]) / (2 * step * scale)
            np.testing.assert_allclose(found[moved], expected[moved], atol=tolerance, err_msg=f"{output} to {name}")
    return result


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_match_solving_again(kind):
    result = check_against_differences(items(*(KINDS[kind] | case for case in CASES)), 1e-4, 1e-5)
    assert result.derivative_of_order_quantity_to_holding_cost[4] == 0
    assert result.elasticity_of_order_quantity_to_order_fixed_cost[6] == pytest.approx(0.5)


def test_derivatives_under_the_exact_cost_with_m_on_its_bound():
    frame = items(LEAD_TIME | {"lead_time": 0.2, "disposal_unit_cost": -2.99}, LEAD_TIME | {"lead_time": 0.2})
    result = check_against_differences(frame, 1e-3, 1e-2, lead_time_model="exact")
    assert result.dispose_down_to_offset[0] == 0


def test_whole_units_have_no_derivatives():
    with pytest.raises(ebbstock.EbbstockError, match="--integer"):
        ebbstock.solve(items(), integer=True, elasticities=True)
