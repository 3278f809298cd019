"""How an optimum moves with the parameters, by the implicit function theorem on its optimality conditions."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ebbstock.arrays import Floats, Mask, Real
from ebbstock.model.costs import measure
from ebbstock.model.types import Item, Policy, to_problem
from ebbstock.runtime.kernels import run_rows
from ebbstock.solver.batch import Answer
from ebbstock.solver.objective import Objective, conditions
from ebbstock.solver.projection import Point

OUTPUTS = ("expected_total_cost", *Policy._fields)
_UNKNOWNS = 4


def _slopes(objective: Objective, row: tuple[Item, Policy, Real]) -> jax.Array:
    """The Jacobian of the four conditions and of J, in (q, M, Q − M, s) and then each parameter."""
    sku, (s, q, M, Q), phase = row

    def conditions_and_cost(values: jax.Array) -> jax.Array:
        (q, M, gap, s), moved = values[:_UNKNOWNS], Item(*values[_UNKNOWNS:])
        size, problem = moved.mean_return_size, to_problem(moved)._replace(ripple_phase=phase)
        found, _ = conditions(objective, problem, Point(jnp.log(q / size), M / size, gap / size), s / size)
        cost = measure(objective.model, moved, Policy(s, q, M, M + gap), phase).expected_total_cost
        return jnp.stack([*found.gradient, found.miss, cost])

    jacobian: jax.Array = jax.jacfwd(conditions_and_cost)(jnp.stack([q, M, Q - M, s, *sku]))
    return jacobian


def derivatives(objective: Objective, sku: Item[Floats], answer: Answer, q_is_fixed: Mask) -> Floats:
    """d output / d parameter, indexed by row, then as `OUTPUTS`, then as the fields of `Item`."""
    model, policy = objective.model, answer.policy
    name = f"slopes-{model.key}{'-service' * objective.service_bound}"
    slopes = run_rows(name, partial(_slopes, objective), (sku, policy, answer.ripple_phase), max(model.block // 16, 1))

    _, q, M, Q = policy
    closed_gap = (Q == M) | ((sku.disposal_fixed_cost == 0) & (10 * model.tolerance * (q + Q) > Q - M))
    held = np.stack([q_is_fixed, M == 0, closed_gap, np.zeros_like(q_is_fixed)], axis=1)[:, :, None]
    system = np.where(held, np.eye(_UNKNOWNS, slopes.shape[2]), slopes[:, :_UNKNOWNS])
    matrix = system[:, :, :_UNKNOWNS]
    solvable = (np.abs(np.linalg.slogdet(np.nan_to_num(matrix))[0]) == 1)[:, None, None]
    moves = np.linalg.solve(np.where(solvable, matrix, np.eye(_UNKNOWNS)), -system[:, :, _UNKNOWNS:])
    moves = np.where(held, 0.0, np.where(solvable, moves, np.nan))

    cost = slopes[:, -1, _UNKNOWNS:] + np.einsum("ri,rip->rp", slopes[:, -1, :_UNKNOWNS], moves)
    d_q, d_M, d_gap, d_s = moves.transpose(1, 0, 2)
    return np.stack([cost, d_s, d_q, d_M, d_M + d_gap], axis=1)
