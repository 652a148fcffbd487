"""Running the auto prior: from a model and data to an image and its history."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core.progress import Callback, History
from napari_proximal._core.types import Array
from napari_proximal.restoration._auto._inverse import Inverse
from napari_proximal.restoration._auto._pointwise import Pointwise
from napari_proximal.restoration._auto._watch import Watch
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._options import Model


def run_auto(
    model: Model, data: Observation, on_step: Callback | None, preview: Callable[[Array], Array]
) -> tuple[Array, History]:
    """Restore normalised `data` with a complete model. The image is in working units.

    `max_iter` shortens the plan and `tol=0` stretches it; either way the status is "limit".
    """
    bands = np.reshape(model.channel_noise or 1, (-1, 1, 1)).astype(np.float32)
    single = _in_float32(data, bands)
    working = _in_working_units(model, data)

    def finish(image: Array) -> Array:
        if data.operator is None:
            # Adding the change keeps untouched samples exact, in float64 too.
            result = data.values + (image - single.values) * bands
        else:
            result = (image * bands).astype(data.values.dtype, copy=False)
        if working.lower is None and working.upper is None:
            return np.asarray(result)
        return np.asarray(np.clip(result, working.lower, working.upper))

    watch = Watch(on_step, lambda image: preview(finish(image)))
    plan: Pointwise | Inverse
    if data.operator is None:
        plan = Pointwise(working, single, watch.report)
    else:
        bounded = replace(working, lower=None, upper=None) if model.channel_noise else working
        plan = Inverse(bounded, single, data.operator, watch.report)
    count = model.max_iter if model.tol == 0 else min(plan.length, model.max_iter)
    image, history = watch.follow(plan.passes(count), count, single.guess, data.unit**2)
    if history.status == "converged" and (model.tol == 0 or count < plan.length):
        history.status = "limit"
    return finish(image), history


def _in_float32(data: Observation, bands: Array) -> Observation:
    """Divided by each channel's share of the noise, which makes it equal in all."""
    values, guess, weights = data.values, data.guess, data.weights
    if len(bands) > 1:
        values, guess = values / bands, guess / bands
    values, guess = values.astype(np.float32, copy=False), guess.astype(np.float32, copy=False)
    if weights is not None:
        weights = weights.astype(np.float32, copy=False)
    # Grey stored as colour has one noise, not one for each channel.
    is_plain = data.operator is None and weights is None
    if is_plain and len(values) > 1 and all(np.array_equal(values[0], x) for x in values[1:]):
        values = guess = values[:1]
    return replace(data, values=values, guess=guess, weights=weights)


def _in_working_units(model: Model, data: Observation) -> Model:
    low, high = data.working_bounds(model.lower, model.upper)
    sizes = {name: getattr(model, name) for name in ("weight", "sigma", "contrast", "gain")}
    scaled = {name: size / data.unit for name, size in sizes.items() if size is not None}
    return replace(model, lower=low, upper=high, **scaled)
