"""One item, as users of the cost functions describe it."""

from typing import Generic, NamedTuple

from ebbstock.arrays import ZERO, Number


class Sku(NamedTuple, Generic[Number]):
    """One item's parameters. All rates, costs per time and the lead time share one time unit.

    Zero means "not given" for `backorder_cost` and `service_level`. Without returns, `mean_return_size` may be
    any positive number.

    Args:
        demand_rate: D, units per time, before returns.
        return_fraction: α, the share of demand that comes back.
        mean_return_size: 1/μ, units in a returned batch.
        disposal_opportunity_rate: θ, chances to dispose per time.
        holding_cost: h, money per unit per time.
        order_fixed_cost: K1, money per order.
        order_unit_cost: C1, money per unit.
        disposal_fixed_cost: K2, money per disposal.
        disposal_unit_cost: C2, money per unit; negative for salvage revenue.
        lead_time: L, in time units.
        backorder_cost: b, money per unit per time.
        refurbishment_cost: C3, money per unit of returned stock per time.
        return_unit_cost: Money per returned unit.
        demand_sd: The standard deviation of demand over one time unit, in units.
        service_level: The least share of time without backorders. It changes no cost.
    """

    demand_rate: Number
    return_fraction: Number
    mean_return_size: Number
    disposal_opportunity_rate: Number
    holding_cost: Number
    order_fixed_cost: Number
    order_unit_cost: Number
    disposal_fixed_cost: Number
    disposal_unit_cost: Number
    lead_time: Number = ZERO
    backorder_cost: Number = ZERO
    refurbishment_cost: Number = ZERO
    return_unit_cost: Number = ZERO
    demand_sd: Number = ZERO
    service_level: Number = ZERO
