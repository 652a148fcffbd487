"""What can be told about a restoration without running it: its estimates and its solvers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, Settings, check_image
from napari_proximal.operators import Blur, Diagonal, Operator
from napari_proximal.restoration._checks import check_model, sample_weights
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import observe
from napari_proximal.restoration._restore import complete
from napari_proximal.restoration._unchanged import warn_if_unchanged
from napari_proximal.restoration.noise import Survey
from napari_proximal.restoration.priors import prior_of, with_default_prior
from napari_proximal.restoration.psf import check_psf
from napari_proximal.solvers import applicable_solvers

_TOY = (1, 64, 64)


def estimate_settings(image: Any, psf: Any = None, **given: Any) -> dict[str, Any]:
    """The settings that denoise or deblur would report for `image`, without the solving."""
    checked = check_image(image, given["channel_axis"])
    values, shape = checked.values, checked.values.shape
    weights = sample_weights(checked, given["weight_map"])
    if psf is not None:
        blur = Blur(check_psf(psf, shape), shape, given["boundary"])
        data = observe(values, blur, blur.extend(values), weights)
    else:
        data = observe(values, None, None, weights)
    asked = check_model(with_default_prior(Model.of(given), data), data.guess.shape)
    found = complete(asked, Survey(data))
    if psf is None and not found.is_convex:
        # A denoiser takes away about as much as its weight, and no more.
        change = (found.weight or 0.0) / (found.contrast or math.inf)
        warn_if_unchanged(change, asked, found, is_blurred=False)
    return found.settings()


def solvers_for(
    options: Settings,
    *,
    blurs: bool = False,
    selects: bool = False,
    holes: bool = False,
    exact: bool = False,
) -> list[str]:
    """The solvers that accept these options, found on a small problem of the same kind.

    The tool's operator `blurs`, or `selects` some coefficients of a basis; its data has `holes`;
    and it may be `exact` as `Traits` has it.
    """
    operator: Operator | None = Diagonal(np.ones(_TOY, bool)) if selects else None
    if blurs or options.get("psf") is not None:
        operator = Blur(np.full((3, 3), 1 / 9), _TOY, options.get("boundary", "auto"))
    guess = np.random.default_rng(0).uniform(1, 2, operator.input_shape if operator else _TOY)
    values = operator(guess) if operator else guess
    model = replace(Model.of(options), spacing=None, channel_noise=None, levels=None)
    model = replace(model, spectrum=None, noise_curve=None, channel_mixing=None)
    if exact and options.get("sigma", 0) == 0:
        model = replace(model, constrained=True, weight=None)
    # Any named solver makes the auto prior a convex one.
    solver = "auto" if prior_of(model).is_convex else "primal-dual"
    model = replace(model, denoiser=None, steps=None, background=None, channel_weights=None)
    model = replace(model, solver=solver)
    model = check_model(model, guess.shape)
    weights = np.array([0.0, 1.0]) if holes else _kinds_of_weight(options.get("weight_map"))
    weights = None if weights is None else np.resize(weights, values.shape)
    data = observe(values, operator, guess if operator else None, weights)
    prior: Any = prior_of(replace(model, weight=0.1, radius=0.1, sigma=0.1))
    return list(applicable_solvers(prior.formulate(data).problem))


def _kinds_of_weight(given: Any) -> Array | None:
    if given is None:
        return None
    # With no more than a mark that there is a map, it may hold anything.
    kinds = [0, np.inf] if np.ndim(given) == 0 else [x for x in (0, np.inf) if np.any(given == x)]
    return np.array([1.0, 2.0, *kinds])
