"""The road that every restoration takes: data and options in, a solved result out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, Callback, History, Mask
from napari_proximal.operators import Operator
from napari_proximal.restoration._checks import check_example, check_feasible, check_model
from napari_proximal.restoration._estimates import complete, with_noise_levels
from napari_proximal.restoration._model import MAX_ITER, Model
from napari_proximal.restoration._observation import Observation, observe
from napari_proximal.restoration._result import Restoration
from napari_proximal.restoration._terms import formulate
from napari_proximal.solvers import solve

_TOL = 1e-3


def restore(
    observed: Array,
    operator: Operator | None,
    model: Model,
    *,
    guess: Array | None = None,
    start: Array | None = None,
    weights: Array | None = None,
    collar: Mask | None = None,
    present: Callable[[Array], Array] = lambda image: image,
    on_step: Callback | None = None,
) -> Restoration:
    """Find the image that `operator` turned into `observed`, which is overwritten.

    `guess` is a cheap first estimate, and `start` the user's warm start. Sample i has noise
    sigma / weights[i]. `collar` marks missing samples to hold at the values they were filled with.
    `present` turns an image, channels first, into what the user gets.
    """
    data = observe(observed, operator, guess, weights)
    check_feasible(model, data)
    model = complete(check_model(model, data.guess.shape), data)
    data = with_noise_levels(model, data)
    if collar is not None and data.weights is not None and not model.constrained:
        held = np.where(collar, data.values.dtype.type(data.typical_weight()), data.weights)
        data = replace(data, weights=held)
    data = data.normalised(model.offset if model.noise == "poisson" else None)

    def deliver(image: Array) -> Array:
        image = data.to_user(image)
        if model.lower is not None or model.upper is not None:
            # The change of units may have rounded a value past its bound.
            np.clip(image, model.lower, model.upper, out=image)
        return present(image)

    if model.prior == "auto":
        image, history = _run_auto(model, data, on_step, deliver)
    else:
        first = data.guess if start is None else data.to_working(start)
        image, history = _run_solver(model, data, first, on_step, deliver)
    return Restoration(deliver(image), history, model.settings())


def _run_auto(
    model: Model, data: Observation, on_step: Callback | None, preview: Callable[[Array], Array]
) -> tuple[Array, History]:
    # Imported here, so that other priors never pay for it.
    from napari_proximal.restoration.priors import run_auto

    return run_auto(model, data, on_step, preview)


def _run_solver(
    model: Model,
    data: Observation,
    start: Array,
    on_step: Callback | None,
    preview: Callable[[Array], Array],
) -> tuple[Array, History]:
    example = None
    if model.fit_to is not None:
        example = data.to_working(check_example(model, len(data.guess)))
    elif model.fit:
        example, history = _run_auto(_pilot_model(model, data), data, on_step, preview)
        if history.status == "cancelled":
            return example, history
    form = formulate(model, data, example)
    solution = solve(
        form.problem,
        form.to_unknown(start),
        solver=model.solver,
        tol=_TOL if model.tol is None else model.tol,
        max_iter=model.max_iter,
        on_step=on_step,
        preview=lambda x: preview(form.to_image(x)),
        scale=form.scale,
        contrast=model.contrast / data.unit if model.contrast else None,
    )
    return form.to_image(solution.x), solution.history


def _pilot_model(model: Model, data: Observation) -> Model:
    """The auto prior at the model's noise level, to fit potentials to."""
    return replace(
        model,
        prior="auto",
        weight=model.sigma,
        contrast=data.contrast() * data.unit,
        channel_noise=None,
        tol=None,
        max_iter=MAX_ITER,
    )
