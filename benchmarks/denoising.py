"""denoise at its defaults, beside the usual tool for each noise."""

from collections.abc import Callable
from time import process_time

import numpy as np
import skimage.data
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_proximal as px
from benchmarks import _photos as photos
from benchmarks._harness import psnr, seconds, table

SIGMA = 25 / 255
Restorer = Callable[[np.ndarray], np.ndarray]


def non_local_means(image: np.ndarray, sigma: float = SIGMA) -> np.ndarray:
    axis = -1 if image.ndim == 3 else None
    return denoise_nl_means(image, 5, 6, h=0.6 * sigma, sigma=sigma, channel_axis=axis)


def ours(**options: object) -> Restorer:
    return lambda x: px.denoise(x, channel_axis=-1 if x.ndim == 3 else None, **options).image


def best_of(filters: list[Restorer], spoilt: list[np.ndarray], truths: list[np.ndarray]) -> float:
    """With the best filter for each photograph, which only the truth can tell."""
    pairs = zip(spoilt, truths, strict=True)
    return float(np.mean([max(psnr(f(x), truth) for f in filters) for x, truth in pairs]))


def quality() -> str:
    medians = [lambda x, n=n: ndimage.median_filter(x, n) for n in (3, 5, 7)]
    gaussians = [lambda x, w=w: ndimage.gaussian_filter(x, w) for w in np.geomspace(0.4, 3, 12)]
    ramp = np.linspace(5, 40, 256) / 255
    clean, bundled, colour = photos.standard(), photos.bundled(), photos.colour()
    rng = np.random.default_rng(3)
    bounded = [(x + 3**0.5 * SIGMA * rng.uniform(-1, 1, x.shape)).astype("f4") for x in clean]
    means, median, gaussian = "non-local means", "best median", "best Gaussian filter"
    peers = {means: [non_local_means], median: medians, gaussian: gaussians}
    cases = [
        ("Gaussian, 25/255", clean, photos.with_grain(clean, SIGMA), "gaussian", means, "+0.4"),
        (
            "The same, scikit-image's",
            bundled,
            photos.with_grain(bundled, SIGMA),
            "gaussian",
            means,
            "",
        ),
        ("The same, in colour", colour, photos.with_grain(colour, SIGMA), "gaussian", means, ""),
        ("Rising from 5 to 40/255", clean, photos.with_grain(clean, ramp), "gaussian", means, ""),
        ("Uniform, σ = 25/255", clean, bounded, "uniform", means, ""),
        (
            "40% salt and pepper",
            clean,
            photos.with_impulses(clean, 0.4, True),
            "impulse",
            median,
            "> 0",
        ),
        (
            "20% random values",
            clean,
            photos.with_impulses(clean, 0.2, False),
            "impulse",
            median,
            "",
        ),
        ("Poisson, 30 at white", clean, photos.with_photons(clean, 30), "poisson", gaussian, "> 0"),
        ("Poisson, 2 at white", clean, photos.with_photons(clean, 2), "poisson", gaussian, "> 0"),
    ]
    rows = []
    for name, truths, spoilt, noise, peer, target in cases:
        theirs = best_of(peers[peer], spoilt, truths)
        auto, tv = (
            photos.score(ours(noise=noise, prior=p), spoilt, truths) for p in ("auto", "tv")
        )
        figures = f"{theirs:.2f}", f"{tv:.2f}", f"{auto:.2f}", f"{auto - theirs:+.2f}"
        rows.append([name, peer, *figures, target])
    return table(["Noise", "Peer", "Its PSNR", "`tv`", "Default", "Gain", "Target"], rows)


def clocks(restore: Restorer, image: np.ndarray) -> np.ndarray:
    """The least wall time of five runs, and the least CPU time of all threads together."""
    times = []
    for _ in range(5):
        began = process_time()
        times.append((seconds(lambda: restore(image)), process_time() - began))
    return np.min(times, axis=0)


def speed() -> str:
    grey, colour = photos.standard()[1], photos.colour()[0]
    rows = []
    for name, image in (("256²", grey), ("256² RGB", colour), ("1024²", np.tile(grey, (4, 4)))):
        (noisy,) = photos.with_grain([image], SIGMA)
        theirs, mine = (clocks(f, noisy) for f in (non_local_means, ours()))
        cells = (f"{1e3 * wall:.0f} ({1e3 * cpu:.0f})" for wall, cpu in (theirs, mine))
        rows.append([name, *cells, "{:.1f}× ({:.1f}×)".format(*theirs / mine), "1×"])
    return table(["Image", "Non-local means (ms)", "Default (ms)", "Faster by", "Target"], rows)


def picture() -> None:
    face = [skimage.data.astronaut()[30:222, 130:322].astype(np.float32) / 255]
    spoilt = {
        "gaussian": photos.with_grain(face, SIGMA)[0],
        "impulse": photos.with_impulses(face, 0.4, True)[0],
        "poisson": photos.with_photons(face, 10)[0],
    }
    results = [ours(noise=noise)(image) for noise, image in spoilt.items()]
    photos.save_picture("denoise.jpg", [list(spoilt.values()), results])


def run() -> str:
    picture()
    unchanged = [psnr(px.denoise(x).image, x) for x in photos.standard() + photos.bundled()]
    return f"""## Denoising

Mean PSNR (dB) on the seven 256² photographs, or on 256² crops of scikit-image's where it says so.
`denoise` is told the kind of noise and nothing else. Non-local means is scikit-image's, with
σ = 25/255, h = 0.6σ, patch 5 and distance 6. "Best" filters are tuned on each photograph's truth.

{quality()}

Given the 16 clean photographs, the default returns them at a median of
{np.median(unchanged):.0f} dB, and at worst {min(unchanged):.0f} dB.

Time, warm, with the estimation of the noise included. In brackets, the CPU time of all cores
together; non-local means uses one.

{speed()}"""
