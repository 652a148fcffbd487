"""The napari reader: files as lazy layers that keep their place and their metadata."""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._files._map import origin_for, placement, show_coordinates
from napari_proximal.io import (
    RGB,
    PathLike,
    Raster,
    expand,
    kind_of,
    opaque_value,
    open_raster,
    with_nan,
)

_MULTISCALE_FROM = 4096
_CHUNK = 1024
_UNITS = ("nm", "µm", "mm", "cm", "m")


def get_reader(path: str | list[str]) -> Callable[[Any], Any] | None:
    """A reader for the files that napari would fail on, or strip of their meaning."""
    paths = [Path(one) for one in ([path] if isinstance(path, str) else path)]
    if not all(one.is_file() for one in paths):
        return None
    if any(map(needs_our_reader, paths)):
        return _read
    if kind_of(paths[0]) == "tiff":
        # napari offers this plugin for every TIFF. Chosen for a plain one, it changes nothing.
        from napari_builtins.io import napari_get_reader

        return napari_get_reader(path)
    return None


def needs_our_reader(path: Path) -> bool:
    """Whether napari's own reader would fail on this file, or lose something that it holds."""
    try:
        kind = kind_of(path)
        if kind in (None, "npy"):
            return False
        raster = open_raster(path)
    except ValueError:
        return True  # Reading it will say what is wrong.
    profile = raster.profile
    if raster.georeference or raster.can_miss or max(raster.size) > 4 * _MULTISCALE_FROM:
        return True
    if kind == "jpeg":
        from napari_proximal.io import is_turned

        return is_turned(path)
    if kind == "png":  # Pillow drops the low byte of 16-bit colours.
        return raster.stored.itemsize > 1 and (raster.bands > 1 or raster.alpha is not None)
    if kind == "tiff":
        from napari_proximal.io import needs_codecs

        banded = raster.bands > 1 and profile.colours != RGB
        calibrated = profile.unit not in (None, "inch", "cm") or "Z" in profile.spacing
        large = raster.has_overviews or max(raster.size) > _MULTISCALE_FROM
        return banded or calibrated or large or needs_codecs(path)
    return True


def _read(path: str | list[str]) -> list[tuple[Any, dict[str, Any], str]]:
    import napari

    return [raster_layer(open_raster(path), napari.current_viewer())]


def open_paths(viewer: Any, paths: Sequence[PathLike]) -> None:
    """Add a layer for each name, as the command line takes them."""
    for path in paths:
        if Path(path).suffix.lower() == ".zarr":
            viewer.open(path)
            continue
        files = expand(path)
        if files[0].suffix.lower() == ".csv":
            viewer.open(files)
            continue
        data, options, _ = raster_layer(open_raster(path), viewer)
        viewer.add_image(data, **options)


def raster_layer(
    raster: Raster, viewer: Any, as_colour: bool | None = None
) -> tuple[Any, dict[str, Any], str]:
    """The layer for a raster. `as_colour` shows three bands as red, green and blue."""
    colours = raster.profile.colours
    if as_colour is None:
        as_colour = sorted(colours) == sorted(RGB)
        raster = raster.select([colours.index(name) for name in RGB]) if as_colour else raster
    levels = [_Level(raster, as_colour)]
    if raster.has_overviews or max(raster.size) > _MULTISCALE_FROM:
        while max(raster.size) // (step := 2 ** len(levels)) >= _CHUNK // 2:
            levels.append(_Level(raster.reduced(step), as_colour))
    banded = raster.bands > 1 and not as_colour
    metadata: dict[str, Any] = {"profile": raster.profile, "path": raster.name}
    if banded:
        metadata["channel_axis"] = len(raster.stack)
    if raster.profile.band_names:
        metadata["band_names"] = raster.profile.band_names
    options = {
        "name": Path(raster.name).stem,
        "rgb": as_colour,
        "multiscale": len(levels) > 1,
        "contrast_limits": _contrast(raster),
        "metadata": metadata,
        **_geometry(raster, raster.profile.axes + "C" * banded + "YX", viewer, metadata),
    }
    data = [level.lazy() for level in levels]
    return data if len(data) > 1 else data[0], options, "image"


