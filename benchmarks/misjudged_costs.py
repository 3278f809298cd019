"""What it costs to plan with one input twice or half what it really is."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.portfolio import lumpy_portfolio
from benchmarks.replanning import write_inputs

_POLICY = ["reorder_point", "order_quantity", "dispose_down_to_offset", "keep_offset"]
_INPUTS = (
    *("demand_rate", "lead_time", "holding_cost", "order_fixed_cost", "backorder_cost"),
    *("disposal_unit_cost", "disposal_opportunity_rate", "disposal_fixed_cost"),
)


def _believed(truth: pd.DataFrame, name: str, factor: float) -> pd.DataFrame:
    if name == "disposal_unit_cost":
        # A policy sees only what is lost on a unit, which is its price less the salvage.
        return truth.assign(**{name: factor * (truth.order_unit_cost + truth[name]) - truth.order_unit_cost})
    if name == "demand_rate":
        # More or fewer sales of the same sizes.
        return truth.assign(demand_rate=factor * truth.demand_rate, demand_sd=factor**0.5 * truth.demand_sd)
    return truth.assign(**{name: factor * truth[name]})


def _extra_percent(truth: pd.DataFrame, name: str, factor: float) -> float:
    import ebbstock

    policy = ebbstock.solve(_believed(truth, name, factor), demand_model="lumpy")[_POLICY]
    priced = ebbstock.evaluate(truth.join(policy), demand_model="lumpy").dropna(subset="saving_if_optimal")
    assert len(priced) > 0.97 * len(truth)
    purchases = priced.order_unit_cost * priced.demand_rate * (1 - priced.return_fraction)
    return round(100 * priced.saving_if_optimal.sum() / (priced.optimal_total_cost - purchases).sum(), 1)


def _retailer(retail: Path, like: pd.DataFrame) -> pd.DataFrame:
    import ebbstock

    with tempfile.TemporaryDirectory() as name:
        write_inputs(retail, folder := Path(name))
        plan = ebbstock.plan(folder / "log.csv", costs=folder / "disposing.csv").dropna(subset="order_quantity")
    returned = (plan.return_rate * plan.mean_return_size / plan.demand_rate).fillna(0)
    return plan.assign(return_fraction=returned)[list(like)]


def measure(retail: Path) -> pd.DataFrame:
    synthetic = lumpy_portfolio(1000)
    portfolios = {"retailer": _retailer(retail, synthetic), "many returns": synthetic}
    return pd.DataFrame(
        {"input": f"`{name}`"}
        | {
            f"{label}, {words}": _extra_percent(truth, name, factor)
            for label, truth in portfolios.items()
            for words, factor in (("half", 0.5), ("twice", 2.0))
        }
        for name in _INPUTS
    )
