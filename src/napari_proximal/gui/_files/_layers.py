"""Rasters as lazy layers that keep their place and their metadata."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.gui._files._display import (
    CHANNEL_COLOURS,
    colormap_of,
    contrast_of,
    loosen_contrast,
    sample_of,
)
from napari_proximal.gui._files._map import origin_for, placement, show_readout
from napari_proximal.gui._layers import ChannelTag, LayerData, LayerRecord, MapOrigin, amend
from napari_proximal.gui._versions import name_sliders
from napari_proximal.io import (
    GREY_LUT,
    RGB,
    Pixels,
    Profile,
    Raster,
    as_dask,
    code_bands,
    is_length,
    measured_bands,
    opaque_value,
    provenance_of,
    stem_of,
    with_depth_last,
    with_nan,
)

MULTISCALE_FROM = 4096
_SMALLEST_LEVEL = 512
_MOST_CHANNELS = 8  # As in an ImageJ composite.


def has_channels(raster: Raster) -> bool:
    """Whether its bands are a microscope's channels, and few enough to show at once."""
    profile = raster.profile
    is_microscopy = profile.dialect is not None or bool(raster.stack and profile.band_axis is None)
    is_other = raster.georeference is not None or sorted(profile.colours) == sorted(RGB)
    return is_microscopy and not is_other and 1 < raster.bands <= _MOST_CHANNELS


def raster_layers(raster: Raster, viewer: Any, *, is_series: bool = False) -> list[LayerData]:
    """A coloured layer for each channel of a microscope's file, or else one for the whole.

    Bands of codes become labels, below it. `is_series` says that the planes are several files.
    """
    if codes := code_bands(raster):
        return _with_labels(raster, codes, viewer, is_series)
    if not has_channels(raster):
        return [raster_layer(raster, viewer, is_series=is_series)]
    profile, image, layers = raster.profile, stem_of(raster.name), []
    is_coloured = any(lut not in (None, GREY_LUT) for lut in profile.luts)
    key = uuid.uuid4().hex
    for k in range(raster.bands):
        data, options, kind = raster_layer(raster.select([k]), viewer, is_series=is_series)
        name = (profile.band_names[k] if profile.band_names else "") or f"channel {k + 1}"
        amend(options["metadata"], channel=ChannelTag(image, key, k, name, raster.bands))
        options |= {"name": f"{image} · {name}", "blending": "additive"}
        if not (is_coloured and profile.luts[k]):
            options["colormap"] = CHANNEL_COLOURS[k % len(CHANNEL_COLOURS)]
        layers.append((data, options, kind))
    return layers


def _with_labels(raster: Raster, codes: list[int], viewer: Any, is_series: bool) -> list[LayerData]:
    labels = [_labels(raster.select([band]), viewer, is_series) for band in codes]
    if raster.bands == 1:
        return labels
    bands, key = measured_bands(raster), uuid.uuid4().hex
    images = raster_layers(raster.select(bands), viewer, is_series=is_series) if bands else []
    for _, options, _ in images:
        amend(options["metadata"], key=key)
    for band, (_, options, _) in zip(codes, labels, strict=True):
        amend(options["metadata"], path=None, source_path=raster.name, role="quality", serves=key)
        options |= {"name": f"{options['name']} · {raster.roles[band]}", "visible": not images}
    return [*labels, *images]


def _labels(band: Raster, viewer: Any, is_series: bool) -> LayerData:
    values = sample_of(band)
    if (values % 1).any():  # Another program has resampled them.
        return raster_layer(band, viewer, is_series=is_series)
    dtype = band.stored if band.stored.kind in "iu" else np.dtype(np.int32)
    whole = replace(band, stored=dtype, pixels=partial(_whole, band.pixels, dtype), can_miss=False)
    data, options, _ = raster_layer(whole, viewer, is_series=is_series)
    options = {k: v for k, v in options.items() if k not in ("rgb", "contrast_limits", "colormap")}
    amend(options["metadata"], value_range=None)
    if lut := next(iter(band.profile.luts), None):
        colours = dict(enumerate(np.frombuffer(lut, np.uint8).reshape(3, -1).T / 255))
        options["colormap"] = colours | {None: "transparent", 0: "transparent"}
    return data, options, "labels"


def _whole(pixels: Pixels, dtype: np.dtype[Any], *window: Any) -> Array:
    return np.nan_to_num(np.ma.filled(pixels(*window), 0)).astype(dtype)


