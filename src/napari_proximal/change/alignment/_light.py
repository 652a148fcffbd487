"""Light that varies smoothly across the frame, as from vignetting or a lamp to one side."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.change._filters import smooth
from napari_proximal.change._robust import robust_regression
from napari_proximal.change.alignment._dates import PairPatch

_PIXELS, _LEAST_PIXELS = 4000, 500
# Real change is no polynomial, and leaves more than these shares of the misfit and of the contrast.
_MOST_LEFT, _CLOSE = 0.6, 0.2


@dataclass(frozen=True)
class Light:
    """The logarithm of the second date's gain over the first's, as a polynomial of the place."""

    coefficients: Array
    reach: ClassVar[int] = 0

    @classmethod
    def fit(cls, patches: list[PairPatch]) -> "Light | None":
        """None unless it explains most of what a curve of tone leaves."""
        step = max(round((sum(patch.valid.sum() for patch in patches) / _PIXELS) ** 0.5), 1)
        table = np.hstack([_drawn(patch, step) for patch in patches])
        if table.shape[1] < _LEAST_PIXELS or (np.percentile(table[:2], 10, axis=1) <= 0).any():
            return None
        # The ratio of dark pixels is mostly noise.
        table = table[:, (table[:2] > np.median(table[:2], axis=1)[:, None] / 4).all(0)]
        first, second = np.log(table[:2] / np.median(table[:2], axis=1)[:, None])
        terms = np.vstack([first, first**2, *_terms(table[2], table[3], patches[0].scene)])
        misfits = []
        for inputs in (terms[:2], terms):
            fitted = robust_regression(inputs, second[None])[0][0]
            misfits.append(np.median(np.abs(second - fitted[:-1] @ inputs - fitted[-1])))
        most = min(_MOST_LEFT * misfits[0], _CLOSE * np.median(np.abs(second)))
        return cls(fitted[2:-1]) if misfits[1] + 1e-5 < most else None

    def __call__(self, patch: PairPatch) -> PairPatch:
        rows, columns = _places(patch)
        terms = _terms(rows, columns, patch.scene)
        gain = np.exp(sum(c * term for c, term in zip(self.coefficients, terms, strict=True)))
        return replace(patch, after=patch.after / gain.astype(patch.after.dtype))


def _places(patch: PairPatch) -> list[Array]:
    (top, left), (high, wide) = patch.origin, patch.valid.shape
    return list(np.ogrid[top : top + high, left : left + wide])


def _drawn(patch: PairPatch, step: int) -> Array:
    """The local brightness of each date, the row and the column, on a grid of valid pixels."""
    means = [np.where(patch.valid, date.mean(0), np.nan) for date in (patch.before, patch.after)]
    planes = np.broadcast_arrays(*smooth(np.array(means), 1), *_places(patch))
    table = np.array([plane[::step, ::step].ravel() for plane in planes], np.float64)
    return table[:, np.isfinite(table).all(0)]


def _terms(rows: Array, columns: Array, scene: Shape) -> list[Array]:
    y, x = ((2 * place - n) / max(scene) for place, n in zip((rows, columns), scene, strict=True))
    return [y, x, y * y, x * y, x * x, (x * x + y * y) ** 2]
