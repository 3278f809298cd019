"""Integrals of powers against e^{−ax}, accurate for every a·length from 0 to overflow; and the normal density."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from ebbstock.arrays import Real

_SERIES_BELOW = 0.5
_SERIES_TERMS = 13


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def decay_moments(top: int, a: Real, length: Real) -> tuple[tuple[Real, ...], Real]:
    """∫₀^length x^j e^{−ax} dx for j = 0 … top, and e^{−a·length}.

    Only the highest is computed directly. The recurrence down from it adds positive terms, so it loses nothing.
    """
    x = a * length
    decay = jnp.exp(-x)
    series: Real = 0.0
    for i in reversed(range(_SERIES_TERMS)):
        series = series * x + math.factorial(top) / math.factorial(top + 1 + i)
    head: Real = 0.0
    for i in reversed(range(top + 1)):
        head = head * x + 1 / math.factorial(i)
    closed = math.factorial(top) * (1 - decay * head) * (1 / a) ** (top + 1)
    moments = [jnp.where(x < _SERIES_BELOW, length ** (top + 1) * decay * series, closed)]
    for j in range(top, 0, -1):
        moments.append((a * moments[-1] + length**j * decay) * (1 / j))
    return tuple(reversed(moments)), decay


def _decay_moments_jvp(top: int, primals: Any, tangents: Any) -> Any:
    (a, length), (d_a, d_length) = primals, tangents
    moments, decay = decay_moments(top, a, length)
    slopes: list[Real] = []
    if not isinstance(d_length, SymbolicZero):
        edge = decay * d_length
        slopes = [edge, *(length**j * edge for j in range(1, top + 1)), -a * edge]
    if not isinstance(d_a, SymbolicZero):
        in_a = [-x * d_a for x in (*decay_moments(top + 1, a, length)[0][1:], length * decay)]
        slopes = [x + y for x, y in zip(slopes, in_a, strict=True)] if slopes else in_a
    return (moments, decay), (tuple(slopes[:-1]), slopes[-1])


decay_moments.defjvp(_decay_moments_jvp, symbolic_zeros=True)


def ramp_moments(alpha: Real, length: Real, decay: tuple[Real, ...]) -> tuple[Real, ...]:
    """∫₀^length x^j (1 + α(1 − e^{−ax})/a) dx for each j below the highest of `decay`."""
    edge = 1 + alpha * decay[0]
    return tuple((length**j * edge - alpha * decay[j]) * (1 / j) for j in range(1, len(decay)))


def normal_density(z: Real) -> Real:
    return jnp.exp(-z * z / 2) * (1 / math.sqrt(2 * math.pi))


def shifted(origin: Real, moments: tuple[Real, ...], power: int) -> Real:
    """The moment of (origin + x)^power, from the moments of x."""
    total = moments[0]
    for j in range(1, power + 1):
        total = total * origin + math.comb(power, j) * moments[j]
    return total
