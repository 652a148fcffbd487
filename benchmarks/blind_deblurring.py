"""deblur with no PSF, and microscope_psf beside psfmodels."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy.signal import fftconvolve

import napari_proximal as px
from benchmarks import _photos as photos
from benchmarks._harness import DATA, DETAILS, best_time, psnr, seconds, table
from benchmarks.deblurring import shakes
from napari_proximal.restoration.physics.psf import estimate_psf, psf_from_model

Pairs = list[tuple[np.ndarray, np.ndarray]]


def aligned_psnr(image: np.ndarray, truth: np.ndarray, margin: int, fits_gain: bool) -> float:
    """At the best shift, to a quarter of a pixel, away from the frame."""
    image, inner = np.atleast_3d(image), np.atleast_3d(truth)[margin:-margin, margin:-margin]
    ones, centred = np.ones(inner.shape), inner - inner.mean()
    sums, squares = (fftconvolve(image**power, ones, "valid") for power in (1, 2))
    likeness = fftconvolve(image, np.flip(centred), "valid") / np.sqrt(
        squares - sums**2 / ones.size
    )
    likeness = likeness[1:-1, 1:-1, 0]
    top, left = np.add(np.unravel_index(likeness.argmax(), likeness.shape), 1)

    def moved(values: np.ndarray, start: float, length: int) -> np.ndarray:
        first, share = int(start), float(start % 1)
        mixed = values[first:][:length] * (1 - share) + values[first + 1 :][:length] * share
        return mixed.swapaxes(0, 1)

    def score(x: np.ndarray) -> float:
        return psnr(x * float(np.mean(x * inner) / np.mean(x * x)) if fits_gain else x, inner)

    steps = np.arange(-0.75, 1, 0.25)
    rows = [moved(image, top + step, len(inner)) for step in steps]
    return max(score(moved(r, left + step, inner.shape[1])) for r in rows for step in steps)


def read(path: Path) -> np.ndarray:
    return np.asarray(Image.open(path), np.float32) / 255


def deblurred(image: np.ndarray, psf: np.ndarray | None = None) -> np.ndarray:
    return px.deblur(image, psf, channel_axis=-1 if image.ndim == 3 else None).image


def levin() -> Pairs:
    shots = sorted((DATA / "shaken").glob("im*_shake*.png"))
    return [(read(path), read(path.with_name(f"{path.name[:3]}_sharp.png"))) for path in shots]


def koehler() -> Pairs:
    shots, window = sorted((DATA / "shaken-jpeg").glob("*_blurred.png")), np.s_[96:608, 144:656]
    return [(read(p)[window], read(p.with_name(f"{p.name[0]}_sharp.png"))[window]) for p in shots]


def clean() -> list[np.ndarray]:
    return [read(path)[..., :3] for path in sorted((DATA / "clean").glob("*.png"))]


def shaken(psf: np.ndarray) -> Pairs:
    window = np.s_[128:448, 128:448]
    blurred = [fftconvolve(x, psf[..., None], "same", axes=(0, 1))[window] for x in clean()]
    return list(
        zip(photos.with_grain(blurred, 1.5 / 255), (x[window] for x in clean()), strict=True)
    )


def simulated(psfs: list[np.ndarray]) -> Pairs:
    """Every other one of scikit-image's photographs, with the PSFs in turn."""
    scenes = photos.bundled()[::2]
    psfs = (psfs * len(scenes))[: len(scenes)]
    blurred = [fftconvolve(x, psf, "valid") for x, psf in zip(scenes, psfs, strict=True)]
    cuts = [slice(len(psf) // 2, -(len(psf) // 2) or None) for psf in psfs]
    truths = [x[cut, cut] for x, cut in zip(scenes, cuts, strict=True)]
    return list(zip(photos.with_grain(blurred, 0.005), truths, strict=True))


def row(
    name: str,
    pairs: Pairs,
    margin: int = 15,
    fits_gain: bool = False,
    psf: np.ndarray | None = None,
) -> list[str]:
    before, after = np.transpose(
        [[aligned_psnr(x, b, margin, fits_gain) for x in (a, deblurred(a, psf))] for a, b in pairs]
    )
    print(name, before.round(1), after.round(1), flush=True)
    means = f"{before.mean():.2f}", f"{after.mean():.2f}"
    return [f"{name} ({len(pairs)})", *means, f"{(after - before).min():+.1f}"]


def recorded() -> str:
    """The table that `benchmarks.recorded` shows."""
    shake = shakes()[2]
    rows = [
        row("Levin's real shakes", levin()),
        row("Köhler's real shakes, as JPEG", koehler(), 40, True),
        row("Clean photographs under a shake", shaken(shake), 40, True),
        row("The same, given the PSF", shaken(shake), 40, True, shake),
    ]
    return table(["Source", "Input", "`deblur`", "Least gain"], rows)


def quality() -> str:
    def models(*names: str) -> Pairs:
        return simulated([psf_from_model(name) for name in names])

    rows = [
        row("Shake", simulated(shakes())),
        row("Defocus, radius 3 and 5", models("disc:3", "disc:5")),
        row("Gaussian, 1.2 and 2", models("gaussian:1.2", "gaussian:2")),
    ]
    return table(["Blur (images)", "Input", "Result", "Least gain"], rows)


def times() -> str:
    def estimate(image: np.ndarray) -> np.ndarray:
        return estimate_psf(lambda *window: image[None, *window], (1, *image.shape)).psf

    small = levin()[3][0]
    psf = estimate(small)
    quick = best_time(lambda: estimate(small)), best_time(lambda: px.deblur(small, psf))
    scene = np.pad(photos.photo("boat"), [(0, 3000 - 512), (0, 4000 - 512)], "symmetric")
    (large,) = photos.with_grain([fftconvolve(scene, shakes()[3], "same")], 0.005)
    slow = seconds(lambda: estimate(large)), seconds(lambda: px.deblur(large[:1500, :2000], psf))
    return (
        "Estimating takes {:.2f} s at 255², where a deblur with the PSF takes {:.2f} s. On 12 "
        "megapixels it takes {:.0f} s, and the deblur of a quarter of them {:.0f} s."
    ).format(*quick, *slow)


def optics() -> str:
    import psfmodels

    def distance(a: np.ndarray, b: np.ndarray) -> float:
        return float(np.linalg.norm(a - b / b.sum()) / np.linalg.norm(b / b.sum()))

    found = []
    for na, index, pixel in (1.4, 1.515, 0.065), (1.2, 1.333, 0.1), (0.75, 1.0, 0.16):
        ours = {"na": na, "wavelength": 0.52, "immersion": index, "shape": (21, 41, 41)}
        media = dict.fromkeys(("ni", "ni0", "ns"), index)
        theirs = {"dxy": pixel, "dz": 0.2, "NA": na, "model": "scalar"} | media
        wide = px.microscope_psf((0.2, pixel, pixel), **ours)
        spot = px.microscope_psf((0.2, pixel, pixel), kind="confocal", excitation=0.488, **ours)
        peer = psfmodels.confocal_psf(21, 41, ex_wvl=0.488, em_wvl=0.52, **theirs)
        found.append(
            [distance(wide, psfmodels.make_psf(21, 41, wvl=0.52, **theirs)), distance(spot, peer)]
        )
    return (
        "For three objectives, `microscope_psf` is within {:.1%} (widefield) and {:.1%} (confocal) "
        "of the scalar model of `psfmodels`, in ℓ²."
    ).format(*np.max(found, axis=0))


def section(*parts: str) -> str:
    method = """## Blind deblurring and microscope PSFs

Mean PSNR (dB) of `deblur` with nothing given, on scikit-image's photographs with noise 0.005,
scored as [Levin's shakes](#recorded-sources) are. Constants were chosen with these images in view.
"""
    return "\n\n".join([method.strip(), *parts])


def run() -> str:
    return section(quality(), optics(), DETAILS, times())
