"""What tools declare of their models: the shape of a result, and the data that it predicts."""

import numpy as np

from napari_proximal._core import Array, Settings, Shape
from napari_proximal.operators import Blur, Decimation, IrregularSampling, Truncation
from napari_proximal.restoration._auto import choose_prior
from napari_proximal.restoration.physics import ToneCurve
from napari_proximal.restoration.physics.psf import check_psf


def same_shape(settings: Settings, shape: Shape) -> Shape:
    """That of the image, unless the options do not suit it or each other."""
    choose_prior(settings, shape)
    if settings.get("psf") is not None:
        check_psf(settings["psf"], shape)
    return shape


def zoomed_shape(settings: Settings, shape: Shape) -> Shape:
    size = (round(settings["factor"] * side) for side in shape[1:])
    return same_shape(settings, (shape[0], *size))


def resampled_shape(settings: Settings, shape: Shape) -> Shape:
    return same_shape(settings, (shape[0], *map(int, settings["shape"] or shape[1:])))


def blurred(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the PSF, if there is one."""
    if (psf := settings.get("psf")) is None:
        return image
    boundary = "periodic" if settings.get("boundary") == "periodic" else "reflect"
    blur = Blur(check_psf(psf, image.shape), image.shape, boundary)
    if (settings.get("gamma") or 1) == 1:
        return blur(image)
    gamma = ToneCurve(settings["gamma"], settings["contrast"])
    return gamma.from_light(blur(gamma.to_light(image)))


def first_view(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the first of several PSFs."""
    return blurred(image, size, {**settings, "psf": settings["psfs"][0]})


def shrunk(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the PSF, then onto the source's pixels."""
    sensor = (Truncation if settings["model"] == "fourier" else Decimation)(image.shape, size)
    return sensor(blurred(image, size, settings)) / sensor.gain


def sampled(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the PSF, then read at the positions."""
    places = settings["positions"]
    if places.ndim > 2:
        field = places if places.shape[0] == 2 else np.moveaxis(places, -1, 0)
        offsets = settings.get("displacement", False) * np.indices(field.shape[1:])
        places = np.moveaxis(field + offsets, 0, -1)
    inside = np.clip(places, 0, np.subtract(image.shape[1:], 1))
    return IrregularSampling(image.shape, inside)(blurred(image, size, settings))