class _Level:
    """A raster in napari's order of axes: colours last, and no axis for a single band."""

    def __init__(self, raster: Raster, as_colour: bool) -> None:
        self.raster, self.as_colour = raster, as_colour
        self.alpha = raster.alpha if as_colour else None
        self.opaque = opaque_value(self.alpha) if self.alpha else 1
        self.shape, self.dtype, self.ndim = raster.shape, raster.dtype, raster.ndim
        if self.alpha:
            self.shape = (*raster.stack, 4, *raster.shape[-2:])

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        if self.alpha is None:
            return self.raster[index]
        index = (*index, *[slice(None)] * (self.ndim - len(index)))
        every = (*index[:-3], slice(None), *index[-2:])
        alpha = self.alpha[every]
        if self.dtype.kind == "f":  # napari takes the alpha of floats from 0 to 1.
            alpha = alpha / self.dtype.type(self.opaque)
        axis = sum(isinstance(part, slice) for part in index[:-3])
        both = np.concatenate([self.raster[every], alpha], axis, dtype=self.dtype)
        return both[(slice(None),) * axis + (index[-3],)]

    def lazy(self) -> Any:
        import dask.array as da

        chunks = (*[1] * len(self.raster.stack), -1, _CHUNK, _CHUNK)
        meta = np.empty((0,) * self.ndim, self.dtype)
        array = da.from_array(self, chunks, f"raster-{uuid.uuid4().hex}", fancy=False, meta=meta)
        if self.as_colour:
            return da.moveaxis(array, -3, -1)
        return array[..., 0, :, :] if self.raster.bands == 1 else array


def _contrast(raster: Raster) -> tuple[float, float]:
    if raster.stored == np.uint8 and raster.profile.colours[:1] != ("undefined",):
        return 0, 255
    few = replace(raster, indexes=raster.indexes[:16])
    middle = tuple(length // 2 for length in raster.stack)
    if raster.has_overviews or max(raster.size) <= _MULTISCALE_FROM:
        glimpse = few.reduced(math.ceil(max(raster.size) / 512)).read(middle)
    else:  # A few strips, rather than a pass over the whole file.
        rows = np.linspace(0, raster.size[0], 7, dtype=int)[1:-1]
        glimpse = np.ma.hstack([few.read(middle, slice(row, row + 8)) for row in rows])
    values = with_nan(glimpse)
    if not (values := values[np.isfinite(values)]).size:
        return 0, 1
    for low, high in np.percentile(values, (0.2, 99.8)), (values.min(), values.max()):
        if low < high:
            return float(low), float(high)
    return float(low - abs(low)), float(low + (abs(low) or 1))


def _geometry(raster: Raster, axes: str, viewer: Any, metadata: dict[str, Any]) -> dict[str, Any]:
    profile, place, lead = raster.profile, raster.georeference, len(axes) - 2
    if place is None:
        if profile.unit == "inch" or not profile.spacing:  # Dots per inch say nothing of a scene.
            return {}
        unit = profile.unit if profile.unit in _UNITS else "pixel"
        return {
            "scale": [1 if axis == "T" else profile.spacing.get(axis, 1) for axis in axes],
            "units": [unit if axis in "ZYX" else "pixel" for axis in axes],
        }
    origin = origin_for(place, raster.size, viewer)
    metadata |= {"georeference": place, "map_origin": origin}
    if viewer is not None:
        show_coordinates(viewer)
    matrix = placement(place, raster.size, origin)
    if matrix[0, 1] == matrix[1, 0] == 0 and (np.diag(matrix) > 0).all():
        return {
            "scale": [*[1] * lead, *np.diag(matrix)[:2]],
            "translate": [*[0] * lead, *matrix[:2, 2]],
        }
    affine = np.eye(len(axes) + 1)
    affine[lead:, lead:] = matrix
    return {"affine": affine}
