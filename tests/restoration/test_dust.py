"""Dust and scratches are found, and filled with grain."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_proximal as px
from benchmarks._dust import scan
from napari_proximal.restoration._dust import _dilated, find_dust

SKY = np.linspace(60, 190, 384)[:, None] + 25 * np.sin(np.arange(384) / 50)


@pytest.mark.parametrize("shade", ["light", "dark"])
def test_dirt_is_found_with_its_shade_and_removed(shade):
    clean, dirty, opacity = scan(SKY, shade, 1)
    found = find_dust(dirty)
    assert (found.shade, found.is_certain) == (shade, True)
    assert found.mask[opacity > 0.5].mean() > 0.9
    assert not found.mask[ndimage.distance_transform_edt(opacity < 0.05) > 6].any()
    np.testing.assert_array_equal(find_dust(dirty / 255 + 3).mask, found.mask)
    result = px.inpaint(dirty, dust="auto", prior="tv")
    np.testing.assert_array_equal(result.image[~found.mask], dirty[~found.mask])
    assert np.std(result.image - clean) < np.std(dirty - clean) / 3
    assert "Dust and scratches were found" in result.methods()


def test_the_wide_dirt_of_a_large_scan_is_found():
    _, dirty, opacity = scan(SKY, "light", 2)
    found = find_dust(ndimage.zoom(dirty, 4, order=1))
    assert found.is_certain
    assert found.mask[::4, ::4][opacity > 0.6].mean() > 0.85


def test_stars_print_and_stained_spots_are_not_called_dirt():
    rng = np.random.default_rng(0)
    spots = ndimage.gaussian_filter(1500.0 * (rng.random(SKY.shape) < 3e-4), 1.5)
    for image in data.hubble_deep_field()[:512, :512, 1], data.page(), data.text(), SKY + spots:
        assert not find_dust(image).is_certain
    assert find_dust(np.ones((40, 40))).count == 0
    assert "part of the scene" in px.inpaint(data.text(), dust="dark", prior="tv").warnings[0]


@pytest.mark.parametrize("name", ["horse", "logo"])
def test_a_drawing_is_not_called_dirty(name):
    assert not find_dust(np.atleast_3d(getattr(data, name)())[..., :3], channel_axis=-1).is_certain


def test_a_picture_of_many_things_is_not_called_dirty(rng):
    photo = data.astronaut()
    tiled = np.tile(photo, (2, 2, 1))
    mirrored = np.pad(photo, ((0, 512), (0, 512), (0, 0)), "symmetric")
    for image in tiled, mirrored:
        noisy = np.clip(image + rng.normal(0, 14, image.shape), 0, 255)
        assert not find_dust(noisy, channel_axis=-1).is_certain
    assert "dust" not in [finding.kind for finding in px.diagnose(tiled, channel_axis=-1)]


def test_opaque_dots_are_dirt_when_strewn_and_not_on_a_grid(rng):
    grid = np.mgrid[20:384:48, 20:384:48].reshape(2, -1)
    for places, is_dirt in (grid, False), (rng.integers(0, 384, grid.shape), True):
        dots = np.zeros(SKY.shape, bool)
        dots[*places] = True
        image = np.where(_dilated(dots, 3), 250, scan(SKY, "light", 0)[0])
        assert find_dust(image).is_certain == is_dirt


def test_a_tripod_is_left_on_a_dirty_scan():
    _, dirty, opacity = scan(data.camera() / 1.0, "light", 14)
    found = find_dust(dirty, shade="light")
    assert found.is_certain
    wrong = found.mask & (ndimage.distance_transform_edt(opacity < 0.05) > 4)
    assert not wrong[200:, 230:420].any()


@pytest.mark.parametrize("side", [3, 5, 11])
def test_the_dilation_is_scipys(side, rng):
    values = rng.normal(size=(7, 30))
    np.testing.assert_array_equal(_dilated(values, side), ndimage.grey_dilation(values, side))


def test_a_fill_gets_the_grain_of_its_surroundings():
    clean = scan(SKY[:128, :128], "light", 0, grain=6)[0]
    holes = np.zeros(clean.shape, bool)
    holes[60:70] = True

    def fineness(image, rows):
        return np.std(np.diff(image[rows], axis=1))

    smooth, grainy = (px.inpaint(clean, holes, grain=grain).image for grain in (False, True))
    wanted = fineness(clean, np.s_[62:68])
    assert fineness(smooth, np.s_[62:68]) < 0.6 * wanted
    assert fineness(grainy, np.s_[62:68]) == pytest.approx(wanted, rel=0.25)
    np.testing.assert_array_equal(grainy[~holes], clean[~holes])
    assert grainy[holes].mean() == pytest.approx(smooth[holes].mean(), abs=0.5)
