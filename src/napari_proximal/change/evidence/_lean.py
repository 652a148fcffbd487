"""The lean of tall buildings, which is no change (Weiss 2008, section 4.1).

Between two views, every roof moves along one direction, by a distance that follows its height.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change._filters import length, reach, smooth
from napari_proximal.change.alignment import Alignment

_LONGEST, _SHORTEST = 20, 2  # Pixels.
_SIGMA = 4.0  # About the size of the smallest roof that is followed.
_LIKE = 0.7  # The correlation of a roof with itself in the other date.


@dataclass(frozen=True)
class Lean:
    """`moves` are the whole (rows, columns) by which a roof may have moved."""

    moves: Array
    reach: ClassVar[int] = _LONGEST + 3 * reach(_SIGMA)

    @classmethod
    def fit(cls, alignment: Alignment) -> "Lean | None":
        """None unless the long residuals of the alignment lie along one line."""
        assert alignment.residuals is not None
        residuals = alignment.residuals[:, 1]
        long = residuals[np.hypot(*residuals.T) >= _SHORTEST] @ (1, 1j)
        doubled = np.sum((long / np.abs(long)) ** 2)
        # Rayleigh's test: directions at random pass it less than once in a hundred times.
        if abs(doubled) ** 2 <= 5 * len(long):
            return None
        steps = np.r_[-_LONGEST : 1 - _SHORTEST, _SHORTEST : _LONGEST + 1]
        moves = steps * np.exp(0.5j * np.angle(doubled))
        return cls(np.unique(np.c_[moves.real, moves.imag].round().astype(int), axis=0))

    def __call__(self, first: Array, second: Array) -> Array:
        """`second`, with only the difference that is left once each roof is followed."""
        difference = second - first
        least = smooth(length(difference), 1)
        forth, back = self._followed(first.mean(0), second.mean(0))
        for other in (_moved(second, forth) - first, second - _moved(first, back)):
            size = smooth(length(other), 1)
            difference, least = np.where(size < least, other, difference), np.minimum(size, least)
        return first + difference

    def _followed(self, first: Array, second: Array) -> Array:
        """For each date, where its pixels lie in the other, as moves (dates, rows, columns, 2)."""
        first, second = _detail(first), np.pad(_detail(second), _LONGEST)
        frame = [slice(_LONGEST, _LONGEST + n) for n in first.shape]
        in_place = smooth(first * second[*frame], _SIGMA)
        best = np.array([np.pad(np.maximum(in_place + 0.15, _LIKE), _LONGEST)] * 2)
        chosen = np.zeros(best.shape, np.uint8)
        for number, move in enumerate(self.moves, 1):
            there = [slice(s.start + k, s.stop + k) for s, k in zip(frame, move, strict=True)]
            likeness = smooth(first * second[*there], _SIGMA)
            for date, box in enumerate((frame, there)):
                np.putmask(chosen[date][*box], likeness > best[date][*box], number)
                np.maximum(best[date][*box], likeness, out=best[date][*box])
        moves = np.vstack([(0, 0), self.moves]).astype(np.int8)
        return np.array([moves[chosen[0][*frame]], -moves[chosen[1][*frame]]])


def _detail(plane: Array) -> Array:
    """With a local mean of 0 and a deviation of 1, so that local products are correlations."""
    detail = smooth(plane, 0.8) - smooth(plane, _SIGMA)
    return detail / np.sqrt(smooth(detail * detail, _SIGMA) + np.float32(1e-3))


def _moved(date: Array, moves: Array) -> Array:
    rows, columns = np.ogrid[: date.shape[1], : date.shape[2]]
    rows = np.clip(rows + moves[..., 0], 0, date.shape[1] - 1)
    return date[:, rows, np.clip(columns + moves[..., 1], 0, date.shape[2] - 1)]
