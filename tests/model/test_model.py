"""The public functions, against quadrature, the balance equations and differences."""

from itertools import pairwise

import jax
import numpy as np
import pytest

from ebbstock import model
from ebbstock.model import Policy, Sku
from support import BASE, BASE_COST, LEAD_TIME


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


def random_case(seed):
    rng = np.random.default_rng(seed)
    changes = {
        "return_fraction": rng.choice([0.01, 0.3, 0.7, 0.97]),
        "mean_return_size": 10 ** rng.uniform(0.7, 2.7),
        "disposal_opportunity_rate": 10 ** rng.uniform(-1, 2.5),
    }
    return Sku(**BASE | changes), Policy(0.0, rng.uniform(10, 80), *np.sort(rng.uniform(0, 150, 2)))


def edges(sku, policy):
    _, q, M, Q = policy
    return [0, q, q + M, q + Q, *(q + Q + sku.mean_return_size * 2.0 ** np.arange(12))]


def integrate(function, sku, policy, low=0.0, high=np.inf):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    ends = np.array(list(pairwise(np.clip(edges(sku, policy), low, high))))
    half = np.diff(ends) / 2
    x = ends[:, :1] + half * (nodes + 1)
    return np.sum(half * weights * function(x) * model.density(sku, policy, x))


@pytest.mark.parametrize("seed", range(8))
def test_closed_forms_match_quadrature(seed):
    sku, policy = random_case(seed)
    mean, variance = model.moments(sku, policy)
    assert integrate(np.ones_like, sku, policy) == pytest.approx(1, rel=1e-11)
    assert integrate(lambda x: x, sku, policy) == pytest.approx(mean, rel=1e-11)
    assert integrate(lambda x: (x - mean) ** 2, sku, policy) == pytest.approx(variance, rel=1e-10)
    without_shortage = model.no_shortage(sku, policy)
    for low, high in pairwise(edges(sku, policy)[:5]):
        level = (low + high) / 2
        assert model.distribution(sku, policy, level) == pytest.approx(integrate(np.ones_like, sku, policy, high=level))
        short = integrate(lambda x, level=level: level - x, sku, policy, high=level)
        cost = model.planned_backorders(sku._replace(backorder_cost=20), policy._replace(reorder_point=-level))
        assert cost == pytest.approx(without_shortage - 15 * level + 35 * short, rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_density_satisfies_the_four_balance_equations(seed):
    sku, policy = random_case(seed)
    D, size, theta = sku.demand_rate, sku.mean_return_size, sku.disposal_opportunity_rate
    _, q, lower, upper = edges(sku, policy)[:4]

    def down(x):
        return D * model.density(sku, policy, x * (1 + 1e-14))

    def up(level, low, high):
        rate = sku.return_fraction * D / size
        return rate * integrate(lambda y: np.exp(-np.maximum(level - y, 0) / size), sku, policy, low, high)

    def disposals(above):
        return theta * integrate(np.ones_like, sku, policy, low=above)

    def balance(x, top, entering):
        assert down(x) + up(top, x, top) == pytest.approx(up(x, 0, x) - up(top, 0, x) + entering, rel=1e-8)

    x = 0.6 * q
    assert down(x) + up(q, 0, q) == pytest.approx(up(x, 0, x) + down(0) + down(q), rel=1e-8)
    balance((q + lower) / 2, lower, disposals(upper) + down(lower))
    balance((lower + upper) / 2, upper, down(upper))
    x = upper + size
    assert down(x) + disposals(x) == pytest.approx(up(x, 0, x), rel=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        "eoq",
        "no_shortage",
        "planned_backorders",
        "lead_time_normal",
        pytest.param("lead_time_exact", marks=pytest.mark.thorough),
    ],
)
def test_gradients_in_policy_and_parameters_match_differences(name, float64):
    lead_time = LEAD_TIME if name.startswith("lead") else {"backorder_cost": 20}
    sku = Sku(**BASE | lead_time, refurbishment_cost=1.5)
    point = np.array([*sku, 250.0 if name.startswith("lead") else -12.0, 40.0, 20.0, 45.0])

    def cost(values):
        return getattr(model, name)(Sku(*values[:-6]), Policy(*values[-4:]))

    moved = np.flatnonzero(point)
    steps = 1e-5 * np.diag(point)[moved]
    costs = jax.jit(jax.vmap(cost))(np.concatenate([point + steps, point - steps])).reshape(2, -1)
    found = (jax.jit(jax.grad(cost))(point) * point)[moved]
    np.testing.assert_allclose(found, (costs[0] - costs[1]) / 2e-5, rtol=2e-4, atol=1e-4)


def test_plain_numbers_get_float64_and_a_float32_trace_is_refused():
    sku, policy = Sku(**BASE), Policy(0, 33.4881655806, 114.899676578, 151.551893396)
    assert model.no_shortage(sku, policy) == pytest.approx(BASE_COST, rel=1e-11)
    with pytest.raises(TypeError, match="enable_x64"):
        jax.jit(model.no_shortage)(sku, policy)
