"""Plug-and-play: a denoiser stands for the prior (Venkatakrishnan and others 2013)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, History, Mask, Shape
from napari_proximal.operators import Blur, Identity
from napari_proximal.restoration._channels import constant_channels
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._weight import (
    share_if_correlated,
    share_to_remove,
)
from napari_proximal.restoration.noise import Survey, groups_of, mixing_of, noise_of
from napari_proximal.restoration.priors._apart import Apart
from napari_proximal.restoration.priors._base import Prior
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.restoration.priors._half_quadratic import HalfQuadratic
from napari_proximal.restoration.priors._own_denoiser import OwnDenoiser
from napari_proximal.restoration.priors._pointwise import Pointwise
from napari_proximal.solvers import Plan, follow

# In units of the image's range. A larger level removes nothing more, and would overflow float32.
_LARGEST = 1e6


class PlugAndPlay(Prior):
    """The weight is the noise level that the denoiser removes."""

    is_convex = False

    def checked(self, shape: Shape) -> Model:
        """Options that ask for one convex problem get one."""
        model = self.model
        is_constrained = model.constrained or model.radius is not None
        asks_solver = is_constrained or model.solver != "auto"
        if model.denoiser is not None:
            if model.frame_options or model.has_potential or asks_solver or model.channel_noise:
                raise ValueError(
                    "A denoiser is the whole prior, and takes one noise level. Leave out the "
                    "options of frames and potentials, constraints, channel_noise and the solver."
                )
            return model
        if model.frame_options or model.has_potential:
            return replace(model, prior="undecimated")
        if len(shape) == 4 or model.is_spaced or asks_solver:
            return replace(model, prior="tv")
        return model

    def weight(self, survey: Survey) -> float:
        data, sigma, noise = survey.data, self.model.sigma or 0.0, noise_of(self.model)
        if self.model.denoiser is not None:
            return noise.white_level
        if self.model.spectrum is not None:
            return sigma * share_if_correlated(noise.is_coarse)
        is_blurred = isinstance(data.operator, Blur) and not noise.has_outliers
        if sigma and (is_blurred or (data.operator is None and noise.is_additive)):
            return sigma * share_to_remove(self.model, data, sigma / data.typical_weight())
        return sigma

    def with_scales(self, data: Observation) -> Model:
        model = self.model
        return replace(model, contrast=data.contrast()) if model.contrast is None else model

    def reach(self, extent: float, fills_holes: bool) -> float:
        # Blocks are matched 24 pixels around, twice; many times to fill holes.
        # Coarser scales reach farther.
        is_far = fills_holes or noise_of(self.model).has_outliers or self.model.spectrum is not None
        return 128.0 if is_far else 64.0

    def denoiser(self, shape: Shape, report: Callable[[], None], idle: Mask) -> Denoiser:
        # Imported here, so that other priors never pay for it.
        from napari_proximal.restoration.priors.bm3d import BM3D, ColouredBM3D

        model, parts = self.model, list[tuple[Array, Denoiser]]()
        if shape[0] == 1 < len(model.channel_mixing or ()):  # It stands for several equal ones.
            model = replace(model, channel_mixing=None)
        mixing = mixing_of(model, shape[0])
        for group in groups_of(model, shape[0]):
            if model.spectrum is not None and not idle[group].all():
                own = mixing[np.ix_(group, group)], np.array(model.spectrum)[group]
                parts.append((group, ColouredBM3D((len(group), *shape[1:]), report, *own)))
            elif len(active := group[~idle[group]]):
                parts.append((active, BM3D((len(active), *shape[1:]), report)))
        return parts[0][1] if len(parts[0][0]) == shape[0] else Apart(parts)

    def run(
        self,
        data: Observation,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        model = self.model
        shares = np.array(model.channel_noise or [1], np.float32)
        column = (-1, *[1] * (data.guess.ndim - 1))
        bands = np.where(shares > 0, shares, 1).reshape(column)
        single = _in_float32(data, bands, merges=model.denoiser is None and not model.spectrum)
        working = _in_working_units(model, data)
        # Filtered with the others, a channel without noise would take on some of theirs.
        idle = constant_channels(single.guess)
        if data.operator is None and len(idle) == len(shares):
            idle |= shares == 0
        idle &= not idle.all()

        def finish(image: Array) -> Array:
            if data.operator is None:
                # Adding the change keeps untouched samples exact, in float64 too.
                result = data.values + (image - single.values) * (bands * ~idle.reshape(column))
            else:
                result = (image * bands).astype(data.values.dtype, copy=False)
            if working.lower is None and working.upper is None:
                return np.asarray(result)
            return np.asarray(np.clip(result, working.lower, working.upper))

        def to_user(image: Array) -> Array:
            return data.to_user(image.astype(data.values.dtype))

        plan = Plan(single.guess)
        denoiser: Denoiser
        operator = data.operator
        if model.denoiser is None:
            denoiser = self.denoiser(single.guess.shape, plan.report, idle)
        else:
            span = float(single.guess.min()), float(single.guess.max())
            denoiser = OwnDenoiser(working, to_user, data.to_working, data.unit, span)
            if operator is None and data.is_uneven:  # The data step weighs the samples for it.
                operator = Identity(data.guess.shape)
        method: Pointwise | HalfQuadratic
        if operator is None:
            method = Pointwise(working, single, denoiser, plan.report)
        else:
            bounded = replace(working, lower=None, upper=None) if model.channel_noise else working
            method = HalfQuadratic(bounded, single, operator, denoiser, plan.report)
        solution = follow(
            plan,
            method.passes,
            method.length,
            tol=model.tol,
            max_iter=model.max_iter,
            on_step=on_step,
            preview=lambda image: preview(finish(image)),
            scale=data.unit**2,
        )
        return finish(solution.x), solution.history


def _in_float32(data: Observation, bands: Array, merges: bool) -> Observation:
    """Divided by each channel's share of the noise, which makes it equal in all."""
    values, guess, weights = data.values, data.guess, data.weights
    if len(bands) > 1:
        values, guess = values / bands, guess / bands
    values, guess = values.astype(np.float32, copy=False), guess.astype(np.float32, copy=False)
    if weights is not None:
        weights = weights.astype(np.float32, copy=False)
    # Grey stored as colour has one noise, not one for each channel.
    is_plain = merges and data.operator is None and weights is None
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
