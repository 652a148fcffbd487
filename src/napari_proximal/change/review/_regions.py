"""Connected regions of a change mask, measured and ranked."""

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, exact_inner, exact_kernel

UNCHANGED, CHANGED = 1, 2  # The values of marks. Each from CHANGED up is a class of change.
UNSEEN = 253  # The mark of ground that a date does not show. It teaches nothing.
UNCLASSIFIED = 254  # The last class: a change of which no mark says what kind it is.
APPEARED, DISAPPEARED, UNSURE = 1, 2, 3  # The values of a direction map.

# Columns of a table of measures: sums, then least values, then greatest values, then the peak.
_AREA, _SCORE, _POLARITY, _RIM, _ROW, _COLUMN, _MARKED = range(7)
_TOP, _LEFT, _BOTTOM, _RIGHT, _PEAK, _PEAK_ROW, _PEAK_COLUMN = range(7, 14)
_DIRECTIONS = {APPEARED: "appeared", DISAPPEARED: "disappeared", UNSURE: "unsure"}
# The least mean polarity on an outline of 100 pixels. Its noise falls as the root of the length.
_CLEAR_POLARITY = 8


@dataclass(frozen=True)
class Region:
    """One connected change.

    Attributes
    ----------
    label : Its value in `Changes.labels`, which is also its rank, from 1.
    area : Its number of pixels.
    score : Its mean score.
    direction : "appeared" if its outline is an edge of the second date, "disappeared" if of the
        first, "unsure" if neither clearly. To radar, what got brighter has appeared.
    centroid : Its centre of mass, as (row, column).
    bbox : (top, left, bottom, right); bottom and right are just outside it.
    point : Its pixel of highest score, as (row, column).
    mark : The class of most of its pixels, from 2; 254 is unclassified.
    date : In a series, the first day that shows it.
    size : In a series, its mean step: negative if the values fell.
    confirmed : False if it lies on the last dates of a series, too few to rule out a cloud.
    """

    label: int
    area: int
    score: float
    direction: Literal["appeared", "disappeared", "unsure"]
    centroid: tuple[float, float]
    bbox: tuple[int, int, int, int]
    point: tuple[int, int]
    mark: int = CHANGED
    date: datetime.date | None = None
    size: float | None = None
    confirmed: bool = True


def label_pieces(score: Array, threshold: float, marks: Array | None) -> tuple[Array, int]:
    """Label the 8-connected pieces above the threshold. Marks win over the score."""
    above: Mask = score > threshold
    if marks is not None:
        above = np.where(marks == 0, above, (marks >= CHANGED) & ~np.isnan(score))
    return ndimage.label(above, np.ones((3, 3), bool))


def measure(
    pieces: Array,
    count: int,
    score: Array,
    polarity: Array,
    marks: Array | None,
    origin: tuple[int, int] = (0, 0),
) -> Array:
    """One row of measures for each piece.

    `polarity` is int8 (2, rows, columns): how much stronger an edge is in the second date,
    as the cosine and sine of twice the angle of its normal. A single plane is instead summed over
    the whole piece, and is positive where something appeared.
    """
    table = _empty_table(count)
    marks = np.zeros(pieces.shape, np.uint8) if marks is None else marks
    _accumulate(pieces, np.ascontiguousarray(score, np.float32), polarity, marks, *origin, table)
    return table


def _empty_table(count: int) -> Array:
    table = np.zeros((count, _PEAK_COLUMN + 1))
    table[:, _TOP:_BOTTOM] = np.inf
    table[:, _PEAK] = -np.inf
    return table


@exact_kernel
def _accumulate(
    pieces: Array, score: Array, polarity: Array, marks: Array, top: int, left: int, table: Array
) -> None:
    for i in range(pieces.shape[0]):
        for j in range(pieces.shape[1]):
            if pieces[i, j]:
                k, row, column = pieces[i, j] - 1, np.float64(top + i), np.float64(left + j)
                table[k, _AREA] += 1
                table[k, _SCORE] += score[i, j]
                down, across = _normal(pieces, i, j)
                if len(polarity) == 1:
                    table[k, _POLARITY] += polarity[0, i, j]
                    table[k, _RIM] += 1
                elif down or across:
                    along = (across * across - down * down) * polarity[0, i, j]
                    along += 2 * across * down * polarity[1, i, j]
                    table[k, _POLARITY] += along / (across * across + down * down)
                    table[k, _RIM] += 1
                table[k, _ROW] += row
                table[k, _COLUMN] += column
                table[k, _MARKED] += marks[i, j] >= CHANGED
                table[k, _TOP] = min(table[k, _TOP], row)
                table[k, _LEFT] = min(table[k, _LEFT], column)
                table[k, _BOTTOM] = max(table[k, _BOTTOM], row + 1)
                table[k, _RIGHT] = max(table[k, _RIGHT], column + 1)
                if score[i, j] > table[k, _PEAK]:
                    table[k, _PEAK] = score[i, j]
                    table[k, _PEAK_ROW], table[k, _PEAK_COLUMN] = row, column


