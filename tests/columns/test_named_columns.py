import numpy as np
import pytest

import ebbstock
from ebbstock import EbbstockError, EbbstockWarning
from support import BASE_COST, COST, LEAD_TIME, items


def test_set_and_map():
    frame = (
        items({"holding_cost": None}, {"holding_cost": 20})
        .rename(columns={"demand_rate": "Sales"})
        .drop(columns="order_unit_cost")
    )
    result = ebbstock.solve(
        frame, mapping={"demand_rate": "sales"}, defaults={"holding_cost": "15", "order_unit_cost": 3}
    )
    assert result[COST][0] == pytest.approx(BASE_COST)
    assert result.holding_cost.tolist() == [15, 20]
    for options, words in [
        ({"defaults": {"holding_cots": 1}}, "Did you mean 'holding_cost'"),
        ({"defaults": {"holding_cost": "-1"}}, "above 0"),
        ({"defaults": {"holding_cost": "x"}}, "not a number"),
        ({"mapping": {"demand_rate": "Sails"}}, "nearest is 'Sales'"),
    ]:
        with pytest.raises(EbbstockError, match=words):
            ebbstock.solve(frame, **options)


def test_a_misspelt_optional_column_gets_a_warning():
    with pytest.warns(EbbstockWarning, match="--map 'lead_time=lead_tme'"):
        assert "lead_tme" in ebbstock.solve(items({"lead_tme": 1})).warning[0]


def test_time_units():
    yearly = {"holding_cost": 0.75, "backorder_cost": 8}
    cases = [
        {"lead_time": 14 / 365.25},
        {"lead_time": "14d"},
        {"lead_time": "336 h"},
        {"lead_time": "2 weeks"},
        {"lead_time_days": 14},
    ]
    frame = items(*(yearly | case for case in cases), yearly | {"lead_time": 14})
    result = ebbstock.solve(frame, time_unit="year")
    np.testing.assert_allclose(result[COST][:5], result[COST][0], rtol=1e-12)
    assert result.warning.notna().tolist() == [False] * 5 + [True]
    assert "looks like days" in ebbstock.solve(result).warning[5]
    assert "cost per year" in ebbstock.solve(frame, time_unit="day").warning[0]
    assert "--time-unit" in ebbstock.solve(frame.drop(columns="lead_time_days")).message[1]
    with pytest.raises(EbbstockError, match="--time-unit"):
        ebbstock.solve(frame)


def test_a_row_with_an_unreadable_cell_stays_invalid_when_its_result_is_read_again():
    first = ebbstock.solve(items(LEAD_TIME | {"lead_time": "14d"}, {"pack_size": "case"}))
    again = ebbstock.solve(first, defaults={"pack_size": 1})
    assert again.message.tolist() == first.message.tolist()
    assert ebbstock.solve(first.assign(lead_time=0.1, backorder_cost=20, pack_size=2)).status.tolist() == ["ok"] * 2


def test_a_users_own_column_with_a_results_name_is_kept():
    frame = items({"status": "discontinued", "order_quantity": 50})
    for result in (ebbstock.solve(frame), ebbstock.sweep(frame, vary={"holding_cost": [15]})):
        assert result.loc[0, ["input_status", "input_order_quantity", "status"]].tolist() == ["discontinued", 50, "ok"]


@pytest.mark.parametrize("header", ["Lead time (months)", "min_order_qty"])
def test_a_header_with_a_unit_or_an_abbreviation_gets_a_warning(header):
    with pytest.warns(EbbstockWarning, match="was ignored"):
        ebbstock.solve(items({header: 2}))
