import numpy as np
import pytest

from ebbstock.solver.roots import Bracket


@pytest.mark.parametrize("slope", [-1.0, 0.0, -np.inf, np.nan])
@pytest.mark.parametrize("falling", [lambda x: np.tanh(30 - x), lambda x: np.sign(30 - x + 1e-9)])
def test_a_zero_or_a_jump_is_found_whatever_the_slope_says(falling, slope):
    bracket, rows, x = Bracket.around(np.ones(2)), np.arange(2), np.array([-500.0, 900.0])
    with np.errstate(all="ignore"):
        for _ in range(80):
            x = bracket.next(rows, x, falling(x), np.full(2, slope))
            assert np.isfinite(x).all()
    np.testing.assert_allclose(x, 30, atol=1e-5)
