"""From a model to the convex problem that a solver takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import (
    AbsoluteDistance,
    Ball,
    Box,
    Function,
    GroupNorm,
    KullbackLeibler,
    MaxDistance,
    SquaredDistance,
)
from napari_proximal.operators import Adjoint, Gradient
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.solvers import Problem, Term

if TYPE_CHECKING:
    from napari_proximal.operators import Frame

_NORMS = {"gaussian": 2, "impulse": 1, "uniform": math.inf}
_PENALTIES: dict[str, Callable[[Array, Array | None], Function]] = {
    "gaussian": SquaredDistance,
    "impulse": AbsoluteDistance,
    "uniform": MaxDistance,
}


@dataclass(frozen=True)
class Formulation:
    """A problem in working units, and how its unknown relates to the image.

    `scale` turns its objective into the user's units.
    """

    problem: Problem
    scale: float
    to_unknown: Callable[[Array], Array] = lambda image: image
    to_image: Callable[[Array], Array] = lambda unknown: unknown


def formulate(model: Model, data: Observation, example: Array | None = None) -> Formulation:
    """The problem for a complete model, other than `auto`, and normalised data.

    Potentials are fitted to `example`, if there is one.
    """
    is_quadratic = model.noise == "gaussian" and not model.constrained
    scale = data.unit**2 if is_quadratic else data.unit
    weight = 1.0 if model.constrained else (model.weight or 0.0) * data.unit / scale
    fidelity = Term(_data_function(model, data), data.operator)
    low, high = data.working_bounds(model.lower, model.upper)
    bounds = [] if low is None and high is None else [Term(Box(low, high))]
    if model.prior == "tv":
        spacing = model.spacing and [h / min(model.spacing) for h in model.spacing]
        variation = Term(GroupNorm(weight), Gradient(data.guess.shape, spacing))
        return Formulation(Problem(fidelity, variation, *bounds), scale)

    frame, penalty = _frame_prior(model, data, weight, example)
    if model.form == "analysis":
        return Formulation(Problem(fidelity, Term(penalty, frame), *bounds), scale)
    on_coefficients, *limits = Problem(fidelity, *bounds).through(Adjoint(frame.dual)).terms

    def to_image(coefficients: Array) -> Array:
        image = frame.dual.adjoint(coefficients)
        return np.clip(image, low, high, out=image) if bounds else image

    return Formulation(Problem(on_coefficients, Term(penalty), *limits), scale, frame, to_image)


def _frame_prior(
    model: Model, data: Observation, weight: float, example: Array | None
) -> tuple["Frame", Function]:
    # Imported here, so that TV never pays for them.
    from napari_proximal.functions import subband_penalty
    from napari_proximal.operators import make_frame

    frame = make_frame(model.prior, data.guess.shape, wavelet=model.wavelet, levels=model.levels)
    sigma = None if model.sigma is None else model.sigma / data.unit
    return frame, subband_penalty(
        frame,
        model.potential,
        weight,
        sigma=sigma,
        data=data.guess,
        reference=example,
        form=model.form,
    )


def _data_function(model: Model, data: Observation) -> Function:
    values, weights = data.values, data.weights
    if model.noise == "poisson":
        # The weight of a sample divides its noise level, so its square divides the variance.
        return KullbackLeibler(np.maximum(values, 0), None if weights is None else weights**2)
    if model.constrained:
        return Ball(values, (model.radius or 0.0) / data.unit, _NORMS[model.noise], weights)
    return _PENALTIES[model.noise](values, weights)
