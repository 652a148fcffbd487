import numpy as np
import pytest
from scipy import fft, ndimage, signal

from napari_proximal.operators import Blur, StackBlur

SHAPES = [(1, 9, 12), (2, 7, 5), (1, 1, 8), (1, 4, 5, 6)]
MODES = {"reflect": "reflect", "periodic": "wrap"}


def psfs(rng, shape):
    space = shape[1:]
    symmetric = np.ones([min(n, 3) for n in space])
    symmetric[tuple(k // 2 for k in symmetric.shape)] = 5
    even = [min(n, 4) for n in space]
    return [symmetric, np.ones(even), rng.random(even), rng.normal(size=space)]


def matrix(blur):
    basis = np.eye(np.prod(blur.input_shape))
    return np.array([blur(e.reshape(blur.input_shape)).ravel() for e in basis]).T


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("boundary", ["auto", "reflect", "periodic"])
def test_blur_is_scipys_convolution_with_its_adjoint_and_norm(rng, shape, boundary):
    for psf in psfs(rng, shape):
        blur = Blur(psf, shape, boundary)
        x, y = rng.normal(size=blur.input_shape), rng.normal(size=shape)
        if boundary == "auto":
            expected = signal.convolve(x, psf[None], "valid")
        else:
            expected = ndimage.convolve(x, psf[None], mode=MODES[boundary])
        np.testing.assert_allclose(blur(x), expected, atol=1e-10)
        assert np.vdot(blur(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))
        assert np.linalg.norm(matrix(blur), 2) <= blur.norm * (1 + 1e-12)
        np.testing.assert_allclose(blur.gram(x), blur.adjoint(blur(x)), atol=1e-9)
        assert blur(x.astype(np.float32)).dtype == np.float32


@pytest.mark.parametrize("size", [(3, 3), (4, 2)])
def test_unknown_borders_cause_no_shift(rng, size):
    psf = rng.random(size)
    blur = Blur(psf, (1, 10, 11), "auto")
    x = rng.normal(size=blur.input_shape)
    np.testing.assert_allclose(blur(x), blur.crop(ndimage.convolve(x, psf[None])), atol=1e-10)


def test_spectrum_diagonalises_the_normal_operator(rng):
    x = rng.normal(size=(1, 9, 12))
    for boundary, psf, transform in [
        ("reflect", np.outer([1, 2, 1], [1, 3, 4, 3, 1]), fft.dctn),
        ("periodic", rng.random((3, 4)), fft.fftn),
    ]:
        blur = Blur(psf, x.shape, boundary)
        expected = blur.spectrum()[1] * transform(x[0])
        np.testing.assert_allclose(transform(blur.adjoint(blur(x))[0]), expected, atol=1e-8)


@pytest.mark.parametrize("shape", [(2, 7, 5), (3, 4, 5, 6)])
@pytest.mark.parametrize("boundary", ["auto", "reflect", "periodic"])
def test_each_channel_may_have_its_own_psf(rng, shape, boundary):
    for psf in psfs(rng, shape):
        kernels = np.array([psf + channel * psf**2 for channel in range(shape[0])])
        blur = Blur(kernels, shape, boundary)
        alone = [Blur(kernel, (1, *shape[1:]), boundary) for kernel in kernels]
        x, y = rng.normal(size=blur.input_shape), rng.normal(size=shape)
        for channel, one in enumerate(alone):
            part = slice(channel, channel + 1)
            np.testing.assert_allclose(blur(x)[part], one(x[part]), atol=1e-9)
            np.testing.assert_allclose(blur.adjoint(y)[part], one.adjoint(y[part]), atol=1e-9)
            if spectrum := one.spectrum():
                np.testing.assert_allclose(blur.spectrum()[1][channel], spectrum[1], atol=1e-9)
        assert blur.norm >= max(one.norm for one in alone) * (1 - 1e-12)


@pytest.mark.parametrize("size", [(3, 4, 5), (31, 5, 5), (2, 30, 3, 2)])
def test_a_stacks_blur_is_scipys_with_the_margins_end_planes_repeated(rng, size):
    psf, shape = rng.random(size), (2, 4, 6, 7)
    psf = psf + psf[:, ::-1, ::-1] if size[0] == 31 else psf
    psf = psf + psf[::-1] if size[0] in (3, 31) else psf
    blur = StackBlur(psf, shape)
    x, y = rng.normal(size=blur.input_shape), rng.normal(size=shape)
    depth, planes = size[-3], blur.window[1]
    more = depth - 1 - depth // 2 - planes.start, depth // 2 - (x.shape[1] - planes.stop)
    whole = np.pad(x, [(0, 0), more, (0, 0), (0, 0)], "edge")
    kernels = np.broadcast_to(psf, (2, *size[-3:]))
    expected = [signal.convolve(*pair, "valid") for pair in zip(whole, kernels, strict=True)]
    np.testing.assert_allclose(blur(x), expected, atol=1e-9)
    assert np.vdot(blur(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))
    assert np.linalg.norm(blur(np.abs(x))) <= blur.norm * np.linalg.norm(x)


@pytest.mark.parametrize("size", [(21, 31, 18), (4, 3, 12)])
def test_the_blur_near_the_frame_is_scipys_of_a_scene_that_is_dark_elsewhere(rng, size):
    psf, shape = rng.random(size), (1, 4, 6, 7)
    whole = StackBlur(psf, shape)
    near, inner = whole.near_frame((1, 2, 3))
    x, y = rng.normal(size=near.input_shape), rng.normal(size=shape)
    assert x.shape == (1, 6, 6 + min(4, size[1] - 1), 13)
    scene = np.zeros(whole.input_shape)
    scene[inner] = x
    frame = tuple(
        slice(span.start + k // 2, span.stop + k // 2)
        for span, k in zip(whole.window[1:], size, strict=True)
    )
    np.testing.assert_allclose(near(x)[0], signal.convolve(scene[0], psf)[frame], atol=1e-9)
    assert np.vdot(near(x), y) == pytest.approx(np.vdot(x, near.adjoint(y)))


@pytest.mark.parametrize("size", [(3, 91, 91), (3, 90, 44)])
def test_the_margin_of_a_wide_psf_lights_only_its_own_side(rng, size):
    psf = rng.random(size)
    blur = StackBlur(psf, (1, 2, 95, 95))
    x = rng.random(blur.input_shape)
    full = signal.fftconvolve(x[0], psf)
    frame = tuple(
        slice(span.start + k // 2, span.stop + k // 2)
        for span, k in zip(blur.window[1:], size, strict=True)
    )
    np.testing.assert_allclose(blur(x)[0], full[frame])
