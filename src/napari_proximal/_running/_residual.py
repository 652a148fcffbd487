"""What a result leaves unexplained of its data."""

from typing import Any

import numpy as np

from napari_proximal._core import Array, Settings, Shape, check_image
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._plan import Plan
from napari_proximal.io import with_nan


def residual_of(plan: Plan, outcome: Outcome) -> Array:
    """The data minus what the tool's forward model predicts from the result."""
    found = {name: value for name, value in outcome.extras.items() if name in plan.tool.parameters}
    parts = []
    for place in np.ndindex(plan.outer):
        image, given = with_nan(np.asanyarray(outcome.main[place])), plan.arguments(place, False)
        if np.isnan(image).all():
            parts.append(np.full(plan.size + image.shape[len(plan.size) :], np.nan, image.dtype))
        else:
            unset = {name: value for name, value in found.items() if given.get(name) is None}
            parts.append(_misfit(plan, image, given | unset))
    return np.reshape(parts, plan.outer + parts[0].shape)


def _misfit(plan: Plan, image: Array, given: Settings) -> Array:
    tool, result = plan.tool, check_image(image, given["channel_axis"])
    predicted = tool.forward(result.values, plan.size, given) if tool.forward else result.values
    data = given[tool.inputs[0].name]
    data = with_nan(data[0] if tool.inputs[0].option.role == "images" else data)
    misfit = data - result.arrange(predicted).reshape(data.shape)
    for parameter in tool.inputs:
        value: Any = given.get(parameter.name)
        if parameter.option.role == "mask" and value is not None:
            misfit[value] = np.nan
        elif parameter.option.role == "positions" and np.ndim(value) == 2:
            return _scattered(misfit, np.asarray(value), image.shape)
    return misfit


def _scattered(values: Array, positions: Array, shape: Shape) -> Array:
    image = np.full(shape, np.nan, np.float32)
    pixels = np.clip(np.rint(positions), 0, np.subtract(shape[:2], 1)).astype(int)
    image[tuple(pixels.T)] = values.reshape(len(values), *shape[2:])
    return image
