"""Behind an operator, coarse grain is taken out of the samples first.

The passes that follow know only white noise, and would sharpen blotches into detail. Weighing each
frequency in their data step instead trusts the highest ones too far: cameras leave little noise
there, and no scene either.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal.operators import Operator, Stack
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._weight import LEFT_IF_CORRELATED, SHARE_IF_CORRELATED
from napari_proximal.restoration.noise import noise_of
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.restoration.priors._pointwise import Pointwise


def without_coarse_grain(
    model: Model,
    data: Observation,
    operator: Operator,
    denoiser: Denoiser,
    report: Callable[[], None],
) -> tuple[Model, Observation]:
    """The denoised samples, and the model for the errors that are left; as given if it is fine."""
    sigma, weight = model.sigma or 0.0, model.weight or 0.0
    if model.denoiser is not None or not weight or not noise_of(model).is_coarse:
        return model, data
    # A weight far above the noise stands for other errors, such as those of the PSF.
    level = min(weight, SHARE_IF_CORRELATED * max(model.smoothing, 1) * sigma)
    views = operator.operators if isinstance(operator, Stack) else (operator,)
    values = data.values.reshape(len(views), *views[0].output_shape).copy()
    for index, view in enumerate(values):
        weights = None if data.weights is None else data.weights.reshape(values.shape)[index]
        if weights is not None:  # Unknown samples hold their neighbours' values, and need no fill.
            weights = np.where(weights > 0, weights, np.float32(data.typical_weight()))
        plain = Pointwise(
            replace(model, weight=level), Observation(view, None, view, weights), denoiser, report
        )
        *_, (view[:], _) = plain.passes(plain.length)
        report()
    # What is left matters as far as the operator amplifies it: a mere enlargement hardly does.
    sharpness = min(data.response()[1] * data.guess.size / values[0].size, 1.0)
    left = LEFT_IF_CORRELATED * (1 - 0.8 * sharpness) * level
    weight = math.sqrt(max(weight**2 - level**2, 0) + left**2)
    return replace(model, weight=weight), replace(data, values=values.reshape(data.values.shape))
