"""What it costs that real lumps are not exponential: the lumpy model's policies, replayed against other shapes."""

import numpy as np
import pandas as pd

import ebbstock

_BASE = {
    "demand_rate": 400,
    "return_fraction": 0.3,
    "mean_return_size": 20,
    "disposal_opportunity_rate": 15,
    "holding_cost": 15,
    "order_fixed_cost": 30,
    "order_unit_cost": 3,
    "disposal_fixed_cost": 30,
    "disposal_unit_cost": 3,
    "lead_time": 0.1,
    "backorder_cost": 150,
}
_YEARS, _RUNS = 25, 120
# Coefficients of variation of a sale's size.
_SHAPES = {"constant": 0.0, "exponential": 1.0, "lognormal, cv 2": 2.0}


def _log(mean_lump: float, cv: float, rng: np.random.Generator) -> pd.DataFrame:
    """With the demand's mean and variance held, whatever the shape."""
    mean, spread = 2 * mean_lump / (1 + cv**2), np.sqrt(np.log1p(cv**2))
    count = rng.poisson(_BASE["demand_rate"] / mean * _YEARS * _RUNS)
    sales = mean * (rng.exponential(size=count) if cv == 1 else rng.lognormal(-(spread**2) / 2, spread, count))
    batches = _BASE["return_fraction"] * _BASE["demand_rate"] / _BASE["mean_return_size"]
    quantity = np.concatenate(
        [sales, -rng.exponential(_BASE["mean_return_size"], rng.poisson(batches * _YEARS * _RUNS))]
    )
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.uniform(0, 365.25 * _YEARS, len(quantity)), "D")
    return pd.DataFrame({"sku": rng.integers(_RUNS, size=len(quantity)), "date": dates, "quantity": quantity})


def _replayed(policy: pd.Series, log: pd.DataFrame, shifts: np.ndarray) -> pd.DataFrame:
    """For each shift of s, the mean cost without the purchase of net demand, and the fill rate."""
    tried = pd.DataFrame([policy] * len(shifts)).assign(reorder_point=policy.reorder_point + shifts, shift=shifts)
    columns = [*_BASE, "reorder_point", "order_quantity", "dispose_down_to_offset", "keep_offset", "shift"]
    run = ebbstock.backtest(
        tried[columns].merge(pd.DataFrame({"sku": range(_RUNS)}), "cross"), log, sales_sign="positive"
    )
    placing = run.backtest_order_frequency * run.order_fixed_cost
    losing = run.backtest_disposal_cost + run.backtest_disposed_units_rate * run.order_unit_cost
    cost = run.backtest_holding_cost + run.backtest_backorder_cost + placing + losing
    return run.assign(cost=cost).groupby("shift")[["cost", "backtest_fill_rate"]].mean()


def measure() -> pd.DataFrame:
    rows, rng = [], np.random.default_rng(0)
    for sales in (0.5, 3, 15):
        mean_lump = _BASE["demand_rate"] * _BASE["lead_time"] / sales
        item = pd.DataFrame([_BASE | {"demand_sd": np.sqrt(2 * _BASE["demand_rate"] * mean_lump)}])
        policy = ebbstock.solve(item, demand_model="lumpy").iloc[0]
        purchases = _BASE["order_unit_cost"] * (1 - _BASE["return_fraction"]) * _BASE["demand_rate"]
        shifts = policy.demand_sd * np.sqrt(policy.lead_time) * np.linspace(-0.6, 0.6, 7)
        for shape, cv in _SHAPES.items():
            found = _replayed(policy, _log(mean_lump, cv, rng), shifts)
            own = found.iloc[len(shifts) // 2]
            rows.append(
                {
                    "sales in a lead time": sales,
                    "lumps": shape,
                    "cost against stated %": round(100 * (own.cost / (policy.expected_total_cost - purchases) - 1), 1),
                    "lost to the best s %": round(100 * (own.cost / found.cost.min() - 1), 1),
                    "stated fill rate %": round(100 * policy.expected_fill_rate, 1),
                    "achieved %": round(100 * own.backtest_fill_rate, 1),
                }
            )
    return pd.DataFrame(rows)
