"""Aligning every date to the first, at a small part of the cost of registering each as a pair.

Patches of each date are matched with the sum of the edges of all that were matched before it, in
which clouds, speckle and seasons cancel. Only a date that this cannot place gets a full search.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment import (
    Alignment,
    AlignmentError,
    Box,
    Readable,
    best_shift,
    brightness,
    orientation,
    register,
)

_PATCHES, _CANDIDATES = 5, 6
_REACH, _LEAST_SIDE = 14, 32  # Pixels.
_MATCHED = 6.0  # The height of a peak, in deviations of the correlation.
# Pixels: a smaller move is dropped, since resampling blurs. Speckle alone seems to move a date.
_NEGLIGIBLE, _SPECKLE = 0.3, 0.8
# Up to this many dates, each that does not match is also searched for over turns and scales.
_FEW = 12


def register_series(
    dates: Sequence[Readable], boxes: Sequence[Box], motion: str, speckled: bool, tick: Tick
) -> list[Alignment]:
    """Where the first date's pixels lie in each. A confidence of 0 says that nothing matched."""
    shape = tuple(dates[0].size)
    boxes = [box for box in boxes if min(s.stop - s.start for s in box) >= _LEAST_SIDE][:_PATCHES]
    edges = {}
    for k, date in enumerate(dates):
        tick()
        if tuple(date.size) == shape and boxes:
            edges[k] = [orientation(brightness(date.floats(*box))) for box in boxes]
    anchor = _clearest(edges)
    moves, turned = _match_patches(edges, anchor, tick) if edges else ({0: np.eye(3)}, set())
    has_features = 3 * len(moves) > len(dates) or len(dates) <= _FEW
    for k, date in enumerate(dates):
        is_other = k in turned or tuple(date.size) != shape
        if k not in moves and (is_other or has_features):
            way = motion if is_other or len(dates) <= _FEW else "shift"
            options = {"align": True, "motion": way, "transform": None, "tie_points": None}
            with suppress(AlignmentError), warnings.catch_warnings(action="ignore"):
                found = register(dates[anchor], date, options, tick, speckled)
                if found.confidence > 0:
                    moves[k] = np.vstack([found.matrix, (0, 0, 1)])
    return _from_the_first(moves, len(dates), shape, _SPECKLE if speckled else _NEGLIGIBLE)


def _clearest(edges: dict[int, list[Array]]) -> int:
    """Of a few dates from all over the series, the one that matches the others best."""
    known = sorted(edges, key=lambda k: not any(field.any() for field in edges[k]))
    support = dict.fromkeys(known[:: len(known) // _CANDIDATES + 1], 0.0)
    for a, b in combinations(support, 2):
        pairs = zip(edges[a][:2], edges[b], strict=False)
        clarity = sum(best_shift(first, second, _REACH)[1] for first, second in pairs)
        support[a], support[b] = support[a] + clarity, support[b] + clarity
    return max(support, key=support.__getitem__, default=0)


def _match_patches(
    edges: dict[int, list[Array]], anchor: int, tick: Tick
) -> tuple[dict[int, Array], set[int]]:
    """The shift from the anchor to each date, as a matrix; and those whose patches disagree."""
    template, moves, turned = [field.copy() for field in edges[anchor]], {anchor: np.eye(3)}, set()
    order = sorted(edges, key=lambda k: abs(k - anchor))
    for k in (*order, *order[:_CANDIDATES]):  # The first were matched with the least.
        if k in moves:
            continue
        tick()
        found = [best_shift(*pair, _REACH) for pair in zip(template, edges[k], strict=True)]
        shifts = np.array([shift for shift, clarity in found if clarity > _MATCHED])
        if not len(shifts):
            continue
        shift = np.median(shifts, axis=0)
        if np.mean(np.abs(shifts - shift).max(axis=1) < 0.75) < 0.7:
            turned.add(k)
            continue
        moves[k] = np.eye(3)
        moves[k][:2, 2] = shift
        for total, field in zip(template, edges[k], strict=True):
            total += np.roll(field, -shift.round().astype(int), (0, 1))
    return moves, turned


def _from_the_first(
    moves: dict[int, Array], count: int, shape: Shape, negligible: float
) -> list[Alignment]:
    """The maps from the first date that matched. If most dates lie on its pixels, they stay."""
    corners = np.array([(0, 0, shape[0], shape[0]), (0, shape[1], 0, shape[1]), (1, 1, 1, 1)])
    usual, origin = np.median(list(moves.values()), axis=0), moves[min(moves)]
    if np.abs((origin - usual) @ corners).max() < 1:
        origin = usual
    alignments = []
    for k in range(count):
        matrix = moves[k] @ np.linalg.inv(origin) if k in moves else np.eye(3)
        whole = np.eye(3)
        whole[:2, 2] = matrix[:2, 2].round() + 0.0
        matrix = whole if np.abs((matrix - whole) @ corners).max() < negligible else matrix
        alignments.append(Alignment(shape, tuple(matrix[:2].ravel().tolist()), float(k in moves)))
    return alignments
