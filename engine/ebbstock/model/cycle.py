"""What accumulates between two orders, with derivatives that survive where the cost is flat.

X is the position above the reorder point, in return units. Every long-run average is a total over one order cycle
divided by the cycle's length. The totals are built from the excursions of X above q, q + M and q + Q, which equals
integrating the paper's density (6) but avoids its 1/a³ cancellations. docs/paper.md derives them and gives the names.

M and Q act only through disposals, whose number can be e^{−1000} a cycle. Differentiating the totals term by term
would leave rounding noise in place of that factor, so `_totals` states its derivative with the factor pulled out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from ebbstock.arrays import Real, Truth
from ebbstock.model.integrals import decay_moments, ramp_moments, shifted
from ebbstock.model.types import Flow, Levels, Problem

# Disposals are never counted as rarer than e^{−200}: no cost can tell, and the factor can still be divided out.
RAREST_EXPONENT = 200.0
_TOP = 3


class Cycle(NamedTuple):
    """From one fall of X through 0 to the next."""

    length: Real  # E[T] = A/a
    frequency: Real  # 1/E[T]
    mean: Real  # E[X]
    variance: Real  # Var[X]
    disposals: Real  # per cycle
    disposal_size: Real  # E[S]
    disposal_size_squared: Real  # E[S²]
    orders: Real  # per cycle; under 1 where one order can end several cycles
    too_rare: Truth  # whether `disposals` was raised to keep it from underflowing


class _Span(NamedTuple):
    """One of the three stretches of X below the keep level."""

    decay: tuple[Real, ...]  # ∫ x^j e^{−ax} over it; the first is its "reach"
    survival: Real  # e^{−a·length}


class _Shape(NamedTuple):
    below_q: _Span
    above_q: _Span
    gap: _Span
    gap_damping: Real  # how much disposals shorten the stays in the gap
    disposals: Real


class _Pieces(NamedTuple):
    """A function f(x) as the cycle sees it."""

    ramp_below_q: Real  # against the ramp on [0, q]
    decay_above_q: Real  # against the decay on [q, q + M]
    ramp_in_gap: Real  # against each on [q + M, q + Q]
    decay_in_gap: Real
    tail: Real  # its mean above q + Q
    at_q: Real
    at_gap: Real


_Integrands = Callable[[Flow, Levels, _Shape, Real], list[_Pieces]]


def underflow_shift(a: Real, levels: Levels) -> Real:
    """What is added to the exponent of the number of disposals to keep it from underflowing."""
    return jax.lax.stop_gradient(jnp.maximum(a * (levels.M + levels.gap) - RAREST_EXPONENT, 0.0))


def _shape(flow: Flow, levels: Levels) -> _Shape:
    below_q, above_q, gap = (_Span(*decay_moments(_TOP, flow.a, length)) for length in levels)
    disposing = flow.alpha * flow.eta * flow.stay
    damping = 1 / (1 + disposing * gap.decay[0])
    decay = jnp.exp(underflow_shift(flow.a, levels) - flow.a * (levels.M + levels.gap))
    return _Shape(below_q, above_q, gap, damping, disposing * below_q.decay[0] * decay * damping)


def _accumulate(f: _Pieces, flow: Flow, shape: _Shape) -> tuple[Real, Real, Real, Real]:
    """The total of f, its slope in q, and its slopes per disposal in the levels q + M and q + Q."""
    alpha = flow.alpha
    above_keep = f.tail * flow.stay
    across_gap = (f.ramp_in_gap + alpha * shape.gap.decay[0] * above_keep) * shape.gap_damping
    above_gap = f.decay_in_gap + shape.gap.survival * (above_keep - flow.eta * flow.stay * across_gap)
    above_q = f.decay_above_q + shape.above_q.survival * above_gap
    total = f.ramp_below_q + alpha * shape.below_q.decay[0] * above_q
    return total, f.at_q + alpha * above_q, f.at_gap + alpha * above_gap, flow.rho * across_gap


def _plain_totals(integrands: _Integrands, levels: Levels, flow: Flow, level: Real) -> list[Real]:
    """Disposals per cycle, then the total of each integrand."""
    shape = _shape(flow, levels)
    return [shape.disposals, *(_accumulate(f, flow, shape)[0] for f in integrands(flow, levels, shape, level))]


_totals = jax.custom_jvp(_plain_totals, nondiff_argnums=(0,))


def _totals_jvp(integrands: _Integrands, primals: Any, tangents: Any) -> tuple[list[Real], list[Real]]:
    levels, flow, level = primals
    shape = _shape(flow, levels)
    n = shape.disposals
    narrowing = flow.alpha * flow.eta * flow.stay * shape.gap.survival * shape.gap_damping
    totals = [n]
    slopes = [(n * shape.below_q.survival / shape.below_q.decay[0], -flow.a * n, -(flow.a + narrowing) * n)]
    for f in integrands(flow, levels, shape, level):
        total, in_q, in_lower, in_upper = _accumulate(f, flow, shape)
        in_both = n * (in_lower + in_upper)
        totals.append(total)
        slopes.append((in_q + in_both, in_both, n * in_upper))
    terms = [[row[i] * d for row in slopes] for i, d in enumerate(tangents[0]) if not isinstance(d, SymbolicZero)]

    others, d_others = [*flow, level], [*tangents[1], tangents[2]]
    moving = [i for i, d in enumerate(d_others) if not isinstance(d, SymbolicZero)]

    def of_moving(*values: Real) -> list[Real]:
        *flow_fields, moved_level = (dict(enumerate(others)) | dict(zip(moving, values, strict=True))).values()
        return _plain_totals(integrands, levels, Flow(*flow_fields), moved_level)

    if moving:
        terms.append(jax.jvp(of_moving, [others[i] for i in moving], [d_others[i] for i in moving])[1])
    return totals, [sum(column[1:], column[0]) for column in zip(*terms, strict=True)]


_totals.defjvp(_totals_jvp, symbolic_zeros=True)


def _powers(flow: Flow, levels: Levels, shape: _Shape, _: Real) -> list[_Pieces]:
    """f(x) = 1, x and x²."""
    q, lower = levels.q, levels.q + levels.M
    ramp_below_q = ramp_moments(flow.alpha, q, shape.below_q.decay)
    ramp_in_gap = ramp_moments(flow.alpha, levels.gap, shape.gap.decay)
    return [
        _Pieces(
            ramp_below_q=ramp_below_q[power],
            decay_above_q=shifted(q, shape.above_q.decay, power),
            ramp_in_gap=shifted(lower, ramp_in_gap, power),
            decay_in_gap=shifted(lower, shape.gap.decay, power),
            tail=shifted(lower + levels.gap, (1.0, flow.overshoot, 2 * flow.overshoot**2), power),
            at_q=q**power,
            at_gap=lower**power,
        )
        for power in range(_TOP)
    ]


def _below(flow: Flow, levels: Levels, _: _Shape, level: Real) -> list[_Pieces]:
    """f(x) = 1[x < level] and (level − x)⁺."""

    def both(room: Real, moments: tuple[Real, ...]) -> tuple[Real, Real]:
        return moments[0], room * moments[0] - moments[1]

    def stretch(start: Real, length: Real) -> tuple[tuple[Real, Real], ...]:
        room = level - start
        inside = jnp.where(room > 0, room, 0.0)
        covered = jnp.where(room > length, length, inside)
        decay, _ = decay_moments(2, flow.a, covered)
        ramp = ramp_moments(flow.alpha, covered, decay)
        return both(room, ramp), both(room, decay), (jnp.where(room > 0, 1.0, 0.0), inside)

    ramp_below_q = stretch(0.0, levels.q)[0]
    decay_above_q, at_q = stretch(levels.q, levels.M)[1:]
    ramp_in_gap, decay_in_gap, at_gap = stretch(levels.q + levels.M, levels.gap)
    room = level - (levels.q + levels.M + levels.gap)
    tail = [flow.rho * x for x in both(room, decay_moments(1, flow.rho, jnp.where(room > 0, room, 0.0))[0])]
    columns = (ramp_below_q, decay_above_q, ramp_in_gap, decay_in_gap, tail, at_q, at_gap)
    return [_Pieces(*pieces) for pieces in zip(*columns, strict=True)]


def steady_cycle(problem: Problem, levels: Levels) -> Cycle:
    flow = problem.flow
    disposals, length, first, second = _totals(_powers, levels, flow, 0.0)
    frequency = 1 / length
    mean = first * frequency
    size = levels.gap + flow.overshoot
    variance, size_squared = second * frequency - mean**2, size**2 + flow.overshoot**2
    too_rare = underflow_shift(flow.a, levels) > 0
    return Cycle(length, frequency, mean, variance, disposals, size, size_squared, 1.0, too_rare)


def below(flow: Flow, levels: Levels, cycle: Cycle, level: Real) -> tuple[Real, Real]:
    """P(X < level) and E[(level − X)⁺]."""
    _, time, area = _totals(_below, levels, flow, level)
    return time * cycle.frequency, area * cycle.frequency


def density_at(flow: Flow, levels: Levels, cycle: Cycle, x: Real) -> Real:
    """The paper's density (6), as sums of positive terms."""
    alpha, a, rho = flow.alpha, flow.a, flow.rho
    q, lower, upper = levels.q, levels.q + levels.M, levels.q + levels.M + levels.gap

    def reach(length: Real) -> Real:
        return -jnp.expm1(-a * length) / a

    decayed = alpha * reach(q) * jnp.exp(-a * (jnp.clip(x, q, upper) - q))
    to_keep_level = jnp.clip(upper - x, 0.0, levels.gap)
    staying = flow.stay * jnp.exp(-a * to_keep_level - rho * jnp.maximum(x - upper, 0.0))
    above_lower = decayed * _shape(flow, levels).gap_damping * rho * (staying + reach(to_keep_level))
    ramp = 1 + alpha * reach(jnp.clip(x, 0.0, q))
    return jnp.select([x < 0, x < q, x < lower], [0.0, ramp, decayed], above_lower) * cycle.frequency
