"""The random portfolio that every speed figure uses."""

import numpy as np
import pandas as pd

LOG_UNIFORM = {
    "demand_rate": (200, 2000),
    "mean_return_size": (10, 500),
    "disposal_opportunity_rate": (3, 100),
    "holding_cost": (5, 30),
    "order_fixed_cost": (10, 100),
    "order_unit_cost": (1, 10),
    "disposal_fixed_cost": (1, 60),
    "disposal_unit_cost": (0.1, 9),
}
WITH_LEAD_TIME = {"lead_time": (0.05, 12), "backorder_cost": (20, 300)}
PEER_COLUMNS = ["return_fraction", *LOG_UNIFORM, *WITH_LEAD_TIME]


def portfolio(rows: int, lead_time: bool) -> pd.DataFrame:
    """A smaller portfolio is the start of a larger one."""
    draws = np.random.default_rng(0).random((rows, len(PEER_COLUMNS))).T
    ranges = LOG_UNIFORM | (WITH_LEAD_TIME if lead_time else {})
    columns = {name: low * (high / low) ** u for (name, (low, high)), u in zip(ranges.items(), draws[1:], strict=False)}
    return pd.DataFrame({"sku": pd.RangeIndex(rows).astype(str), "return_fraction": 0.05 + 0.85 * draws[0], **columns})


def lumpy_portfolio(rows: int) -> pd.DataFrame:
    """With L log-uniform in 0.01–0.25, and the mean lump in 0.02–2 times the EOQ."""
    frame, (lead_time, lump) = portfolio(rows, lead_time=True), np.random.default_rng(1).random((rows, 2)).T
    eoq = np.sqrt(2 * frame.order_fixed_cost * frame.demand_rate / frame.holding_cost)
    return frame.assign(
        lead_time=0.01 * 25**lead_time, demand_sd=np.sqrt(2 * frame.demand_rate * eoq * 0.02 * 100**lump)
    )
