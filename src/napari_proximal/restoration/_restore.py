"""The road that every restoration takes: data and options in, a solved result out."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, Callback, Mask, note
from napari_proximal.operators import Operator
from napari_proximal.restoration._checks import check_feasible, check_model
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import observe
from napari_proximal.restoration._result import Restoration
from napari_proximal.restoration._unchanged import change_of, warn_if_unchanged
from napari_proximal.restoration.noise import Survey, channels_text, noise_of, with_groups
from napari_proximal.restoration.priors import prior_of, with_default_prior


def restore(
    observed: Array,
    operator: Operator | None,
    model: Model,
    *,
    guess: Array | None = None,
    start: Array | None = None,
    weights: Array | None = None,
    collar: Mask | None = None,
    clipped: Mask | None = None,
    present: Callable[[Array], Array] = lambda image: image,
    on_step: Callback | None = None,
) -> Restoration:
    """Find the image that `operator` turned into `observed`, which is overwritten.

    `guess` is a cheap first estimate, and `start` the user's warm start. Sample i has noise
    sigma / weights[i]. `collar` marks missing samples to hold at the values they were filled with.
    `clipped` samples are left out of the fit, once the noise has been measured.
    `present` turns an image, channels first, into what the user gets.
    """
    data = observe(observed, operator, guess, weights)
    check_feasible(model, data)
    survey = Survey(data)
    asked = check_model(with_default_prior(model, data), data.guess.shape)
    model = complete(asked, survey)
    noise = noise_of(model)
    data = noise.weigh(survey)
    del survey
    if collar is not None and data.weights is not None and not model.constrained:
        held = np.where(collar, data.values.dtype.type(data.typical_weight()), data.weights)
        data = replace(data, weights=held)
    if clipped is not None:
        kept = data.values.dtype.type(1) if data.weights is None else data.weights
        data = replace(data, weights=np.where(clipped, 0, kept))
    solved = noise.to_solve(data)
    data = data.normalised(noise_of(solved).origin if model.gamma == 1 else 0.0)

    def deliver(image: Array) -> Array:
        image = data.to_user(image)
        if model.lower is not None or model.upper is not None:
            # The change of units may have rounded a value past its bound.
            np.clip(image, model.lower, model.upper, out=image)
        return present(image)

    first = data.guess if start is None else data.to_working(start)
    image, history = prior_of(solved).run(data, first, on_step, deliver)
    if "noise" in model.offered and history.status != "cancelled":
        warn_if_unchanged(change_of(image, data), asked, model, operator is not None)
    return Restoration(deliver(image), history, model.settings())


def complete(model: Model, survey: Survey) -> Model:
    """Estimate every value that the run needs, and no other. All is in the user's units."""
    if model.lacks_sigma or (model.follows_noise and model.weight is None):
        model = with_groups(model, survey)
    model = noise_of(model).estimate(survey)
    varying = bool(model.varying or model.noise_curve)
    model = replace(model, varying=varying, correlated=model.spectrum is not None)
    if "spectrum" in model.offered and (
        model.sigma or ("noise" in model.offered and model.sigma == 0)
    ):
        note(f"Noise: {noise_of(model).summary()}.{channels_text(model, len(survey.data.guess))}")
    model = prior_of(model).with_scales(survey.data)
    if model.constrained and model.radius is None:
        model = replace(model, radius=model.smoothing * noise_of(model).radius(survey))
    elif not model.constrained and model.weight is None:
        weight = prior_of(model).weight(survey)
        if model.psf_error and model.sigma:  # What a wrong PSF leaves counts as more noise.
            weight *= math.hypot(1, model.psf_error / model.sigma)
        elif model.psf_error and not model.is_convex:
            weight = model.psf_error
        model = replace(model, weight=model.smoothing * weight)
    return model
