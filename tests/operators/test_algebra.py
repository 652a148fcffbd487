import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from napari_proximal import operators as op
from napari_proximal.operators import Halving, combine, distance, dot, gram, turn

SHAPE = (1, 4, 5)
FACTORS = np.linspace(-2, 1, 20).reshape(4, 5)
MATRIX = np.random.default_rng(0).standard_normal((7, 20))
DENSE, DIAGONAL = op.as_operator(MATRIX, SHAPE), op.Diagonal(FACTORS, SHAPE)
D = np.diag(FACTORS.ravel())
CASES = {
    "identity": (op.Identity(SHAPE), np.eye(20)),
    "diagonal": (DIAGONAL, D),
    "mask": (op.Diagonal(FACTORS > 0, SHAPE), 1.0 * (D > 0)),
    "matrix": (DENSE, MATRIX),
    "sparse": (op.as_operator(sparse.csr_array(D), SHAPE, SHAPE), D),
    "adjoint": (op.Adjoint(DENSE), MATRIX.T),
    "composition": (op.compose(DENSE, None, DIAGONAL, DIAGONAL), MATRIX @ D @ D),
    "stack": (op.Stack(DENSE, DIAGONAL), np.vstack([MATRIX, D])),
    "halving": (Halving(SHAPE), np.kron(np.eye(2).repeat(2, 1), np.eye(3).repeat(2, 1)[:, :5]) / 2),
    "echo": (op.as_operator(LinearOperator((20, 20), lambda x: x, lambda y: y)), np.eye(20)),
}


@pytest.mark.parametrize(("operator", "matrix"), CASES.values(), ids=CASES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_operator_is_its_matrix(operator, matrix, dtype, rng):
    x, y = (rng.standard_normal(s, dtype) for s in (operator.input_shape, operator.output_shape))
    x.flags.writeable = y.flags.writeable = False
    for apply, a, given_, like in ((operator, matrix, x, y), (operator.adjoint, matrix.T, y, x)):
        result, out = apply(given_), np.empty_like(like)
        assert (result.dtype, result.shape) == (dtype, like.shape)
        assert not np.shares_memory(result, given_)
        np.testing.assert_allclose(result.ravel(), a @ given_.ravel(), atol=1e-4)
        assert apply(given_, out) is out
        np.testing.assert_array_equal(out, result)
    np.testing.assert_allclose(gram(operator, x).ravel(), matrix.T @ matrix @ x.ravel(), atol=1e-3)
    assert operator.norm >= np.linalg.norm(matrix, 2)


@pytest.mark.parametrize(
    ("operator", "norm"),
    [
        (DENSE, np.linalg.norm(MATRIX, 2)),
        (op.Gradient((1, 64, 64)), 8**0.5 * np.cos(np.pi / 128)),
        (op.Diagonal(np.r_[np.ones(9999), 1.3]), 1.3),
        (op.Diagonal(np.zeros(3)), 0),
    ],
)
def test_estimated_norm_is_a_close_upper_bound(operator, norm):
    assert norm <= op.estimate_norm(operator) <= 1.03 * norm


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: op.as_operator(LinearOperator((3, 3), lambda x: x)), "rmatvec"),
        (lambda: op.as_operator(LinearOperator((9, 9), np.cumsum, np.cumsum)), "not the adjoint"),
        (lambda: op.as_operator(MATRIX * 1j), "complex"),
        (lambda: op.as_operator(MATRIX * np.nan), "NaN"),
        (lambda: op.as_operator(MATRIX, (3, 3)), "7×20"),
        (lambda: op.as_operator("blur"), "not a linear operator"),
        (lambda: op.compose(DIAGONAL, DENSE), "wrong order"),
        (lambda: op.Stack(DENSE, op.Identity((2,))), "same input shape"),
        (lambda: op.Diagonal([np.inf]), "finite"),
    ],
)
def test_bad_operators(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@given(size=st.sampled_from([1, 1023, 1025, 500_001]), dtype=st.sampled_from([np.float32, float]))
def test_vector_kernels_match_numpy(size, dtype):
    a, b, c = np.random.default_rng(0).standard_normal((size, 3), dtype).T  # Strided.
    exact = a.astype(float), b.astype(float), c.astype(float)
    assert dot(a, b) == pytest.approx(exact[0] @ exact[1])
    assert distance(a, b) == pytest.approx(np.linalg.norm(exact[0] - exact[1]))
    assert turn(a, b, c) == pytest.approx((exact[1] - exact[0]) @ (exact[2] - exact[1]))
    out = a.copy()
    assert combine((2, b), (-3, out), (0.5, c), out=out) is out
    np.testing.assert_allclose(out, 2 * b - 3 * a + 0.5 * c, atol=1e-5)
