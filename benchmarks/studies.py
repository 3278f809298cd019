"""What the models' assumptions cost: Table 5 under the exact cost, and lumpy demand."""

from pathlib import Path

import pandas as pd

import ebbstock

COST = "expected_total_cost"
_PAPER = Path(__file__).parents[1] / "tests" / "reference" / "paper_tables.csv"
_POLICY = ["reorder_point", "order_quantity", "dispose_down_to_offset", "keep_offset"]


def _table_5() -> pd.DataFrame:
    return pd.read_csv(_PAPER).query("lead_time > 0").reset_index(drop=True)


def table_5() -> pd.DataFrame:
    rows = _table_5()
    published = ebbstock.evaluate(
        rows.assign(**{name: rows[f"printed_{name}"] for name in _POLICY}), lead_time_model="exact"
    )
    best = ebbstock.solve(rows, lead_time_model="exact")
    free, capped = (ebbstock.simulate(best, cap_disposals=cap, precision=0.005) for cap in (False, True))
    columns = {
        "L": rows.lead_time,
        "1/μ": rows.mean_return_size,
        "α": rows.return_fraction,
        "published": rows.printed_expected_total_cost.round(),
        "its true cost": published[COST].round(),
        "best": best[COST].round(),
        "saving %": (100 * (1 - best[COST] / published[COST])).round(),
        "best s, q, M, Q": best[_POLICY].round().astype(int).astype(str).agg(", ".join, axis=1),
        "simulated": free.simulated_total_cost.round(),
        "not on hand %": (100 * free.simulated_disposed_not_on_hand_share).round(),
        "simulated, capped": capped.simulated_total_cost.round(),
    }
    return pd.DataFrame(columns)


def lumpy_demand() -> pd.DataFrame:
    base = _table_5().iloc[[1]].assign(backorder_cost=150)
    cases = ebbstock.sweep(base, vary={"lead_time": [0.1, 1], "demand_sd": [20, 60, 200, 600]}, lead_time_model="exact")
    result = ebbstock.simulate(cases, precision=0.003, max_events=1e9)
    columns = {
        "L": result.lead_time,
        "sd of lead-time demand / its mean": (result.demand_sd / (result.demand_rate * result.lead_time**0.5)).round(2),
        "predicted cost": result[COST].round(),
        "simulated cost": result.simulated_total_cost.round(),
        "gap %": (100 * result.simulated_cost_gap / result[COST]).round(1),
        "predicted in stock %": (100 * result.in_stock_probability).round(1),
        "simulated in stock %": (100 * result.simulated_in_stock_probability).round(1),
    }
    return pd.DataFrame(columns)
