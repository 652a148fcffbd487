"""The change map of a pair the size of a Sentinel-2 tile, from the command line."""

import tempfile
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

import napari_proximal as px
from benchmarks._harness import DETAILS, table
from benchmarks._operator import add_dabs
from benchmarks._pairs import mosaic, pairs
from benchmarks._scenes import HEADER, PLACE, sides, timed
from napari_proximal.change.review._evaluate import evaluate_pixels
from napari_proximal.tiling import process_scene

_OFFSET = (3, 5)


def _four_bands(rgb: np.ndarray) -> np.ndarray:
    """16 bits, with a made-up infrared band that is bright on vegetation."""
    red, green, blue = np.moveaxis(rgb, -1, 0).astype(np.float32)
    infrared = 255 * (green + 1) ** 2 / ((red + 1) * (blue + 1) + (green + 1) ** 2)
    return (1000 + 20 * np.dstack([blue, green, red, infrared])).astype(np.uint16)


def _write(path: Path, images: list[np.ndarray], side: int, offset: tuple[int, int]) -> None:
    layout = {"count": 4, "height": side, "width": side, "dtype": "uint16", "tiled": True}
    with rasterio.open(path, "w", nodata=0, **PLACE, **layout) as scene:
        for top in range(0, side, 1024):
            rows = np.arange(top, min(top + 1024, side))
            block = mosaic(images, rows + offset[0], np.arange(side) + offset[1])
            scene.write(np.moveaxis(block, -1, 0), window=Window(0, top, side, len(rows)))


def _words(folder: Path, side: int) -> list[str]:
    """Write a pair, and give the command that compares it."""
    air, dates = list(pairs("airchange"))[:4], [folder / f"{side}-{n}.tif" for n in (1, 2)]
    _write(dates[0], [_four_bands(pair.before) for pair in air], side, (0, 0))
    _write(dates[1], [_four_bands(pair.after) for pair in air], side, _OFFSET)
    return ["changes", *map(str, dates), str(folder / str(side)), "--overwrite", "--quiet"]


def _check(folder: Path, side: int) -> tuple[float, bool]:
    """The AUC on a band across the scene, and whether rasterio finds the input's grid."""
    rows, truths = np.arange(side // 4, side * 3 // 4, 8), [p.truth for p in pairs("airchange")]
    with (
        rasterio.open(folder / f"{side}-1.tif") as before,
        rasterio.open(folder / str(side) / "score.tif") as score,
        rasterio.open(folder / str(side) / "mask.tif") as mask,
    ):
        facts = [(one.crs, one.transform, one.shape) for one in (before, score, mask)]
        values = score.read(1, masked=True).filled(np.nan)[rows]
    known, truth = ~np.isnan(values), mosaic(truths[:4], rows, np.arange(side))
    auc = evaluate_pixels(values[known], values[known] > 0.5, truth[known]).auc
    return auc, facts[0] == facts[1] == facts[2]


def _scenes() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm = [*_words(folder, 256), "--tile", "128"]
        runs = {side: _words(folder, side) for side in sides(10980)}
        for side, cells in timed(warm, runs).items():
            auc, on_grid = _check(folder, side)
            rows.append([*cells, f"{auc:.3f}", "yes" if on_grid else "NO"])
    return table([*HEADER, "Peak GiB", "AUC", "On its grid"], rows)


def _seams() -> str:
    _, before, after, truth, valid = next(pairs("airchange"))
    whole = px.detect_changes(before, after, channel_axis=-1)
    tiled = process_scene(px.detect_changes, before, after, channel_axis=-1, tile=384)
    marks, rows = np.zeros(truth.shape, np.uint8), []
    add_dabs(marks, whole.mask, truth, valid)
    for name, a, b in (
        ("Automatic", whole, tiled),
        ("After 5 dabs", whole.refine(marks), tiled.refine(marks)),
    ):
        gap = 100 * np.nanmax(np.abs(a.score - np.asarray(b.score)))
        differing = np.count_nonzero(a.labels != np.asarray(b.labels))
        rows.append([name, f"{gap:.4f}", differing, f"{len(a.regions)}, {len(b.regions)}"])
    header = ["Map", "Largest gap, % of range", "Pixels with another label"]
    return table([*header, "Regions: whole, tiled"], rows)


def run() -> str:
    return f"""## Change detection: whole scenes

`napari-proximal changes` on two four-band 16-bit GeoTIFFs (a patchwork of AirChange pairs, the
second date off by 3 and 5 px), all options at their defaults, in a fresh process with warm kernels.
The time includes aligning, reading and writing all outputs. The smaller scene has a tenth of
the pixels.

{_scenes()}

{DETAILS}

One AirChange pair, whole and in six tiles:

{_seams()}
"""
