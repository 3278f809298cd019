"""Send each SKU of a mixed batch to its cost model, and put the answers back in order."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from ebbstock.model.costs import Measures
from ebbstock.model.no_returns import EOQ, NOISY_DEMAND
from ebbstock.model.normal_lead_time import LEAD_TIME_NORMAL
from ebbstock.model.types import Policy, Real, Sku
from ebbstock.model.zero_lead_time import NO_SHORTAGE, PLANNED_BACKORDERS
from ebbstock.runtime.kernels import put, take
from ebbstock.runtime.threads import map_ahead, usable_cores
from ebbstock.solver.batch import Answer, Price, RowSolver
from ebbstock.solver.driver import Task
from ebbstock.solver.exact import UNRELIABLE_ABOVE, ExactSolver
from ebbstock.solver.objective import Objective
from ebbstock.solver.order_sizes import OrderSizes, constrain
from ebbstock.solver.sensitivity import OUTPUTS, derivatives
from ebbstock.solver.whole_levels import service_shortfall

Columns = TypeVar("Columns")

MODEL_NAMES = ("eoq", "no_shortage", "planned_backorders", "lead_time_normal", "lead_time_exact")


class Settings(NamedTuple):
    exact: Real = False  # for all rows, or for each
    method: str = "newton"
    integer: bool = False
    derivatives: bool = False


class Solved(NamedTuple):
    answer: Answer
    model: Real  # index into MODEL_NAMES
    fell_back: Real  # from the exact model to the normal one
    constraint_cost: Real
    normal_policy_cost: Real  # its true cost; NaN unless the exact model was used
    derivatives: Real | None


class Priced(NamedTuple):
    price: Price
    model: Real
    fell_back: Real


def _groups(sku: Sku, exact: Real, method: str) -> Iterator[tuple[RowSolver, Real]]:
    """Each cost model that is needed, with its rows. The first condition that a row meets decides."""
    no_returns, instant = sku.return_fraction == 0, sku.lead_time == 0
    noisy = (sku.demand_sd > 0) & ~instant
    service = sku.service_level * (sku.holding_cost + sku.backorder_cost) > sku.backorder_cost
    choices: list[tuple[Real, RowSolver]] = [
        (no_returns & ~noisy, RowSolver(Objective(EOQ), method)),
        (instant & (sku.backorder_cost == 0) & ~service, RowSolver(Objective(NO_SHORTAGE), method)),
        (instant & ~service, RowSolver(Objective(PLANNED_BACKORDERS), method)),
        (instant, RowSolver(Objective(PLANNED_BACKORDERS, service_bound=True), method)),
        (np.logical_not(exact), RowSolver(Objective(LEAD_TIME_NORMAL), method)),
    ]
    for bound in (False, True):
        choices.append((no_returns & (service == bound), RowSolver(Objective(NOISY_DEMAND, bound), method)))
        choices += [((noisy == n) & (service == bound), ExactSolver(n, bound, method)) for n in (False, True)]
    left = np.ones(len(no_returns), bool)
    for condition, solver in choices:
        if len(rows := np.flatnonzero(left & condition)):
            left[rows] = False
            yield solver, rows


def _by_model(sku: Sku, settings: Settings, work: Callable[..., Columns], *columns: Any) -> Columns:
    count, groups = len(sku.demand_rate), list(_groups(sku, settings.exact, settings.method))

    def work_on(group: tuple[RowSolver, Real]) -> Columns:
        solver, rows = group
        with np.errstate(all="ignore"):
            return work(solver, *((sku, *columns) if len(rows) == count else take((sku, *columns), rows)))

    if len(groups) == 1:
        return work_on(groups[0])
    # Side by side, so that the models also load or compile together.
    parts = list(map_ahead(work_on, groups, usable_cores()))
    merged: Columns = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), parts[0])
    for (_, rows), part in zip(groups, parts, strict=True):
        put(merged, rows, part)
    return merged


def _model_column(solver: RowSolver, count: int) -> Real:
    return np.full(count, MODEL_NAMES.index(solver.objective.model.name), np.int8)


def _solve_one_model(solver: RowSolver, sku: Sku, sizes: OrderSizes | None, settings: Settings) -> Solved:
    count = len(sku.demand_rate)
    answer, extra, bound = solver.optimise(Task(sku)), np.zeros(count), np.zeros(count, bool)
    if sizes is not None:
        q = answer.policy.order_quantity
        bound = answer.converged & ((q < sizes.least) | (q > sizes.most) | ~np.isnan(sizes.numerator))
        if len(rows := np.flatnonzero(bound)):
            free = take(answer, rows)
            limited = constrain(solver, take(sku, rows), take(sizes, rows), settings.integer, free)
            extra[rows] = np.maximum(
                limited.price.measures.controllable_cost - free.price.measures.controllable_cost, 0
            )
            put(answer, rows, limited)
    slopes = derivatives(solver.objective, sku, answer, bound) if settings.derivatives else None
    return Solved(answer, _model_column(solver, count), np.zeros(count, bool), extra, np.full(count, np.nan), slopes)


def _solve_against_normal(solver: RowSolver, sku: Sku, sizes: OrderSizes | None, settings: Settings) -> Solved:
    """The exact model's answer, never dearer than the normal model's policy, and that model's where there is none."""
    exact = _solve_one_model(solver, sku, sizes, settings)
    normal = _solve_one_model(RowSolver(Objective(LEAD_TIME_NORMAL), settings.method), sku, sizes, settings)
    truth, answer = solver.price(sku, normal.answer.policy), exact.answer
    known = normal.answer.converged & ~(truth.error > UNRELIABLE_ABOVE)
    exact.normal_policy_cost[known] = truth.measures.expected_total_cost[known]

    cheaper = truth.measures.expected_total_cost < answer.price.measures.expected_total_cost
    rows = np.flatnonzero(known & cheaper & (service_shortfall(sku, truth.measures) == 0))
    put((answer.policy, answer.price), rows, take((normal.answer.policy, truth), rows))

    rows = np.flatnonzero(~answer.converged)
    put(exact, rows, take(normal._replace(fell_back=np.ones_like(known)), rows))
    return exact


