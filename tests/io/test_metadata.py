"""Scale and meaning reach the output, or their loss is reported."""

import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
from PIL import Image, ImageCms

from napari_proximal.io import Profile, converted, open_raster, unit_named, write_raster
from tests.io.rasters import geotiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
STACK = np.arange(2 * 3 * 2 * 8 * 9, dtype=np.uint16).reshape(2, 3, 2, 8, 9)


def restored(source, target, **options):
    """Write floats with the source's profile, as a tool does."""
    raster = open_raster(source)
    values = raster[...].astype(np.float32)
    return write_raster(target, values, raster.profile, channel_axis=-3, **options)


@pytest.mark.parametrize(
    ("fields", "unit", "z", "t"),
    [
        ({"unit": "nm", "zunit": "um", "tunit": "min"}, "nm", 2000, 300),
        ({"unit": "\\u00B5m", "zunit": "nanometer", "tunit": "msec"}, "µm", 2e-3, 5e-3),
        ({"unit": "\\u00C5", "zunit": "nm", "tunit": "hr"}, "Å", 20, 18000),
        ({"unit": "microns", "tunit": "\\u00B5s"}, "µm", 2, 5e-6),
        ({"unit": "Millimetres", "zunit": "cm", "tunit": "seconds"}, "mm", 20, 5),
    ],
)
@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
def test_each_axis_of_imagej_has_its_own_unit(tmp_path, fields, unit, z, t, name):
    metadata = {"axes": "TZCYX", "spacing": 2, "finterval": 5} | fields
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(4, 4), metadata=metadata)
    assert restored(tmp_path / "a.tif", tmp_path / name) == []
    for profile in (open_raster(tmp_path / one).profile for one in ("a.tif", name)):
        assert profile.unit == unit
        assert profile.spacing == pytest.approx({"X": 0.25, "Y": 0.25, "Z": z, "T": t})


def test_a_step_that_cannot_be_converted_is_left_out_and_reported(tmp_path):
    sizes = {"PhysicalSizeX": 1, "PhysicalSizeY": 1000, "PhysicalSizeYUnit": "nm"}
    metadata = {"axes": "TZCYX", "PhysicalSizeZ": 3, "PhysicalSizeZUnit": "pixel"} | sizes
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=metadata)
    raster = open_raster(tmp_path / "a.ome.tif")
    assert raster.profile.spacing == pytest.approx({"X": 1, "Y": 1})
    assert "The step along Z" in raster.notes[0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2016-06", "2011-06"),
        (' xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"', ""),
        ("<Pixels ", "<AcquisitionDate>Monday</AcquisitionDate><Maker/><Pixels "),
        ('X="0.5"', 'X="0,5" PhysicalSizeXUnit="um" PhysicalSizeZ="0"'),
        ("<Channel ", '<Channel EmissionWavelength="0" AcquisitionMode="Confocal" Color="" '),
    ],
)
def test_a_slip_in_an_ome_description_does_not_cost_the_pixel_size(tmp_path, old, new):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", STACK[0, 0], metadata={"PhysicalSizeX": 0.5})
    xml = tifffile.tiffcomment(path)
    assert old in xml
    tifffile.tiffcomment(path, xml.replace(old, new))
    raster = open_raster(path)
    assert (raster.profile.spacing, raster.profile.unit, raster.notes) == ({"X": 0.5}, "µm", ())


def test_an_ome_file_with_its_objective_is_valid(tmp_path):
    optics = {"na": 1.2, "immersion": 1.333, "wavelength": (0.52, 0.61), "kind": "confocal"}
    profile = Profile(spacing={"X": 0.1}, unit="µm", band_names=("α", "<b>"), optics=optics)
    assert write_raster(tmp_path / "a.ome.tif", STACK, profile, channel_axis=2) == []
    ome = ome_types.from_tiff(tmp_path / "a.ome.tif")
    assert ome.images[0].objective_settings.ref.lens_na == 1.2
    assert [channel.name for channel in ome.images[0].pixels.channels] == ["α", "<b>"]
    raster = open_raster(tmp_path / "a.ome.tif")
    assert raster.profile.optics == optics
    np.testing.assert_array_equal(raster[...], STACK)


