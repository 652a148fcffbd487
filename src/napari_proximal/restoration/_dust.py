"""Finding dust, hairs and scratches on a scan.

They are narrow, and opaque: one shade, whatever lies behind them. Stars, stains and highlights add
to their ground, ink lies on paper of one shade, and the scene's own detail keeps to its own places.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_proximal._core import Array, Mask, check_image, count_text, fill_from_nearest

Shade: TypeAlias = Literal["light", "dark"]

_WIDEST = 11
_TOUCHING = np.ones((3, 3), bool)
# The least height of a mark: against the image's range, and against the detail around it.
_VISIBLE, _ALONE = 0.12, 10.0
# The shares of its ground that a mark hides, somewhere and at its rim.
_CORE, _RIM = 0.55, 0.3
# Where this share of the ground looks like dirt, it is texture or print.
_CROWD = 0.15
# The shares of a mark that stand alone, and that are core. The scene's thin things run into other
# detail, or fade into their ground. One that touches no detail, and is this many times higher than
# that around it, may fade. Chosen on 20 photographs with simulated dirt.
_ISOLATED, _OPAQUE, _GLARING = 0.4, 0.625, 18.0
# Ground with less detail than this, of the range, was drawn and not scanned.
_DRAWN = 5e-4
# How much of its ground's light shows through dirt, at most. Through a stain, all does.
_CLEAR = 0.6
# Ground that spans more of the range than this around a mark is an edge of the scene.
# Chosen on 19 photographs with simulated dirt, and on montages of them without.
_EDGE = 0.35


@dataclass(frozen=True, eq=False)
class Dust:
    """The marks that may be dust, hairs or scratches.

    Attributes
    ----------
    mask : True on them, with a margin.
    shade : Whether they are "light", as on a negative's scan, or "dark".
    count : Their number.
    is_certain : Whether they lie as dirt does. If not, they may be part of the scene.
    """

    mask: Mask = field(repr=False)
    shade: Shade
    count: int
    is_certain: bool

    def summary(self) -> str:
        marks = count_text(self.count, f"{self.shade} mark")
        return f"Dust and scratches: {marks}, on {self.mask.mean():.2%} of the image."


def find_dust(image: Any, *, channel_axis: int | None = None, shade: Shade | None = None) -> Dust:
    """Find dust, hairs and scratches, as a mask for `inpaint`.

    They may be 10 pixels wide, or a fiftieth of a large scan. Those in dense texture are left.
    """
    checked = check_image(image, channel_axis, volumes=False)
    values = checked.values
    if checked.missing is not None:
        fill_from_nearest(values, checked.missing)
    shades: tuple[Shade, ...] = (shade,) if shade else ("light", "dark")
    return max((_of_shade(values, one) for one in shades), key=lambda d: (d.is_certain, d.count))


def _of_shade(values: Array, shade: Shade) -> Dust:
    # Dirt hides all channels, so it is sought in the one that shows it least.
    plane = np.asarray(values.min(axis=0) if shade == "light" else -values.max(axis=0), "f4")
    fine, factor = _marks(plane, shade), min(plane.shape) // 512
    if factor < 2:
        return fine
    coarse = _marks(
        ndimage.uniform_filter(plane, factor, origin=-(factor // 2))[::factor, ::factor], shade
    )
    if not coarse.is_certain:
        return fine
    wide = coarse.mask.repeat(factor, 0).repeat(factor, 1)[: plane.shape[0], : plane.shape[1]]
    mask = wide | fine.mask if fine.is_certain else wide
    return Dust(mask, shade, ndimage.label(mask, _TOUCHING)[1], True)


def _marks(plane: Array, shade: Shade) -> Dust:
    low, top = np.percentile(plane[::2], (0.5, 99.98))
    plane = (plane - np.float32(low)) / np.float32(max(top - low, np.finfo("f4").tiny))
    smooth = ndimage.uniform_filter(plane, 3)
    ground = _dilated(-_dilated(-smooth, _WIDEST), _WIDEST)
    height = plane - ground
    hidden = height / np.maximum(1 - ground, _VISIBLE)
    core = (hidden > _CORE) & (height > _VISIBLE)
    rim = _grown(core, (hidden > _RIM) & (height > _VISIBLE / 2), 2)
    clutter, crowd = _clutter(smooth, ground, rim), _mean(rim, 4 * _WIDEST - 3)
    is_stark = (height > _ALONE * clutter) & (clutter > _DRAWN) & (crowd < _CROWD / 3)
    # Grain raises the clutter everywhere, and seldom strays far.
    clutter -= 0.5 * np.minimum(clutter, np.quantile(clutter[::4, ::4], 0.25))
    alone = core & (height > _ALONE * clutter) & (crowd < _CROWD)
    plausible = core & (height > _ALONE / 2 * clutter) & (crowd < 1.5 * _CROWD)
    labels, count = ndimage.label(_grown(plausible, rim, 4), _TOUCHING)
    marked = labels > 0
    parts = marked, alone, core, marked & (height > _GLARING * clutter)
    areas, seeds, cores, glaring = (np.bincount(labels[p], minlength=count + 1) for p in parts)
    is_crisp = (seeds >= _ISOLATED * areas) & (cores >= _OPAQUE * areas)
    is_glaring = (2 * glaring > areas) & (seeds >= 0.9 * cores)
    # A single pixel is grain, or a hot pixel.
    is_mark = (seeds >= 2) & (is_crisp | is_glaring)
    mask = _dilated(is_mark[labels], 5)
    lonely = labels * ((seeds >= 2)[labels] & core & is_stark)
    return Dust(mask, shade, int(is_mark.sum()), _lie_as_dirt(lonely, is_mark, plane, ground))


def _clutter(smooth: Array, ground: Array, marks: Mask) -> Array:
    """The RMS of the light and dark detail around each pixel, without the marks."""
    clear = ~_dilated(marks, 3)
    detail = np.maximum(smooth - ground, -_dilated(-_dilated(smooth, 5), 5) - smooth) * clear
    share = np.maximum(_mean(clear, 2 * _WIDEST - 1), 0.01)
    return np.sqrt(_mean(detail**2, 2 * _WIDEST - 1) / share)


def _dilated(values: Array, side: int) -> Array:
    """The greatest in a square of odd `side`, by doubling. SciPy's takes several times as long."""
    values, covered = np.pad(values, side // 2, "edge"), 1
    while step := min(covered, side - covered):
        values = np.maximum(values[step:], values[:-step])
        values, covered = np.maximum(values[:, step:], values[:, :-step]), covered + step
    return values


def _grown(seeds: Mask, within: Mask, steps: int) -> Mask:
    for _ in range(steps):
        seeds = _dilated(seeds, 3) & within
    return seeds


def _mean(values: Array, side: int) -> Array:
    return np.abs(ndimage.uniform_filter(np.float32(values), side))


def _lie_as_dirt(labels: Array, is_mark: Mask, plane: Array, ground: Array) -> bool:
    """Whether marks are strewn at random over the image, and of one shade on grounds of many.

    A scene of many things has glints and gaps in every part too, but most fade, or line an edge.
    """
    rows, columns = np.nonzero(labels)
    order = np.argsort(-plane[rows, columns], kind="stable")
    peaks = order[np.unique(labels[rows, columns][order], return_index=True)[1]]
    rows, columns = rows[peaks], columns[peaks]
    cells = np.unique(4 * rows // plane.shape[0] * 4 + 4 * columns // plane.shape[1])
    if len(cells) < 8 or _is_pattern(np.column_stack([rows, columns])):
        return False
    thinned = ground[::4, ::4]
    span = (_dilated(thinned, 5) + _dilated(-thinned, 5))[rows // 4, columns // 4]
    if np.mean(is_mark[labels[rows, columns]] & (span < _EDGE)) <= 0.5:
        return False
    behind, shown = ground[rows, columns], plane[rows, columns]
    darkest, usual, lightest = np.percentile(behind, (10, 50, 90))
    is_varied = usual > _VISIBLE / 2 and lightest - darkest > _VISIBLE
    return bool(is_varied and np.polyfit(behind, shown, 1)[0] < _CLEAR)


def _is_pattern(points: Array) -> bool:
    """Whether one shift takes a third of the points to others, as on tiles, a print or a grid."""
    starts = points[:: 1 + len(points) // 32]
    shifts = (points - starts[:, None]).reshape(-1, 2)
    shifts = shifts[shifts.any(axis=1)]
    alike = KDTree(shifts).query_ball_point(shifts, 2, return_length=True)
    return bool(alike.max() > len(starts) / 3 + 1)
