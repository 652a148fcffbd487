"""denoise at its defaults on real cameras and a real microscope, beside tuned peers."""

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


def quality() -> str:
    shots = list(real.cameras())
    sets = {name: [pair for own, *pair in shots if own == name] for name in real.CAMERAS.values()}
    sets |= {"Confocal": list(zip(*real.stains(), strict=True))}
    widths = np.arange(0.5, 1.55, 0.1)
    scores = {}
    for name, pairs in sets.items():
        scores[name] = [
            [
                psnr(noisy, truth),
                psnr(ours(noisy, noise="gaussian", correlated=False), truth),
                psnr(ours(noisy), truth),
                *(psnr(ndimage.gaussian_filter(noisy, w, axes=(0, 1)), truth) for w in widths),
            ]
            for noisy, truth in pairs
        ]
    scores["All cameras"] = [row for name in real.CAMERAS.values() for row in scores[name]]
    rows = []
    for name in (*real.CAMERAS.values(), "All cameras", "Confocal"):
        found = np.array(scores[name])
        noisy, white, default, *filters = found.mean(axis=0)
        figures = (f"{x:.2f}" for x in (noisy, max(filters), white, default))
        rows.append([f"{name} ({len(found)})", *figures, f"{min(found[:, 2] - found[:, 0]):+.2f}"])
    header = ["Images", "Input", "Best Gaussian filter", "As white noise", "Default", "Least gain"]
    return table(header, rows)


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
    return f"""## Real noise

Mean PSNR (dB) against the mean of many shots, with nothing given but `channel_axis`. The Gaussian
filter has the best width for its row. "As white noise" is `noise="gaussian", correlated=False`.

{quality()}

These images were in view while the method was designed, so none is wholly held out.
`scripts/fit_noise.py` shows how the constants carry from the D800 to the other two cameras.

The `bm3d` package, given the best of three multiples of the true level, on a 128² crop:

{beside_bm3d()}

With the three confocal stains as channels, {leak():.2%} of a change in the mitochondria's detail
appears among the nuclei; {leak(together=True, sigma=3 / 255):.1%} with `together=True, sigma=3`.

Monarch under simulated grain of 8/255, correlated by a Gaussian of 0.9 pixels:

{other_tools()}

`noise="outliers"` changes {np.mean(repaired != spectrum):.1%} of the GMOS spectrum, and its largest
departure from a column's median falls from {before:.0f} to {after:.0f}. With 0.2% of simulated hot
pixels:

{outliers()}

Cost of the default on a camera's picture, and beside treating it as white noise:

{costs()}"""