@pytest.mark.parametrize(
    ("written", "symbol", "microns"),
    [("NM", "nm", 1.5), ("A", "Å", 0.15), ("px", "pixel", None), ("AU", "AU", None)],
)
def test_a_unit_means_what_it_does_to_a_microscopist(written, symbol, microns):
    assert (unit_named(written), converted(1500, written, "microns")) == (symbol, microns)


def test_the_largest_image_of_an_ome_file_has_its_own_voxels(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(STACK[0, 0, 0], metadata={"PhysicalSizeX": 9})
        tiff.write(STACK, metadata={"axes": "TZCYX", "PhysicalSizeX": 2})
    assert open_raster(tmp_path / "a.ome.tif").profile.spacing == {"X": 2}


@pytest.mark.parametrize("shape", [STACK.shape, STACK.shape[2:]])
def test_an_imagej_composite_comes_back_as_one(tmp_path, rng, shape):
    values = STACK.reshape(-1, *shape)[0]
    metadata = {
        "mode": "composite",
        "LUTs": list(rng.integers(0, 256, (2, 3, 256), np.uint8)),
        "Ranges": (4.0, 90.0, 0.0, 700.0),
        "Labels": ["DAPI", "α-tubulin"] * (values.size // 144),
        "Info": "Stained on Monday",
        **{"cf": 0, "c0": -32768.0, "c1": 2.0, "vunit": "HU"},
    }
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata=metadata)
    assert "were applied" in restored(tmp_path / "a.tif", tmp_path / "float.tif")[0]
    with tifffile.TiffFile(tmp_path / "float.tif") as tiff:  # ImageJ calibrates no floats.
        np.testing.assert_array_equal(tiff.asarray(), 2.0 * values - 32768)
        assert "c0" not in tiff.imagej_metadata
        assert tiff.imagej_metadata["Ranges"][:2] == (8 - 32768, 180 - 32768)
    assert restored(tmp_path / "a.tif", tmp_path / "b.tif", dtype="uint16") == []
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_equal({key: tiff.imagej_metadata[key] for key in metadata}, metadata)
        np.testing.assert_array_equal(tiff.asarray(), values)
    (note,) = restored(tmp_path / "a.tif", tmp_path / "b.npy")
    assert "the band names, the scale and offset of values, the channels' colours" in note


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_the_table_and_range_of_a_single_channel(tmp_path, rng, dtype):
    table = rng.integers(0, 256, (3, 256), np.uint16) * 256
    options = {"imagej": True, "colormap": table, "metadata": {"min": 3, "max": 60}}
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, 0, 0].astype(np.uint8), **options)
    assert restored(tmp_path / "a.tif", tmp_path / "b.tif", dtype=dtype) == []
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_array_equal(tiff.pages.first.colormap, table)
        assert (tiff.imagej_metadata["min"], tiff.imagej_metadata["max"]) == (3, 60)
    np.testing.assert_array_equal(open_raster(tmp_path / "b.tif")[0], STACK[0, 0, 0])


def test_ome_channels_keep_their_data(tmp_path):
    channels = {
        "Name": ["DAPI", "GFP"],
        "Color": [65535, 16711935],
        "EmissionWavelength": [461.0, 510.0],
        "Fluor": ["DAPI", "eGFP"],
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata={"axes": "TZCYX", "Channel": channels})
    assert restored(tmp_path / "a.ome.tif", tmp_path / "b.tif") == []
    image = tifffile.xml2dict(tifffile.tiffcomment(tmp_path / "b.tif"))["OME"]["Image"]
    assert {key: [one[key] for one in image["Pixels"]["Channel"]] for key in channels} == channels


