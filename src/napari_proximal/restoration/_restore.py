"""The road that every restoration takes: data and four records in, a solved result out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, Mask
from napari_proximal.restoration._checks import check_bounds
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration._result import Restoration
from napari_proximal.restoration._unchanged import change_of, warn_if_unchanged
from napari_proximal.restoration.noise import Noise, Survey
from napari_proximal.restoration.physics import Physics
from napari_proximal.restoration.priors import Prior


@dataclass(frozen=True)
class Run:
    """All that a restoration is to do, in the user's units."""

    noise: Noise
    physics: Physics
    prior: Prior
    solver: SolverOptions

    def settings(self) -> dict[str, Any]:
        """The keywords that repeat it. A tool reports those that it has."""
        records = self.solver, self.noise, self.physics, self.prior
        return {name: value for record in records for name, value in record.settings().items()}


def restore(
    run: Run,
    survey: Survey,
    *,
    start: Array | None = None,
    collar: Mask | None = None,
    clipped: Mask | None = None,
    present: Callable[[Array], Array] = lambda image: image,
    if_unchanged: str | None = None,
    on_step: Callback | None = None,
) -> Restoration:
    """Find the image that gave the surveyed data, whose values are overwritten.

    `start` is the user's warm start. `collar` marks missing samples to hold at the values they
    were filled with, and `clipped` samples are left out of the fit. `present` turns an image,
    channels first, into what the user gets. `if_unchanged` is advice for when that is the input.
    """
    noise, physics, prior = run.noise, run.physics, run.prior
    check_bounds(prior, survey.data.guess)
    data = noise.weigh(survey, prior.needs)
    survey.clear()
    if collar is not None and data.weights is not None and not prior.is_constrained:
        held = np.where(collar, data.values.dtype.type(data.typical_weight()), data.weights)
        data = replace(data, weights=held)
    if clipped is not None:
        kept = data.values.dtype.type(1) if data.weights is None else data.weights
        data = replace(data, weights=np.where(clipped, 0, kept))
    if not prior.is_convex and (safer := noise.for_float32(data)) is not noise:
        share = (prior.weight or 0.0) / (noise.sigma or 1.0)
        noise, prior = safer, replace(prior, weight=share * (safer.sigma or 0.0))
    data = data.normalised(noise.origin if physics.gamma == 1 else 0.0)

    def deliver(image: Array) -> Array:
        image = data.to_user(image)
        if prior.lower is not None or prior.upper is not None:
            # The change of units may have rounded a value past its bound.
            np.clip(image, prior.lower, prior.upper, out=image)
        return present(physics.crop(image))

    first = data.guess if start is None else data.to_working(physics.extend(start))
    image, history = prior.run(data, noise, run.solver, first, on_step, deliver)
    if if_unchanged and history.status != "cancelled":
        warn_if_unchanged(change_of(image, data), if_unchanged)
    return Restoration(deliver(image), history, run.settings())
