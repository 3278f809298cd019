"""The fast code against the paper's formulas as printed, in 80 digits."""

import mpmath
import numpy as np
import pytest

from ebbstock import model
from ebbstock.model import Policy, Sku
from ebbstock.model.paper import PrintedModel
from support import BASE, LEAD_TIME, POLICY, random_items, reference

WHERE_THE_FORMULAS_CANCEL = [
    {"return_fraction": 0.9999, "mean_return_size": 5000},
    {"return_fraction": 1e-9},
    {"disposal_opportunity_rate": 1e9},
    {"disposal_opportunity_rate": 1e-9},
]
CASES = [BASE | LEAD_TIME | changes for changes in ({}, *WHERE_THE_FORMULAS_CANCEL)]
CASES += random_items(8, "lead_time").drop(columns=["sku", "refurbishment_cost"]).to_dict("records")


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(80):
        yield


def printed(sku, policy):
    """The model, and the arguments of (7) and of (13)."""
    D, alpha, size, theta, *costs, L, b = map(mpmath.mpf, sku[:11])
    s, *levels = map(mpmath.mpf, policy)
    return PrintedModel(D, alpha * D / size, 1 / size, theta, *levels, maths=mpmath), costs, [*costs, s, L, b]


@pytest.mark.parametrize("case", CASES)
def test_equations_6_7_8_and_13(case):
    sku = Sku(**case)
    policy = Policy((1 - sku.return_fraction) * sku.demand_rate * sku.lead_time, 30.0, 50.0, 90.0)
    paper, of_7, of_13 = printed(sku, policy)
    points = np.array([10.0, 50.0, 100.0, 150.0])
    found = [
        *model.density(sku, policy, points),
        *model.moments(sku, policy),
        model.no_shortage(sku, policy._replace(reorder_point=0.0)),
        model.lead_time_normal(sku, policy),
    ]
    expected = [*map(paper.f, points), paper.E_IP0(), paper.VAR_IP0(), paper.J7(*of_7), paper.J13(*of_13)]
    np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("case", CASES[:5])
def test_the_printed_moments_are_those_of_the_printed_density(case):
    paper, *_ = printed(Sku(**case), Policy(0, 30, 50, 90))
    pieces = [0, 30, 80, 120, *(120 + 2.0 ** np.arange(12) / paper.mu), mpmath.inf]
    with mpmath.workdps(50):
        mass, first, second = (mpmath.quad(lambda x, n=n: x**n * paper.f(x), pieces) for n in range(3))
    expected = np.array([1, paper.E_IP0(), paper.VAR_IP0()], float)
    np.testing.assert_allclose(np.array([mass, first, second - first**2], float), expected, rtol=1e-11)


def test_the_printed_formulas_give_the_published_tables():
    for row in reference("paper_tables").fillna(0).query("refurbishment_cost == 0").to_dict("records"):
        sku = Sku(*(row.get(name, 0.0) for name in Sku._fields))
        paper, of_7, of_13 = printed(sku, [row[f"reference_{name}"] for name in POLICY])
        cost = paper.J13(*of_13) if sku.lead_time else paper.J7(*of_7)
        assert float(cost) == pytest.approx(row["reference_expected_total_cost"], rel=1e-9)