def test_wavelengths_follow_their_bands_through_envi_and_geotiff(tmp_path):
    np.zeros((3, 4, 5), "<i2").tofile(tmp_path / "a.img")
    (tmp_path / "a.hdr").write_text(
        "ENVI\nsamples = 5\nlines = 4\nbands = 3\ndata type = 2\ninterleave = bsq\n"
        "wavelength units = Nanometers\nwavelength = {450, 550,\n 650}\nfwhm = {7, 8, 9}\n"
        "bbl = {1, 0, 1}\nreflectance scale factor = 10000\nband names = {blue, green (2), red}\n"
    )
    raster = open_raster(tmp_path / "a.img", bands=[3, 2])
    assert write_raster(tmp_path / "b.tif", raster) == []
    assert restored(tmp_path / "b.tif", tmp_path / "c.img") == []
    with rasterio.open(tmp_path / "c.img") as dataset:
        fields = {key: "".join(text.split()) for key, text in dataset.tags(ns="ENVI").items()}
    expected = {"wavelength": "{650,550}", "fwhm": "{9,8}", "bbl": "{1,0}"}
    assert fields.items() >= (expected | {"reflectance_scale_factor": "10000"}).items()
    profile = open_raster(tmp_path / "c.img").profile
    assert profile.wavelengths == pytest.approx((0.65, 0.55))
    assert profile.band_names == ("red (650 Nanometers)", "green (2) (550 Nanometers)")
    assert "wavelength" in restored(tmp_path / "b.tif", tmp_path / "c.npy")[0]


def test_a_geotiff_keeps_its_tags_and_units_and_drops_its_statistics(tmp_path):
    with rasterio.open(geotiff(tmp_path / "a.tif", STACK[0, 0]), "r+") as dataset:
        dataset.update_tags(SENSOR="MSI", TIFFTAG_COPYRIGHT="ESA")
        dataset.update_tags(2, POLARISATION="VV", STATISTICS_MEAN="3")
        dataset.units = "m", "dB"
    assert restored(tmp_path / "a.tif", tmp_path / "b.tif") == []
    with rasterio.open(tmp_path / "b.tif") as dataset:
        assert dataset.tags().items() >= {"SENSOR": "MSI", "TIFFTAG_COPYRIGHT": "ESA"}.items()
        assert (dataset.tags(2), dataset.units) == ({"POLARISATION": "VV"}, ("m", "dB"))


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("target", ["b.jpg", "b.png", "b.tif", "b.bmp"])
def test_a_photograph_keeps_its_colour_profile_and_its_dots(tmp_path, rng, source, target):
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes() + bytes(70_000)
    photo = Image.fromarray(rng.integers(0, 256, (8, 9, 3), np.uint8))
    photo.save(tmp_path / source, icc_profile=icc, dpi=(300, 300))
    notes = restored(tmp_path / source, tmp_path / target, dtype="uint8")
    with Image.open(tmp_path / target) as found:
        if target == "b.bmp":
            assert notes == ["b.bmp could not keep the colour profile."]
        else:
            assert found.info["icc_profile"] == icc
            assert found.info["dpi"] == pytest.approx((300, 300), rel=1e-4)
            assert not any("could not keep" in note for note in notes)


@pytest.mark.parametrize("source", ["a.jpg", "a.tif"])
@pytest.mark.parametrize("target", ["b.jpg", "b.png"])
def test_exif_is_kept_but_for_the_turn_that_was_made(tmp_path, source, target):
    exif = Image.Exif()
    exif[0x0112], exif[0x0110], exif[0x8769] = 6, "Box camera", {0x8827: 6400}
    Image.new("RGB", (9, 8)).save(tmp_path / source, exif=exif.tobytes())
    restored(tmp_path / source, tmp_path / target)
    with Image.open(tmp_path / target) as picture:
        found = picture.getexif()
        assert (picture.size, found.get(0x0112), found[0x0110]) == ((8, 9), None, "Box camera")
        assert found.get_ifd(0x8769)[0x8827] == 6400


def test_a_format_that_lacks_a_type_or_a_scale(tmp_path):
    write_raster(tmp_path / "a.img", np.array([[-128, 127]], np.int8))
    assert open_raster(tmp_path / "a.img")[0].tolist() == [[-128, 127]]
    profile = Profile(spacing={"X": 0.1, "Y": 0.1}, unit="µm")
    notes = write_raster(tmp_path / "a.png", STACK[0, 0, 0], profile)
    assert notes == ["a.png could not keep the pixel size."]
