"""The exact lead-time cost: expected backorders by Euler inversion of their transform (Abate and Whitt, 1995)."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ebbstock.arrays import Floats, Mask, Real
from ebbstock.model import normal_lead_time, zero_lead_time
from ebbstock.model.backorder_transform import backorder_growth, renewal_at
from ebbstock.model.complex_pairs import Complex
from ebbstock.model.costs import CostModel, every_row, mean_net_inventory
from ebbstock.model.cycle import Cycle, below
from ebbstock.model.integrals import normal_density
from ebbstock.model.types import Item, Levels, Problem, Stock

# The inversion folds in later backorders with weight e^{−A}, and multiplies rounding errors by e^{A/2}.
_DAMPING = 15.0
# Exponents of the probabilities of backorders that count as none, and as too few to shape the result.
_IMPOSSIBLE, _UNLIKELY = 32.0, 10.0
_NOISE_REACH = 5.5  # standard deviations; the normal tail beyond is 2e-8


class Resolution(NamedTuple):
    terms: int  # of the inversion's series
    nodes: int  # of the quadrature over demand noise
    precision: float


RESOLUTIONS = (Resolution(16, 16, 3e-5), Resolution(48, 24, 1e-5), Resolution(384, 64, 1e-6))


def _euler_weights(terms: int) -> Floats:
    """Alternating signs, tapered over the last terms by a binomial average of the partial sums."""
    averaged = min(terms * 5 // 8, 24)
    tail = np.cumsum([math.comb(averaged, j) for j in range(averaged)])[::-1] / 2**averaged
    weights = np.concatenate([[0.5], np.ones(terms - averaged - 1), tail])
    return np.asarray(weights * (-1.0) ** np.arange(terms) * math.exp(_DAMPING / 2))


class _Chernoff(NamedTuple):
    """Chernoff bounds at several rates: P(net demand reaches s by t) ≤ exp(rate·t − per_unit·s + slack)."""

    rate: Real
    per_unit: Real
    slack: Real


def _chernoff(problem: Problem, levels: Levels, cycle: Cycle) -> _Chernoff:
    problem, levels, cycle = jax.lax.stop_gradient((problem, levels, cycle))
    alpha, a = problem.flow.alpha, problem.flow.a
    kept = jnp.clip((1 - levels.q * cycle.frequency) / alpha, 1e-6, 1.0)
    # The best rate is the inverse spread of the time that demand takes: between no disposals and all of them.
    typical = jnp.sqrt(2 * _UNLIKELY / (alpha * problem.lead_time))
    rate = typical * a / 2 * jnp.exp(np.linspace(0, 1, 8) * jnp.log(4 / (a * kept)))
    renewal = renewal_at(problem.flow, levels, Complex(rate, jnp.zeros_like(rate)))
    slack = renewal.log1p_nP.re
    return _Chernoff(rate, renewal.k.re - slack / levels.q, slack)


def _without_noise(
    terms: int, problem: Problem, levels: Levels, cycle: Cycle, bound: _Chernoff, s: Real
) -> tuple[Real, Real]:
    """Backorders and the stockout probability.

    Nothing can run short before some delay. Inverting only what follows it keeps the number of terms independent
    of λL and DL/q. The result does not depend on the delay, so no derivative is taken through it.
    """

    def earliest(exponent: float) -> Real:
        return jnp.max((bound.per_unit * s - bound.slack - exponent) / bound.rate)

    # The series folds in the backorders at twice the window before L, magnified by e^A, so they must be impossible.
    # That takes a window of half the time since they became possible; 0.55 leaves a margin.
    lead_time, never = jax.lax.stop_gradient(problem.lead_time), earliest(_IMPOSSIBLE)
    delay = jnp.minimum(earliest(_UNLIKELY), lead_time - 0.55 * (lead_time - never))
    delay = jax.lax.stop_gradient(jnp.where(s > 0, jnp.maximum(s, delay), 0.0))
    possible = delay < lead_time
    window = jnp.where(possible, lead_time - delay, lead_time)
    z = Complex(jnp.full(terms, _DAMPING / 2) / window, np.pi * np.arange(terms) / window)
    growth = backorder_growth(problem.flow, levels, s, problem.ripple_phase, z, jnp.where(possible, delay, 0.0))

    # The window is held still, so the derivative in L enters as a factor e^{z·dL} whose value is 1.
    moved = z * (problem.lead_time - lead_time) + 1
    scale = jnp.where(possible, cycle.frequency / window, 0.0)
    backorders, stockout = (scale * jnp.sum(_euler_weights(terms) * (x * moved).re) for x in growth)
    stockout_now, backorders_now = below(problem.flow, levels, cycle, -s)
    return backorders + backorders_now, stockout + stockout_now


def _noise_nodes(
    count: int, problem: Problem, levels: Levels, cycle: Cycle, bound: _Chernoff, s: Real
) -> tuple[Real, Real]:
    """Gauss–Legendre nodes and weights for the demand noise, in standard deviations.

    They cover only the noise that can cause backorders, in two panels that meet where the backorders bend.
    """
    problem, levels, cycle, s = jax.lax.stop_gradient((problem, levels, cycle, s))
    lead_time, sd = problem.lead_time, jnp.sqrt(problem.noise_variance)
    most_demand = jnp.minimum(lead_time, jnp.min((bound.rate * lead_time + bound.slack + _UNLIKELY) / bound.per_unit))
    usual_demand = jnp.where(problem.flow.alpha * lead_time > 3, levels.q * cycle.frequency, 1.0) * lead_time
    low = jnp.clip((s - most_demand) / sd, -_NOISE_REACH, 2 * _NOISE_REACH)
    high = jnp.maximum(low + 2, _NOISE_REACH)
    bend = (s - usual_demand + levels.q) / sd
    middle = jnp.clip(bend, low + jnp.clip((-2 - bend) * 2, 0.0, 4.0), jnp.maximum(low, 0.0) + 1)
    abscissae, weights = np.polynomial.legendre.leggauss(count // 2)
    panels = [((end + start) / 2, (end - start) / 2) for start, end in ((low, middle), (middle, high))]
    nodes = jnp.concatenate([centre + half * abscissae for centre, half in panels])
    return nodes, jnp.concatenate([half * weights for _, half in panels]) * normal_density(nodes)


def _stock(resolution: Resolution, noisy: bool, problem: Problem, levels: Levels, cycle: Cycle, s: Real) -> Stock:
    bound = _chernoff(problem, levels, cycle)
    shortage = partial(_without_noise, resolution.terms, problem, levels, cycle, bound)
    backorders: Real
    stockout: Real
    if noisy:
        nodes, weights = _noise_nodes(resolution.nodes, problem, levels, cycle, bound, s)
        at_nodes = jax.vmap(shortage)(s - jnp.sqrt(problem.noise_variance) * nodes)
        backorders, stockout = (jnp.sum(weights * x) for x in at_nodes)
    else:
        backorders, stockout = shortage(s)
    return Stock(mean_net_inventory(problem, levels, cycle, s) + backorders, backorders, stockout)


def _start(problem: Problem) -> Levels:
    """q as the normal model starts it; disposals as without a lead time, since they mostly cancel returns."""
    without = zero_lead_time.start_with_backorders(problem)
    q = jnp.sqrt(normal_lead_time.start(problem).q * without.q)
    return Levels(q, without.M, without.gap + 0.05 * q)


def _has_noise(sku: Item[Floats]) -> Mask:
    return sku.demand_sd > 0


def _model(noisy: bool) -> CostModel:
    coarse, *finer = (
        CostModel(
            "lead_time_exact",
            _has_noise if noisy else every_row,
            partial(_stock, resolution, noisy),
            _start,
            solver="inverted",
            rival=normal_lead_time.LEAD_TIME_NORMAL,
            precision=resolution.precision,
            tolerance=1e-4,
            usual_steps=6,
            block=min(max(768 // (resolution.terms * (resolution.nodes if noisy else 1)), 1), 32),
            variant=f"-{resolution.terms}{'-noisy' * noisy}",
        )
        for resolution in RESOLUTIONS
    )
    return replace(coarse, finer=tuple(finer))


LEAD_TIME_EXACT, LEAD_TIME_EXACT_NOISY = _model(noisy=False), _model(noisy=True)
