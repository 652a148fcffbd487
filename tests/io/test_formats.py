"""Makers' formats: files written by their own libraries, or shipped with them, where there are."""

import pickle
import shutil
import sys
from importlib.resources import files
from pathlib import Path

import mrcfile
import netCDF4
import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pylibCZIrw import czi

from napari_proximal.io import RGB, open_raster, series_in, write_raster
from tests.io.makers import dng_file, lif_file, nd2_file

VALUES = np.random.default_rng(0).integers(1, 4000, (2, 3, 2, 24, 32), np.uint16)
GREEN, MAGENTA = b"\0\xff\0", b"\xff\0\xff"
DICOM = Path(str(files("pydicom") / "data" / "test_files"))
FITS = Path(str(files("astropy")))
ZEISS = """<Metadata><Information><Image><Dimensions><Channels>
<Channel Name="GFP"><EmissionWavelength>509</EmissionWavelength><Color>#FF00FF00</Color>
<AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode>
<PinholeSizeAiry>0.8</PinholeSizeAiry></Channel><Channel Name="T-PMT"/></Channels></Dimensions>
<ObjectiveSettings><ObjectiveRef Id="b"/></ObjectiveSettings></Image><Instrument><Objectives>
<Objective Id="a"><LensNA>0.3</LensNA></Objective><Objective Id="b" Name="C-Apochromat 40x/1.2">
<LensNA>1.2</LensNA><Immersion>Water</Immersion></Objective></Objectives></Instrument></Information>
</Metadata>"""
LEICA = """<ATLConfocalSettingDefinition NumericalAperture="1.3" RefractionIndex="1.46"
PinholeAiry="1.5"><LaserLineSetting LaserLine="488" IntensityDev="2"/>
<LaserLineSetting LaserLine="514" IntensityDev="0"/>
<LaserLineSetting LaserLine="561" IntensityDev="3"/>
<MultiBand Channel="1" LeftWorld="420" RightWorld="480"/>
<MultiBand Channel="2" LeftWorld="520" RightWorld="550"/>
<MultiBand Channel="3" LeftWorld="580" RightWorld="640"/><DetectorList>
<Detector Channel="1" IsActive="0"/><Detector Channel="2" IsActive="1"/>
<Detector Channel="3" IsActive="1"/></DetectorList></ATLConfocalSettingDefinition>"""


def colours_of(raster):
    return [lut and lut[255::256] for lut in raster.profile.luts]


def czi_file(path):
    with czi.create_czi(str(path)) as file:
        for scene, z, channel in np.ndindex(VALUES.shape[:3]):
            plane = {"Z": z, "C": channel}
            file.write(VALUES[scene, z, channel], (100 * scene - 7, 5), plane, scene=scene)
        names = {0: "GFP", 1: "DAPI"}
        file.write_metadata(channel_names=names, scale_x=1e-7, scale_y=1e-7, scale_z=4e-7)
    return path


def nikon_file(path, **more):
    channels = [("GFP", 0x00FF00, 510.0, 0x101), ("Cy5", 0xFF00FF, 670.0, 0x101)]
    return nd2_file(path, np.moveaxis(VALUES, 2, -1).copy(), channels, **more)


def leica_file(path):
    return lif_file(path, {"Cell": (VALUES[:1], LEICA), "Tiles": (VALUES, "")})


def mrc_file(path):
    mrcfile.write(path, VALUES[0, :, 0].astype("f4"), voxel_size=(1.5, 1.5, 4))
    return path


def fits_file(path):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "BUNIT": "adu"})
    header.update(CDELT1=-1e-4, CDELT2=1e-4, CTYPE3="FREQ")
    science = fits.ImageHDU(VALUES[0, :, 0] + 40000, header, "SCI")
    errors = fits.ImageHDU(VALUES[1, 0, 0, :4], name="ERR")
    fits.HDUList([fits.PrimaryHDU(), errors, science]).writeto(path)
    return path


