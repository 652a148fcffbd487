"""One window of both dates, made ready for comparing."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, Shape, kernel
from napari_proximal.change._filters import flatten, length, slopes, smooth
from napari_proximal.change.alignment import PairPatch
from napari_proximal.change.evidence._lean import Lean
from napari_proximal.change.evidence._shadows import Shadows
from napari_proximal.change.evidence._tone import Tones


@dataclass(frozen=True)
class PairWindow:
    """`first` and `second` are float32 (bands, rows, columns) in the same tone, with no NaN.

    `weight` removes their texture. Without `shadows`, those count as changes. `bands` are the dates
    as they were, with their holes filled.
    """

    first: Array
    second: Array
    valid: Mask
    origin: Shape
    scene: Shape
    weight: float
    shadows: Shadows | None
    bands: tuple[Array, Array]
    _support: dict[float, Array] = field(default_factory=dict)

    @cached_property
    def geometry(self) -> tuple[Array, Array]:
        return flatten(self.first, self.weight), flatten(self.second, self.weight)

    @cached_property
    def soft(self) -> tuple[Array, Array]:
        """Both dates without the finest detail, which never quite coincides."""
        return smooth(self.first, 1), smooth(self.second, 1)

    @cached_property
    def difference(self) -> Array:
        return length(self.soft[0] - self.soft[1])

    @cached_property
    def _slopes(self) -> list[tuple[Array, Array]]:
        return [slopes(smooth(date.mean(0), 0.8)) for date in (self.first, self.second)]

    @cached_property
    def edges(self) -> Array:
        """|∇first|², |∇second|² and ∇first·∇second, of the brightness."""
        (ay, ax), (by, bx) = self._slopes
        out = np.empty((3, *ay.shape), np.float32)
        _products(ay.ravel(), ax.ravel(), by.ravel(), bx.ravel(), out.reshape(3, -1))
        return out

    def agreement(self) -> Array:
        """The local correlation of the dates' gradients."""
        first, second, both = smooth(self.edges, 4)
        return both / np.sqrt(first * second + 1e-12)

    def polarity(self) -> Array:
        """How much more of an edge the second date has than the first, as `measure` takes it.

        Angles are doubled, so that texture cancels and the two sides of an edge do not.
        """
        out = np.empty((2, *self.valid.shape), np.float32)
        _polarity(*self._slopes[0], *self._slopes[1], out)
        return smooth(out, 1.5).astype(np.int8)

    @cached_property
    def texture(self) -> Array:
        """The logarithm of the local mean gradient of each date."""
        return np.log(smooth(np.sqrt(self.edges[:2]), 3) + 0.02)

    @cached_property
    def lit(self) -> Mask:
        """Valid pixels that lie in neither date's cast shadow."""
        if self.shadows is None:
            return self.valid
        return self.valid & ~self.shadows(self.bands, self.edges)

    def pool(self, evidence: Array, sigma: float) -> Array:
        """The Gaussian mean of `evidence` over lit pixels; it fades to 0 far from any."""
        if self.lit.all():
            return smooth(evidence, sigma)
        if sigma not in self._support:
            self._support[sigma] = np.maximum(smooth(self.lit, sigma), 0.4)
        return smooth(evidence * self.lit, sigma) / self._support[sigma]


@kernel
def _products(ay: Array, ax: Array, by: Array, bx: Array, out: Array) -> None:
    for k in range(len(ay)):
        out[0, k] = ay[k] * ay[k] + ax[k] * ax[k]
        out[1, k] = by[k] * by[k] + bx[k] * bx[k]
        out[2, k] = ay[k] * by[k] + ax[k] * bx[k]


@kernel
def _polarity(ay: Array, ax: Array, by: Array, bx: Array, out: Array) -> None:
    most, faint = np.float32(63), np.float32(0.1**2)
    for i in range(len(ay)):
        for j in range(ay.shape[1]):
            p, q, r, s = ax[i, j], ay[i, j], bx[i, j], by[i, j]
            first, second = most / (p * p + q * q + faint), most / (r * r + s * s + faint)
            out[0, i, j] = second * (r * r - s * s) - first * (p * p - q * q)
            out[1, i, j] = (second + second) * r * s - (first + first) * p * q


def open_window(
    patch: PairPatch,
    tones: Tones,
    weight: float,
    shadows: Shadows | None,
    lean: Lean | None = None,
) -> PairWindow:
    before, after = patch.before, patch.after
    if not patch.measured.any():
        before, after = np.zeros_like(before), np.zeros_like(after)
    elif not patch.measured.all():
        # Left-out pixels copy their nearest neighbour, so they add no edge and have no weight.
        rows, columns = ndimage.distance_transform_edt(
            ~patch.measured, return_distances=False, return_indices=True
        )
        holes = np.nonzero(~patch.measured)
        before, after = before.copy(), after.copy()
        for date in (before, after):
            date[:, holes[0], holes[1]] = date[:, rows[holes], columns[holes]]
    first, second = tones[0](before), tones[1](after)
    if lean is not None:
        second = lean(first, second)
    place = patch.valid, patch.origin, patch.scene
    return PairWindow(first, second, *place, weight, shadows, (before, after))
