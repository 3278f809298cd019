"""Optimise and price many SKUs that share one cost model."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ebbstock.arrays import NAN, Floats, Mask
from ebbstock.model.costs import CostModel, Measures, measure
from ebbstock.model.types import Item, Policy
from ebbstock.runtime.kernels import put, run_rows, take
from ebbstock.solver.driver import METHODS, Solution, Task, minimise
from ebbstock.solver.objective import Objective
from ebbstock.solver.stalled import search_order_quantity


class Price(NamedTuple):
    measures: Measures[Floats]
    error: Floats  # estimated relative error of the controllable cost; NaN for a closed form


class Answer(NamedTuple):
    policy: Policy[Floats]
    price: Price
    iterations: Floats
    residual: Floats
    converged: Mask
    ripple_phase: Floats  # of the cost that was minimised


def measure_rows(
    model: CostModel, sku: Item[Floats], policy: Policy[Floats], ripple_phase: Floats = NAN
) -> Measures[Floats]:
    columns = (sku, policy, ripple_phase)
    measures: Measures[Floats] = run_rows(
        f"measure-{model.key}", lambda row: measure(model, *row), columns, model.block
    )
    return measures


def minimise_rows(objective: Objective, method: str, task: Task[Floats]) -> Solution[Floats]:
    """Stragglers are solved again from their start, so a row takes the same steps whichever pass finishes it."""
    model = objective.model
    name = f"{method}-{model.key}{'-service' * objective.service_bound}"
    run = partial(run_rows, name, partial(minimise, objective, METHODS[method]), block=model.block)
    most = min(task.max_steps, METHODS[method].max_steps)
    limits = [steps for steps in (model.usual_steps, 2 * model.usual_steps) if steps < most and method == "newton"]
    first, *later = [*limits, most]
    solution: Solution[Floats] = run(task._replace(max_steps=first))
    for steps in later:
        stragglers = np.flatnonzero(~(solution.residual <= model.tolerance))
        if len(stragglers):
            put(solution, stragglers, run(take(task, stragglers)._replace(max_steps=steps)))
    return solution


class RowSolver:
    """For a cost in closed form."""

    # How many allowed order quantities on each side of the free optimum may be tried.
    widest_search = 200

    def __init__(self, objective: Objective, method: str) -> None:
        self.objective, self.method = objective, method

    def estimate(self, sku: Item[Floats], policy: Policy[Floats]) -> Measures[Floats]:
        """Measures good enough to compare policies by."""
        return measure_rows(self.objective.model, sku, policy)

    def price(self, sku: Item[Floats], policy: Policy[Floats]) -> Price:
        return Price(self.estimate(sku, policy), np.full(len(sku.demand_rate), np.nan))

    def optimise(self, task: Task[Floats]) -> Answer:
        solution = minimise_rows(self.objective, self.method, task)
        self._finish_stalled(task, solution)
        policy = within_limits(solution.policy, task)
        measures = solution.measures or self.estimate(task.sku, policy)
        converged = (solution.residual <= self.objective.model.tolerance) & np.isfinite(measures.expected_total_cost)
        error, phase = np.full((2, len(converged)), np.nan)
        return Answer(policy, Price(measures, error), solution.iterations, solution.residual, converged, phase)

    def _finish_stalled(self, task: Task[Floats], solution: Solution[Floats]) -> None:
        tolerance = self.objective.model.tolerance
        rows = np.flatnonzero((solution.residual > tolerance) & np.isfinite(solution.controllable_cost))
        if len(rows) and self.method == "newton":
            run = partial(minimise_rows, self.objective, self.method)
            put(solution, rows, search_order_quantity(run, tolerance, take(task, rows), take(solution, rows)))


def within_limits(policy: Policy[Floats], task: Task[Floats]) -> Policy[Floats]:
    """A q on a limit has been through a logarithm and back; this returns the limit itself."""
    q = policy.order_quantity
    for limit in (task.min_order_quantity, task.max_order_quantity):
        if np.ndim(limit):
            q = np.where(np.abs(q - limit) <= 1e-12 * q, limit, q)
    return policy._replace(order_quantity=q)
