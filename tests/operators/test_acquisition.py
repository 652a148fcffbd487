"""The operators that say how an image was sampled or stored."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft

from napari_proximal.operators import BlockDCT, Decimation, IrregularSampling, Truncation

sides = st.integers(1, 9)


def scattered(shape, size):
    rng = np.random.default_rng(1)
    return IrregularSampling(shape, rng.uniform(-0.5, np.subtract(shape[1:], 0.5), (*size, 2)))


MAKERS = {
    "cosine": Truncation,
    "fourier": lambda shape, size: Truncation(shape, size, periodic=True),
    "decimation": Decimation,
    "blocks": lambda shape, size: BlockDCT((shape[0], 8 * (size[0] % 2 + 1), 8)),
    "scattered": scattered,
}


def matrix_of(apply, shape):
    return np.array([apply(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))]).T


@pytest.mark.parametrize("name", MAKERS)
@given(size=st.tuples(sides, sides), extra=st.tuples(st.integers(0, 6), st.integers(0, 6)))
def test_adjoint_norm_and_declared_structure(name, size, extra):
    operator = MAKERS[name]((2, size[0] + extra[0], size[1] + extra[1]), size)
    matrix = matrix_of(operator, operator.input_shape)
    assert_allclose(matrix_of(operator.adjoint, operator.output_shape), matrix.T, atol=1e-12)
    assert (
        np.linalg.norm(matrix, 2) <= operator.norm * (1 + 1e-9) <= 1.2 * np.linalg.norm(matrix, 2)
    )
    if operator.coisometry:
        assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-12)


@pytest.mark.parametrize("name", MAKERS)
def test_keeps_float32_honours_out_and_leaves_its_argument(name, rng):
    operator = MAKERS[name]((2, 12, 9), (6, 4))
    for apply, shape in [
        (operator, operator.input_shape),
        (operator.adjoint, operator.output_shape),
    ]:
        x = rng.random(shape, np.float32)
        x.flags.writeable = False
        result = apply(x)
        out = np.empty_like(result)
        assert result.dtype == np.float32
        assert apply(x, out) is out
        assert_allclose(out, result)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("size", [(10, 9), (15, 12)])
def test_truncation_samples_a_slow_wave_at_the_centres_of_the_coarse_pixels(periodic, size):
    def wave(shape):
        rows, columns = ((np.arange(n) + 0.5) / n for n in shape)
        return np.cos(4 * np.pi * rows + periodic)[:, None] + np.cos(6 * np.pi * columns)

    truncation = Truncation((1, 30, 31), size, periodic=periodic)
    assert_allclose(truncation(wave((30, 31))[None])[0] / truncation.gain, wave(size), atol=1e-12)


def test_decimation_takes_the_mean_of_each_area(rng):
    x = rng.random((1, 6, 10))
    sensor = Decimation(x.shape, (3, 4))
    halves = x.repeat(2, axis=2).reshape(1, 3, 2, 4, 5)
    assert_allclose(sensor(x) / sensor.gain, halves.mean(axis=(2, 4)))


def test_block_dct_is_the_dct_of_each_block(rng):
    x = rng.random((2, 16, 24))
    expected = fft.dctn(x[1, 8:, 16:], norm="ortho").ravel()
    assert_allclose(BlockDCT(x.shape)(x)[1, 1, 2], expected, atol=1e-12)


def test_irregular_sampling_is_exact_on_cubics(rng):
    def cubic(rows, columns):
        return rows**3 - 2 * rows * columns**2 + columns

    positions = rng.uniform(2, 9, (50, 2))
    sampled = IrregularSampling((1, 13, 13), positions)(cubic(*np.indices((1, 13, 13), float)[1:]))
    assert_allclose(sampled[0], cubic(*positions.T), atol=2e-3)


def test_irregular_sampling_refuses_positions_outside_the_frame():
    with pytest.raises(ValueError, match="outside"):
        IrregularSampling((1, 4, 4), np.array([[1.0, 3.6]]))
