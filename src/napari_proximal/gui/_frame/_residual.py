"""What a result leaves unexplained of its data."""

import numpy as np

from napari_proximal._core import Array, check_image
from napari_proximal.gui._frame._task import Outcome, Task
from napari_proximal.gui._layers import as_floats


def residual(task: Task, outcome: Outcome) -> Array:
    """The data minus what the result predicts for it, on the pixels of the task's source."""
    from napari_proximal.operators import Blur, Decimation, IrregularSampling, Truncation
    from napari_proximal.restoration import check_psf

    if task.by_plane:
        stack = outcome.main.reshape(-1, *outcome.main.shape[len(task.source.shape) - 2 :])
        planes = [
            residual(
                Task(task.tool, plane, task.options, task.readers),
                Outcome({"image": image}, outcome.settings, outcome.status),
            )
            if np.isfinite(image).any()
            else np.full((*plane.shape, *image.shape[2:]), np.nan, image.dtype)
            for plane, image in zip(task.source.planes(), stack, strict=True)
        ]
        return np.reshape(planes, (*task.source.shape[:-2], *planes[0].shape))

    arguments = task.arguments()
    result = check_image(as_floats(outcome.main), task.source.channel_axis)
    predicted, shape = result.values, result.values.shape
    psf = arguments["psfs"][0] if "psfs" in arguments else arguments.get("psf")
    if psf is not None:
        boundary = "periodic" if arguments.get("boundary") == "periodic" else "reflect"
        predicted = Blur(check_psf(psf, shape), shape, boundary)(predicted)
    if "positions" in arguments:
        positions = _positions(arguments["positions"], arguments.get("displacement", False))
        predicted = IrregularSampling(shape, np.clip(positions, 0, np.subtract(shape[1:], 1)))(
            predicted
        )
        if positions.ndim == 2:
            misfit = arguments["values"] - result.arrange(predicted).reshape(
                arguments["values"].shape
            )
            return _scattered(misfit, positions, outcome.main.shape)
    elif shape[1:] != task.source.shape:
        shrink = Truncation if arguments.get("model") == "fourier" else Decimation
        sensor = shrink(shape, task.source.shape)
        predicted = sensor(predicted) / sensor.gain
    misfit = task.source.array() - result.arrange(predicted)
    misfit = as_floats(misfit)
    if arguments.get("missing") is not None:
        misfit[arguments["missing"]] = np.nan
    return misfit


def _positions(given: Array, are_offsets: bool) -> Array:
    """Positions with (row, column) on the last axis."""
    if given.ndim == 2:
        return given
    field = given if given.shape[0] == 2 else np.moveaxis(given, -1, 0)
    return np.moveaxis(field + are_offsets * np.indices(field.shape[1:]), 0, -1)


def _scattered(values: Array, positions: Array, shape: tuple[int, ...]) -> Array:
    image = np.full(shape, np.nan, np.float32)
    pixels = np.clip(np.rint(positions), 0, np.subtract(shape[:2], 1)).astype(int)
    image[tuple(pixels.T)] = values.reshape(len(values), *shape[2:])
    return image