def netcdf_file(path, format="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=format) as file:
        for name, length in {"time": 3, "lat": 24, "lon": 32, "y": 24, "x": 32, "ends": 2}.items():
            file.createDimension(name, length)
        for name, values, unit in (
            ("time", [0, 31, 60.5], "days since 2020-1-1"),
            ("lat", 40 + np.arange(24) / 2, "degrees_north"),
            ("lon", np.arange(32) / 2, "degrees_east"),
        ):
            axis = file.createVariable(name, "f8", (name,))
            axis[:], axis.units = values, unit
        file.createVariable("time_bnds", "f8", ("time", "ends"))[:] = 0
        file.createVariable("plain", "f4", ("y", "x"))[:] = VALUES[1, 0, 0]
        heat = file.createVariable("sst", "i2", ("time", "lat", "lon"), fill_value=-9)
        heat[:] = np.ma.masked_greater(VALUES[0, :, 0], 3900).astype("i2")
        heat.scale_factor, heat.add_offset, heat.units = 0.01, 273.0, "K"
    return path


def heic_file(path):
    picture = Image.fromarray(np.uint8(np.kron(VALUES[0, :, 0, :6, :8] // 16, np.ones((8, 8)))[0]))
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6})
    made = pillow_heif.from_bytes("RGB", picture.size, picture.convert("RGB").tobytes())
    made.save(path, quality=-1, exif=exif.tobytes(), thumbnails=[16])
    return path


MAKERS = {
    "a.czi#1": czi_file,
    "a.nd2#1": nikon_file,
    "a.lif#3": leica_file,
    "a.mrc": mrc_file,
    "a.fits": fits_file,
    "a.nc#sst": netcdf_file,
    "a.cdf#sst": lambda path: netcdf_file(path, "NETCDF3_CLASSIC"),
    "a.dcm": lambda path: Path(shutil.copy(DICOM / "CT_small.dcm", path)),
    "a.heic": heic_file,
    "a.dng": lambda path: dng_file(path, np.tile(VALUES[0, 0, 0], (2, 2))),
}


@pytest.mark.parametrize("name", MAKERS)
def test_windows_agree_with_the_whole_and_a_cut_off_file_is_named(tmp_path, name):
    path = MAKERS[name](tmp_path / name.partition("#")[0])
    raster = pickle.loads(pickle.dumps(open_raster(tmp_path / name)))
    whole = raster[...]
    assert_array_equal(raster[..., -1, 3:17, 5:9], whole[..., -1, 3:17, 5:9])
    assert raster.reduced(3)[...].shape == whole[..., ::3, ::3].shape
    cut = tmp_path / "cut" / path.name
    cut.parent.mkdir()
    for share in 0.55, 0.1:
        cut.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(ValueError, match=rf"{path.name}.* cut off"):
            open_raster(cut.with_name(name))[...]


def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch):
    path = mrc_file(tmp_path / "a.mrc")
    monkeypatch.delitem(sys.modules, "napari_proximal.io.rasters.readers._mrc", raising=False)
    monkeypatch.setitem(sys.modules, "mrcfile", None)
    with pytest.raises(ValueError, match=r"a\.mrc needs mrcfile.*pip install mrcfile"):
        open_raster(path)


def test_czi_scenes_with_their_voxels_channels_and_optics(tmp_path, monkeypatch):
    path = czi_file(tmp_path / "a.czi")
    assert list(series_in(path)) == [f"{path}#1", f"{path}#2"]
    raster = open_raster(f"{path}#2")
    assert_array_equal(raster[...], VALUES[1])
    assert (raster.axes, raster.profile.band_names) == ("ZCYX", ("GFP", "DAPI"))
    assert (raster.profile.spacing, raster.profile.unit) == ({"X": 0.1, "Y": 0.1, "Z": 0.4}, "µm")
    monkeypatch.setattr(czi.CziReader, "raw_metadata", f"<ImageDocument>{ZEISS}</ImageDocument>")
    raster = open_raster(f"{path}#2")  # The library writes no optics.
    assert colours_of(raster) == [GREEN, None]
    assert raster.select([0]).profile.optics == {
        **{"kind": "confocal", "na": 1.2, "immersion": 1.333},
        **{"wavelength": (0.509,), "pinhole": (0.8,)},
    }


def test_a_czi_mosaic_is_red_green_and_blue_and_missing_between_its_tiles(tmp_path):
    tile = np.moveaxis(VALUES[0, :, 0], 0, -1).copy()
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(tile, (0, 0))
        file.write(tile, (32, 10))
    raster = open_raster(tmp_path / "a.czi")
    expected = np.full((3, 34, 64), np.nan)
    expected[:, :24, :32] = expected[:, 10:, 32:] = VALUES[0, ::-1, 0]
    assert raster.profile.colours == RGB
    assert_array_equal(raster[...], expected)
    assert_array_equal(np.isnan(raster.reduced(4)[...]), np.isnan(expected[:, ::4, ::4]))


def test_nd2_positions_with_their_voxels_channels_and_optics(tmp_path):
    raster = open_raster(f"{nikon_file(tmp_path / 'a.nd2')}#position 2")
    assert_array_equal(raster[...], VALUES[1])
    assert (raster.axes, raster.profile.band_names) == ("ZCYX", ("GFP", "Cy5"))
    assert raster.profile.spacing == {"X": 0.11, "Y": 0.11, "Z": 0.3}
    assert colours_of(raster) == [GREEN, MAGENTA]
    optics = {"kind": "widefield", "na": 1.2, "immersion": 1.333, "wavelength": (0.51, 0.67)}
    assert raster.profile.optics == optics
    stopped = open_raster(f"{nikon_file(tmp_path / 'b.nd2', taken=5)}#2")
    assert "stopped after 5 of 6 frames" in stopped.notes[0]
    stored = np.moveaxis(VALUES[:1, :, 0], 1, -1)[None].copy()
    colour = open_raster(nd2_file(tmp_path / "c.nd2", stored, [("RGB", 0, 500.0, 0x102)]))
    assert_array_equal(colour[...], VALUES[0, ::-1, 0])


def test_lif_images_and_tiles_with_their_voxels_and_optics(tmp_path):
    path = leica_file(tmp_path / "a.lif")
    titles = [name.partition("#")[2] for name in series_in(path)]
    assert titles == ["Cell", "Tiles position 1", "Tiles position 2"]
    assert_array_equal(open_raster(f"{path}#3")[...], VALUES[1])
    cell = open_raster(f"{path}#cell")
    assert_array_equal(cell[...], VALUES[0])
    assert cell.profile.spacing == pytest.approx({"X": 0.2, "Y": 0.2, "Z": 0.5})
    assert colours_of(cell) == [GREEN, MAGENTA]
    assert cell.profile.optics == {
        **{"kind": "confocal", "na": 1.3, "immersion": 1.46, "pinhole": (1.5, 1.5)},
        **{"wavelength": (0.535, 0.61), "excitation": (0.488, 0.561)},
    }
    assert write_raster(tmp_path / "a.ome.tif", cell) == []
    assert open_raster(tmp_path / "a.ome.tif").profile.optics == cell.profile.optics


def test_an_mrc_volume_keeps_its_voxels_and_imod_s_bytes_are_unsigned(tmp_path):
    raster = open_raster(mrc_file(tmp_path / "a.mrc"))
    assert_array_equal(raster[:, 0], VALUES[0, :, 0])
    assert write_raster(tmp_path / "a.tif", raster) == []
    kept = open_raster(tmp_path / "a.tif").profile
    assert (kept.axes, kept.unit) == ("Z", "Å")
    assert kept.spacing == pytest.approx({"X": 1.5, "Y": 1.5, "Z": 4})
    mrcfile.write(tmp_path / "b.st", np.full((4, 5), -56, "i1"))
    assert open_raster(tmp_path / "b.st")[0, 0, 0] == -56
    with (tmp_path / "b.st").open("r+b") as stream:
        stream.seek(152)
        stream.write(b"IMOD")
    assert open_raster(tmp_path / "b.st")[0, 0, 0] == 200


def test_fits_opens_its_science_and_says_that_its_coordinates_are_lost(tmp_path):
    raster = open_raster(fits_file(tmp_path / "a.fits"))
    assert raster.stored == np.uint16
    assert_array_equal(raster[:, 0], VALUES[0, :, 0] + 40000)
    assert raster.profile.spacing == pytest.approx({"X": 0.36, "Y": 0.36})
    assert "#1 ERR" in raster.notes[0]
    assert "WCS" in write_raster(tmp_path / "a.tif", raster)[0]


@pytest.mark.parametrize(
    ("name", "key", "extension"),
    [
        ("io/fits/hdu/compressed/tests/data/m13_rice.fits", "1", 1),
        ("io/fits/tests/data/test0.fits", "3", 3),
        ("io/fits/tests/data/o4sp040b0_raw.fits", "2", 4),
        ("io/fits/tests/data/scale.fits", "1", 0),
        ("modeling/tests/data/1904-66_AZP.fits", "1", 0),
    ],
)
def test_telescopes_files_read_as_astropy_reads_them(name, key, extension):
    assert_array_equal(open_raster(f"{FITS / name}#{key}")[0], fits.getdata(FITS / name, extension))


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_netcdf_variable_lies_north_up_with_its_dates_and_its_packing(tmp_path, format):
    path = netcdf_file(tmp_path / "a.nc", format)
    assert list(series_in(path)) == [f"{path}#plain", f"{path}#sst"]
    assert_array_equal(open_raster(f"{path}#plain")[0], VALUES[1, 0, 0])
    heat = open_raster(f"{path}#sst")
    expected = np.where(VALUES[0, :, 0] > 3900, np.nan, VALUES[0, :, 0])[:, ::-1]
    assert_array_equal(heat[:, 0], expected)
    assert_allclose(heat.georeference.to_lonlat(23, 2), (1, 40))
    assert (heat.axes, heat.profile.scales, heat.profile.offsets) == ("TCYX", (0.01,), (273,))
    assert heat.profile.tags["PLANE_DATES"].endswith("2020-02-01T00:00:00,2020-03-01T12:00:00")


@pytest.mark.parametrize(
    "name",
    ["CT_small", "MR_small_RLE", "MR_small_jp2klossless", "examples_ybr_color", "rtdose"],
)
def test_scanners_files_read_as_pydicom_rescales_them(name):
    raster, file = open_raster(DICOM / f"{name}.dcm"), pydicom.dcmread(DICOM / f"{name}.dcm")
    expected = pydicom.pixels.apply_modality_lut(file.pixel_array, file)
    assert_array_equal(np.moveaxis(raster[...], -3, -1).squeeze(), expected)
    assert str(file.PatientName) not in repr(vars(raster.profile))


@pytest.mark.parametrize(
    ("name", "plain"),
    [("MR_small_jpeg_ls_lossless", "MR_small"), ("SC_rgb_jpeg_gdcm", "SC_rgb_rle")],
)
def test_lossless_jpeg_in_dicom_gives_the_plain_file_s_values(name, plain):
    assert_array_equal(*(open_raster(DICOM / f"{one}.dcm")[...] for one in (name, plain)))


def test_a_dicom_folder_is_a_volume_in_the_order_of_its_places(tmp_path):
    file = pydicom.dcmread(DICOM / "CT_small.dcm")
    stored = file.pixel_array
    for name, z in {"a": 2, "b": 0, "c": 1, "d": 3}.items():
        file.ImagePositionPatient, file.PixelData = [0, 0, 2.5 * z], (stored + z).tobytes()
        file.save_as(tmp_path / name)
    volume = open_raster(tmp_path)
    assert_array_equal(volume[:, 0, 9, 9], stored[9, 9] - 1024 + np.arange(4))
    assert volume.profile.spacing == {"X": 0.661468, "Y": 0.661468, "Z": 2.5}
    (tmp_path / "c").unlink()
    assert "unevenly spaced" in open_raster(tmp_path).notes[0]
    shutil.copy(DICOM / "MR_small.dcm", tmp_path)
    assert len(series_in(tmp_path)) == 2


def test_heic_is_upright_and_keeps_its_exif_without_the_turn(tmp_path):
    raster = open_raster(heic_file(tmp_path / "a.heic"))
    stored = np.kron(VALUES[0, 0, 0, :6, :8] // 16, np.ones((8, 8)))
    assert_allclose(raster[1], np.rot90(stored, -1), atol=2)
    write_raster(tmp_path / "a.jpg", raster)
    with Image.open(tmp_path / "a.jpg") as picture:
        assert dict(picture.getexif()) == {271: "Maker"}


def test_a_raw_file_is_developed_upright_and_has_its_mosaic(tmp_path):
    mosaic = np.tile(np.array([[2048, 1024], [1024, 256]], "u2"), (24, 32))
    path = dng_file(tmp_path / "a.dng", mosaic, orientation=6)
    picture, linear = open_raster(path), np.array([2048, 1024, 256]) / 4095
    assert (picture.shape, picture.notes) == ((3, 64, 48), ())
    assert_allclose(open_raster(f"{path}#linear")[:, 30, 20] / 65535, linear, atol=0.002)
    assert_allclose(picture[:, 30, 20] / 65535, 1.055 * linear ** (1 / 2.4) - 0.055, atol=0.005)
    assert_array_equal(open_raster(f"{path}#mosaic")[0], mosaic)
    with pytest.raises(ValueError, match="camera raw"):
        open_raster(path.rename(tmp_path / "a.tif"))


def test_a_picture_behind_a_thumbnail_is_the_one_that_is_read(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(VALUES[0, 0, 0, ::4, ::4], subfiletype=1, subifds=1, metadata=None)
        file.write(VALUES[0, 0, 0], metadata=None)
    assert_array_equal(open_raster(tmp_path / "a.tif")[0], VALUES[0, 0, 0])


@pytest.mark.parametrize(
    "tags",
    [
        [(34682, "s", 0, "[Scan]\r\nPixelWidth=2e-008\r\nPixelHeight=2e-008\r\n")],
        [(34118, "s", 0, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 20.0 nm\r\n")],
        [(34118, "s", 0, "0\r\nAP_WIDTH\r\nWidth = 640.0 nm\r\n")],
        [(50431, "B", 35, b"PixelSizeX=2.0e-8\nPixelSizeY=2.0e-8")],
        [(65003, "s", 0, "nm"), (65009, "d", 1, 20.0)],
        [],
    ],
)
def test_an_electron_microscope_s_pixel_size_beats_the_screen_s(tmp_path, tags):
    screen = {"resolution": (96, 96), "resolutionunit": "inch", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", VALUES[0, 0, 0], extratags=tags, **screen)
    write_raster(tmp_path / "b.ome.tif", open_raster(tmp_path / "a.tif"))
    spacing = open_raster(tmp_path / "b.ome.tif").profile.spacing
    assert spacing == pytest.approx({"X": 0.02, "Y": 0.02} if tags else {})
