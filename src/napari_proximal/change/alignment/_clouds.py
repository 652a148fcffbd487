"""Likely cloud and its shadow, told from two dates.

A cloud lifts every band over the other date, is among the brightest things in the scene, and has
neither a sharp edge nor sharp detail. A new roof or a bare field has one or the other.
A grey image may show heat or fluorescence, whose spots are soft too, but do not hide the texture.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np
from scipy import ndimage, signal
from skimage.measure import block_reduce

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import dilate, slopes, smooth
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment._dates import Dates, PairPatch, widened

_CELLS, _BLOCK = 1024, 1024  # Along a side of the scene; pixels read at once.
# Lifts, in the usual brightness of the ground: of a cloud's core, of its haze, and of its shadow.
_CORE, _HAZE, _SHADOW = 0.8, 0.2, -0.25
_LEAST_PIXELS = 300
# The share of its lift that a cloud gains from one pixel to the next, in colour and in grey. The
# softest true changes of the benchmarks' pairs gain 0.21 and 0.18.
_SHARPEST, _SHARPEST_GREY = 0.16, 0.13
_VEILED = 0.4  # The share of the ground's texture that is left under a cloud in a grey image.


@dataclass(frozen=True)
class Clouds:
    """`hidden` has an entry for each cell of `cell` × `cell` pixels."""

    hidden: Mask
    cell: int
    reach: ClassVar[int] = 0

    @classmethod
    def fit(cls, dates: Dates, samples: list[PairPatch], tick: Tick) -> "Clouds | None":
        """The whole scene is read only if its `samples` show a cloud."""
        grey = min(len(samples[0].before), len(samples[0].after)) < 3
        usual = [
            np.median(
                np.hstack([_visible(p, k)[:, ::4, ::4][:, p.valid[::4, ::4]] for p in samples]), 1
            )
            for k in (0, 1)
        ]
        if np.hstack(usual).min() <= 0:  # The values do not measure light.
            return None
        if not any(_clouds(_cells(patch, usual, 2), 2, grey).any() for patch in samples):
            return None
        size = dates.before.size
        cell = max(math.ceil(max(size) / _CELLS), 2)
        side = _BLOCK // cell * cell
        cells = np.empty((2, 2, *(math.ceil(n / cell) for n in size)), np.float32)
        for corner in product(*(range(0, n, side) for n in size)):
            tick()
            box = [slice(k, min(k + side, n)) for k, n in zip(corner, size, strict=True)]
            there = (slice(k // cell, (k + side) // cell) for k in corner)
            cells[:, :, *there] = _cells(dates.patch(*box), usual, cell)
        clouds = _clouds(cells, cell, grey)
        shadows = [_shadow(clouds[k], _lift(cells, k), clouds[0] | clouds[1]) for k in (0, 1)]
        hidden = dilate(np.any([*clouds, *shadows], axis=0), math.ceil(4 / cell))
        return cls(hidden, cell) if hidden.any() else None

    def within(self, rows: slice, columns: slice) -> Mask:
        return self.hidden[
            np.ix_(*(np.arange(s.start, s.stop) // self.cell for s in (rows, columns)))
        ]

    def __call__(self, patch: PairPatch) -> PairPatch:
        box = (slice(k, k + n) for k, n in zip(patch.origin, patch.valid.shape, strict=True))
        seen = ~self.within(*box)
        return replace(patch, valid=patch.valid & seen, measured=patch.measured & seen)


def _visible(patch: PairPatch, date: int) -> Array:
    """The first bands. Those of longer waves tell cloud from ground less well."""
    return (patch.before, patch.after)[date][:3]


def _cells(patch: PairPatch, usual: list[Array], cell: int) -> Array:
    """(dates, 2, rows, columns): the least band over its usual value, and its steepest slope."""
    planes = []
    for date in (0, 1):
        white = (_visible(patch, date) / usual[date][:, None, None].astype(np.float32)).min(0)
        white = np.where(patch.valid, white, 1).astype(np.float32)
        white = np.pad(white, [(0, -n % cell) for n in white.shape], "edge")
        slope = np.hypot(*slopes(smooth(white, 0.7)))
        planes.append([block_reduce(white, cell, np.mean), block_reduce(slope, cell, np.max)])
    return np.array(planes)


def _lift(cells: Array, date: int) -> Array:
    """How much brighter one date is than the other."""
    return smooth(cells[date, 0] - cells[1 - date, 0], 1.5)


def _clouds(cells: Array, cell: int, grey: bool) -> Mask:
    """Those of each date. A faint one counts only beside a bright one."""
    found = np.zeros((2, *cells.shape[2:]), bool)
    sharpest = _SHARPEST_GREY if grey else _SHARPEST
    textures = np.abs(cells[:, 0] - smooth(cells[:, 0], 1))
    for date, (white, slope) in enumerate(cells):
        above = smooth(white, 1) - 1
        lift = np.minimum(_lift(cells, date), above)
        # The ground's own detail shows through a faint cloud.
        for least, through in ((_CORE, 0), (_CORE / 2, np.percentile(slope, 75))):
            cores = ndimage.label(lift > least)[0]
            for label, box in enumerate(ndimage.find_objects(cores), 1):
                box = widened(box, 4, cores.shape)[0]
                core = cores[box] == label
                if core.sum() < max(_LEAST_PIXELS / cell**2, 9):
                    continue
                own, other = textures[[date, 1 - date], *box][:, core].mean(1)
                is_soft = _sharpness(core, above[box], slope[box] - through) < sharpest
                if is_soft and (not grey or own < _VEILED * other):
                    found[date, *box] |= core
            if not found[date].any():
                break
        else:
            steps = math.ceil(np.sqrt(found[date].sum()) / 8)
            found[date] = ndimage.binary_dilation(found[date], None, steps, lift > _HAZE)
    return found


def _sharpness(core: Mask, above: Array, slope: Array) -> float:
    """That of a bright patch's detail, or of its sides halfway up, over its height."""
    peak, near = np.percentile(above[core], 90), dilate(core, 4)
    sides = near & (np.abs(above / peak - 0.55) < 0.2)
    if not sides.any():
        return math.inf
    return max(np.percentile(slope[near], 97), 1.8 * np.median(slope[sides])) / peak


def _shadow(cloud: Mask, lift: Array, covered: Mask) -> Mask:
    """Darkened ground under the one shift of the clouds that clearly fits it, if any."""
    dark = (lift < _SHADOW) & ~covered
    if not cloud.any():
        return cloud
    margin = max(round(np.sqrt(cloud.sum()) / 10), 2)
    shares = []
    for part in (cloud, dilate(cloud, margin) & ~cloud):
        darkened, seen = (
            signal.correlate(np.float32(x), np.float32(part), method="fft")
            for x in (dark, ~covered)
        )
        shares.append(np.where(seen > part.sum() / 3, darkened / np.maximum(seen, 1), np.nan))
    # A flood is dark all round the shifted outline too.
    contrast = np.nan_to_num(shares[0] - shares[1])
    if contrast.max() < 0.6:
        return np.zeros_like(cloud)
    shift = np.subtract(np.unravel_index(contrast.argmax(), contrast.shape), cloud.shape) + 1
    under = ndimage.shift(cloud, shift, order=0) & dark
    return ndimage.binary_dilation(under, None, 3 * margin, dark)
