"""How much the weight that a sweep recommends loses against the best of its runs."""

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from benchmarks import _photos as photos
from benchmarks._harness import DATA, psnr, table
from napari_proximal._catalog import find_tool
from napari_proximal._running import Outcome, Plan, sweep
from napari_proximal._running._sweep import l_curve_point

FACTORS = np.geomspace(0.25, 4, 9).round(12)


def middle(image: np.ndarray, side: int) -> np.ndarray:
    top, left = ((n - side) // 2 for n in image.shape[:2])
    return image[top : top + side, left : left + side].astype(np.float32)


def corner(points: np.ndarray) -> int:
    """Where the L-curve bends most, on logarithmic axes."""
    first = np.gradient(np.log(points), axis=0)
    second = np.gradient(first, axis=0)
    bend = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    return 1 + int(np.argmax((bend / np.hypot(*first.T) ** 3)[1:-1]))


def losses(name: str, data: np.ndarray, truth: np.ndarray, **given: str) -> list[float]:
    tool = find_tool(name)
    arguments = {p.name: p.default for p in tool.options} | given
    arguments |= {tool.inputs[0].name: data, "channel_axis": -1 if data.ndim == 3 else None}
    plan = Plan(tool, name, (), data.shape[:2], np.atleast_3d(data).shape[2], lambda *_: arguments)
    swept, images = sweep(plan, FACTORS, lambda _: None)
    assert swept.measure == "Estimated error"
    scores = np.array([psnr(image, truth) for image in images])
    points = np.array([l_curve_point(plan, Outcome({"image": x}, {}, "finished")) for x in images])
    return list(scores.max() - scores[[swept.best, corner(points), len(FACTORS) // 2]])


def real(pattern: str, side: int) -> list[tuple[np.ndarray, ...]]:
    files = sorted((DATA / "noisy").glob(pattern))
    pairs = [(file, file.with_name(file.name.replace("_real", "_mean"))) for file in files]
    return [tuple(middle(np.asarray(Image.open(f)), side) for f in pair) for pair in pairs]


def run() -> str:
    truths = [middle(image, 128) for image in photos.bundled()]

    def made(damaged: list[np.ndarray]) -> list[tuple[np.ndarray, ...]]:
        return list(zip(damaged, truths, strict=True))

    white = made(photos.with_grain(truths, 15 / 255))
    blurred = made(photos.with_grain([gaussian_filter(x, 1.5) for x in truths], 3 / 255))
    cases = {
        "Denoise, white noise": ("denoise", white, {}),
        "The same, `tv`": ("denoise", white, {"prior": "tv"}),
        "Denoise, photons": ("denoise", made(photos.with_photons(truths, 30)), {}),
        "Deblur": ("deblur", blurred, {"psf": "gaussian:1.5"}),
        "Denoise, real cameras": ("denoise", real("camera/*_1_real.png", 256), {}),
        "Denoise, real confocal": ("denoise", real("confocal/*_real.tif", 256), {}),
    }
    rows = []
    for title, (name, pairs, given) in cases.items():
        found = np.array([losses(name, *pair, **given) for pair in pairs])
        rows.append([title, *(f"{x.mean():.2f} ({x.max():.2f})" for x in found.T)])
    return f"""## The sweep's recommendation

PSNR lost (dB) against the best of a sweep's nine runs: the mean, and in brackets the worst image.
Simulated rows use 128² crops of nine scikit-image photographs (the rule was chosen on
others); real rows use 256² crops of five camera images and three stains.

{table(["Case", "Recommended", "L-curve's sharpest bend", "No sweep"], rows)}"""
