"""Files of several images, folders of planes, and what a batch passes over."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_proximal.io import Recipe, open_raster, series_in, write_raster

VALUES = np.random.default_rng(0).poisson(200, (2, 3, 2, 20, 24)).astype("u2")


@pytest.fixture
def wells(tmp_path):
    (tmp_path / "in").mkdir()
    with tifffile.TiffWriter(tmp_path / "in/wells.ome.tif") as file:
        for values, name, size in zip(VALUES, ("A1", "B1"), (0.1, 0.4), strict=True):
            about = {"axes": "ZCYX", "Name": name, "PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(values, photometric="minisblack", metadata=about)
    Recipe("denoise", {"prior": "tv", "weight": 1}).save(tmp_path / "r.json")


def planes(folder, pattern):
    folder.mkdir()
    for a, b, c in np.ndindex(VALUES.shape[:3]):
        tifffile.imwrite(
            folder / pattern.format(a=a, b=b + 9, c=c, n=6 * a + 2 * b + c), VALUES[a, b, c]
        )
    return folder


def test_a_position_is_chosen_and_never_replaces_its_file(command, wells):
    assert "#1 A1 (3×2×20×24), #2 B1" in command("denoise in/wells.ome.tif a.tif", status=1).err
    command("denoise in/wells.ome.tif#b1 a.tif --prior tv")
    assert open_raster("a.tif").profile.spacing["X"] == 0.4
    assert "no image called '3'" in command("denoise in/wells.ome.tif#3 b.tif", status=1).err
    said = command("denoise in/wells.ome.tif#1 in/wells.ome.tif --overwrite", status=1).err
    assert "would replace it" in said


def test_a_batch_takes_each_position_and_lists_what_it_passed_over(command, wells):
    Path("in/slide.vsi").write_text("x")
    Path("in/wells.ome.tif.aux.xml").write_text("<PAMDataset/>")
    said = command("run r.json in --out out --format ome.zarr")
    assert "Passed over, as no images: slide.vsi." in said.err
    sizes = [
        open_raster(f"out/wells-{well}.ome.zarr").profile.spacing["X"] for well in ("A1", "B1")
    ]
    assert sizes == [0.1, 0.4]
    assert "0 done, 2 done before" in command("run r.json in --out out --format ome.zarr").out


def test_a_batch_sees_that_a_chunk_of_a_store_has_changed(command, wells):
    write_raster("a.zarr", VALUES[0, 0, 0])
    write_raster("b.zarr", VALUES[1, 0, 0])
    command("run r.json a.zarr --out out")
    shutil.copy("b.zarr/0/0/0/0", "a.zarr/0/0/0/0")
    assert "1 done," in command("run r.json a.zarr --out out --overwrite").out


@pytest.mark.parametrize(
    "pattern",
    ["cell_t{a}_z{b}_ch0{c}.tif", "{n}_w{c}Z{b:03}T{a}.tif", "Time{a} C={c} Slice-{b}.tif"],
)
def test_the_names_of_planes_say_their_axes(tmp_path, pattern):
    tifffile.imwrite(planes(tmp_path / "in", pattern) / "MAX.tif", VALUES[0, 0, 0])
    stack = open_raster(tmp_path / "in")
    assert "MAX.tif" in stack.notes[0]
    assert stack.axes == "TZCYX"
    assert_array_equal(stack[...], VALUES)


def test_positions_in_a_folder_are_series_and_a_lost_plane_is_named(tmp_path):
    folder = planes(tmp_path / "in", "cell_s{a}_z{b}_c{c}.tif")
    assert list(series_in(folder)) == [f"{folder}#position 0", f"{folder}#position 1"]
    assert_array_equal(open_raster(f"{folder}#2")[...], VALUES[1])
    (folder / "cell_s1_z10_c1.tif").unlink()
    with pytest.raises(ValueError, match="no file for z 10, c 1"):
        open_raster(f"{folder}#2")


def test_numbered_files_are_planes_unless_they_are_called_or_asked_to_be_bands(tmp_path):
    folder = planes(tmp_path / "in", "img{n}.tif")
    assert open_raster(folder).shape == (12, 1, 20, 24)
    assert open_raster(folder, channel_axis=0).shape == (12, 20, 24)
    assert open_raster(planes(tmp_path / "bands", "B{n}.tif")).shape == (12, 20, 24)
    (folder / "img4.tif").unlink()
    assert "gap after 3" in open_raster(folder).notes[0]


def test_the_files_of_one_ome_set_are_not_stacked_again(tmp_path):
    uuid = "urn:uuid:00000000-0000-0000-0000-00000000000{}".format
    listed = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">{uuid(z)}'
        "</UUID></TiffData>"
        for z in range(3)
    )
    for z in range(3):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="{uuid(z)}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
            f'Type="uint16" SizeX="24" SizeY="20" SizeZ="3" SizeC="1" SizeT="1">{listed}</Pixels>'
            "</Image></OME>"
        )
        tifffile.imwrite(
            tmp_path / f"z{z}.ome.tif", VALUES[0, z, 0], description=xml, metadata=None
        )
    assert_array_equal(open_raster(tmp_path)[...], VALUES[0, :, :1])


def test_a_batch_of_volumes_takes_a_folder_of_planes_as_one(command, wells, tmp_path):
    planes(tmp_path / "cell", "t{a}_z{b}_c{c}.tif")
    command("run r.json cell --out out --stack volume")
    assert open_raster("out/cell.tif").shape == VALUES.shape


def test_infinities_of_both_signs_are_missing_as_the_refusal_advises(command, noisy):
    noisy[0, :2] = np.inf, -np.inf
    tifffile.imwrite("in.tif", noisy)
    assert "set nodata to inf" in command("denoise in.tif a.tif --prior tv", status=1).err
    command("denoise in.tif a.tif --prior tv --nodata inf")
    assert np.isnan(open_raster("a.tif")[...]).sum() == 2