def raster_layer(
    raster: Raster, viewer: Any, as_colour: bool | None = None, *, is_series: bool = False
) -> LayerData:
    """One layer for a raster. `as_colour` shows three bands as red, green and blue."""
    raster, colours = with_depth_last(raster), raster.profile.colours
    if as_colour is None:
        as_colour = sorted(colours) == sorted(RGB)
        raster = raster.select([colours.index(name) for name in RGB]) if as_colour else raster
    shown = _with_opacity(raster) if as_colour and raster.alpha else raster
    levels = [shown]
    if raster.has_overviews or max(raster.size) > MULTISCALE_FROM:
        while max(raster.size) // (step := 2 ** len(levels)) >= _SMALLEST_LEVEL:
            levels.append(shown.reduced(step))
    profile, banded = raster.profile, raster.bands > 1 and not as_colour
    axes = ("C" if banded else "") + _stack_axes(raster, is_series) + "YX"
    place, values = raster.georeference, sample_of(raster)
    record = LayerRecord(
        path=None if is_series else raster.name,
        source_path=raster.name if is_series else None,
        profile=profile,
        steps=provenance_of(profile),
        notes=tuple(raster.notes),
        value_range=(float(values.min()), float(values.max())) if values.size else None,
        georeference=place,
        map_origin=None if place is None else origin_for(place, raster.size, viewer),
        band_axis=0 if banded else None,
    )
    loosen_contrast(viewer)
    if viewer is not None and (raster.georeference or (banded and profile.band_names)):
        show_readout(viewer)
    options = {
        "name": stem_of(raster.name),
        "rgb": as_colour,
        "multiscale": len(levels) > 1,
        "contrast_limits": contrast_of(raster, values),
        "metadata": record.as_metadata(),
        **_geometry(raster, axes, record.map_origin),
    }
    if len(axes) > 2:
        names = {"C": "band", "T": "T", "Z": "Z", "Y": "Y", "X": "X"}
        options["axis_labels"] = [names.get(axis, "plane") for axis in axes]
        name_sliders(viewer)
    if len(set(profile.luts)) == 1 and not as_colour:
        options["colormap"] = colormap_of(profile.luts[0], f"{options['name']} LUT")
    channel_axis = -1 if as_colour else record.band_axis
    data = [as_dask(level, channel_axis) for level in levels]
    return data if len(data) > 1 else data[0], options, "image"


def _stack_axes(raster: Raster, is_series: bool) -> str:
    """As in ImageJ, the grey pages of a file are slices unless it says otherwise."""
    axes = raster.profile.axes
    is_plain = len(axes) == 1 and axes not in "TZ" and raster.bands == 1
    return "Z" if is_plain and not is_series and raster.georeference is None else axes


def _with_opacity(raster: Raster) -> Raster:
    """Its colours and its alpha as four bands, as napari takes them."""
    assert raster.alpha
    # The alpha of floats runs from 0 to 1.
    opaque = opaque_value(raster.alpha) if raster.dtype.kind == "f" else None
    pixels = _Rgba(raster, raster.alpha, opaque)
    return replace(raster, indexes=(0, 1, 2, 3), pixels=pixels, profile=Profile(), alpha=None)


@dataclass(frozen=True)
class _Rgba:
    colours: Raster
    alpha: Raster
    opaque: float | None

    def __call__(self, plane: Shape, bands: Sequence[int], *window: Any) -> Array:
        colours, alpha = (
            one.pixels(plane, one.indexes, *window) for one in (self.colours, self.alpha)
        )
        if self.opaque is not None:
            colours, alpha = with_nan(colours), with_nan(alpha) / self.opaque
        return np.concatenate([colours, alpha], dtype=self.colours.dtype)[list(bands)]


def _geometry(raster: Raster, axes: str, origin: MapOrigin | None) -> dict[str, Any]:
    profile, place, lead = raster.profile, raster.georeference, len(axes) - 2
    if place is None or origin is None:
        # Dots per inch say nothing of a scene.
        if profile.unit == "inch" or not set(profile.spacing) - {"T"}:
            return {}
        unit = profile.unit if is_length(profile.unit) else "pixel"
        return {
            "scale": [1 if axis == "T" else profile.spacing.get(axis, 1) for axis in axes],
            "units": [unit if axis in "ZYX" else "pixel" for axis in axes],
        }
    matrix = placement(place, raster.size, origin)
    if matrix[0, 1] == matrix[1, 0] == 0 and (np.diag(matrix) > 0).all():
        return {
            "scale": [*[1] * lead, *np.diag(matrix)[:2]],
            "translate": [*[0] * lead, *matrix[:2, 2]],
        }
    affine = np.eye(len(axes) + 1)
    affine[lead:, lead:] = matrix
    return {"affine": affine}
