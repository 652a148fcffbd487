"""deblur with no PSF, and microscope_psf beside psfmodels."""

import numpy as np
from PIL import Image
from scipy.signal import fftconvolve

import napari_proximal as px
from benchmarks import _photos as photos
from benchmarks._harness import DATA, best_time, psnr, seconds, table
from benchmarks.deblurring import shakes
from napari_proximal.restoration.physics.psf import estimate_psf, psf_from_model

MARGIN = 15
Pairs = list[tuple[np.ndarray, np.ndarray]]


def aligned_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """At the best shift, to a quarter of a pixel, away from the frame."""
    inner = truth[MARGIN:-MARGIN, MARGIN:-MARGIN]
    energy = fftconvolve(image**2, np.ones(inner.shape), "valid")
    errors = (energy - 2 * fftconvolve(image, inner[::-1, ::-1], "valid"))[1:-1, 1:-1]
    top, left = np.add(np.unravel_index(errors.argmin(), errors.shape), 1)

    def moved(values: np.ndarray, start: float, length: int) -> np.ndarray:
        first, share = int(start), start % 1
        return (values[first:][:length] * (1 - share) + values[first + 1 :][:length] * share).T

    steps = np.arange(-0.75, 1, 0.25)
    rows = [moved(image, top + step, len(inner)) for step in steps]
    return max(psnr(moved(r, left + step, inner.shape[1]), inner) for r in rows for step in steps)


def levin() -> Pairs:
    def read(name: str) -> np.ndarray:
        return np.asarray(Image.open(DATA / "shaken" / f"{name}.png"), np.float32) / 255

    return [(read(f"im{i}_shake{k}"), read(f"im{i}_sharp")) for i in (1, 2) for k in range(1, 9)]


def simulated(psfs: list[np.ndarray]) -> Pairs:
    """Every other one of scikit-image's photographs, with the PSFs in turn."""
    scenes = photos.bundled()[::2]
    psfs = (psfs * len(scenes))[: len(scenes)]
    blurred = [fftconvolve(x, psf, "valid") for x, psf in zip(scenes, psfs, strict=True)]
    cuts = [slice(len(psf) // 2, -(len(psf) // 2) or None) for psf in psfs]
    truths = [x[cut, cut] for x, cut in zip(scenes, cuts, strict=True)]
    return list(zip(photos.with_grain(blurred, 0.005), truths, strict=True))


def row(name: str, pairs: Pairs) -> list[str]:
    before = np.array([aligned_psnr(image, truth) for image, truth in pairs])
    after = np.array([aligned_psnr(px.deblur(image).image, truth) for image, truth in pairs])
    print(name, before.round(1), after.round(1), flush=True)
    means = f"{before.mean():.2f}", f"{after.mean():.2f}"
    return [f"{name} ({len(pairs)})", *means, f"{(after - before).min():+.1f}"]


def quality() -> str:
    def models(*names: str) -> Pairs:
        return simulated([psf_from_model(name) for name in names])

    rows = [
        row("Levin's real shakes", levin()),
        row("Simulated shake", simulated(shakes())),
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

Mean PSNR (dB) of `deblur` with nothing given, at the best shift to a quarter pixel, 15 pixels from
the frame. The simulated rows are scikit-image's photographs with noise 0.005. No row is held out:
the constants were chosen on Levin's images, and on simulated blurs of these and other photographs.
"""
    return "\n\n".join([method.strip(), *parts])


def run() -> str:
    return section(quality(), times(), optics())
