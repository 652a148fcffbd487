"""OME-Zarr, against ngff-zarr."""

import ngff_zarr
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_proximal.io import RGB, Profile, open_raster, series_in, write_raster

VALUES = np.random.default_rng(0).integers(1, 4000, (1, 2, 3, 41, 50), np.uint16)


def made(path, version):
    """With a second level that is all 7."""
    scale = {"t": 1, "z": 300, "y": 100, "x": 100}
    units = dict.fromkeys("zyx", "nanometer") | {"t": "second"}
    image = ngff_zarr.to_ngff_image(VALUES, tuple("tczyx"), scale, axes_units=units)
    method = ngff_zarr.Methods.DASK_BIN_SHRINK
    pyramid = ngff_zarr.to_multiscales(image, [{"z": 1, "y": 2, "x": 2}], method)
    ngff_zarr.to_ngff_zarr(str(path), pyramid, version=version)
    zarr.open_array(path / pyramid.metadata.datasets[1].path, mode="r+")[:] = 7
    return path


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_image_has_its_voxels_and_is_shown_from_its_pyramid(tmp_path, version):
    raster = open_raster(made(tmp_path / "a.zarr", version))
    assert (raster.axes, raster.profile.unit) == ("ZCYX", "nm")
    assert raster.profile.spacing == {"T": 1, "Z": 300, "Y": 100, "X": 100}
    assert_array_equal(raster[...], VALUES[0].swapaxes(0, 1))
    assert_array_equal(raster.reduced(4)[0, 0], np.full((11, 13), 7))


def test_the_fields_of_a_plate_are_series_and_a_damaged_chunk_is_named(tmp_path):
    plate = tmp_path / "plate.zarr"
    zarr.create_group(plate, path="A/1", zarr_format=2)
    zarr.create_group(plate, path="B/1", zarr_format=2)
    for inside in "A/1/0", "B/1/0":
        made(plate / inside, "0.4")
    zarr.create_group(plate, path="B/1/0/labels", zarr_format=2)
    made(plate / "B/1/0/labels/cells", "0.4")
    assert list(series_in(plate)) == [f"{plate}#A-1-0", f"{plate}#B-1-0"]
    assert open_raster(f"{plate}#B-1-0-labels-cells").size == (41, 50)
    next(file for file in (plate / "A/1/0/scale0").rglob("[!.]*") if file.is_file()).write_bytes(
        b"x"
    )
    with pytest.raises(ValueError, match=r"plate\.zarr is cut off or damaged"):
        open_raster(f"{plate}#1")[...]


def test_what_is_written_is_valid_and_comes_back_whole(tmp_path, rng):
    values, path = rng.random((2, 2, 20, 1100), np.float32), tmp_path / "a.ome.zarr"
    profile = Profile(
        axes="Z",
        spacing={"Z": 0.3, "Y": 0.1, "X": 0.1},
        unit="µm",
        band_names=("GFP", "DAPI"),
        optics={"kind": "confocal", "wavelength": (0.51, None)},
    )
    assert write_raster(path, values, profile, channel_axis=1) == []
    levels = ngff_zarr.from_ngff_zarr(str(path), validate=True).images
    assert levels[2].scale == {"c": 1, "z": 0.3, "y": 0.4, "x": 0.4}
    assert levels[2].axes_units["x"] == "micrometer"
    assert_array_equal(levels[2].data, values.swapaxes(0, 1)[..., ::4, ::4])
    back = open_raster(path)
    assert_array_equal(back[...], values)
    for name in "axes", "spacing", "unit", "band_names", "optics":
        assert getattr(back.profile, name) == getattr(profile, name)


def test_a_store_is_replaced_only_when_asked_and_no_other_folder_ever(tmp_path):
    path, picture = tmp_path / "a.zarr", VALUES[0, 0]
    write_raster(path, np.zeros((9, 1100)))
    with pytest.raises(ValueError, match="already exists"):
        write_raster(path, picture)
    write_raster(path, picture, Profile(colours=RGB), channel_axis=0, overwrite=True)
    assert open_raster(path).profile.colours == RGB
    assert [one.name for one in tmp_path.iterdir()] == ["a.zarr"]
    assert not (path / "1").exists()
    (tmp_path / "b.zarr").mkdir()
    with pytest.raises(ValueError, match="is a folder"):
        write_raster(tmp_path / "b.zarr", picture, overwrite=True)
