import threading
import time

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_proximal as px
from napari_proximal._core import CancelledError
from napari_proximal._running import needs_tiling, process_scene
from napari_proximal._running._graph import run_tiles, stop_requested
from napari_proximal._running._tiles import plan_tiles
from napari_proximal.io import open_raster
from tests.io.rasters import geotiff, scene

CLEAN, NOISY = scene(128, 448), scene(128, 448, noise=12)
PSF = np.triu(np.ones((4, 5)))
BLURRED = ndimage.convolve(CLEAN, PSF / PSF.sum()) + (NOISY - CLEAN) / 6
SCRATCHES = np.add.outer(np.arange(128), np.arange(448)) % 61 < 2


@given(st.integers(1, 900), st.integers(1, 900), st.integers(64, 400), st.integers(0, 99))
def test_cores_cover_the_scene_once(rows, columns, side, halo):
    count, values = np.zeros((rows, columns), int), np.arange(rows * columns).reshape(rows, columns)
    for tile in plan_tiles((rows, columns), side, halo):
        count[tile.core] += 1
        np.testing.assert_array_equal(values[tile.padded][tile.inner], values[tile.core])
        assert max(count[tile.core].shape) <= side
    assert (count == 1).all()


@pytest.mark.parametrize(
    ("tool", "inputs", "options"),
    [
        ("denoise", [NOISY], {}),
        ("denoise", [NOISY], {"prior": "tv"}),
        ("denoise", [NOISY], {"prior": "tv", "weight": 150}),
        ("denoise", [NOISY], {"prior": "tv", "weight_map": 1 + SCRATCHES}),
        ("denoise", [NOISY], {"prior": "wavelet"}),
        ("deblur", [BLURRED, PSF], {"prior": "tv"}),
        ("inpaint", [ndimage.gaussian_filter(CLEAN, 2), SCRATCHES], {"prior": "tv"}),
        ("decompose", [NOISY], {}),
        ("decompose", [NOISY], {"model": "osher-sole-vese"}),
        ("decompose", [NOISY * np.linspace(0.2, 1, 448)], {"model": "div-l1"}),
    ],
)
def test_tiles_leave_no_seam(tool, inputs, options):
    tiled, whole = (
        process_scene(tool, *inputs, tile=128, **options),
        getattr(px, tool)(*inputs, **options),
    )
    name = "geometry" if tool == "decompose" else "image"
    difference = np.abs(getattr(tiled, name).compute() - getattr(whole, name))
    assert difference[8:-8, 8:-8].max() < 0.01 * np.ptp(CLEAN)
    assert tiled.converged
    assert tiled.settings.keys() == whole.settings.keys()
    assert tiled.settings["weight"] == pytest.approx(whole.settings["weight"])


@pytest.mark.parametrize(
    ("tool", "options"),
    [("denoise", {"prior": "tv"}), ("deblur", {"psf": PSF, "prior": "tv"}), ("decompose", {})],
)
def test_a_nodata_collar_leaves_no_seam(data, tool, options):
    green = open_raster(data / "rasters/rgb1.tif")[1, :256]
    image = np.where(
        np.isnan(green), np.nan, ndimage.convolve(np.nan_to_num(green), PSF / PSF.sum())
    )
    image = (image + np.random.default_rng(0).normal(0, 3, image.shape)).astype(np.float32)
    tiled, whole = (
        process_scene(tool, image, tile=192, **options),
        getattr(px, tool)(image, **options),
    )
    name = "geometry" if tool == "decompose" else "image"
    assert np.nanmax(np.abs(getattr(tiled, name).compute() - getattr(whole, name))) < 0.01 * 255
    assert whole.history.iteration[-1] < 500


def test_the_noise_is_estimated_once_from_all_over_a_large_scene():
    noise = np.random.default_rng(0).normal(0, 5, (2000, 3800)).astype(np.float32)
    noise[:, :3100] = np.nan
    options = {"prior": "tv", "solver": "primal-dual", "max_iter": 1}
    result = process_scene(px.denoise, da.from_array(noise, 500), tile=512, **options)
    assert result.settings["sigma"] == pytest.approx(5, rel=0.03)
    assert result.history.status == "limit"
    whole = px.denoise(noise[:, 3000:], **result.settings).image
    np.testing.assert_allclose(result.image[:, 3110:].compute(), whole[:, 110:], atol=0.05)
    assert np.isnan(result.image[:, :3100]).all().compute()


