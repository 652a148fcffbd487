"""A change map drawn by hand, so that tests of the review do not depend on the detector."""

from types import SimpleNamespace

import numpy as np
from scipy import ndimage

from napari_proximal.change import Alignment
from napari_proximal.change.review import _regions

SHAPE = (60, 80)


def drawn_changes(marks=None, grow=False):
    """A ring, a bar, and two squares that meet at a corner. The first row was not compared."""
    score = np.full(SHAPE, 0.1, np.float32)
    score[5:25, 5:25] = 0.9
    score[10:15, 10:15] = 0.1
    score[40:44, 10:40] = 0.8
    score[30:35, 50:55] = score[35:40, 55:60] = 0.7
    if grow:
        score[44:58, 10:40] = 0.8
    score[0] = np.nan
    # The outlines on the left are edges of the second date, and those on the right of the first.
    down, across = np.gradient(ndimage.gaussian_filter(np.nan_to_num(score, nan=0.1), 1))
    turn = (across + 1j * down) ** 2 / (across**2 + down**2 + 1e-4)
    turn *= np.where(np.arange(SHAPE[1]) < 45, 60, -60)
    lean = np.stack([turn.real, turn.imag]).astype(np.int8)
    pieces, count = _regions.label_pieces(score, 0.5, marks)
    table, labels = _regions.rank(_regions.measure(pieces, count, score, lean, marks), 1)
    return SimpleNamespace(
        score=score,
        labels=labels[pieces],
        regions=_regions.list_regions(table),
        aligned=np.repeat(score[..., None] * 255, 3, axis=-1),
        alignment=Alignment(SHAPE),
        settings={"method": "auto", "threshold": 0.5, "channel_axis": -1},
    )


def entries_of(review, changes):
    return review.entries(changes.regions, changes.labels)
