"""File > Open Sample: something for every tool to work on, all offline."""

from typing import Any

import numpy as np

from napari_proximal import simulation as made
from napari_proximal._core import Array
from napari_proximal.gui._layers import LayerData, LayerRecord
from napari_proximal.io import Profile


def _photo(array: Array, name: str, **fields: Any) -> LayerData:
    if array.ndim == 3:  # As a camera would store it, and as napari's thumbnails expect.
        array = array.round().clip(0, 255).astype(np.uint8)
    options = {"name": name, "rgb": array.ndim == 3, "contrast_limits": (0, 255)}
    return array, options | {"metadata": LayerRecord(key=name, **fields).as_metadata()}, "image"


def psf_layer(psf: Array, owner: str, top: int = 0, **options: Any) -> LayerData:
    """A layer for the PSF of the layer whose key is `owner`, to the left of the origin."""
    defaults = {
        "name": f"{owner} PSF",
        "rgb": False,
        "contrast_limits": (0, float(psf.max())),
        "translate": (top, -psf.shape[-1] - 4),
        "metadata": LayerRecord(role="psf", serves=owner).as_metadata(),
    }
    return psf, defaults | options, "image"


def noisy_photo() -> list[LayerData]:
    return [_photo(made.noisy_photo(), "Noisy photo", suits="denoise")]


def blurred_photo() -> list[LayerData]:
    image, psf = made.blurred_photo()
    return [psf_layer(psf, "Blurred photo"), _photo(image, "Blurred photo", suits="deblur")]


def slanted_edge() -> list[LayerData]:
    return [_photo(made.slanted_edge(), "Slanted edge", suits="deblur")]


def striped_photo() -> list[LayerData]:
    return [_photo(made.striped_photo(), "Striped photo", suits="destripe")]


def scratched_photo() -> list[LayerData]:
    image, missing = made.scratched_photo()
    metadata = LayerRecord(role="missing", serves="Scratched photo").as_metadata()
    options = {"name": "Scratches", "metadata": metadata, "opacity": 0.4}
    photo = _photo(image, "Scratched photo", suits="inpaint")
    return [photo, (missing.astype(np.uint8), options, "labels")]


def small_photo() -> list[LayerData]:
    return [_photo(made.small_photo(), "Small photo", suits="zoom")]


def two_views() -> list[LayerData]:
    (first, second), psfs = made.two_views()
    return [
        psf_layer(psfs[1], "Second view", top=24),
        psf_layer(psfs[0], "First view"),
        _photo(second, "Second view", role="view", serves="First view"),
        _photo(first, "First view", suits="fuse"),
    ]


def scattered_samples() -> list[LayerData]:
    values, positions, _ = made.scattered_samples()
    options = {
        "name": "Scattered samples",
        "features": {"value": values},
        "face_color": "value",
        "face_colormap": "gray",
        "border_width": 0,
        "size": 1.5,
    }
    return [(positions, options, "points")]


def jittered_photo() -> list[LayerData]:
    image, displacement = made.jittered_photo()
    metadata = LayerRecord(role="displacement", serves="Jittered photo").as_metadata()
    options = {"name": "Displacement", "visible": False, "metadata": metadata}
    return [(displacement, options, "image"), _photo(image, "Jittered photo", suits="resample")]


def jpeg_photo() -> list[LayerData]:
    image, file = made.jpeg_photo()
    return [_photo(image, "JPEG photo", suits="dequantize", jpeg=file)]


def textured_photo() -> list[LayerData]:
    return [_photo(made.textured_photo(), "Textures", suits="decompose")]


def clean_photo() -> list[LayerData]:
    return [_photo(made.clean_photo(), "Clean photo", suits="degrade")]


def _pair(pair: Any, name: str) -> list[LayerData]:
    metadata = LayerRecord(role="truth").as_metadata()
    truth = {"name": f"{name} truth", "visible": False, "metadata": metadata}
    return [
        (pair.truth.astype(np.uint8), truth, "labels"),
        _photo(pair.before, f"{name} before", suits="detect_changes"),
        _photo(pair.after, f"{name} after", suits="detect_changes"),
    ]


def town() -> list[LayerData]:
    from napari_proximal.simulation import town_pair

    return _pair(town_pair(), "Town")


def forest() -> list[LayerData]:
    series, days = made.forest_series()
    profile = Profile(tags={"PLANE_DATES": ",".join(map(str, days))})
    metadata = LayerRecord(key="Forest", suits="monitor_changes", profile=profile).as_metadata()
    options = {"name": "Forest NDVI", "axis_labels": ("T", "Y", "X"), "contrast_limits": (0, 1)}
    return [(series, options | {"metadata": metadata}, "image")]


def spot_the_differences() -> list[LayerData]:
    from napari_proximal.simulation import spot_pair

    return _pair(spot_pair(), "Puzzle")
