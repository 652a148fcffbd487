"""A function of the user's as the denoiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core import Array, real_array, size_text
from napari_proximal.operators import distance
from napari_proximal.restoration.denoisers._base import Denoiser, Workspace
from napari_proximal.solvers import Passes


@dataclass(frozen=True)
class OwnDenoiser(Denoiser):
    """Calls `function(image, sigma)` in the user's units and order of axes."""

    function: Callable[[Array, float], Any]
    channel_axis: int | None

    @property
    def setting(self) -> Callable[[Array, float], Any]:
        return self.function

    def passes(
        self, workspace: Workspace, noisy: Array, level: float, variance: Array | None, count: int
    ) -> Passes:
        if variance is not None:
            level *= float(variance.max()) ** 0.5
        if workspace.span is None:
            image = self._apply(workspace, noisy, level)
        else:  # The function expects the range of the image, and not that of a stabiliser.
            low, high = workspace.span
            stretch = (high - low) / (float(np.ptp(noisy)) or 1.0) or 1.0
            shift = low - stretch * float(noisy.min())
            stretched = self._apply(workspace, stretch * noisy + shift, stretch * level)
            image = (stretched - shift) / stretch
        cost = (distance(image, noisy) / level) ** 2 / 2 if level else 0.0
        yield from [(image, cost)] * count

    def _apply(self, workspace: Workspace, noisy: Array, level: float) -> Array:
        image = np.array(workspace.to_user(noisy))  # The function may write to it.
        axis = -1 if self.channel_axis is None else self.channel_axis
        has_channels = self.channel_axis is not None or len(image) > 1
        lines = image[:, 0] if image.ndim == 3 and image.shape[1] == 1 else image
        given = np.ascontiguousarray(np.moveaxis(lines, 0, axis) if has_channels else lines[0])
        answer = _checked(self.function(given, float(level * workspace.unit)), given)
        answer = (np.moveaxis(answer, axis, 0) if has_channels else answer).reshape(image.shape)
        return np.array(workspace.to_working(answer), np.float32, order="C")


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
