"""Connected regions of a change mask, measured and ranked."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, exact_kernel

UNCHANGED, CHANGED = 1, 2  # The values of marks.
APPEARED, DISAPPEARED = 1, 2  # The values of a direction map.

# Columns of a table of measures: sums, then least values, then greatest values, then the peak.
_AREA, _SCORE, _LEAN, _ROW, _COLUMN, _MARKED, _TOP, _LEFT, _BOTTOM, _RIGHT, _PEAK = range(11)
_PEAK_ROW, _PEAK_COLUMN = 11, 12


@dataclass(frozen=True)
class Region:
    """One connected change.

    Attributes
    ----------
    label : Its value in `Changes.labels`, which is also its rank, from 1.
    area : Its number of pixels.
    score : Its mean score.
    direction : "appeared" if the second date holds the object, else "disappeared".
    centroid : Its centre of mass, as (row, column).
    bbox : (top, left, bottom, right); bottom and right are just outside it.
    point : Its pixel of highest score, as (row, column).
    """

    label: int
    area: int
    score: float
    direction: Literal["appeared", "disappeared"]
    centroid: tuple[float, float]
    bbox: tuple[int, int, int, int]
    point: tuple[int, int]


def label_pieces(score: Array, threshold: float, marks: Array | None) -> tuple[Array, int]:
    """Label the 8-connected pieces above the threshold. Marks win over the score."""
    above: Mask = score > threshold
    if marks is not None:
        above = np.where(marks == 0, above, (marks == CHANGED) & ~np.isnan(score))
    return ndimage.label(above, np.ones((3, 3), bool))


def measure(
    pieces: Array,
    count: int,
    score: Array,
    lean: Array,
    marks: Array | None,
    origin: tuple[int, int] = (0, 0),
) -> Array:
    """One row of measures for each piece. `lean` is positive where something appeared."""
    table = _empty_table(count)
    marks = np.zeros(pieces.shape, np.uint8) if marks is None else marks
    _accumulate(pieces, score.astype(np.float32, copy=False), lean, marks, *origin, table)
    return table


def _empty_table(count: int) -> Array:
    table = np.zeros((count, _PEAK_COLUMN + 1))
    table[:, _TOP:_BOTTOM] = np.inf
    table[:, _PEAK] = -np.inf
    return table


@exact_kernel
def _accumulate(
    pieces: Array, score: Array, lean: Array, marks: Array, top: int, left: int, table: Array
) -> None:
    for i in range(pieces.shape[0]):
        for j in range(pieces.shape[1]):
            if pieces[i, j]:
                k, row, column = pieces[i, j] - 1, top + i, left + j
                table[k, _AREA] += 1
                table[k, _SCORE] += score[i, j]
                table[k, _LEAN] += lean[i, j]
                table[k, _ROW] += row
                table[k, _COLUMN] += column
                table[k, _MARKED] += marks[i, j] == CHANGED
                table[k, _TOP] = min(table[k, _TOP], row)
                table[k, _LEFT] = min(table[k, _LEFT], column)
                table[k, _BOTTOM] = max(table[k, _BOTTOM], row + 1)
                table[k, _RIGHT] = max(table[k, _RIGHT], column + 1)
                if score[i, j] > table[k, _PEAK]:
                    table[k, _PEAK] = score[i, j]
                    table[k, _PEAK_ROW], table[k, _PEAK_COLUMN] = row, column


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
    return np.r_[0, np.where(table[:, _LEAN] >= 0, APPEARED, DISAPPEARED)].astype(np.uint8)


def list_regions(table: Array) -> list[Region]:
    """The rows of a ranked table as regions."""
    return [
        Region(
            label=label,
            area=int(row[_AREA]),
            score=row[_SCORE] / row[_AREA],
            direction="appeared" if row[_LEAN] >= 0 else "disappeared",
            centroid=(row[_ROW] / row[_AREA], row[_COLUMN] / row[_AREA]),
            bbox=(int(row[_TOP]), int(row[_LEFT]), int(row[_BOTTOM]), int(row[_RIGHT])),
            point=(int(row[_PEAK_ROW]), int(row[_PEAK_COLUMN])),
        )
        for label, row in enumerate(table.tolist(), start=1)
    ]