def _nothing_priced() -> Priced:
    """A batch without rows still needs its columns, and no model should be compiled for them."""
    price = Price(Measures(*np.empty((len(Measures._fields), 0))), np.empty(0))
    return Priced(price, np.empty(0, np.int8), np.empty(0, bool))


def _nothing_solved(settings: Settings) -> Solved:
    (price, model, flags), numbers = _nothing_priced(), np.empty(0)
    answer = Answer(Policy(numbers, numbers, numbers, numbers), price, numbers, numbers, flags, numbers)
    slopes = np.empty((0, len(OUTPUTS), len(Sku._fields))) if settings.derivatives else None
    return Solved(answer, model, flags, numbers, numbers, slopes)


def solve_rows(sku: Sku, sizes: OrderSizes | None, settings: Settings) -> Solved:
    def work(solver: RowSolver, items: Sku, allowed: OrderSizes | None) -> Solved:
        exact = solver.objective.model.name == "lead_time_exact"
        return (_solve_against_normal if exact else _solve_one_model)(solver, items, allowed, settings)

    return _by_model(sku, settings, work, sizes) if len(sku.demand_rate) else _nothing_solved(settings)


def price_rows(sku: Sku, policy: Policy, exact: Real) -> Priced:
    def work(solver: RowSolver, items: Sku, policies: Policy) -> Priced:
        price = solver.price(items, policies)
        priced = Priced(price, _model_column(solver, len(price.error)), price.error > UNRELIABLE_ABOVE)
        if len(rows := np.flatnonzero(priced.fell_back)):
            normal = price_rows(take(items, rows), take(policies, rows), exact=False)
            put((priced.price, priced.model), rows, (normal.price, normal.model))
        return priced

    return _by_model(sku, Settings(exact), work, policy) if len(sku.demand_rate) else _nothing_priced()
