import numpy as np
import pytest
import tifffile

from napari_proximal.io import Profile, open_psf, open_raster, read_psf, write_psf

OME = """<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0">
<Objective ID="Objective:0" LensNA="0.45" Immersion="Air"/>
<Objective ID="Objective:1" LensNA="1.2" Immersion="Water"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="8" SizeY="8" SizeC="2" SizeZ="1"
 SizeT="1">
<Channel ID="Channel:0" EmissionWavelength="520" ExcitationWavelength="488"
 AcquisitionMode="LaserScanningConfocalMicroscopy"/>
<Channel ID="Channel:1" EmissionWavelength="0.61" EmissionWavelengthUnit="um"/>
<TiffData/></Pixels></Image></OME>"""


def test_optics_are_those_of_the_objective_in_use(tmp_path):
    pixels = np.zeros((2, 8, 8), "u2")
    tifffile.imwrite(tmp_path / "a.ome.tif", pixels, description=OME, metadata=None)
    assert open_raster(tmp_path / "a.ome.tif").profile.optics == {
        "na": 1.2,
        "immersion": 1.333,
        "wavelength": (0.52, 0.61),
        "excitation": (0.488, None),
        "kind": "confocal",
    }


@pytest.mark.parametrize(
    ("info", "optics"),
    [
        ("NA = 1.42\nAntenna = 1.1", {"na": 1.42}),
        (
            "Numerical Aperture: 1,4\nWavelength 1 (in nm) = 525\nWavelength 2 (in nm) = 632",
            {"na": 1.4, "wavelength": (0.525, 0.632)},
        ),
        (
            "Information|Instrument|Objective|LensNA = 0.8\n"
            "Information|Instrument|Objective|Immersion = Air\n"
            "Information|Image|Channel|EmissionWavelength #1 = 465",
            {"na": 0.8, "immersion": 1.0},  # One wavelength cannot be given to either channel.
        ),
        ("NA = 0.3\nNA = 1.4\nRefractive Index = 0", {}),
    ],
)
def test_optics_are_read_from_imagejs_info(tmp_path, info, optics):
    metadata = {"axes": "CYX", "Info": info}
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((2, 8, 8), "u2"), imagej=True, metadata=metadata)
    assert open_raster(tmp_path / "a.tif").profile.optics == optics


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a.tif", "a.npy", "a.png"])
def test_a_saved_psf_is_read_back(tmp_path, rng, name):
    psf = rng.dirichlet(np.ones(35)).reshape(5, 7)
    write_psf(tmp_path / name, psf)
    found = read_psf(tmp_path / name)
    np.testing.assert_allclose(found / found.sum(), psf, atol=2e-6)


@pytest.mark.parametrize("shape", [(5, 7), (3, 5, 7)])
def test_a_psf_keeps_its_channels_and_its_voxels(tmp_path, rng, shape):
    psfs = list(rng.random((3, *shape), np.float32))
    sizes = {"Z": 0.3, "Y": 0.1, "X": 0.1}
    write_psf(tmp_path / "a.tif", psfs, Profile(spacing=sizes | {"T": 2}, unit="µm"))
    found, profile = open_psf(tmp_path / "a.tif")
    assert isinstance(found, list)
    np.testing.assert_array_equal(found, psfs)
    assert profile.spacing == pytest.approx({a: sizes[a] for a in "ZYX"[-len(shape) :]})
