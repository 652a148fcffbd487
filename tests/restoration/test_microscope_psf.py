from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal, special

import napari_proximal as px

OIL = {"na": 1.4, "wavelength": 0.52}


def distance(a, b):
    return np.linalg.norm(a / a.sum() - b / b.sum()) / np.linalg.norm(b / b.sum())


def test_the_focal_plane_is_the_airy_pattern_averaged_over_each_pixel():
    psf = px.microscope_psf((0.1, 0.06), shape=(14, 21), **OIL)
    rows, columns = (
        ((np.arange(20 * n) + 0.5) / 20 - 0.5 - n // 2) * step
        for n, step in ((14, 0.1), (21, 0.06))
    )
    phase = 2 * np.pi * 1.4 / 0.52 * np.hypot(rows[:, None], columns)
    airy = ((special.j1(phase) / phase) ** 2).reshape(14, 20, 21, 20).mean(axis=(1, 3))
    assert psf.sum() == pytest.approx(1)
    assert distance(psf, airy) < 0.01


def test_a_small_aperture_has_the_sinc_profile_along_its_axis():
    psf = px.microscope_psf(
        (4, 0.1, 0.1), na=0.1, wavelength=0.5, immersion="air", shape=(61, 1, 1)
    )
    expected = np.sinc(4 * np.arange(-30, 31) * 0.1**2 / (2 * 0.5)) ** 2
    assert distance(psf.ravel(), expected) < 0.005


def test_a_watery_sample_follows_the_integral_of_gibson_and_lanni():
    optics = {"na": 1.3, "wavelength": 0.52, "sample": 1.38, "depth": 6}
    psf = px.microscope_psf((0.1, 0.005, 0.005), shape=(41, 1, 1), **optics).ravel()
    rho, thinner = np.linspace(0, 1, 2001), np.arange(5, 11, 0.005)[:, None]
    path = 6 * np.sqrt(1.38**2 - (1.3 * rho) ** 2) - thinner * np.sqrt(1.515**2 - (1.3 * rho) ** 2)
    axis = np.abs(integrate.simpson(np.exp(2j * np.pi / 0.52 * path) * rho)) ** 2
    assert psf.argmax() == 20
    assert distance(psf, axis[axis.argmax() + 20 * np.arange(-20, 21)]) < 0.02
    assert distance(psf, psf[::-1]) > 0.2


def test_a_confocal_is_the_laser_times_the_light_that_its_pinhole_passes():
    grid = {"spacing": (0.3, 0.01, 0.01), "shape": (5, 161, 161), "na": 1.4}
    laser, light = (px.microscope_psf(wavelength=w, **grid) for w in (0.488, 0.52))
    hole = np.hypot(*np.mgrid[-30:31, -30:31]) * 0.01 <= 0.61 * 0.52 / 1.4
    expected = laser * signal.fftconvolve(light, hole[None], "same")
    psf = px.microscope_psf(wavelength=0.52, excitation=0.488, kind="confocal", **grid)
    assert distance(psf, expected) < 0.01


def test_the_usual_size_holds_the_focal_planes_light():
    psf = px.microscope_psf((0.3, 0.13, 0.13), **OIL)
    planes = psf.sum(axis=(1, 2))
    # Out of focus, light is spread but not lost.
    assert_allclose(planes[len(planes) // 2 + 3], planes.max(), rtol=0.05)
    assert np.unravel_index(psf.argmax(), psf.shape) == tuple(n // 2 for n in psf.shape)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"immersion": "water"}, r"aperture \(1.4\) must be below .* immersion \(1.333\)"),
        ({"wavelength": 520}, "nanometres: give 0.52"),
        ({"wavelength": 5.2e-7}, "in metres: give 0.52"),
        ({"kind": "confocal", "excitation": 488}, "excitation .* nanometres"),
        ({"spacing": (300, 130, 130)}, "Give it in µm"),
        ({"spacing": 1.3e-7}, "Give it in µm"),
        ({"spacing": (1, 1, 1, 1)}, r"\(z, y, x\)"),
        ({"na": None}, "aperture must be one positive number"),
        ({"sample": 0.9}, "from 1 to 2"),
        ({"kind": "confocale"}, "Did you mean 'confocal'"),
        ({"shape": (9, 9, 9)}, "2 whole numbers"),
    ],
)
def test_impossible_optics_are_refused_with_their_cause(change, message):
    with pytest.raises(ValueError, match=message):
        px.microscope_psf(**{"spacing": 0.1} | OIL | change)


def test_two_photons_excite_as_the_square_of_the_laser_s_airy_pattern():
    optics = {"na": 0.8, "wavelength": 0.52, "excitation": 0.92, "kind": "two-photon"}
    psf = px.microscope_psf(0.02, shape=(1, 81), **optics).ravel()
    phase = 2 * np.pi * 0.8 / 0.92 * np.maximum(np.abs(np.arange(-40, 41)) * 0.02, 1e-9)
    assert distance(psf, (special.j1(phase) / phase) ** 4) < 0.005


def test_no_objective_of_a_low_aperture_is_taken_for_one_of_oil():
    draw = partial(px.microscope_psf, (0.5, 0.2, 0.2), na=0.75, wavelength=0.52, shape=(21, 5, 5))
    assert np.array_equal(draw(), draw(immersion="air"))
    assert distance(draw().ravel(), draw(immersion="oil").ravel()) > 0.2
