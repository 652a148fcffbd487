"""From marks to the samples under them."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
from napari_proximal.change.learning._features import Samples
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._transfer import ground_of
from napari_proximal.change.review import CHANGED

_DAB = 20  # The cells under one dab of a brush. Weights are counted in dabs.
_HEAVIEST_STROKE = 2
_SAMPLES_A_MARK, _SAMPLES_A_DAB = 500, 40


def study(
    marks: Array, features_at: Callable[[Array, Array], Array], samples: Samples
) -> Lesson | None:
    """The samples under `marks`, if any. `features_at` reads cells by their rows and columns."""
    places = np.unravel_index(np.flatnonzero(marks > 0), marks.shape)
    values = marks[places]
    labels = np.unique(values)
    if not len(labels):
        return None
    parts = [_marked_cells(*(index[values == label] for index in places)) for label in labels]
    rows, columns, weights, strokes = map(np.concatenate, zip(*parts, strict=True))
    each = np.repeat(labels, [len(part[0]) for part in parts])
    features, ground = features_at(rows, columns).T, ground_of(samples)
    return Lesson(features, each >= CHANGED, weights, each, samples.groups, ground, strokes=strokes)


def _marked_cells(rows: Array, columns: Array) -> tuple[Array, Array, Array, Array]:
    """Some cells under the pixels of one mark: their rows, columns, weights and strokes.

    A stroke weighs as its area, up to a limit so that no large one drowns the others. A cell that
    it only touches weighs little.
    """
    top, left = rows.min() // 2, columns.min() // 2
    pixels = np.zeros((rows.max() // 2 - top + 1, columns.max() // 2 - left + 1), np.uint8)
    np.add.at(pixels, (rows // 2 - top, columns // 2 - left), np.uint8(1))
    rows, columns = np.nonzero(pixels)
    strokes = ndimage.label(pixels, np.ones((3, 3)))[0][rows, columns]
    shares = (pixels[rows, columns] / 4) ** 2
    areas = np.bincount(strokes, shares)[strokes]
    weights = shares / areas * np.minimum(areas / _DAB, _HEAVIEST_STROKE)
    # Each cell is kept with a chance that follows its weight.
    chance = np.minimum(weights * min(_SAMPLES_A_MARK / weights.sum(), _SAMPLES_A_DAB), 1)
    kept = np.random.default_rng(0).random(len(rows)) < chance
    if not kept.any():  # A mark of a pixel or two still teaches, and keeps its class.
        kept[chance.argmax()] = True
    return rows[kept] + top, columns[kept] + left, (weights / chance)[kept], strokes[kept]
