"""Denoising a raster far larger than the memory allowed, from the command line."""

import json
import math
import os
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window
from scipy import ndimage

import napari_proximal as px
from benchmarks._harness import in_fresh_process, photo, psnr, table
from napari_proximal.tiling import process_scene

SIDE = int(os.environ.get("PROXIMAL_SCENE_SIDE", "12288"))
_BLACK, _WHITE, _SIGMA = 8000, 48000, 2500
_RUN = """
import json, time
from benchmarks._harness import peak_memory
from napari_proximal.cli import main
assert main({warm!r}) == 0
began = time.perf_counter()
assert main({words!r}) == 0
print(json.dumps([time.perf_counter() - began, peak_memory()]))
"""


def _clean(rows: slice, side: int) -> np.ndarray:
    block = np.pad(photo("boat"), (0, 512), "symmetric")
    picked = block[np.arange(rows.start, rows.stop) % 1024][:, np.arange(side) % 1024]
    return _BLACK + (_WHITE - _BLACK) * picked


def _write_scene(path: Path, side: int) -> None:
    rng, grid = np.random.default_rng(0), rasterio.Affine(10, 0, 399960, 0, -10, 5400000)
    layout = {"count": 1, "height": side, "width": side, "dtype": "uint16", "nodata": 0}
    with rasterio.open(path, "w", crs="EPSG:32631", transform=grid, **layout) as scene:
        for top in range(0, side, 1024):
            rows = slice(top, min(top + 1024, side))
            values = _clean(rows, side)
            values += _SIGMA * rng.standard_normal(values.shape, np.float32)
            window = Window.from_slices(rows, (0, side))
            scene.write(values.clip(1, 65535).astype(np.uint16), 1, window=window)


def _denoise(folder: Path, side: int, prior: str) -> tuple[float, float, float, bool]:
    """Seconds, peak bytes, the gain in dB, and whether rasterio finds the input's grid."""
    source, target = folder / f"{side}.tif", folder / "out.tif"
    flags = ["--prior", prior, "--overwrite", "--quiet"]
    warm = ["denoise", str(folder / "256.tif"), str(target), *flags, "--tile", "128"]
    words = ["denoise", str(source), str(target), *flags]
    seconds, peak = json.loads(in_fresh_process(_RUN.format(warm=warm, words=words)))
    rows = slice(side // 2 - 128, side // 2 + 128)
    with rasterio.open(source) as before, rasterio.open(target) as after:
        facts = "crs", "transform", "shape", "nodata"
        on_grid = all(getattr(before, fact) == getattr(after, fact) for fact in facts)
        window, clean = Window.from_slices(rows, (0, side)), _clean(rows, side)
        noisy, restored = (psnr(one.read(1, window=window), clean) for one in (before, after))
    return seconds, peak, restored - noisy, on_grid


def _scenes() -> str:
    sides, rows = (round(SIDE / math.sqrt(10)), SIDE), []
    with tempfile.TemporaryDirectory() as name:
        for side in 256, *sides:
            _write_scene(Path(name) / f"{side}.tif", side)
        for prior in "auto", "tv":
            paces = []
            for side in sides:
                seconds, peak, gain, on_grid = _denoise(Path(name), side, prior)
                paces.append(seconds / side**2 * 1e6)
                ratio = f"{paces[-1] / paces[0]:.2f}" if side == SIDE else ""
                figures = f"{seconds:.1f}", f"{paces[-1]:.3f}", ratio, f"{peak / 2**30:.2f}"
                rows.append(
                    [prior, f"{side}²", *figures, f"{gain:.1f}", "yes" if on_grid else "NO"]
                )
    header = ["Prior", "Scene", "Seconds", "Seconds a megapixel", "Ratio (target ≤ 1.3)"]
    return table([*header, "Peak GiB (target < 2)", "Gain, dB", "On its grid"], rows)


def _seams(side: int, cases: list[tuple[str, dict[str, str]]]) -> list[list[object]]:
    rng, rows = np.random.default_rng(0), []
    names = ["boat", "barbara"]
    clean = np.block([[np.rot90(photo(names[(i + j) % 2]), i) for j in range(6)] for i in range(6)])
    clean = clean[:side, :side]
    noise = rng.standard_normal(clean.shape, np.float32)
    wrong = rng.random(clean.shape)
    for tool, options in cases:
        image = clean + 0.08 * noise
        if tool == "deblur":
            image = ndimage.gaussian_filter(clean, 1.5) + 0.01 * noise
        elif tool == "inpaint":
            image = px.degrade(clean, damage="holes").image
        elif tool == "decompose":
            image = clean
        elif options.get("noise") == "impulse":
            image = np.where(wrong < 0.4, wrong < 0.2, clean)
        inputs = [image, "gaussian:1.5"] if tool == "deblur" else [image]
        tiled = process_scene(tool, *inputs, tile=min(side // 2, 1024), **options)
        whole = getattr(px, tool)(*inputs, **options)
        part = "geometry" if tool == "decompose" else "image"
        gap = np.abs(getattr(tiled, part).compute() - getattr(whole, part))[16:-16, 16:-16]
        gap *= 100 / np.ptp(clean)
        figures = f"{gap.max():.2f}", np.count_nonzero(gap >= 1), f"{np.sqrt(np.mean(gap**2)):.3f}"
        rows.append([tool, ", ".join(options.values()), f"{side}²", *figures])
    return rows


def _seam_table() -> str:
    priors = [{"prior": "auto"}, {"prior": "tv"}]
    usual = [(tool, prior) for tool in ("denoise", "deblur", "inpaint") for prior in priors]
    sampled = [*usual[:2], usual[3], ("decompose", {"model": "rof"})]
    others = [
        ("denoise", {"prior": "undecimated"}),
        *(("denoise", prior | {"noise": "impulse"}) for prior in priors),
        *(
            ("decompose", {"model": model})
            for model in ("rof", "tv-l1", "osher-sole-vese", "div-l1")
        ),
    ]
    rows = _seams(512, usual + others) + _seams(3072, sampled)
    header = ["Tool", "Model", "Image", "Largest, % of range (target < 1)", "Pixels over 1%"]
    return table([*header, "RMS, %"], rows)


def run() -> str:
    return f"""## Large scenes

`napari-proximal denoise` on a 16-bit GeoTIFF in strips (a mirrored photograph with Gaussian noise),
all else at its default, in a fresh process with warm kernels. The time includes estimating, reading
and writing. The smaller scene has a tenth of the pixels, and is small enough to be solved whole.
The last column is `rasterio`'s view of the output: the input's CRS, transform, size and nodata.

{_scenes()}

The difference between photographs in tiles and the same solved whole, all else at its default,
more than 16 pixels from the border. At 3072² the tiled run estimates from patches, as on a scene.

{_seam_table()}
"""
