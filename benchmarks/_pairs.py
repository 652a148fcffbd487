"""The change pairs with their truth, and a synthetic pair of any size made from them."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from PIL import Image

import napari_proximal as px
from benchmarks._harness import DATA

FAMILIES = ("flood-s1", "flood-s2", "season", "radar", "band", "mixed", "urban")
SOURCES = ("airchange", "levir", "sar", "landsat")


class Pair(NamedTuple):
    """Dates are (rows, columns, bands). Only `labelled` pixels have a truth."""

    name: str
    before: np.ndarray
    after: np.ndarray
    truth: np.ndarray
    labelled: np.ndarray


def pairs(family: str) -> Iterator[Pair]:
    """The pairs of one of `FAMILIES` or `SOURCES`."""
    for folder in sorted((DATA / "pairs").glob(f"{family}-*")):
        if family == "landsat":
            before, after = (
                np.fromfile(folder / name, np.uint8).reshape(6, 400, 400).transpose(1, 2, 0)
                for name in ("2000TM", "2003TM")
            )
            truth = _mask(folder / "change.bmp")
            labelled = truth | _mask(folder / "unchanged.bmp")
        else:
            before, after = (
                _date(next(folder.glob(f"{k}.*")), family) for k in ("before", "after")
            )
            truth = _mask(folder / "truth.png")
            labelled = np.ones_like(truth)
        yield Pair(folder.name, before, after, truth, labelled)


def _date(path: Path, family: str) -> np.ndarray:
    if path.suffix == ".tif":
        return np.atleast_3d(tifffile.imread(path))
    image = Image.open(path)
    return np.atleast_3d(image.convert("L" if family == "sar" or image.mode == "L" else "RGB"))


def detect(pair: Pair, **options: str) -> px.Changes:
    with warnings.catch_warnings(action="ignore"):
        return px.detect_changes(pair.before, pair.after, channel_axis=-1, **options)


def crops(
    pair: Pair, least: float, most: float, sides: Iterable[int] = (128, 192, 256), count: int = 2
) -> Iterator[Pair]:
    """Up to `count` squares of each size, in which that share of the ground has changed."""
    rng = np.random.default_rng(0)
    for side in sides:
        taken: list[np.ndarray] = []
        for corner in rng.integers(0, np.subtract(pair.truth.shape, side - 1), (300, 2)):
            box = tuple(slice(start, start + side) for start in corner)
            is_apart = all(np.abs(corner - other).max() > side / 2 for other in taken)
            if len(taken) < count and is_apart and least <= pair.truth[box].mean() <= most:
                taken.append(corner)
                yield Pair(pair.name, *(image[box] for image in pair[1:]))


def f1(mask: np.ndarray, pair: Pair) -> float:
    found, truth = mask[pair.labelled], pair.truth[pair.labelled]
    return 2 * np.count_nonzero(found & truth) / (found.sum() + truth.sum())


def best_f1(score: np.ndarray, pair: Pair) -> float:
    """At the threshold that only the truth can tell."""
    truth = pair.truth[pair.labelled]
    hits = np.cumsum(truth[np.argsort(-score[pair.labelled])])
    return float(np.max(2 * hits / (np.arange(1, len(hits) + 1) + truth.sum())))


def mosaic(images: list[np.ndarray], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Rows and columns of an endless patchwork of `images`, with no period that could mislead."""
    height, width = images[0].shape[:2]
    out = np.empty((len(rows), len(columns), *images[0].shape[2:]), images[0].dtype)
    for i in np.unique(rows // height):
        for j in np.unique(columns // width):
            choice, flips = np.random.default_rng([i, j]).integers((len(images), 4))
            image = images[choice][:: 1 - 2 * (flips % 2), :: 1 - 2 * (flips // 2)]
            down, across = rows // height == i, columns // width == j
            out[np.ix_(down, across)] = image[rows[down] % height][:, columns[across] % width]
    return out


def _mask(path: object) -> np.ndarray:
    return np.asarray(Image.open(path).convert("L")) > 127
