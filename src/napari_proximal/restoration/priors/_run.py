"""Running the auto prior: from a model and data to an image and its history."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, History
from napari_proximal.restoration._channels import constant_channels
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.priors._inverse import Inverse
from napari_proximal.restoration.priors._pointwise import Pointwise
from napari_proximal.restoration.priors._watch import Watch
from napari_proximal.restoration.priors.bm3d import BM3D

# In units of the image's range. A larger level removes nothing more, and would overflow float32.
_LARGEST = 1e6


def run_auto(
    model: Model, data: Observation, on_step: Callback | None, preview: Callable[[Array], Array]
) -> tuple[Array, History]:
    """Restore normalised `data` with a complete model. The image is in working units."""
    shares = np.array(model.channel_noise or [1], np.float32)
    bands = np.where(shares > 0, shares, 1).reshape(-1, 1, 1)
    single = _in_float32(data, bands)
    working = _in_working_units(model, data)
    # Filtered with the others, a channel without noise would take on some of theirs.
    idle = constant_channels(single.guess)
    if data.operator is None and len(idle) == len(shares):
        idle |= shares == 0
    idle &= not idle.all()

    def finish(image: Array) -> Array:
        if data.operator is None:
            # Adding the change keeps untouched samples exact, in float64 too.
            result = data.values + (image - single.values) * (bands * ~idle[:, None, None])
        else:
            result = (image * bands).astype(data.values.dtype, copy=False)
        if working.lower is None and working.upper is None:
            return np.asarray(result)
        return np.asarray(np.clip(result, working.lower, working.upper))

    watch = Watch(model, on_step, lambda image: preview(finish(image)))
    groups = BM3D(single.guess.shape, watch.report, idle)
    plan: Pointwise | Inverse
    if data.operator is None:
        plan = Pointwise(working, single, groups, watch.report)
    else:
        bounded = replace(working, lower=None, upper=None) if model.channel_noise else working
        plan = Inverse(bounded, single, data.operator, groups, watch.report)
    image, history = watch.follow(plan.passes, plan.length, single.guess, data.unit**2)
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
    scaled: dict[str, Any] = {
        name: min(size / data.unit, _LARGEST) for name, size in sizes.items() if size is not None
    }
    return replace(model, lower=low, upper=high, **scaled)
