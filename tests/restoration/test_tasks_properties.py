"""What inpaint, zoom, fuse, resample and dequantize all promise, whatever the input."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import napari_proximal as px
from napari_proximal._core import CancelledError

PHOTO = data.astronaut()[100:148, 200:240].astype(np.float32)


def space(image, channel_axis):
    return image.shape if channel_axis is None else tuple(np.delete(image.shape, channel_axis))


def inpaint(image, channel_axis=None, **options):
    holes = np.indices(space(image, channel_axis)).sum(axis=0) % 7 == 3
    return px.inpaint(image, holes, channel_axis=channel_axis, **options)


def zoom(image, **options):
    return px.zoom(image, 2, **options)


def fuse(image, **options):
    return px.fuse([image, image], [None, "disc:0.5"], **options)


def resample(image, channel_axis=None, **options):
    field = np.full((2, *space(image, channel_axis)), 0.2)
    options |= {"displacement": True, "channel_axis": channel_axis}
    return px.resample(image, field, **options)


def dequantize(image, **options):
    options.setdefault("step", float(np.nanmax(image)) / 8 or 1.0)
    return px.dequantize(image, **(options | {"damage": "quantized", "wavelet": "9/7"}))


each_tool = pytest.mark.parametrize("run", [inpaint, zoom, fuse, resample, dequantize])


@each_tool
@settings(max_examples=8)
@given(
    rows=st.sampled_from([1, 2, 7, 24]),
    columns=st.sampled_from([1, 5, 17]),
    dtype=st.sampled_from(["u1", ">u2", "i4", "f2", "f4", ">f8"]),
    channel_axis=st.sampled_from([None, 0, -1]),
    prior=st.sampled_from(["auto", "tv"]),
)
def test_any_shape_dtype_and_layout(run, rows, columns, dtype, channel_axis, prior):
    image = PHOTO[:rows, :columns]
    image = image[..., 0] if channel_axis is None else np.moveaxis(image, 2, channel_axis)
    odd = np.asfortranarray(image.astype(dtype))
    odd.flags.writeable = False
    options = {"channel_axis": channel_axis, "prior": prior, "max_iter": 4}
    result = run(odd, **options).image
    assert result.dtype == (np.float64 if dtype == ">f8" else np.float32)
    factor = 2 if run is zoom else 1
    assert space(result, channel_axis) == (factor * rows, factor * columns)
    assert np.isfinite(result).all()
    assert_array_equal(result, run(image.astype(result.dtype), **options).image)


@each_tool
@pytest.mark.parametrize("prior", ["auto", "tv"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_result_scales_with_the_image(run, prior, unit):
    image = PHOTO[:32, :24, 1]
    scaled = run(image * np.float32(unit), prior=prior).image / unit
    assert np.abs(scaled - run(image, prior=prior).image).mean() < 0.3


@each_tool
@pytest.mark.parametrize("prior", ["auto", "tv"])
@pytest.mark.parametrize("value", [0, 65535])
def test_a_constant_image_stays_constant(run, prior, value):
    assert_allclose(run(np.full((12, 9), value, np.uint16), prior=prior).image, value, rtol=1e-4)


@pytest.mark.parametrize("run", [zoom, fuse, dequantize])
def test_missing_pixels_stay_missing_and_do_not_spread(run):
    holes = np.zeros(PHOTO.shape[:2], bool)
    holes[10:14, 20:23] = True
    image = np.ma.array(np.where(holes, 1e9, PHOTO[..., 0]), mask=holes)
    result = run(image).image
    factor = 2 if run is zoom else 1
    assert_array_equal(result.mask, holes.repeat(factor, 0).repeat(factor, 1))
    assert result.max() < 300


@pytest.mark.parametrize("run", [inpaint, resample])
def test_tools_that_fill_ignore_what_missing_pixels_hid(run, rng):
    holes = rng.random(PHOTO.shape[:2]) < 0.3
    result = run(np.where(holes, np.nan, PHOTO[..., 0])).image
    assert np.abs(result - PHOTO[..., 0]).mean() < 6
    masked = np.ma.array(np.where(holes, 1e9, PHOTO[..., 0]), mask=holes, dtype=np.float32)
    assert_array_equal(np.ma.filled(run(masked).image, np.nan), result)


@each_tool
def test_an_opaque_alpha_channel_passes_through(run):
    image = np.dstack([PHOTO[:24, :24], np.full((24, 24), 255)])
    assert_allclose(run(image, channel_axis=2).image[..., 3], 255, atol=0.01)


@each_tool
@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_a_tolerance_of_zero_runs_every_iteration(run, prior):
    history = run(PHOTO[:16, :16, 0], prior=prior, tol=0, max_iter=25).history
    assert (history.iteration[-1], history.status) == (25, "limit")


@each_tool
@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_settings_are_plain_and_repeat_the_run(run, prior):
    first = run(PHOTO[:24, :24], prior=prior, smoothing=1.5, channel_axis=2)
    again = run(PHOTO[:24, :24], **json.loads(json.dumps(first.settings)))
    assert first.converged
    assert_array_equal(again.image, first.image)


@each_tool
@pytest.mark.parametrize(
    "options",
    [
        {"prior": "wavelet", "form": "synthesis"},
        {"prior": "dual-tree", "form": "synthesis"},
        {"prior": "undecimated+dct"},
        {"prior": "m-band", "potential": "huber"},
    ],
    ids=lambda options: options["prior"],
)
def test_frames_serve_as_priors(run, options):
    image = PHOTO[:24, :24, 0]
    result, default = run(image, max_iter=80, **options), run(image)
    assert result.settings["prior"] == options["prior"]
    assert 0 < np.abs(result.image - default.image).mean() < 6


@each_tool
def test_cancelling_gives_the_result_so_far(run):
    previews = []

    def stop(progress):
        if progress.preview:
            previews.append(progress.preview())
        return bool(previews)

    result = run(PHOTO, channel_axis=2, on_step=stop)
    assert result.history.status == "cancelled"
    assert_allclose(result.image, previews[-1], atol=1e-3)


def test_cancelling_before_any_result_raises():
    with pytest.raises(CancelledError):
        px.resample(np.arange(40.0), np.arange(80.0).reshape(40, 2), noise="impulse", on_step=bool)
