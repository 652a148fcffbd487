"""The layer adapter, on napari's viewer model: these need no window."""

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Layer
from numpy.testing import assert_allclose, assert_array_equal

from napari_proximal.gui._files._writer import Saving
from napari_proximal.gui._layers import LayerRecord, record_of, stack_choices
from napari_proximal.gui._layers._adapter import read_layer, read_plane, stacked
from napari_proximal.gui._layers._regions import drawn_window, mask_on, values_on
from napari_proximal.io import Georeference, open_raster
from tests.gui.scenes import corners

SKEWED = {
    "scale": (2, 3),
    "translate": (10, -40),
    "rotate": 25,
    "shear": (0.2,),
    "affine": [[1, 0.1, 5], [0.2, 1.5, 7], [0, 0, 1]],
    "units": ("um", "um"),
}


@pytest.fixture
def model():
    return ViewerModel()


@pytest.mark.parametrize("shape", [(20, 30), (50, 75), (7, 10)])
def test_a_result_of_any_size_covers_its_source(model, shape):
    layer = model.add_image(np.ones((20, 30)), **SKEWED)
    result = Layer.create(*read_layer(layer, model).image(np.ones(shape), "result"))
    assert_allclose(corners(result), corners(layer), atol=1e-9)
    assert result.units == layer.units


def test_a_crop_lies_on_its_own_pixels_and_its_own_ground(model, rng):
    ground = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))
    layer = model.add_image(
        rng.random((20, 30)), metadata=LayerRecord(georeference=ground).as_metadata(), **SKEWED
    )
    part = read_layer(layer, model).crop((slice(5, 15), slice(8, 20)))
    assert_array_equal(part.array(), layer.data[5:15, 8:20])
    result = Layer.create(*part.image(np.ones((20, 24)), "doubled"))
    assert_allclose(result.data_to_world((0.5, 0.5)), layer.data_to_world((5, 8)))
    assert_allclose(record_of(result).georeference.to_map(0.5, 0.5), ground.to_map(5, 8))
    assert_allclose(part.to_pixels(layer.data_to_world((6, 10))), (1, 2), atol=1e-9)


def test_this_plane_is_the_one_on_display_whatever_the_order_of_axes(model, rng):
    layer = model.add_image(rng.random((6, 20, 30)), scale=(4, 1, 1), translate=(8, 0, 0))
    model.dims.set_point(0, 16)
    assert_array_equal(read_layer(layer, model).array(), layer.data[2])
    model.dims.order = (1, 0, 2)
    model.dims.set_point(1, 7)
    source = read_layer(layer, model)
    assert_array_equal(source.array(), layer.data[:, 7])
    result = Layer.create(*source.image(source.array(), "slice"))
    assert result.data.shape == (6, 1, 30)
    assert_allclose(result.data_to_world((3, 0, 5)), layer.data_to_world((3, 7, 5)))


@pytest.mark.parametrize(
    ("shape", "stated", "axis"), [((5, 60, 70), -3, 0), ((60, 70, 5), None, 2)]
)
def test_bands_go_last_and_come_back_to_their_axis(model, rng, shape, stated, axis):
    layer = model.add_image(rng.random(shape), metadata=LayerRecord(band_axis=stated).as_metadata())
    source = read_plane(layer, model)
    assert_array_equal(source.array(), np.moveaxis(layer.data, axis, -1))
    assert_array_equal(source.image(source.array(), "same")[0], layer.data)


def test_alpha_is_set_aside_and_comes_back_as_the_same_transparency(model, rng):
    layer = model.add_image(rng.integers(0, 256, (40, 40, 4), dtype=np.uint8), rgb=True)
    source = read_layer(layer, model)
    assert_array_equal(source.array(), layer.data[..., :3])
    data, options, _ = source.image(source.array().astype(np.float32), "result")
    assert_allclose(data[..., 3], layer.data[..., 3] / 255, rtol=1e-6)
    assert options["contrast_limits"] == (0, 255)
    doubled = source.image(np.zeros((80, 80, 3), np.float32), "zoomed")[0]
    assert_array_equal(doubled[::2, ::2, 3], data[..., 3])


def test_lazy_multiscale_data_is_read_at_full_resolution_with_nan_missing(model):
    full = np.arange(64 * 64, dtype=np.float32).reshape(64, 64)
    full[0, 5] = np.nan
    levels = [da.from_array(full), da.from_array(full[::2, ::2])]
    source = read_layer(model.add_image(levels, multiscale=True), model)
    assert_array_equal(source.array(), full)
    assert_array_equal(source.lazy().compute(), full)


