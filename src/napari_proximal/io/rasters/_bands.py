"""One image from bands that are read apart: a file for each, or alpha beside the colours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, size_text
from napari_proximal.io.rasters._raster import Pixels, Raster
from napari_proximal.io.rasters._regrid import on_grid_of, overlap


@dataclass(frozen=True)
class _Joined:
    bands: list[Raster]
    dtype: np.dtype[Any]

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        chosen = [self.bands[band] for band in bands]
        blocks = [one.pixels(plane, one.indexes, rows, columns, step) for one in chosen]
        return np.ma.concatenate(blocks).astype(self.dtype, copy=False)


def join_bands(rasters: Sequence[Raster]) -> Raster:
    """The bands of all `rasters` in turn, on the grid of the first."""
    first = rasters[0]
    bands, names = [], []
    for raster in rasters:
        if all(one.georeference and one.georeference.on_earth for one in (first, raster)):
            overlap(first, raster)
        placed = on_grid_of(first, raster)
        if (placed.stack, placed.size) != (first.stack, first.size):
            raise ValueError(
                f"{raster.name} ({size_text(raster.stack + raster.size)}) and {first.name} "
                f"({size_text(first.stack + first.size)}) differ in size, so they cannot be bands "
                "of one image."
            )
        stem = Path(raster.name).stem
        for band, name in enumerate(raster.profile.band_names or [""] * raster.bands):
            bands.append(placed.select([band]))
            names.append(name or (stem if raster.bands == 1 else f"{stem} {band + 1}"))
    dtype = np.result_type(*(band.stored for band in bands))
    scaled = any(band.profile.scales for band in bands)
    profile = replace(
        first.profile,
        nodata=next((b.profile.nodata for b in bands if b.profile.nodata is not None), None),
        dtype=np.result_type(*(raster.stored for raster in rasters)).name,
        band_names=tuple(names),
        colours=(),
        scales=tuple((b.profile.scales or (1.0,))[0] for b in bands if scaled),
        offsets=tuple((b.profile.offsets or (0.0,))[0] for b in bands if scaled),
    )
    return replace(
        first,
        indexes=tuple(range(len(bands))),
        stored=dtype,
        pixels=_Joined(bands, dtype),
        profile=profile,
        can_miss=any(band.can_miss for band in bands),
    )


def with_alpha_as_band(raster: Raster) -> Raster:
    """Many writers call the fourth of four 8-bit bands alpha, though it may be infrared."""
    assert raster.alpha
    count, profile = raster.bands + 1, raster.profile
    bands = [*(raster.select([band]) for band in range(raster.bands)), raster.alpha]
    pixels: Pixels = _Joined(bands, raster.stored)
    hides = raster.can_miss and profile.nodata is None and not profile.masked
    if hides:
        pixels = _Unmasked(pixels)
    own = raster.alpha.profile
    joined: dict[str, Any] = {
        name: getattr(profile, name) + getattr(own, name)
        for name in ("band_names", "scales", "offsets")
    }
    return replace(
        raster,
        indexes=tuple(range(count)),
        pixels=pixels,
        profile=replace(profile, colours=(), **joined).for_bands(count),
        can_miss=raster.can_miss and not hides,
        alpha=None,
    )


@dataclass(frozen=True)
class _Unmasked:
    pixels: Pixels

    def __call__(self, *window: Any) -> Array:
        return np.ma.getdata(self.pixels(*window))