@exact_inner
def _normal(pieces: Array, i: int, j: int) -> tuple[int, int]:
    """Sobel's gradient of the mask. The frame is no outline."""
    down = across = 0
    for m in range(-1, 2):
        for n in range(-1, 2):
            row = i + m if 0 <= i + m < len(pieces) else i
            if not pieces[row, j + n if 0 <= j + n < pieces.shape[1] else j]:
                down += m * (2 - abs(n))
                across += n * (2 - abs(m))
    return down, across


def merge(table: Array, groups: Array) -> Array:
    """The measures of unions of pieces; `groups` numbers the union of each piece from 0."""
    merged = _empty_table(int(groups.max(initial=-1)) + 1)
    np.add.at(merged[:, :_TOP], groups, table[:, :_TOP])
    np.minimum.at(merged[:, _TOP:_BOTTOM], groups, table[:, _TOP:_BOTTOM])
    np.maximum.at(merged[:, _BOTTOM:_PEAK], groups, table[:, _BOTTOM:_PEAK])
    order = np.argsort(-table[:, _PEAK], kind="stable")
    _, highest = np.unique(groups[order], return_index=True)
    merged[:, _PEAK:] = table[order[highest], _PEAK:]
    return merged


def rank(table: Array, min_area: int) -> tuple[Array, Array]:
    """Drop small unmarked pieces and sort the rest, best first.

    Returns their table, and the new label of each old one (0 stays 0).
    """
    kept = np.flatnonzero((table[:, _AREA] >= min_area) | (table[:, _MARKED] > 0))
    area = table[kept, _AREA]
    # Of two regions with one mean score, the larger is the less likely to be an accident.
    order = kept[np.argsort(-table[kept, _SCORE] / area * area**0.05, kind="stable")]
    labels = np.zeros(len(table) + 1, np.int32)
    labels[order + 1] = np.arange(1, len(order) + 1)
    return table[order], labels


def directions(table: Array) -> Array:
    """The direction of each label of a ranked table, 0 included."""
    is_clear = np.abs(table[:, _POLARITY]) > _CLEAR_POLARITY * 10 * np.sqrt(table[:, _RIM])
    ways = np.where(is_clear, np.where(table[:, _POLARITY] > 0, APPEARED, DISAPPEARED), UNSURE)
    return np.r_[0, ways].astype(np.uint8)


def classify(labels: Array, likeliest: Array | int, marks: Array | None) -> Array:
    """0 outside the regions; inside, the mark if there is one, else the `likeliest` class."""
    classes = likeliest if marks is None else np.where(marks >= CHANGED, marks, likeliest)
    return (labels > 0) * np.asarray(classes, np.uint8)


def only_class(likeliest: object, marks: Array | None) -> int | None:
    """The class of every region, where that needs no look at the map."""
    if not isinstance(likeliest, int):
        return None
    highest = UNCHANGED if marks is None else marks.max()
    return likeliest if highest <= UNCHANGED or highest == likeliest == CHANGED else None


def count_classes(labels: Array, classes: Array) -> Array:
    """Rows of (label, class, pixels), for the regions in a window."""
    inside = labels > 0
    keys, counts = np.unique(
        labels[inside].astype(np.int64) << 8 | classes[inside], return_counts=True
    )
    return np.c_[keys >> 8, keys & 255, counts]


def main_classes(counts: Array) -> Array:
    """The commonest class of each label from 1, given the `count_classes` of all windows."""
    pairs, which = np.unique(counts[:, :2], axis=0, return_inverse=True)
    pairs = pairs[np.lexsort((-np.bincount(which.ravel(), counts[:, 2]), pairs[:, 0]))]
    return pairs[np.unique(pairs[:, 0], return_index=True)[1], 1]


def list_regions(table: Array, classes: Array | int = CHANGED) -> list[Region]:
    """The rows of a ranked table as regions."""
    ways, marks = directions(table).tolist(), np.broadcast_to(classes, len(table)).tolist()
    return [
        Region(
            label=label,
            area=int(row[_AREA]),
            score=row[_SCORE] / row[_AREA],
            direction=_DIRECTIONS[ways[label]],  # type: ignore[arg-type]
            centroid=(row[_ROW] / row[_AREA], row[_COLUMN] / row[_AREA]),
            bbox=(int(row[_TOP]), int(row[_LEFT]), int(row[_BOTTOM]), int(row[_RIGHT])),
            point=(int(row[_PEAK_ROW]), int(row[_PEAK_COLUMN])),
            mark=marks[label - 1],
        )
        for label, row in enumerate(table.tolist(), start=1)
    ]
