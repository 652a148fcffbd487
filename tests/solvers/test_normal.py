import numpy as np
import pytest

from napari_proximal import operators as op
from napari_proximal.solvers._normal import Normal
from tests.solvers.problem_classes import SHAPE, SKEWED, SYMMETRIC, matrix

REFLECT, PERIODIC = op.Blur(SYMMETRIC, SHAPE, "reflect"), op.Blur(SKEWED, SHAPE, "periodic")
FRAME = op.make_frame("undecimated", SHAPE, wavelet="haar", levels=1)
BASIS = op.make_frame("wavelet", SHAPE, wavelet="haar")
GRADIENT = op.Gradient(SHAPE)


@pytest.mark.parametrize(
    ("operators", "is_exact"),
    [
        ([FRAME, None], True),
        ([REFLECT, GRADIENT, None], True),
        ([PERIODIC, FRAME], True),
        ([GRADIENT], True),
        ([op.compose(REFLECT, op.Adjoint(FRAME)), op.Adjoint(FRAME), None], True),
        ([op.compose(REFLECT, op.Adjoint(FRAME))], True),
        ([op.compose(PERIODIC, op.Adjoint(BASIS)), None], True),
        ([PERIODIC, GRADIENT], False),
        ([op.compose(op.Blur(SKEWED, SHAPE, "reflect"), op.Adjoint(FRAME)), None], False),
    ],
)
def test_solution_is_that_of_the_dense_system(operators, is_exact, rng):
    shape, weights = operators[0].input_shape, rng.uniform(0.5, 2, len(operators))
    matrices = [matrix(operator or op.Identity(shape)) for operator in operators]
    system = sum(weight * a.T @ a for weight, a in zip(weights, matrices, strict=True))
    b = (system @ rng.standard_normal(len(system))).reshape(shape)
    normal = Normal(operators)
    inverse = normal.inverse(weights, b.dtype)
    # Conjugate gradients go on from where they were.
    *_, x = (inverse(b) for _ in range(1 if is_exact else 15))
    assert normal.is_exact == is_exact
    np.testing.assert_allclose(x.ravel(), np.linalg.pinv(system, 1e-10) @ b.ravel(), atol=1e-8)