@settings(max_examples=6)
@given(
    st.sampled_from([0, 1, -1]),
    st.sampled_from([">u2", "f4", ">f8"]),
    st.sampled_from([1e-12, 1, 1e12]),
)
def test_layout_type_units_and_missing_pixels_are_kept(axis, dtype, unit):
    unit = 1 if dtype == ">u2" else unit
    values = (np.stack([NOISY[:70, :150].clip(0)] * 2, axis) * unit).astype(dtype)
    image = np.ma.MaskedArray(values, np.stack([SCRATCHES[:70, :150]] * 2, axis))
    parts = process_scene("decompose", image, tile=64, weight=9 * unit, channel_axis=axis)
    assert parts.geometry.dtype == (np.float64 if dtype == ">f8" else np.float32)
    total = (parts.geometry + parts.texture).compute()
    np.testing.assert_allclose(total, image.astype(float).filled(np.nan), atol=1e-4 * unit)
    rms = np.sqrt(np.nanmean(parts.texture.compute().astype(float) ** 2))
    assert parts.settings["texture_rms"] == pytest.approx(rms, rel=1e-6, abs=0)


def test_a_raster_is_read_from_its_file(tmp_path):
    raster = open_raster(geotiff(tmp_path / "a.tif", NOISY))
    found, expected = (process_scene("denoise", x, prior="tv", tile=256) for x in (raster, NOISY))
    np.testing.assert_array_equal(found.image, expected.image)


@pytest.mark.parametrize(
    ("tool", "options", "cause"),
    [
        ("decompose", {"model": "meyer"}, "Meyer"),
        ("denoise", {"prior": "tv", "constrained": True}, "one norm"),
        ("denoise", {"prior": "wavelet", "fit": True}, "Fitted"),
        ("denoise", {"prior": "tv", "weight": 1e5}, "this much smoothing"),
        ("deblur", {"psf": PSF, "boundary": "periodic"}, "opposite edges"),
        ("inpaint", {"missing": np.indices(NOISY.shape)[1] > 99, "prior": "tv"}, "too wide"),
        ("inpaint", {"missing": SCRATCHES[1:]}, "must match the image"),
        ("denoise", {"wieght": 1}, "Did you mean"),
        ("zoom", {}, "cannot be run here"),
    ],
)
def test_what_cannot_be_tiled_is_refused(tool, options, cause):
    with pytest.raises(ValueError, match=cause):
        process_scene(tool, NOISY, tile=128, **options)


def test_unless_tiles_are_asked_for_such_a_model_runs_whole():
    options = {"psf": PSF, "prior": "tv", "boundary": "periodic", "max_iter": 5}
    found = process_scene("deblur", BLURRED, **options).image
    np.testing.assert_array_equal(found, px.deblur(BLURRED, **options).image, strict=True)


def test_tiling_is_chosen_by_size():
    assert needs_tiling((5000, 5000))
    assert needs_tiling((3000, 3000, 3), -1)
    assert not needs_tiling((4096, 4096))
    assert not needs_tiling((4096, 4096, 3), -1, "detect_changes")
    assert not needs_tiling((9000, 9000), None, "zoom")
    assert needs_tiling((900, 9000, 9000))
    assert not needs_tiling((9, 900, 900))


def test_cancelling_keeps_the_tiles_that_are_done():
    steps = []

    def stop_after_two(progress):
        steps.append(progress.fraction)
        return progress.iteration >= 2

    result = process_scene("denoise", NOISY, prior="tv", tile=64, on_step=stop_after_two)
    assert result.history.status == "cancelled"
    done = np.isfinite(result.image.compute()).reshape(2, 64, 7, 64).mean(axis=(1, 3))
    assert set(done.flat) == {0, 1}
    assert done.sum() >= 2
    assert steps == sorted(steps)


def test_cancelling_reaches_inside_running_tiles_and_leaves_no_thread():
    def endless(tile):
        while not stop_requested(None):
            time.sleep(0.01)

    with pytest.raises(CancelledError):
        run_tiles(endless, plan_tiles((256, 256), 64, 0), on_step=lambda _: True)
    assert not [t for t in threading.enumerate() if t.name.startswith("proximal-tile")]


def test_running_tiles_report_one_at_a_time_and_pass_on_an_error():
    busy, steps = threading.Lock(), []

    def on_step(progress):
        assert busy.acquire(blocking=False)
        time.sleep(0.002)
        steps.append(progress.fraction)
        busy.release()
        if len(steps) == 20:
            raise KeyError

    def endless(tile):
        while not stop_requested(None):
            pass

    with pytest.raises(KeyError):
        run_tiles(endless, plan_tiles((256, 256), 64, 0), on_step=on_step, workers=3)
    assert set(steps) == {0}


def test_only_a_few_tiles_are_ever_ahead_of_the_consumer():
    started = []
    tiles = plan_tiles((512, 512), 64, 0)

    def keep(tile, _):
        time.sleep(0.002)
        return len(started)

    counts = sorted(run_tiles(started.append, tiles, keep, workers=2))
    assert all(count <= done + 2 for done, count in enumerate(counts))
    assert len(started) == len(tiles)


def test_a_failing_tile_gives_its_error_and_leaves_no_file(tmp_path):
    image = scene(1500, 1500)
    image[-1, -1] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        process_scene("denoise", image, prior="tv", weight=1, max_iter=1, tile=512, folder=tmp_path)
    assert not list(tmp_path.iterdir())
