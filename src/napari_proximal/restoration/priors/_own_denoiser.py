"""A function of the user's as the denoiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core import Array, real_array, size_text
from napari_proximal.operators import distance
from napari_proximal.restoration._model import Model
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.solvers import Passes


@dataclass(frozen=True)
class OwnDenoiser(Denoiser):
    """Calls `model.denoiser(image, sigma)` in the user's units and order of axes.

    `to_user` and `to_working` convert channels-first images, and `unit` converts a level.
    `span` is the lowest and the highest value of the data, in working units.
    """

    model: Model
    to_user: Callable[[Array], Array]
    to_working: Callable[[Array], Array]
    unit: float
    span: tuple[float, float] = (0.0, 1.0)

    def __call__(self, noisy: Array, level: float, turn: int = 0) -> tuple[Array, float]:
        image = np.array(self.to_user(noisy))  # The function may write to it.
        axis = -1 if self.model.channel_axis is None else self.model.channel_axis
        has_channels = self.model.channel_axis is not None or len(image) > 1
        lines = image[:, 0] if image.ndim == 3 and image.shape[1] == 1 else image
        given = np.ascontiguousarray(np.moveaxis(lines, 0, axis) if has_channels else lines[0])
        assert self.model.denoiser is not None
        answer = _checked(self.model.denoiser(given, float(level * self.unit)), given)
        answer = (np.moveaxis(answer, axis, 0) if has_channels else answer).reshape(image.shape)
        smooth = np.array(self.to_working(answer), np.float32, order="C")
        return smooth, (distance(smooth, noisy) / level) ** 2 / 2 if level else 0.0

    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        stretch, shift = 1.0, 0.0
        if level != self.model.weight:
            # A stabiliser has changed the units. The function expects the range of the image.
            stretch = (self.span[1] - self.span[0]) / (float(np.ptp(noisy)) or 1.0) or 1.0
            shift = self.span[0] - stretch * float(noisy.min())
        level *= 1.0 if variance is None else float(variance.max()) ** 0.5
        image, cost = self(stretch * noisy + shift, stretch * level)
        for _ in range(count):
            yield (image - shift) / stretch, cost


def _checked(answer: Any, given: Array) -> Array:
    if answer is None:
        raise ValueError("The denoiser returned None. It must return the denoised image.")
    array = np.ma.filled(real_array(answer, "denoiser's result").astype(given.dtype), np.nan)
    if array.shape != given.shape:
        raise ValueError(
            f"The denoiser returned an array of {size_text(array.shape) or 'one number'} for an "
            f"image of {size_text(given.shape)}. It must keep the shape, whatever that is."
        )
    if not np.isfinite(array).all():
        raise ValueError(
            "The denoiser returned NaN or infinite values. It gets the image and sigma in the "
            "image's own units: does it expect another range?"
        )
    return array
