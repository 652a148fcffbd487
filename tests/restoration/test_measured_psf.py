"""PSFs as people have them: bead images, optics written as a model, and one for each channel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_proximal as px
from napari_proximal._core import listening
from napari_proximal.restoration.physics.psf import check_psf, psf_from_model, same_size

PLANE, VOLUME = (1, 128, 128), (1, 40, 128, 128)
OPTICS = {"na": 1.4, "wavelength": 0.52}


def spot(side=41, width=1.5, at=(0, 0)):
    rows, columns = np.indices((side, side)) - side // 2 - np.reshape(at, (2, 1, 1))
    return np.exp(-(rows**2 + columns**2) / (2 * width**2))


def checked(psf, shape=PLANE):
    with listening() as heard:
        kernel = check_psf(psf, shape)
    return kernel, *(
        " ".join(t for h in heard for t in getattr(h, k)) for k in ("notes", "warnings")
    )


def distance(kernel, truth):
    a, b = same_size([kernel, truth / truth.sum()])
    return np.linalg.norm(a - b) / np.linalg.norm(b)


BEADS = {
    "offset": lambda rng: rng.poisson(3000 * spot() + 100).astype("u2"),
    "noiseless": lambda rng: 3000 * spot() + 100,
    "tight crop": lambda rng: rng.poisson(3000 * spot(11) + 100),
    "faint on a high offset": lambda rng: rng.normal(400 * spot() + 2000, 3),
    "few photons of background": lambda rng: rng.poisson(3000 * spot() + 3),
    "subtracted and clipped": lambda rng: rng.normal(1000 * spot(), 10).clip(0),
    "subtracted": lambda rng: rng.normal(1000 * spot(), 10),
    "too much subtracted": lambda rng: rng.normal(1000 * spot() - 30, 3),
    "off centre": lambda rng: rng.poisson(3000 * spot(at=(7, -4)) + 100),
    "clean but off centre": lambda rng: spot(at=(3, -2)),
    "for an FFT": lambda rng: np.fft.ifftshift(spot(32)),
    "larger than the image": lambda rng: spot(256),
    "hot pixel": lambda rng: rng.poisson(3000 * spot() + 100) + 4000 * (spot(at=(15, 9)) == 1),
}


@pytest.mark.parametrize("name", BEADS)
def test_a_bead_is_mended_with_a_word_and_only_once(name, rng):
    kernel, notes, warnings = checked(BEADS[name](rng))
    assert distance(kernel, spot()) < 0.06
    assert "PSF" in notes
    assert not warnings
    again, notes, _ = checked(kernel)
    assert_allclose(again, kernel)
    assert not notes


def test_a_widefield_bead_is_mended_in_three_axes(rng):
    clean = px.microscope_psf((0.2, 0.1, 0.1), shape=(31, 45, 45), **OPTICS)
    bead = rng.poisson(30_000 * clean[4:, :-6] / clean.max() + 100)
    kernel, notes, _ = checked(bead, VOLUME)
    assert "background of 10" in notes
    assert "centred" in notes
    clean[:4] = clean[:, -6:] = 0
    assert distance(kernel, clean) < 0.06


def clean_psfs(rng):
    rows, columns = np.indices((31, 31)) - 15
    one_sided = np.zeros((15, 15))
    one_sided[7, 7:] = 1
    yield from (psf_from_model(m) for m in ("airy:3", "disc:6", "motion:15,40", "gaussian:2"))
    yield from (np.ones((9, 9)), np.eye(11), rng.random((9, 9)), spot(8), one_sided, spot(7, 2))
    yield from ((1 + (rows**2 + columns**2) / 9.0) ** -power for power in (1.5, 2.5))
    for step in (0.04, 0.065, 0.13, 0.2):
        yield px.microscope_psf(step, **OPTICS)
        yield px.microscope_psf((0.3, step, step), shape=(15, 21, 21), sample=1.4, **OPTICS)


def test_a_clean_psf_is_only_scaled(rng):
    for psf in clean_psfs(rng):
        kernel, notes, _ = checked(psf, VOLUME if psf.ndim == 3 else PLANE)
        assert_array_equal(kernel, psf / psf.sum())
        assert not notes


def test_published_psfs_pass_without_a_word(data):
    import tifffile

    psfs = [np.loadtxt(path) for path in sorted((data / "kernels").glob("*.txt"))]
    for psf in [*psfs, tifffile.imread(data / "volumes" / "bars_psf.tif").astype(float)]:
        kernel, *said = checked(psf, VOLUME if psf.ndim == 3 else PLANE)
        assert_array_equal(kernel, psf / psf.sum())
        assert said == ["", ""]


@pytest.mark.parametrize(
    ("psf", "doubt"),
    [
        (3000 * spot(9, 2) + 300, "does not fall to zero"),
        (255 - 200 * spot(), "dark spot"),
        (1000 * (spot() + spot(at=(9, 3))) + 100, "2 separate spots"),
        (np.pad(np.eye(5), (1, 15)), "shifts the result"),
        (np.random.default_rng(0).poisson(9000 * spot() + 100).clip(0, 4095), "saturated"),
    ],
)
def test_what_is_doubtful_gets_a_warning(psf, doubt):
    assert doubt in checked(psf)[2]


def test_a_psf_may_be_deeper_than_the_stack():
    psf = px.microscope_psf((0.2, 0.1, 0.1), shape=(41, 21, 21), **OPTICS)
    kernel, notes, _ = checked(psf, (1, 6, 32, 32))
    assert_allclose(kernel, psf[15:26] / psf[15:26].sum())
    assert "cropped" in notes
    assert check_psf("gaussian:2,1,1", (1, 8, 32, 32)).shape == (13, 7, 7)


def test_optics_are_a_model_with_a_wavelength_for_each_channel():
    text = "confocal: na=1.2, immersion=water, wavelength=520nm/0.6, spacing=0.3/0.1/0.1"
    for kernel, light in zip(check_psf(text, (2, 40, 64, 64)), (0.52, 0.6), strict=True):
        alone = px.microscope_psf(
            (0.3, 0.1, 0.1), na=1.2, immersion=1.333, wavelength=light, kind="confocal"
        )
        assert distance(kernel, alone) < 1e-9
    flat = check_psf("widefield:na=1.4,wavelength=0.52,spacing=0.3,0.1,0.1", PLANE)
    assert_allclose(flat, px.microscope_psf(0.1, **OPTICS))


@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (["disc:2", "disc:3"], "2 PSFs, but the image has 3 channels"),
        (np.ones((2, 5, 5)), "one for each of the 3"),
        ("widefield:na=1.4,wavelength=0.5/0.6,spacing=0.1", "2 PSFs"),
        ("widefield:na=1.4", "needs the emitted wavelength in µm and the voxel size"),
        ("widefield:1.4,0.5", "Name each value"),
        ("widefield:na=1,4,wavelength=0.5,spacing=0.1", "decimals with a point"),
        ("widefield:wavelenght=0.5", "Did you mean 'wavelength'"),
        ("widefield:na=high", "na=high"),
        ("gaussian:2,1,1", "--stack volume"),
    ],
)
def test_wrong_psfs_are_refused_with_their_cause(psf, message):
    with pytest.raises(ValueError, match=message):
        check_psf(psf, (3, 48, 48))


@pytest.fixture
def two_channels(rng):
    scene = ndimage.gaussian_filter(rng.random((2, 40, 40)), (0, 1, 1)) > 0.5
    psfs = [psf_from_model("motion:7,0"), psf_from_model("motion:7,90")]
    blurred = np.array([ndimage.convolve(1.0 * x, k) for x, k in zip(scene, psfs, strict=True)])
    return scene, blurred + rng.normal(0, 0.003, scene.shape), psfs


@pytest.mark.parametrize(
    "run",
    [
        lambda x, psf: px.deblur(x, psf, sigma=0.003, channel_axis=0),
        lambda x, psf: px.deblur(x, psf, sigma=0.003, boundary="reflect", channel_axis=0),
        lambda x, psf: px.deblur(x, psf, prior="tv", weight=3e-4, channel_axis=0),
        lambda x, psf: px.fuse([x, x], [psf, psf], sigmas=(0.003, 0.003), channel_axis=0),
        lambda x, psf: px.zoom(x, 1, psf=psf, sigma=0.003, channel_axis=0),
        lambda x, psf: px.resample(
            x, np.zeros((2, 40, 40)), displacement=True, psf=psf, sigma=0.003, channel_axis=0
        ),
    ],
    ids=["deblur", "reflect", "tv", "fuse", "zoom", "resample"],
)
def test_every_tool_takes_a_psf_for_each_channel(run, two_channels):
    scene, blurred, psfs = two_channels
    errors = np.std(run(blurred, psfs).image - scene, axis=(1, 2))
    assert (errors < 0.5 * np.std(blurred - scene, axis=(1, 2))).all()


def test_degrade_blurs_each_channel_with_its_own_psf(two_channels):
    scene, blurred, psfs = two_channels
    last = np.moveaxis(1.0 * scene, 0, -1)
    result = px.degrade(
        last, damage="blur", psf=np.dstack(same_size(psfs)), sigma=0, channel_axis=-1
    )
    assert_allclose(np.moveaxis(result.image, -1, 0), blurred, atol=0.02)
