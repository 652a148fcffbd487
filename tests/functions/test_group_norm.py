import cvxpy as cp
import numpy as np
import pytest

from napari_proximal.functions import GroupNorm


def test_prox_and_value_match_cvxpy(rng):
    x, weight = rng.normal(size=(2, 2, 3, 4)), rng.uniform(0, 4, (3, 4))
    weight[0, 0] = 0
    y = cp.Variable((4, 12))
    norm = weight.ravel() @ cp.norm(y, axis=0)
    cp.Problem(cp.Minimize(0.7 * norm + cp.sum_squares(y - x.reshape(4, 12)) / 2)).solve()
    function = GroupNorm(weight)
    np.testing.assert_allclose(function.prox(x, 0.7).reshape(4, 12), y.value, atol=1e-3)
    assert function(y.value.reshape(x.shape)) == pytest.approx(norm.value)
    moreau = x - 3 * function.prox(x / 3, 1 / 3)
    np.testing.assert_allclose(function.conjugate_prox(x, 3), moreau, atol=1e-12)
    assert function.conjugate(function.conjugate_prox(x, 3)) == 0
    assert function.conjugate(x) == np.inf
