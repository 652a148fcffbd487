from itertools import permutations

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_proximal as px
from napari_proximal.cli import main
from napari_proximal.io import Arranged, Profile, array_raster, as_dask, as_raster, substack


@pytest.mark.parametrize("axis", [0, 1, 2, -1, None])
def test_a_raster_with_its_bands_on_any_axis_is_indexed_like_the_array(rng, axis):
    values = rng.random((4, 3, 5, 6))
    view = Arranged(as_raster(values, channel_axis=1), axis)
    expected = values[:, 0] if axis is None else np.moveaxis(values, 1, axis)
    parts = [1, -1, slice(None), slice(1, None, 2), slice(None, None, -2), slice(2, 2)]
    for _ in range(60):
        index = tuple(parts[k] for k in rng.integers(0, len(parts), rng.integers(1, view.ndim + 1)))
        assert_array_equal(view[index], expected[index], strict=True)
    lazy = as_dask(view.raster, axis, chunk=4)
    assert_array_equal(lazy, expected)
    assert_array_equal(as_raster(lazy).reduced(2)[...], as_raster(expected).reduced(2)[...])


@pytest.mark.parametrize("kept", [(), (1,), (2, 0), *permutations(range(3))])
def test_a_part_of_a_stack_keeps_the_names_of_its_axes(rng, kept):
    values = rng.random((2, 3, 4, 5, 6))
    others = [axis for axis in range(3) if axis not in kept]
    place = tuple(values.shape[axis] - 1 for axis in others)
    part = substack(array_raster(values, "TQZYX", "stack", Profile()), kept, place)
    assert part.axes == "".join("TQZ"[axis] for axis in kept) + "CYX"
    assert_array_equal(part.floats()[0], values.transpose(*others, *kept, 3, 4)[place])


def test_floats_have_their_bands_first_and_nan_where_masked(rng):
    values = np.ma.masked_less(rng.integers(0, 99, (4, 5, 6, 2), np.uint8), 9)
    window = np.s_[1:3, :4, 2:]
    expected = np.moveaxis(values[window].astype(np.float32).filled(np.nan), -1, 0)
    assert_array_equal(as_raster(values, channel_axis=-1).floats(*window), expected, strict=True)


def test_a_volume_runs_along_depth_wherever_a_file_has_that_axis(rng, tmp_path):
    values = rng.random((5, 2, 20, 24), np.float32)
    source, target = tmp_path / "in.ome.tif", tmp_path / "out.npy"
    tifffile.imwrite(source, values, photometric="minisblack", metadata={"axes": "ZTYX"})
    flags = ["--stack", "volume", "--prior", "tv", "--weight", "0.1"]
    main(["denoise", str(source), str(target), *flags])
    expected = px.denoise(values[:, 1], prior="tv", weight=0.1).image
    assert_array_equal(np.load(target)[:, 1], expected)
