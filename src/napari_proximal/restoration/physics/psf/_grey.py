"""The grey picture that a blur is estimated from, at any scale and in any window."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, sparse

from napari_proximal._core import Array, Mask, fill_from_nearest
from napari_proximal.restoration._quantile import median

# The standard deviation that the estimates' thresholds are set for.
CONTRAST = 0.2


@dataclass(frozen=True)
class GreyImage:
    """The sum of an image's channels, scaled to a standard deviation of `CONTRAST`.

    Attributes
    ----------
    missing : Where nothing is known.
    saturated : Where the true value is at least the one given.
    black : The value of no light.
    unit : What one of `values` is in the image.
    least_noise : The level of errors that the finest detail does not show, such as a codec's.
    """

    values: Array
    missing: Mask
    saturated: Mask
    black: float
    unit: float = 1.0
    least_noise: float = 0.0

    @classmethod
    def of(cls, channels: Array, saturated: Mask, least_noise: float = 0.0) -> Self:
        """From (channels, rows, columns), which are NaN where they are missing."""
        missing = np.isnan(channels)
        used = ~missing.all(axis=(1, 2))
        gaps = np.asarray(missing[used].any(axis=0) | ~used.any())
        grey = channels[used].sum(axis=0, dtype=np.float64)
        fill_from_nearest(grey[None], gaps[None])
        grey -= (mean := float(grey.mean()))
        unit = (0.0 if gaps.all() else float(grey[~gaps].std())) / CONTRAST or 1.0
        values = (grey / unit).astype(np.float32)
        least = least_noise * len(channels) / unit
        return cls(values, gaps, saturated.any(axis=0) & ~gaps, -mean / unit, unit, least)

    @property
    def trusted(self) -> Mask:
        return ~(self.missing | self.saturated)

    def noise(self) -> float:
        """The level of white noise, from the median of the finest detail (Immerkær 1996)."""
        detail = np.diff(np.diff(self.values, 2, axis=0), 2, axis=1)[self.trusted[1:-1, 1:-1]]
        level = float(median(np.abs(detail))) / (6 * 0.6745) if detail.size else 0.0
        return max(level, self.least_noise)

    def shrunk(self, factor: float) -> Self:
        if factor == 1:
            return self
        down, across = (_shrinking(size, factor) for size in self.values.shape)

        def shrink(values: Array) -> Array:
            return np.ascontiguousarray((across @ (down @ values).T).T)

        def spread(mask: Mask) -> Mask:
            if not mask.any():
                return np.zeros((down.shape[0], across.shape[0]), bool)
            return shrink(mask.astype(np.float32)) > 0.25

        masks = spread(self.missing), spread(self.saturated)
        return type(self)(shrink(self.values), *masks, self.black, self.unit)

    def best_part(self, side: int) -> Self:
        """The window of at most this side whose edges tell most about a blur."""
        if max(self.values.shape) <= side:
            return self
        step = max(1, side // 32)
        size = [max(1, min(side, n) // step) for n in self.values.shape]
        rows, columns = (n // step for n in self.values.shape)
        sums = []
        for product in self.gradient_products():
            cells = product[: rows * step, : columns * step].reshape(rows, step, columns, step)
            total = np.pad(cells.sum(axis=(1, 3), dtype=np.float64), (1, 0)).cumsum(0).cumsum(1)
            total = total[size[0] :] - total[: -size[0]]
            sums.append(total[:, size[1] :] - total[:, : -size[1]])
        merit = weakest_direction(*sums)
        corner = np.unravel_index(merit.argmax(), merit.shape)
        return self._part(tuple(slice(at * step, at * step + side) for at in corner))

    def halves(self) -> list[Self]:
        """Two of one shape, along the longer side."""
        axis = int(np.argmax(self.values.shape))
        half = -(-self.values.shape[axis] // 2)
        return [self._part((*[slice(None)] * axis, cut)) for cut in (np.s_[:half], np.s_[-half:])]

    def _part(self, window: tuple[slice, ...]) -> Self:
        parts = {name: getattr(self, name)[window] for name in ("values", "missing", "saturated")}
        return replace(self, **parts)

    def gradient_products(self) -> tuple[Array, Array, Array]:
        """The structure tensor of each pixel, which is zero where it is not trusted."""
        down, across = np.gradient(ndimage.uniform_filter(self.values, 3)) * self.trusted
        return down * down, across * across, down * across


def _shrinking(size: int, factor: float) -> sparse.csr_array:
    """The matrix that smooths a line by a Gaussian, and then interpolates it at wider steps."""
    places = (np.arange(round(size / factor)) + 0.5) * factor - 0.5
    below = np.minimum(places.astype(int), size - 2)[:, None]
    width, share = (factor - 1) / 2, places[:, None] - below
    offsets = np.arange(-int(4 * width + 0.5), int(4 * width + 0.5) + 2)
    taps = np.exp(-0.5 * (offsets / width) ** 2) * (offsets < offsets[-1])
    weights = ((1 - share) * taps + share * np.roll(taps, 1)) / taps.sum()
    mirrored = np.pad(np.arange(size), len(offsets), "reflect")[below + offsets + len(offsets)]
    starts = np.arange(len(places) + 1) * len(offsets)
    return sparse.csr_array(
        (weights.ravel(), mirrored.ravel(), starts), (len(places), size), np.float32
    )


def weakest_direction(down: Array, across: Array, both: Array) -> Array:
    """The lower eigenvalue of a structure tensor: edges must run every way to show a blur."""
    return np.asarray((down + across) / 2 - np.hypot((down - across) / 2, both))


def spread_of(psf: Array) -> float:
    """The standard deviation of a kernel along one axis, averaged over both."""
    places = np.indices(psf.shape).reshape(2, -1)
    return math.sqrt(np.trace(np.cov(places, aweights=psf.ravel(), ddof=0)) / 2)
