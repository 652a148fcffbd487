"""The napari writer: layers as a file that keeps their place, nodata, axes and pixel size."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QThread
from qtpy.QtWidgets import QApplication, QMessageBox, QWidget

from napari_proximal._core import Callback
from napari_proximal.gui._files._display import lut_of, sample_of
from napari_proximal.gui._files._map import georeference_under
from napari_proximal.gui._layers import LayerRecord, axis_letter, band_axis_in
from napari_proximal.io import (
    FORMATS,
    GPS_NOTE,
    RGB,
    LossError,
    Profile,
    Raster,
    as_raster,
    converted,
    in_seconds,
    is_length,
    is_measured,
    kind_of,
    open_raster,
    orientation_of,
    side_by_side,
    split_alpha,
    unit_named,
    upright,
    with_provenance,
    write_raster,
)

Described = tuple[Any, dict[str, Any]]  # A layer's data and attributes, as napari gives a writer.


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an Image or Labels layer at full resolution."""
    target = _with_ending(path)
    if target.suffix.lower() not in FORMATS:
        from napari_builtins.io import napari_write_image

        return [napari_write_image(path, data, attributes) or path]
    return _write(target, [(data, attributes)])


def write_layers(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Save the channels of one image in one file, and each other image in a file of its own."""
    images: dict[Any, list[Described]] = {}
    for number, (data, attributes, _) in enumerate(layers):
        channel = _record(attributes).channel
        images.setdefault(channel.key if channel else number, []).append((data, attributes))
    target = _with_ending(path)
    if len(images) == 1:
        return _write(target, *images.values())
    written: list[str] = []
    for image in images.values():
        name = f"{target.stem} - {file_name(image)}"
        free = (target.with_stem(f"{name} ({k})" if k > 1 else name) for k in range(1, 10_000))
        written += _write(next(one for one in free if not one.exists()), image)
    return written


def _write(path: Path, layers: Sequence[Described]) -> list[str]:
    from napari.utils.notifications import show_warning

    from napari_proximal.gui._parts import unmarked

    # napari's dialog has already asked before replacing a file.
    write, thread = partial(Saving.of(layers).write, path), QThread.currentThread()
    if thread is not None and thread.loopLevel():  # Outside the event loop, no one would answer.
        if write_with_consent(QApplication.activeWindow(), path, write) is None:
            raise ValueError(f"Saving {path.name} was cancelled.")  # Or napari says that it failed.
    else:
        for note in write():
            show_warning(unmarked(note))
    return [str(path)]


def _with_ending(text: str) -> Path:
    """The name with .tif added if it has no ending. No one was asked about replacing that file."""
    from napari_builtins.io import imsave_extensions

    path = Path(text)
    if path.suffix.lower() in (*FORMATS, *imsave_extensions()):
        return path
    if (path := Path(f"{text}.tif")).exists():
        raise ValueError(f"{path} already exists. To replace it, type its whole name.")
    return path


def file_name(layers: Sequence[Described]) -> str:
    """The name of a layer, or of the image that several are channels of, fit for a file."""
    attributes = layers[0][1]
    channel = _record(attributes).channel if len(layers) > 1 else None
    return re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", channel.image if channel else attributes["name"])


@dataclass(frozen=True)
class Saving:
    """A layer, or the channel layers of one image, ready to be written in any thread."""

    raster: Raster
    source: Path | None  # The file that it was made from, perhaps through several tools.
    contrast: tuple[float, float] | None

    @classmethod
    def of(cls, layers: Sequence[Described]) -> "Saving":
        layers = sorted(layers, key=_channel_number)
        rasters = [_as_raster(*layer, is_channel=len(layers) > 1) for layer in layers]
        if len({raster.shape for raster in rasters}) > 1:
            raise ValueError("These channels differ in size. Save them one by one.")
        attributes = layers[0][1]
        limits = attributes.get("contrast_limits")
        return cls(
            side_by_side(rasters) if len(rasters) > 1 else rasters[0],
            _record(attributes).origin,
            None if limits is None else (float(limits[0]), float(limits[1])),
        )

    def suits(self, dtype: str) -> bool:
        """Whether the values, as they are, make good use of an integer type."""
        if np.can_cast(self.raster.stored, dtype) or not (values := sample_of(self.raster)).size:
            return True
        (low, high), limits = np.percentile(values, (1, 99)), np.iinfo(dtype)
        is_like_source = dtype == self.raster.profile.dtype and low >= -0.5
        slack = 0.25 * (high - low) * (self.raster.stored.kind == "f")
        fits = low >= limits.min - slack and high <= limits.max + slack
        return bool(fits and (is_like_source or max(high, -low) > 4))

    def write(
        self, path: Path, dtype: str | None = None, on_step: Callback | None = None, **how: bool
    ) -> list[str]:
        """Write the file, and return notes. A picture is rescaled if it cannot hold the values."""
        profile, kind = self.raster.profile, FORMATS[path.suffix.lower()]
        if kind.bands and self.contrast is not None and profile.shades is None:
            own = [name for name in (self.raster.stored.name, profile.dtype) if name in kind.dtypes]
            choices = [dtype] if dtype else [*own, *kind.dtypes]
            if profile.dtype == "uint16" and "uint16" not in choices:
                suited = None  # A dark 16-bit image would fit, and come out unlike its neighbours.
            else:
                suited = next(filter(self.suits, choices), None)
            if suited is None or self.raster.stored.kind == "b":
                profile = replace(profile, shades=self._shades())
            # `suits` sees only a sample. Left to choose, the writer clips no measurement.
            if profile.shades is not None or not is_measured(profile):
                dtype = suited or choices[0]
        return write_raster(
            path, self.raster, profile, dtype=dtype, overwrite=True, on_step=on_step, **how
        )

    def _shades(self) -> tuple[float, float] | None:
        """0 and 1 for an image in that common range, and otherwise what the screen shows."""
        values = sample_of(self.raster)
        low, high = np.percentile(values, (1, 99)) if values.size else (0, 1)
        is_whole = np.dtype(self.raster.profile.dtype).kind in "iu"
        return (0, 1) if low > -0.1 and 0.25 < high < 1.1 and not is_whole else self.contrast


def _record(attributes: dict[str, Any]) -> LayerRecord:
    return LayerRecord.read(attributes.get("metadata"))


def _channel_number(layer: Described) -> int:
    channel = _record(layer[1]).channel
    return 0 if channel is None else channel.index


def _as_raster(data: Any, attributes: dict[str, Any], is_channel: bool) -> Raster:
    from napari import current_viewer

    data = data[0] if attributes.get("multiscale") else data
    record, is_rgb = _record(attributes), bool(attributes.get("rgb"))
    labels = attributes.get("axis_labels", ())
    band_axis = data.ndim - 1 if is_rgb else band_axis_in(data.shape, labels, record)
    size = tuple(side for axis, side in enumerate(data.shape) if axis != band_axis)[-2:]
    place = record.georeference or georeference_under(attributes, size, current_viewer())
    profile, orientation = record.profile, 1
    if profile is None:
        profile, orientation = _left_in_the_file(record.origin, size)
    if band_axis is None and place is not None and data.ndim == 3 and not profile.axes:
        band_axis = 0  # A GeoTIFF has bands rather than planes.
    raster = as_raster(data, None, band_axis, attributes.get("name", "The layer"))
    if is_rgb:
        profile = replace(profile, colours=RGB)
        raster = split_alpha(raster) if raster.bands == 4 else raster
    dtype = profile.dtype or record.source_dtype or raster.stored.name
    profile = replace(profile, georeference=place, band_axis=None, dtype=dtype)
    profile = with_provenance(profile, () if record.role else record.steps)
    spatial = [axis for axis in range(data.ndim) if axis != band_axis]
    profile = _calibrated(profile.for_bands(raster.bands), attributes, spatial)
    if "contrast_limits" in attributes and not is_rgb and (profile.dialect or is_channel):
        luts, ranges = (lut_of(attributes["colormap"]),), (tuple(attributes["contrast_limits"]),)
        profile = replace(profile, luts=luts * raster.bands, ranges=ranges * raster.bands)
    return upright(replace(raster, profile=profile), orientation)


def _left_in_the_file(source: Path | None, size: tuple[int, ...]) -> tuple[Profile, int]:
    """The metadata and the orientation of a file that napari's own reader opened, and ignored."""
    with suppress(ValueError):
        if source is not None and (kind := kind_of(source)) in ("jpeg", "png", "tiff", "bmp"):
            whole = open_raster(source)
            turn = orientation_of(source, kind) if kind in ("jpeg", "png") else 1
            kept = Profile(
                dtype=whole.profile.dtype, icc=whole.profile.icc, exif=whole.profile.exif
            )
            if whole.size == tuple(size) and turn == 1:
                kept = replace(kept, spacing=whole.profile.spacing, unit=whole.profile.unit)
            return kept, turn
    return Profile(), 1


def _calibrated(profile: Profile, attributes: dict[str, Any], spatial: list[int]) -> Profile:
    """Take the axes and their steps from the layer, which a zoom or the user may have changed."""

    def along(key: str, blank: Any) -> list[Any]:
        return [attributes[key][k] if key in attributes else blank for k in spatial]

    scale, labels = along("scale", 1), along("axis_labels", "")
    units = [(unit and unit_named(f"{unit:~}")) or "pixel" for unit in along("units", None)]
    axes = _stack_axes(labels[:-2], units[:-2], profile.axes)
    spacing = dict(profile.spacing)
    for axis, step, unit in zip(axes, scale, units, strict=False):
        if axis == "T" and (seconds := in_seconds(abs(float(step)), unit)):
            spacing["T"] = seconds
    profile = replace(profile, axes=axes, spacing=spacing)
    sizes = {
        axis: converted(abs(float(step)), unit, units[-1])
        for axis, step, unit in zip(axes + "YX", scale, units, strict=True)
        if axis in "ZYX"
    }
    is_known = is_length(units[-1])
    if profile.georeference is not None or not (is_known or set(sizes.values()) - {1, None}):
        return profile
    spacing = {axis: size for axis, size in spacing.items() if axis == "T"}
    spacing |= {axis: size for axis, size in sizes.items() if size}
    # napari has no word for some units, and shows them as pixels.
    is_foreign = not is_known and profile.unit is not None and not is_length(profile.unit)
    return replace(profile, spacing=spacing, unit=profile.unit if is_foreign else units[-1])


def _stack_axes(labels: list[str], units: list[str], known: str) -> str:
    """A letter for each axis before the plane: by its label, its unit, or the file it came from."""
    letters = list(map(axis_letter, labels, units))
    if set(letters) <= {"Q"} and len(known) == len(letters):
        return known
    spare = [letter for letter in "ZT" if letter not in letters]
    axes = ""
    for letter in reversed(letters):
        chosen = spare.pop(0) if letter == "Q" and spare else letter
        axes = ("Q" if chosen in axes else chosen) + axes
    return axes


def write_with_consent(
    parent: QWidget | None, path: Path, write: Callable[..., list[str] | None]
) -> list[str] | None:
    """The notes of `write`, which takes `strict` and `keep_gps`. None if the user cancelled."""
    try:
        return write(strict=True)
    except LossError as loss:
        notes = loss.notes
    roles, buttons = QMessageBox.ButtonRole, QMessageBox.StandardButton
    box = QMessageBox(QMessageBox.Icon.Warning, "Save", "", buttons.Save | buttons.Cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    question = f"{path.name} is not saved yet. This is how it would come out:"
    box.setText("\n\n".join([question, *notes]))
    if GPS_NOTE in notes:
        box.addButton("Save without the position", roles.AcceptRole)
    box.exec()
    answer = box.clickedButton()
    box.deleteLater()
    if answer is None or answer is box.button(buttons.Cancel):
        return None
    return write(keep_gps=answer is box.button(buttons.Save))
