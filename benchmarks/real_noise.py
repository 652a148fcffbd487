"""Correlated noise, stains and outliers: beside a tuned peer, in the other tools, and the cost."""

import tracemalloc
from time import process_time

import bm3d
import numpy as np
import tifffile
from scipy import ndimage

import napari_proximal as px
from benchmarks import _real as real
from benchmarks._harness import DATA, photo, psnr, table


def ours(image: np.ndarray, **options: object) -> np.ndarray:
    return px.denoise(image, channel_axis=-1 if image.ndim == 3 else None, **options).image


def beside_bm3d() -> str:
    """On the middle 128² of one picture from each camera, since the peer is slow."""
    middle, rows = np.s_[192:320, 192:320], []
    for name, noisy, truth in {shot[0]: shot for shot in real.cameras()}.values():
        part, clean = noisy[middle], truth[middle]
        level = float(np.std(part - clean))
        theirs = max(psnr(bm3d.bm3d_rgb(part, k * level), clean) for k in (2, 3, 4.5))
        rows.append([name, f"{theirs:.2f}", f"{psnr(ours(noisy)[middle], clean):.2f}"])
    return table(["Camera", "`bm3d_rgb`, best level", "Default"], rows)


def leak(**options: object) -> float:
    """The share of a change in the mitochondria's detail that appears among the nuclei."""
    stains = real.stains()[0]
    other = np.array([stains[0, ::-1], *stains[1:]])
    detail = stains[0] - other[0]
    detail -= ndimage.gaussian_filter(detail, 3)
    first, second = (px.denoise(x, channel_axis=0, **options).image[2] for x in (stains, other))
    return abs(float(np.sum((first - second) * detail) / np.sum(detail**2)))


def other_tools() -> str:
    rng, rows = np.random.default_rng(0), []
    truth = photo("monarch")
    small = truth.reshape(128, 2, 128, 2).mean(axis=(1, 3))
    first, second = (real.grain(truth.shape, 0.9, 8 / 255, rng) for _ in range(2))
    soft, holes = ndimage.gaussian_filter(truth, 1.5) + first, np.indices(truth.shape)[1] % 40 < 2
    runs = {
        "`deblur`": lambda **k: px.deblur(soft, "gaussian:1.5", **k),
        "`zoom`": lambda **k: px.zoom(small + first[:128, :128], sigma=None, **k),
        "`fuse`": lambda **k: px.fuse([soft, truth + 2 * second], ["gaussian:1.5", None], **k),
        "`inpaint`": lambda **k: px.inpaint(truth + first, holes, sigma=None, **k),
    }
    for name, run in runs.items():
        rows.append([name, *(f"{psnr(run(correlated=c).image, truth):.2f}" for c in (False, None))])
    return table(["Tool", "As white noise", "Default"], rows)


def outliers() -> str:
    rng, rows = np.random.default_rng(0), []
    images = {"Confocal": real.stains()[0][1], "Nikon D600": list(real.cameras())[4][1][..., 1]}
    for name, image in (images | {"Cameraman": photo("cameraman")}).items():
        image = image[:256, :256]
        hot = rng.random(image.shape) < 0.002
        spoilt = image + (hot * rng.uniform(0.4, 1.6, image.shape)).astype(np.float32)
        changed = px.denoise(spoilt, noise="outliers").image != spoilt
        rows.append([name, f"{changed[hot].mean():.1%}", f"{changed[~hot].mean():.3%}"])
    return table(["Image", "Hot pixels repaired", "Other pixels changed"], rows)


def cost(image: np.ndarray, **options: object) -> np.ndarray:
    """The least CPU time of three runs, and the most bytes of arrays."""
    times = []
    for _ in range(3):
        began = process_time()
        ours(image, **options)
        times.append(process_time() - began)
    tracemalloc.start()
    ours(image, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


def costs() -> str:
    shot, rows = next(real.cameras())[1], []
    for side in (512, 1024):
        image = np.tile(shot, (side // 512, side // 512, 1))
        white, default = cost(image, noise="gaussian", correlated=False, together=True), cost(image)
        each = default / side**2
        figures = f"{1e6 * each[0]:.1f}", f"{each[1]:.0f}"
        rows.append([f"{side}² RGB", *figures, *(f"{x:.1f}×" for x in default / white)])
    return table(["Image", "CPU µs a pixel", "Bytes a pixel", "Time to white", "Memory"], rows)


def run() -> str:
    spectrum = tifffile.imread(DATA / "noisy" / "cosmic-rays.tif")
    repaired = px.denoise(spectrum, noise="outliers").image
    before, after = (np.abs(x - np.median(spectrum, axis=0)).max() for x in (spectrum, repaired))
    joined = leak(together=True, sigma=3 / 255, weight=3 / 255)
    return f"""## Real noise

PSNR (dB) of the `bm3d` package, given the best of three multiples of the true level, on a
128² crop:

{beside_bm3d()}

With the three confocal stains as channels, {leak():.2%} of a change in the mitochondria's detail
appears among the nuclei; {joined:.1%} with `together=True, weight=3`.

Monarch under simulated grain of 8/255, correlated by a Gaussian of 0.9 pixels. "As white noise" is
`correlated=False`.

{other_tools()}

`noise="outliers"` changes {np.mean(repaired != spectrum):.1%} of the GMOS spectrum, and its largest
departure from a column's median falls from {before:.0f} to {after:.0f}. With 0.2% of simulated hot
pixels:

{outliers()}

Cost of the default on a camera's picture, and beside treating it as white noise:

{costs()}"""
