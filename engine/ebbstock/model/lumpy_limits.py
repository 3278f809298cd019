"""Where the lumpy cost has no minimum, and what to tell a planner there. Works on NumPy columns."""

import numpy as np

from ebbstock.arrays import Floats, Mask
from ebbstock.model.costs import Measures
from ebbstock.model.types import Item, Policy

# Holding half of this share of a lump costs about 0.02% of what ordering or holding whole lumps does.
_LEAST_SHARE_OF_A_LUMP = 4e-4


def mean_lump(sku: Item[Floats]) -> Floats:
    return sku.demand_sd**2 / (2 * sku.demand_rate)


def economic_order_quantity(sku: Item[Floats]) -> Floats:
    return np.sqrt(2 * sku.order_fixed_cost * sku.demand_rate / sku.holding_cost)


def least_order_quantity(sku: Item[Floats]) -> Floats:
    lump = mean_lump(sku)
    return _LEAST_SHARE_OF_A_LUMP * np.clip(economic_order_quantity(sku) ** 2 / (lump + 1e-300), lump / 100, lump)


def has_floor(sku: Item[Floats]) -> Mask:
    return sku.service_level + sku.fill_rate_target > 0


def waiting_is_free(sku: Item[Floats]) -> Mask:
    return (sku.backorder_cost <= 0) & ~has_floor(sku)


def nothing_is_cheaper(sku: Item[Floats], measures: Measures[Floats]) -> Mask:
    """Than this policy. With no stock and ever rarer orders, the only cost left is that every unit is short."""
    returned = sku.return_fraction * sku.demand_rate
    stocking = measures.controllable_cost - (measures.expected_refurbishment_cost - sku.return_unit_cost * returned)
    return waiting_is_free(sku) & (sku.shortage_cost > 0) & (stocking > sku.shortage_cost * sku.demand_rate)


def lumpy_doubts(sku: Item[Floats], policy: Policy[Floats], measures: Measures[Floats]) -> dict[str, Mask]:
    priced_only_once = waiting_is_free(sku) & (sku.shortage_cost > 0)
    unstocked = priced_only_once & (policy.reorder_point + policy.order_quantity <= 0)
    remedy = "if customers mind how long they wait, give a backorder_cost"
    return {
        "sales are so large that it is cheapest to order what was sold; q is only the step that orders come in": (
            policy.order_quantity < mean_lump(sku) / 100
        ),
        f"it is cheapest to stock nothing, so this policy orders only for waiting customers; {remedy}": unstocked,
        f"it would be cheaper still to stock nothing and let customers wait for rare orders; {remedy}": (
            nothing_is_cheaper(sku, measures) & ~unstocked
        ),
    }
