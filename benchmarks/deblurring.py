"""deblur at its defaults, beside the best Wiener filter."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
import skimage.data
from scipy import ndimage
from scipy.signal import fftconvolve
from skimage.restoration import wiener

import napari_proximal as px
from benchmarks import _photos as photos
from benchmarks._harness import DATA, best_time, psnr, table
from napari_proximal.restoration import psf_from_model

Images = list[np.ndarray]
BALANCES = np.geomspace(2e-3, 2, 19)


def shakes() -> Images:
    kernels = [np.loadtxt(DATA / "kernels" / f"levin-{n}.txt") for n in (1, 2, 3, 4)]
    return [kernel / kernel.sum() for kernel in kernels]


def wiener_scores(image: np.ndarray, psf: np.ndarray, truth: np.ndarray) -> list[float]:
    pad = 64
    padded = np.pad(image, pad, "edge")
    results = (wiener(padded, psf, b)[pad:-pad, pad:-pad].clip(0) for b in BALANCES)
    return [psnr(result, truth) for result in results]


def row(truths: Images, psfs: Images, spoil: Callable[[Images], Images], noise: str) -> list[str]:
    pairs = list(zip(truths, cycle(psfs)))
    spoilt = spoil([fftconvolve(x, k, "valid").astype(np.float32) for x, k in pairs])
    scores = []
    for image, (scene, psf) in zip(spoilt, pairs, strict=True):
        truth = scene[len(psf) // 2 : -(len(psf) // 2), len(psf) // 2 : -(len(psf) // 2)]
        cleaned = ndimage.median_filter(image, 5) if noise == "impulse" else image
        results = [px.deblur(image, psf, noise=noise, prior=p).image for p in ("tv", "auto")]
        scores.append([max(wiener_scores(cleaned, psf, truth)), *(psnr(x, truth) for x in results)])
    peer, tv, auto = np.mean(scores, axis=0)
    return [f"{peer:.2f}", f"{tv:.2f}", f"{auto:.2f}", f"{auto - peer:+.2f}"]


def picture() -> None:
    psf = psf_from_model("motion:15,30")
    scene = skimage.data.camera()[60:290, 160:390] / 255
    (blurred,) = photos.with_grain([ndimage.convolve(scene, psf)[19:-19, 19:-19]], 0.005)
    (spoilt,) = photos.with_impulses([blurred], 0.2, True)
    results = px.deblur(blurred, psf).image, px.deblur(spoilt, psf, noise="impulse").image
    photos.save_picture("deblur.jpg", [[blurred, results[0], spoilt, results[1]]])


def run() -> str:
    picture()
    clean, kernels = photos.standard(), shakes()
    lenses = [psf_from_model(name) for name in ("gaussian:1.6", "disc:3", "airy:3")]

    def grain(images: Images) -> Images:
        return photos.with_grain(images, 0.01)

    cases = [
        ("Shake, noise 0.01", clean, kernels, grain, "gaussian"),
        ("The same, scikit-image's", photos.bundled(), kernels, grain, "gaussian"),
        ("Gaussian, disc and Airy, noise 0.01", clean, lenses, grain, "gaussian"),
        (
            "Shake, noise 0.01, 30% salt and pepper",
            clean,
            kernels,
            lambda x: photos.with_impulses(grain(x), 0.3, True),
            "impulse",
        ),
        (
            "Shake, Poisson, 1000 at white",
            clean,
            kernels,
            lambda x: photos.with_photons(x, 1000),
            "poisson",
        ),
        (
            "Shake, rounded to 32 levels",
            clean,
            kernels,
            lambda xs: [(31 * x).round() / 31 for x in grain(xs)],
            "uniform",
        ),
    ]
    rows = [[name, *row(*case)] for name, *case in cases]
    (image,) = grain([fftconvolve(np.tile(clean[1], (2, 2)), kernels[0], "same")])
    tv, auto = (
        best_time(lambda p=p: px.deblur(image, kernels[0], prior=p), 2) for p in ("tv", "auto")
    )
    return f"""## Deblurring

Mean PSNR (dB) on the seven 256² photographs, or on 256² crops of scikit-image's where it says so.
The four camera shakes of Levin and others (2009) are used in turn, by `valid` convolution, so the
scene goes on past the frame. `deblur` is told the PSF and the kind of noise. The peer is
scikit-image's Wiener filter on the image edge-padded by 64 pixels, with its balance tuned on each
photograph's truth, and after a 5×5 median where there are impulses.

{table(["Damage", "Wiener", "`tv`", "Default", "Gain"], rows)}

At 512², warm, the default takes {auto:.2f} s and `tv` {tv:.2f} s."""
