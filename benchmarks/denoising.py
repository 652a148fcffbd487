"""denoise at its defaults, beside the usual tool for each noise."""

from collections.abc import Callable
from time import process_time

import bm3d
import numpy as np
import skimage.data
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_proximal as px
from benchmarks import _photos as photos
from benchmarks._harness import DETAILS, psnr, seconds, table
from napari_proximal.restoration.noise._poisson import destabilise, stabilise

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


def stabilised_means(peak: float) -> Restorer:
    """Non-local means after Anscombe's transform, with the true gain and the unbiased inverse."""
    return lambda x: destabilise(non_local_means(stabilise(peak * x), 1.0)) / peak


def means_by_column(levels: np.ndarray) -> Restorer:
    """Non-local means at eight levels, blended by the true level of each column."""
    steps = np.linspace(levels.min(), levels.max(), 8)
    shares = [np.interp(levels, steps, row) for row in np.eye(len(steps))]
    return lambda x: sum(w * non_local_means(x, s) for w, s in zip(shares, steps, strict=True))


def quality() -> str:
    ramp = np.linspace(5, 40, 256) / 255
    clean, bundled, colour = photos.standard(), photos.bundled(), photos.colour()
    rng = np.random.default_rng(3)
    bounded = [(x + 3**0.5 * SIGMA * rng.uniform(-1, 1, x.shape)).astype("f4") for x in clean]
    means = "non-local means", [non_local_means]
    median = "best median", [lambda x, n=n: ndimage.median_filter(x, n) for n in (3, 5, 7)]
    package = "`bm3d`", [lambda x: bm3d.bm3d(x, SIGMA)]
    local = "the same, by column", [means_by_column(ramp)]
    gaussians = [lambda x, w=w: ndimage.gaussian_filter(x, w) for w in np.geomspace(0.4, 3, 12)]
    cases = [
        ("Gaussian, 25/255", clean, photos.with_grain(clean, SIGMA), package),
        ("Gaussian, 25/255", clean, photos.with_grain(clean, SIGMA), means),
        ("The same, scikit-image's", bundled, photos.with_grain(bundled, SIGMA), means),
        ("The same, in colour", colour, photos.with_grain(colour, SIGMA), means),
        ("Uniform, σ = 25/255", clean, bounded, means),
        ("Rising from 5 to 40/255", clean, photos.with_grain(clean, ramp), local),
        ("40% salt and pepper", clean, photos.with_impulses(clean, 0.4, True), median),
        ("20% random values", clean, photos.with_impulses(clean, 0.2, False), median),
    ]
    for peak in (30, 2):
        peer = "best of Anscombe + non-local means, Gaussian", [stabilised_means(peak), *gaussians]
        cases.append((f"Poisson, {peak} at white", clean, photos.with_photons(clean, peak), peer))
    rows = []
    for name, truths, spoilt, (peer, filters) in cases:
        theirs, mine = best_of(filters, spoilt, truths), photos.score(ours(), spoilt, truths)
        rows.append([name, peer, f"{theirs:.2f}", f"{mine:.2f}", f"{mine - theirs:+.2f}"])
    return table(["Noise", "Peer", "Its PSNR", "Default", "Gain"], rows)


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
        rows.append([name, *cells, "{:.1f}× ({:.1f}×)".format(*theirs / mine)])
    return table(["Image", "Non-local means (ms)", "Default (ms)", "Faster by"], rows)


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
`denoise` is told nothing, not even the kind of noise; peers get its true level. Non-local means is
scikit-image's, with h = 0.6σ, patch 5 and distance 6.
"Best" filters are tuned on each photograph's truth.

{quality()}

Given the 16 clean photographs, the default returns them at a median of
{np.median(unchanged):.0f} dB, and at worst {min(unchanged):.0f} dB.

{DETAILS}

Time, warm, with the estimation of the noise included. In brackets, the CPU time of all cores
together; non-local means uses one.

{speed()}"""
