"""Pictures of two planes at the resolution of the screen.

napari cannot clip a 2D image, and cropping one would send it whole to the graphics card on every
move. So both layers are drawn once on a grid no larger than the view, and composed there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._compare._plane import Grid, Plane, finer, matched

# Up to this many cells the whole ground is drawn, so that panning costs nothing.
_WHOLE = 1_200_000
_MARGIN = 0.15
_SHADES = 1024


@dataclass(frozen=True)
class Look:
    """How a layer turns values into colours."""

    limits: tuple[float, float]
    gamma: float
    colormap: Any
    opaque: float

    @classmethod
    def of(cls, layer: Any) -> "Look":
        dtype = np.dtype(layer.dtype)
        opaque = float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0
        return cls(tuple(layer.contrast_limits), layer.gamma, layer.colormap, opaque)

    @cached_property
    def palette(self) -> Array:
        shades = np.linspace(0, 1, _SHADES) ** self.gamma
        return np.round(self.colormap.map(shades) * 255).astype(np.uint8)

    def paint(self, values: Array) -> Array:
        """RGBA bytes for sampled values; missing ones are transparent."""
        low, high = self.limits
        with np.errstate(all="ignore"):
            level = (values[..., :3] - low) * (1 / (high - low))
        missing = np.isnan(level)
        level[missing] = 0
        level.clip(0, 1, out=level)
        if values.shape[-1] == 1:
            picture = self.palette[(level[..., 0] * (_SHADES - 1) + 0.5).astype(np.intp)]
        else:
            picture = np.full((*values.shape[:2], 4), 255, np.uint8)
            picture[..., :3] = (level if self.gamma == 1 else level**self.gamma) * 255 + 0.5
            if values.shape[-1] == 4:
                picture[..., 3] = np.nan_to_num(values[..., 3] / self.opaque).clip(0, 1) * 255
        if missing.any():
            picture[missing.all(axis=-1)] = 0
        return picture


def composite(pictures: list[Array]) -> Array:
    """The pictures of an image's channels, added up as the canvas does."""
    if len(pictures) == 1:
        return pictures[0]
    return np.sum(pictures, axis=0, dtype=np.uint16).clip(max=255).astype(np.uint8)


def grid_for_view(first: Plane, second: Plane, view: Array, dot: float, old: Grid | None) -> Grid:
    """An upright grid over what the box `view` shows of both planes; `old` while that still does.

    `dot` is the size of a screen pixel in the world.
    """
    boxes = np.array([first.grid.box, second.grid.box])
    ground = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
    fine = finer(first, second).grid
    pixel = fine.cell if fine.is_upright else np.full(2, fine.cell.min())

    octaves = np.log2(dot / pixel)
    # Cells smaller than pixels serve only to draw edges that fall between the finer pixels.
    smallest = 0 if _share_edges(first.grid, second.grid) else -3
    octaves = np.where(octaves > 0, np.floor(2 * octaves) / 2, np.floor(octaves).clip(smallest))
    if ((ground[1] - ground[0]) / pixel).prod() <= _WHOLE:
        octaves = octaves.clip(max=0)
    cell = pixel * 2**octaves

    needed = view.clip(ground[0], ground[1])
    if old is not None and np.allclose(old.cell / cell, 1):
        slack = (needed - old.box) / cell
        if (slack[0] > -1e-3).all() and (slack[1] < 1e-3).all():
            return old
    if ((ground[1] - ground[0]) / cell).prod() > _WHOLE:
        ground = (view + _MARGIN * (view - view[::-1])).clip(ground[0], ground[1])
    cells = (ground - fine.box[0]) / cell
    start = np.floor(cells[0] + 1e-6)
    rows, columns = (np.ceil(cells[1] - 1e-6) - start).clip(1).astype(int)
    return Grid(fine.box[0] + (start + 0.5) * cell, np.diag(cell), (int(rows), int(columns)))


def _share_edges(one: Grid, other: Grid) -> bool:
    """Whether both are upright, and the pixel edges of one are among those of the other."""
    if not (one.is_upright and other.is_upright):
        return False
    pixel = np.minimum(one.cell, other.cell)
    ratios = np.array([one.cell, other.cell, one.box[0] - other.box[0]]) / pixel
    return bool(np.allclose(ratios, ratios.round(), rtol=0, atol=1e-4))


def difference(first: Array, second: Array) -> Array:
    """Second minus first. Of colours, the channel that differs most."""
    first, second = matched(first, second)
    with np.errstate(invalid="ignore"):
        change = second - first
    high, low = change.max(axis=-1), change.min(axis=-1)
    return np.where(high >= -low, high, low).astype(np.float32)


def checkerboard(first: Array, second: Array, grid: Grid, corner: Array, side: float) -> Array:
    """Squares of each picture in turn, `side` world units wide, the first at `corner`."""
    rows, columns = (
        (grid.origin[axis] + grid.cell[axis] * np.arange(grid.shape[axis]) - corner[axis])
        // side
        % 2
        for axis in (0, 1)
    )
    return np.where((rows[:, None] == columns)[..., None], first, second)
