import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from napari_proximal.gui._compare import _measure
from napari_proximal.gui._compare._frames import difference, grid_for_view
from napari_proximal.gui._compare._measure import measure, profiles
from napari_proximal.gui._compare._plane import Plane, common_box


def planes(*layers):
    viewer = ViewerModel()
    added = [viewer.add_image(data, **options) for data, options in layers]
    return [Plane(layer, viewer) for layer in added]


@given(seed=st.integers(0, 999))
def test_a_plane_has_the_values_that_napari_reads_under_the_cursor(seed):
    rng = np.random.default_rng(seed)
    viewer = ViewerModel()
    scale = rng.uniform(0.5, 3, 2) * rng.choice([-1, 1], 2)
    place = {"scale": scale, "translate": rng.normal(0, 50, 2), "rotate": rng.uniform(0, 360)}
    layer = viewer.add_image(rng.random((20, 30)), **place)
    viewer.dims.order = rng.permutation(2).tolist()
    plane = Plane(layer, viewer)
    grid = grid_for_view(plane, plane, plane.grid.box, 1.0, None)
    picture = plane.sample(grid)[..., 0]
    for cell in rng.integers(0, grid.shape, (20, 2)):
        pixel = layer.world_to_data(grid.to_world(cell)[list(viewer.dims.order)]).round()
        inside = (pixel >= 0).all() and (pixel < (20, 30)).all()
        expected = layer.data[tuple(pixel.astype(int))] if inside else np.nan
        np.testing.assert_equal(picture[tuple(cell)], expected)


@pytest.mark.parametrize("channels", [(), (3,)])
def test_figures_are_those_of_scikit_image_across_blocks(rng, monkeypatch, channels):
    monkeypatch.setattr(_measure, "_BLOCK", 32)
    a = rng.integers(0, 200, (70, 97, *channels), np.uint8)
    b = a + rng.integers(0, 40, a.shape, np.uint8)
    pair = planes((a, {}), (b, {}))
    box = np.array([(9.6, 19.6), (9.6, 80.4), (50.4, 80.4), (50.4, 19.6)])
    for outline, window in ((None, np.s_[:]), (box, np.s_[10:51, 20:81])):
        figures, x, y = measure(*pair, outline), a[window], b[window]
        ssim = structural_similarity(x, y, channel_axis=-1 if channels else None)
        assert figures.psnr == pytest.approx(peak_signal_noise_ratio(x, y))
        assert figures.ssim == pytest.approx(ssim)
        assert figures.rmse == pytest.approx(np.sqrt(np.mean((x - y.astype(float)) ** 2)))


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_figures_follow_transforms_and_skip_missing_pixels(rng, unit):
    a = (rng.random((40, 50)) * unit).astype(np.float32)
    part = np.kron(a[10:30, 5:45], np.ones((2, 2), np.float32))[::-1] + np.float32(unit / 8)
    part[:4, :4] = np.nan
    flipped = {"scale": (-0.5, 0.5), "translate": (29.25, 4.75), "multiscale": True}
    pyramid = [da.from_array(part, 16), da.zeros((20, 40))]
    figures = measure(*planes((a, {}), (pyramid, flipped)))
    assert figures.pixels == 40 * 80 - 16
    assert figures.rmse / unit == pytest.approx(1 / 8)
    assert figures.psnr == pytest.approx(20 * np.log10(8 * np.ptp(a) / unit), abs=1e-4)


def test_colour_meets_grey_as_luminance_and_transparent_pixels_are_left_out():
    colour = np.full((40, 40, 4), 100, np.uint8)
    colour[:10] = 0
    figures = measure(*planes((colour, {"rgb": True}), (np.full((40, 40), 90.0), {})))
    assert (figures.pixels, figures.rmse) == (1200, pytest.approx(10, abs=1e-3))


def test_the_difference_of_colours_is_the_largest_with_its_sign():
    assert difference(np.array([[[9.0, 9, 9]]]), np.array([[[12.0, 9, 4]]])) == -5


def test_profiles_are_taken_in_the_world():
    ramp = np.tile(np.arange(40.0), (40, 1))
    pair = planes((ramp, {}), (ramp, {"translate": (0, 10)}))
    distance, first, second = profiles(*pair, np.array([(5.0, 4), (5, 30)]))
    np.testing.assert_allclose(first, distance + 4)
    np.testing.assert_allclose(second, np.where(distance < 6, np.nan, distance - 6))


def test_turned_layers_whose_bounds_meet_may_still_not_overlap():
    square = np.ones((40, 40))
    with pytest.raises(ValueError, match="do not overlap"):
        common_box(*planes((square, {}), (square, {"rotate": 45, "translate": (62, 35)})))


def test_a_huge_pyramid_is_drawn_from_a_level_no_finer_than_the_screen():
    levels = [da.full((2**17 >> k, 2**17 >> k), k, np.uint8, chunks=2048) for k in range(9)]
    first, second = planes((levels, {"multiscale": True}), (levels, {"multiscale": True}))
    for dot, level in ((128.0, 7), (1.0, 0)):
        view = 2**16 + dot * np.array([(-350, -400), (350, 400)])
        grid = grid_for_view(first, second, view, dot, None)
        assert np.prod(grid.shape) < 1_200_000
        assert (first.sample(grid) == level).all()
        assert grid_for_view(first, second, view + 20 * dot, dot, grid) is grid
