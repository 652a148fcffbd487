"""One image from several that are read apart: its bands, or the planes of a stack."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, size_text
from napari_proximal.io.rasters._missing import without_alpha_mask
from napari_proximal.io.rasters._profile import RGB, joined_profile
from napari_proximal.io.rasters._raster import Raster, noted
from napari_proximal.io.rasters._regrid import comparable, on_grid_of, overlap


def _joined(
    sources: list[Raster], dtype: np.dtype[Any], plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    blocks = [sources[band].pixels(plane, sources[band].indexes, *window) for band in bands]
    return np.ma.concatenate(blocks).astype(dtype, copy=False)


def _stacked(
    planes: list[Raster], shape: Shape, dtype: Any, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    one = planes[int(np.ravel_multi_index(plane[: len(shape)], shape))]
    indexes = [one.indexes[band] for band in bands]
    return one.pixels(plane[len(shape) :], indexes, *window).astype(dtype, copy=False)


def _as_bands(stack: Raster, plane: Shape, bands: Sequence[int], *window: Any) -> Array:
    return np.ma.concatenate([stack.pixels((band,), stack.indexes, *window) for band in bands])


def join_bands(rasters: Sequence[Raster]) -> Raster:
    """The bands of all `rasters` in turn, on the finest of their grids."""
    finest, placed = _on_one_grid(rasters, "bands of one image")
    bands, names = [], []
    for raster in placed:
        stem = Path(raster.name).stem
        for band, name in enumerate(raster.profile.band_names or [""] * raster.bands):
            bands.append(raster.select([band]))
            names.append(name or (stem if raster.bands == 1 else f"{stem} {band + 1}"))
    if len(set(names)) < len(names):  # Each file may call its one band "Band 1".
        names = [f"{Path(one.name).stem} {name}" for one, name in zip(bands, names, strict=True)]
    joined = side_by_side(bands)
    profile = replace(
        joined.profile,
        georeference=finest.georeference,
        dtype=np.result_type(*(raster.stored for raster in rasters)).name,
        band_names=tuple(names),
        colours=(),
        icc=None,
    )
    return replace(joined, profile=profile)


def side_by_side(bands: Sequence[Raster]) -> Raster:
    """Rasters of one band each and of one size, as the bands of one."""
    dtype = np.result_type(*(band.stored for band in bands))
    joined = replace(
        bands[0],
        indexes=tuple(range(len(bands))),
        stored=dtype,
        pixels=partial(_joined, list(bands), dtype),
        profile=joined_profile([band.profile for band in bands]),
        can_miss=any(band.can_miss for band in bands),
    )
    return noted(joined, *(note for band in bands for note in band.notes))


def stack_rasters(rasters: Sequence[Raster], shape: Shape = (), axes: str = "Q") -> Raster:
    """`rasters` as the planes of a stack, whose new first `axes` have this `shape`."""
    shape = shape or (len(rasters),)
    finest, planes = _on_one_grid(rasters, "planes of one stack")
    widest = max(planes, key=lambda plane: plane.bands)
    if widest.profile.colours == RGB:  # Some frames of a colour film may be grey.
        planes = [one.select([0, 0, 0]) if one.bands == 1 else one for one in planes]
    if odd := next((one for one in planes if one.bands != widest.bands), None):
        raise ValueError(
            f"{odd.name} has {odd.bands} bands and {widest.name} has {widest.bands}, so they "
            "cannot be planes of one stack."
        )
    dtype = np.result_type(*{plane.stored for plane in planes})
    alphas = [plane.alpha for plane in planes if plane.alpha is not None]
    profile = replace(
        widest.profile,
        georeference=finest.georeference,
        axes=axes + widest.profile.axes,
        dtype=np.result_type(*{raster.stored for raster in rasters}).name,
        band_axis=None,
    )
    stack = replace(
        planes[0],
        stack=(*shape, *widest.stack),
        indexes=tuple(range(widest.bands)),
        stored=dtype,
        pixels=partial(_stacked, planes, shape, dtype),
        profile=profile,
        can_miss=any(plane.can_miss for plane in planes),
        indices=None,
        alpha=stack_rasters(alphas, shape, axes) if len(alphas) == len(planes) else None,
    )
    if 0 < len(alphas) < len(planes):
        stack = noted(stack, f"Only some planes of {stack.name} have alpha, so it was left out.")
    return noted(stack, *(note for plane in planes for note in plane.notes))


def planes_as_bands(raster: Raster) -> Raster:
    """A stack of one axis and one band as a single plane, with a band for each of its planes."""
    (count,) = raster.stack
    bands, profile = tuple(range(count)), raster.profile.for_bands(count)
    pixels = partial(_as_bands, raster)
    return replace(raster, stack=(), indexes=bands, pixels=pixels, profile=profile, alpha=None)


def _on_one_grid(rasters: Sequence[Raster], parts: str) -> tuple[Raster, list[Raster]]:
    """The first of the finest, and all on its grid."""
    finest = first = rasters[0]
    others = [one for one in rasters if one.georeference != first.georeference]
    others = [one for one in others if comparable(first.georeference, one.georeference)]
    for one in others:
        overlap(first, one)
        if _pixel_size(one) < 0.9 * _pixel_size(finest):
            finest = one
    placed = [on_grid_of(finest, one) for one in rasters] if others else list(rasters)
    for one in placed:
        if (one.stack, one.size) != (finest.stack, finest.size):
            raise ValueError(
                f"{one.name} ({size_text(one.stack + one.size)}) and {finest.name} "
                f"({size_text(finest.stack + finest.size)}) differ in size, so they cannot be "
                f"{parts}."
            )
    moved = [Path(a.name).name for a, b in zip(rasters, placed, strict=True) if a is not b]
    if moved:
        note = f"Brought onto the grid of {Path(finest.name).name}: {', '.join(moved)}."
        placed[0] = noted(placed[0], note)
    return finest, placed


def _pixel_size(raster: Raster) -> float:
    assert raster.georeference
    return math.sqrt(raster.georeference.pixel_area(*np.divide(raster.size, 2)))


def with_alpha_as_band(raster: Raster) -> Raster:
    """Many writers call the fourth of four 8-bit bands alpha, though it may be infrared."""
    assert raster.alpha
    plain = replace(without_alpha_mask(raster), alpha=None)
    joined = side_by_side([*(plain.select([band]) for band in range(plain.bands)), raster.alpha])
    return replace(joined, profile=replace(joined.profile, colours=()))
