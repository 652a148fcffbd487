"""How far around itself a tile must look, and which models look too far."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal._running._tiles import Tile

# Half the width of the widest hole that is inpainted in tiles.
DEEPEST_HOLE = 128
_WIDEST_MARGIN = 512
# Margins are multiples of this, so that blocks and wavelets fall as they do on the whole scene.
_STEP = 32


class NotTileableError(ValueError):
    """Tiles would not add up to the result on the whole scene."""


def check_tileable(settings: Mapping[str, Any]) -> None:
    """Refuse a model in which every pixel depends on the whole scene."""
    if settings.get("boundary") == "periodic":
        raise NotTileableError(
            "A periodic boundary joins opposite edges of the scene. Use auto or reflect."
        )
    if settings.get("model") == "meyer":
        raise NotTileableError(
            "Meyer's model has many equally good solutions, and neighbouring tiles would each "
            "choose their own. osher-sole-vese also separates oscillations, and can be tiled."
        )
    convex_uniform = settings.get("noise") == "uniform" and settings["prior"] != "auto"
    if settings.get("constrained") or settings.get("radius") is not None or convex_uniform:
        raise NotTileableError(
            "Its data term is one norm over the whole image, so each tile would solve another "
            "problem. Use a weight with gaussian noise, or the auto prior."
        )
    if settings.get("fit") or settings.get("fit_to") is not None:
        raise NotTileableError(
            "Fitted potentials would differ from tile to tile and leave seams. Leave out the fit, "
            "or use the auto prior."
        )


def overlap_for(tool: str, settings: Mapping[str, Any], extent: float) -> int:
    """The margin in pixels past which the rest of the scene no longer matters to a tile.

    `settings` are complete, and `extent` is the range of the scene's values.
    """
    from napari_proximal.restoration import check_psf

    prior, noise = settings.get("prior", "tv"), settings.get("noise", "gaussian")
    weight, model = settings.get("weight") or 0.0, settings.get("model", "rof")
    if prior == "auto":  # Blocks are matched 24 pixels around, twice; many times to fill holes.
        reach = 128.0 if tool == "inpaint" or noise == "impulse" else 64.0
    elif prior != "tv":
        reach = max(96.0, 4.0 * 2 ** (settings.get("levels") or 0))
    elif model in ("tv-l1", "div-l1") or noise == "impulse":  # The weight is a size of detail.
        reach = 64 + 16 * (math.sqrt(weight) if model == "div-l1" else weight)
    elif model == "osher-sole-vese":  # Its texture falls off as weight / distance³.
        reach = 64 + 4 * (100 * weight / (extent or 1)) ** (1 / 3)
    elif noise == "poisson":
        reach = 64.0
    else:
        # Cutting a flat region changes what flows out of it by at most the weight, for each pixel
        # of the cut. Spread over the margin, that must stay well under 1% of the range.
        reach = (64 if tool == "decompose" else 32) + 128 * weight / (extent or 1)
    if settings.get("psf") is not None:
        reach += 2 * max(check_psf(settings["psf"], (1, 2**16, 2**16)).shape)
    if reach > _WIDEST_MARGIN:
        raise NotTileableError(
            f"With this much smoothing or blur, pixels {reach:,.0f} apart depend on each other, "
            f"and tiles overlap by {_WIDEST_MARGIN} at most. Smooth less, or reduce the scene."
        )
    return _STEP * math.ceil(reach / _STEP - 0.25)


@dataclass(frozen=True)
class HoleDepth:
    """The task that finds how far a tile's missing pixels lie from the nearest known one."""

    read: Callable[[slice, slice], Array]

    def __call__(self, tile: Tile) -> int:
        from scipy.ndimage import distance_transform_cdt

        holes = np.isnan(self.read(*tile.padded))
        if not holes[(..., *tile.inner)].any():
            return 0
        if holes.all(axis=(1, 2)).any():
            return DEEPEST_HOLE + 1
        return int(distance_transform_cdt(holes.any(axis=0))[tile.inner].max())


def around_holes(tile: Tile, depth: int, size: tuple[int, int], overlap: int) -> Tile:
    """Widen a tile until it sees every side of the holes that cross it."""
    if not 0 <= depth <= DEEPEST_HOLE:
        rows, columns = tile.core
        raise NotTileableError(
            f"A hole near row {rows.start}, column {columns.start} is over {2 * DEEPEST_HOLE} "
            "pixels wide, too wide to fill tile by tile. Nodata counts as a hole. Inpaint a part "
            "of the scene."
        )
    return tile.widened(max(overlap, _STEP * (1 + math.ceil(3 * depth / _STEP))), size)
