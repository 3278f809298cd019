"""The totals of a replanning backtest."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

CURVE = "usual_practice_curve"
SIDES = {"plan": "ebbstock", "usual": "The usual practice"}
COSTS = ("holding_cost", "backorder_cost", "order_placing_cost", "disposal_cost")


class Comparison(NamedTuple):
    totals: pd.DataFrame  # a row for each side
    usual_at_our_fill_rate: float  # its holding and ordering; NaN off the end of its curve
    unplanned_share: float

    @property
    def stocking(self) -> "pd.Series[float]":
        return self.totals["holding_cost"] + self.totals["order_placing_cost"]

    def sentences(self) -> list[str]:
        def against(ours: float, theirs: float) -> str:
            return f"{abs(ours / theirs - 1):.1%} {'less' if ours <= theirs else 'more'} than the usual practice"

        said = [
            f"{SIDES[str(side)]}: cost {row['total_cost']:,.0f} (holding {row['holding_cost']:,.0f}, backorders "
            f"{row['backorder_cost']:,.0f}, orders {row['order_placing_cost']:,.0f}, "
            f"disposals {row['disposal_cost']:,.0f}); "
            f"fill rate {row['fill_rate']:.1%}, promised {row['promised_fill_rate']:.1%}; "
            f"closing stock {row['closing_stock_value']:,.0f}."
            for side, row in self.totals.iterrows()
        ]
        if (costs := self.totals["total_cost"])["usual"] > 0:
            said.append(f"ebbstock costs {against(costs['plan'], costs['usual'])}.")
        if self.usual_at_our_fill_rate > 0:
            ratio = against(self.stocking["plan"], self.usual_at_our_fill_rate)
            said.append(f"At the same fill rate, its holding and orders cost {ratio}.")
        if self.unplanned_share:
            said.append(f"Left out for both: {self.unplanned_share:.1%} of units, sold before a SKU's first plan.")
        return said


def compare(result: pd.DataFrame, curve: Sequence[Mapping[str, float]]) -> Comparison:
    def column(name: str) -> "pd.Series[float]":
        return pd.to_numeric(result.loc[result["status"] == "ok", name])

    def mean(name: str, weights: str) -> float:
        return float((column(name) * column(weights)).sum() / (column(weights).sum() or np.nan))

    totals = {
        side: {name: column(f"{side}_{name}").sum() for name in ("total_cost", *COSTS, "closing_stock_value")}
        | {"fill_rate": mean(f"{side}_fill_rate", "backtest_demand")}
        | {"promised_fill_rate": mean(f"{side}_promised_fill_rate", f"{side}_expected_demand")}
        for side in SIDES
    }
    points = pd.DataFrame(list(curve), columns=["fill_rate", "cost"]).sort_values(["fill_rate", "cost"])
    # Cost is close to a straight line in the logarithm of the units that are short.
    scale = -np.log(1 + 1e-9 - np.append(points["fill_rate"].to_numpy(float), totals["plan"]["fill_rate"]))
    level = np.interp(scale[-1], scale[:-1], points["cost"], np.nan, np.nan) if len(points) else np.nan
    before = column("demand_before_first_plan").sum()
    return Comparison(pd.DataFrame(totals).T, float(level), before / (before + column("backtest_demand").sum() or 1))