def test_a_result_keeps_the_users_metadata_and_its_file_but_not_its_sources_history(model):
    record = LayerRecord(path="a.tif", tool="zoom", role="view", notes=("A note.",))
    metadata = record.as_metadata() | {"mouse": 7, "settings": {"factor": 2}}
    layer = model.add_image(np.ones((8, 8), np.uint16), metadata=metadata)
    result = Layer.create(*read_layer(layer, model).image(np.ones((8, 8)), "result"))
    assert result.metadata["mouse"] == 7
    assert "settings" not in result.metadata
    made = record_of(result)
    assert (made.source_path, made.source_dtype) == ("a.tif", "uint16")
    assert (made.path, made.tool, made.role, made.notes) == (None, None, None, ())


def test_signed_data_is_centred_on_zero(model, rng):
    source = read_layer(model.add_image(rng.random((20, 30))), model)
    low, high = source.image(rng.normal(1, 3, (20, 30)), "v", signed=True)[1]["contrast_limits"]
    assert low == -high < -5


def test_a_stack_of_results_keeps_their_place(model):
    layer = model.add_image(np.ones((20, 30)), **SKEWED)
    plane = read_layer(layer, model).image(layer.data, "sweep")
    assert_allclose(corners(Layer.create(*stacked([plane] * 3, "w")))[:, 1:], corners(layer))


def test_shapes_are_drawn_in_the_world_and_filled_on_the_source(model):
    layer = model.add_image(np.ones((40, 40)), scale=(2, 2), translate=(10, 0))
    source = read_layer(layer, model)
    shapes = model.add_shapes([[(19, 9), (19, 29), (39, 29), (39, 9)]], shape_type="rectangle")
    expected = np.zeros((40, 40), bool)
    expected[5:15, 5:15] = True
    read = mask_on(source, shapes)
    assert_array_equal(read(), expected)
    assert_array_equal(read(source.crop((slice(3, 9), slice(8, 30)))), expected[3:9, 8:30])
    assert drawn_window(shapes, source)[0].start == 5

    shapes.add_ellipses([[(50, 40), (50, 72), (82, 72), (82, 40)]])
    assert mask_on(source, shapes)().sum() - 100 == pytest.approx(np.pi * 8**2, rel=0.05)
    line = model.add_shapes([[(30, 0), (30, 78)]], shape_type="line", edge_width=6)
    assert_array_equal(np.flatnonzero(mask_on(source, line)().all(axis=1)), [9, 10, 11])


def test_a_flat_map_serves_every_plane_and_a_wrong_size_is_refused(model, rng):
    source = read_layer(model.add_image(rng.random((3, 20, 30))), model, "planes", whole=True)
    weights = model.add_image(rng.random((20, 30)))
    assert_array_equal(values_on(source, weights)(), [weights.data] * 3)
    with pytest.raises(ValueError, match=r"21×30 pixels, but .* is 3×20×30"):
        values_on(source, model.add_labels(np.zeros((21, 30), int)))


@pytest.mark.parametrize(
    ("shape", "bands"),
    [
        ((64, 64, 12), 12),
        ((64, 64, 17), 1),
        ((12, 64, 64), 1),
        ((10, 12, 2), 2),
        ((330, 340, 40), 40),
        ((3, 64, 64, 12), 12),
    ],
)
def test_an_array_has_the_same_bands_in_a_file_in_a_layer_and_once_saved(
    model, rng, tmp_path, shape, bands
):
    values = rng.integers(0, 255, shape, np.uint8)
    np.save(tmp_path / "bare.npy", values)
    in_file = open_raster(tmp_path / "bare.npy")
    layer = model.add_image(values)
    stack = stack_choices(layer)[0]
    in_layer = read_layer(layer, model, stack, whole=True).raster
    saved = Saving.of([layer.as_layer_data_tuple()[:2]]).raster
    assert in_file.bands == bands
    for raster in (in_layer, saved):
        assert_array_equal(raster[...], in_file[...], strict=True)


def test_a_thin_array_is_a_volume_if_the_user_or_its_labels_say_so(model, rng):
    values = rng.random((64, 64, 12))
    guessed, labelled = model.add_image(values), model.add_image(values, axis_labels=list("ZYX"))
    assert stack_choices(labelled)[0] == "volume"
    for layer in (guessed, labelled):
        source = read_layer(layer, model, "volume")
        assert (source.channel_axis, source.ndim) == (None, 3)
        assert_array_equal(source.array(), values)


def test_a_lazy_layer_is_read_only_where_asked_and_each_chunk_once(model, rng):
    values, reads = rng.random((6, 40, 60)), []

    def noted(block, block_id=None):
        reads.append(block_id)
        return block

    data = da.from_array(values, (6, 40, 30)).map_blocks(noted, meta=values[:0, :0, :0])
    source = read_layer(model.add_image(data, contrast_limits=(0, 1)), model, "volume")
    reads.clear()
    part = source.crop(np.s_[5:20, 35:50])
    raster = part.raster
    assert not reads
    assert_array_equal(part.array(), values[:, 5:20, 35:50])
    assert reads == [(0, 0, 1)]
    assert_array_equal(raster.floats()[0], values[:, 5:20, 35:50])
