"""The napari reader: which files it takes, and opening them as layers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal.gui._files._display import contrast_of, is_power, sample_of
from napari_proximal.gui._files._layers import MULTISCALE_FROM, raster_layers
from napari_proximal.gui._layers import LayerData
from napari_proximal.io import (
    RGB,
    PathLike,
    Raster,
    SeveralImagesError,
    code_bands,
    expand,
    kind_of,
    open_raster,
    split_series,
    stack_rasters,
)


def get_reader(path: str | list[str]) -> Callable[[Any], Any] | None:
    """A reader for the files that napari would fail on, or strip of their meaning."""
    paths = [Path(one) for one in ([path] if isinstance(path, str) else path)]
    if not all(split_series(one)[0].exists() for one in paths):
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
    if not path.is_file():  # A folder, or one of a file's images.
        return True
    try:
        kind = kind_of(path)
        if kind in (None, "npy"):
            return False
        raster = open_raster(path, nodata="auto")
    except ValueError:
        return True  # Reading it will say what is wrong.
    profile = raster.profile
    if (
        raster.georeference
        or raster.can_miss
        or code_bands(raster)
        or max(raster.size) > 4 * MULTISCALE_FROM
    ):
        return True
    if kind == "jpeg":
        from napari_proximal.io import orientation_of

        return orientation_of(path, kind) > 1
    if kind == "png":  # Pillow drops the low byte of 16-bit colours.
        return raster.stored.itemsize > 1 and (raster.bands > 1 or raster.alpha is not None)
    if kind == "tiff":
        from napari_proximal.io import is_plain_tiff

        is_picture = not raster.stack and (raster.bands == 1 or profile.colours == RGB)
        calibrated = profile.dialect or profile.unit not in (None, "inch", "cm")
        large = raster.has_overviews or max(raster.size) > MULTISCALE_FROM
        if calibrated or large or raster.notes or not (is_picture and is_plain_tiff(path)):
            return True
        # napari shows every 8-bit image from 0 to 255, and so a mask of 0 and 1 as black.
        if raster.stored == np.uint8:
            return contrast_of(raster, sample_of(raster)) != (0, 255)
        return raster.stored.kind == "f" and is_power(raster, sample_of(raster))
    return kind not in ("bmp", "gif", "webp", "ppm")


def _read(path: str | list[str]) -> list[LayerData]:
    """napari gives several names only when it is asked to open them as a stack."""
    import napari

    viewer = napari.current_viewer()
    rasters = [_open(one, viewer) for one in ([path] if isinstance(path, str) else path)]
    raster = stack_rasters(rasters) if len(rasters) > 1 else rasters[0]
    _warn(raster)
    return raster_layers(raster, viewer, is_series=len(rasters) > 1)


def _open(path: PathLike, viewer: Any) -> Raster:
    """Of several images the first is opened, and the others are offered."""
    try:
        return open_raster(path, nodata="auto")
    except SeveralImagesError as several:
        if not hasattr(viewer, "window"):
            raise
        from napari_proximal.gui._files._open_raster import OpenRaster
        from napari_proximal.gui._parts import bring_up

        bring_up(viewer, "Open raster", OpenRaster).choose([str(path)])
        first = open_raster(next(iter(several.choices)), nodata="auto")
        count, name = len(several.choices), Path(path).name
        note = f"{name} holds {count} images, and this is the first. Open raster has the others."
        return replace(first, notes=(note, *first.notes))


def _warn(raster: Raster) -> None:
    from napari.utils.notifications import show_warning

    from napari_proximal.gui._parts import unmarked

    for note in raster.notes[:3]:
        show_warning(unmarked(note))


def open_paths(viewer: Any, paths: Sequence[PathLike]) -> None:
    """Add a layer for each name, as the command line takes them."""
    for path in paths:
        files = expand(path)
        if files[0].suffix.lower() == ".csv":
            viewer.open(files)
            continue
        raster = _open(path, viewer)
        _warn(raster)
        for data, options, kind in raster_layers(raster, viewer):
            getattr(viewer, f"add_{kind}")(data, **options)
