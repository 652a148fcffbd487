import numpy as np
import pytest
from scipy import fft

from napari_proximal.operators import Gradient


@pytest.mark.parametrize(
    ("shape", "spacing"), [((2, 5, 6), None), ((1, 1, 7), None), ((1, 3, 4, 5), (2.5, 1, 0.5))]
)
def test_gradient_adjoint_and_spectrum(rng, shape, spacing):
    gradient = Gradient(shape, spacing)
    x, y = rng.normal(size=shape), rng.normal(size=gradient.output_shape)
    for axis, h in enumerate(gradient.spacing, start=1):
        expected = np.diff(x, axis=axis, append=x.take([-1], axis)) / h
        np.testing.assert_allclose(gradient(x)[axis - 1], expected)
    assert np.vdot(gradient(x), y) == pytest.approx(np.vdot(x, gradient.adjoint(y)))
    eigenvalues = gradient.spectrum()[1]
    normal = gradient.adjoint(gradient(x))
    np.testing.assert_allclose(fft.dctn(normal[0]), eigenvalues * fft.dctn(x[0]), atol=1e-9)
    assert eigenvalues.max() <= gradient.norm**2
