"""Wavelets against PyWavelets, and the sliding DCT against scipy."""

import numpy as np
import pytest
import pywt
from scipy import fft

from napari_proximal.operators import make_frame, wavelet_names

WAVELETS = {
    "haar": "haar",
    "db3": "db3",
    "db8": "db8",
    "sym4": "sym4",
    "coif2": "coif2",
    "9/7": "bior4.4",
}
pytestmark = pytest.mark.filterwarnings("ignore:Level value", "ignore:norm=True")


def flat(nested):
    return [nested[0], *(band for level in nested[1:] for band in level)]


def bands_of(frame, x):
    c = frame(x[None])
    return [band.of(c)[0] for band in frame.subbands]


@pytest.mark.parametrize("wavelet", WAVELETS)
@pytest.mark.parametrize("shape", [(64, 96), (37, 50)])
def test_periodic_basis_is_pywavelets(wavelet, shape, rng):
    x = rng.normal(size=shape)
    frame = make_frame("wavelet", (1, *shape), wavelet=wavelet, levels=3, periodic=True)
    expected = flat(pywt.wavedec2(x, WAVELETS[wavelet], "periodization", 3))
    for ours, theirs in zip(bands_of(frame, x), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_periodic_undecimated_is_pywavelets(wavelet, rng):
    x = rng.normal(size=(40, 72))
    frame = make_frame("undecimated", (1, 40, 72), wavelet=wavelet, levels=3, periodic=True)
    expected = flat(pywt.swt2(x, WAVELETS[wavelet], 3, trim_approx=True, norm=True))
    for ours, theirs in zip(bands_of(frame, x), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("shape", [(32, 48), (33, 21)])
def test_nine_seven_has_the_mirror_edges_of_jpeg_2000(shape, rng):
    x = rng.normal(size=shape)
    frame = make_frame("wavelet", (1, *shape), wavelet="9/7", levels=1)
    low, high = pywt.dwt2(x, "bior4.4", "reflect")
    for ours, theirs in zip(bands_of(frame, x), [low, *high], strict=True):
        np.testing.assert_allclose(ours, theirs[2:, 2:][: len(ours), : ours.shape[1]], atol=1e-12)


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym4", "coif1"])
def test_away_from_the_edges_the_basis_holds_pywavelets_atoms(wavelet):
    frame = make_frame("wavelet", (1, 1, 256), wavelet=wavelet, levels=3)
    c = np.zeros(256)
    frame.subbands[1].of(c)[0, 0, 16] = 1
    atom = np.trim_zeros(frame.adjoint(c).ravel())
    np.testing.assert_allclose(atom, pywt.upcoef("d", [1.0], wavelet, level=3), atol=1e-12)


def test_every_orthogonal_wavelet_gives_a_basis_that_ignores_ramps(rng):
    ramp = np.linspace(1, 2, 501).reshape(1, 1, -1)
    x = rng.normal(size=ramp.shape)
    for wavelet in set(wavelet_names()) - {"9/7"}:
        frame = make_frame("wavelet", x.shape, wavelet=wavelet, levels=2)
        assert frame.coisometry
        assert np.abs(frame.adjoint(frame(x)) - x).max() < 1e-8, wavelet
        if wavelet not in ("haar", "db1"):
            assert np.abs(frame(ramp)[frame.subbands[1].slice.start :]).max() < 1e-6, wavelet


@pytest.mark.parametrize(("name", "wavelet"), [("undecimated", "db2"), ("dct", None)])
def test_shifting_the_image_shifts_the_coefficients(name, wavelet, rng):
    x = np.pad(rng.normal(size=(10, 10)), 45)
    frame = make_frame(name, (1, 100, 100), wavelet=wavelet)
    shifted = bands_of(frame, np.roll(x, (1, 3), (0, 1)))
    for before, after in zip(bands_of(frame, x), shifted, strict=True):
        np.testing.assert_allclose(np.roll(before, (1, 3), (0, 1)), after, atol=1e-12)


def test_sliding_dct_is_the_dct_of_each_window(rng):
    x = rng.normal(size=(20, 27))
    bands = np.array(bands_of(make_frame("dct", (1, 20, 27)), x))
    padded = np.pad(x, 4, "symmetric")
    for row, column in [(1, 1), (9, 14), (19, 26)]:
        expected = fft.dctn(padded[row : row + 8, column : column + 8], norm="ortho") / 8
        np.testing.assert_allclose(bands[:, row, column], expected.T.ravel(), atol=1e-12)


def test_coarser_basis_has_the_same_coarse_subbands():
    frame = make_frame("wavelet", (2, 45, 64), wavelet="db2", levels=4)
    coarser = frame.coarser((2, 23, 32))
    assert [band.shape for band in coarser.subbands] == [band.shape for band in frame.subbands[:-3]]
