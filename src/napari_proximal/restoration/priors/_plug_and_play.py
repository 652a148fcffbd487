"""Plug-and-play: a denoiser stands for the prior (Venkatakrishnan and others 2013)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from napari_proximal._core import Array, Callback, History, Settings, Shape
from napari_proximal.restoration._channels import constant_channels
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration.denoisers import Denoiser, Workspace, denoiser_from
from napari_proximal.restoration.noise import LARGEST, Needs, Noise, Survey
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors._base import Prior
from napari_proximal.restoration.priors._inversion import Inversion
from napari_proximal.restoration.priors._pointwise import Pointwise
from napari_proximal.solvers import Schedule, follow


@dataclass(frozen=True, kw_only=True)
class PlugAndPlay(Prior):
    """The weight is the noise level that the denoiser removes."""

    denoiser: Denoiser = field(default_factory=denoiser_from)

    is_convex, ignores = False, ("knee", "spacing")
    along_time: ClassVar[bool] = False

    @classmethod
    def checked(cls, keywords: Settings, shape: Shape | None) -> Self:
        given, axis = keywords.get("denoiser"), keywords.get("channel_axis")
        return cls.of({**keywords, "denoiser": denoiser_from(given, axis, cls.along_time)})

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"denoiser": self.denoiser.setting}

    @property
    def needs(self) -> Needs:
        detail, has_weight = self.denoiser.follows_noise, self.weight is not None
        return Needs(level=True, detail=detail, has_weight=has_weight, is_convex=False)

    def with_scales(self, survey: Survey, noise: Noise, solver: SolverOptions) -> Self:
        if self.contrast is not None:
            return self
        # With no noise to weigh, smoothing scales the thresholds that shape what is unknown.
        factor = self.smoothing if survey.data.is_exact else 1.0
        return replace(self, contrast=factor * noise.contrast(survey))

    def best_weight(self, survey: Survey, noise: Noise) -> float:
        return self.denoiser.best_level(noise, survey.data, self.contrast or 0.0)

    def reach(self, noise: Noise, extent: float, fills_holes: bool) -> Any:
        # Blocks are matched 24 pixels around, twice; many times to fill holes.
        # Coarser scales reach farther.
        is_far = fills_holes or noise.has_outliers or noise.grain.spectrum is not None
        return self.denoiser.reach(128.0 if is_far else 64.0)

    def run(
        self,
        data: Observation,
        noise: Noise,
        solver: SolverOptions,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        denoiser, grain, is_direct = self.denoiser, noise.grain, data.operator is None
        shares = np.array(grain.channel_noise or [1], np.float32)
        column = (-1, *[1] * (data.guess.ndim - 1))
        bands = np.where(shares > 0, shares, 1).reshape(column)
        single = _in_float32(data, bands, merges=denoiser.follows_noise and grain.spectrum is None)
        low, high = data.working_bounds(self.lower, self.upper)
        # Filtered with the others, a channel without noise would take on some of theirs.
        idle = constant_channels(single.guess)
        if is_direct and len(idle) == len(shares):
            idle |= shares == 0
        idle &= not idle.all()

        def finish(image: Array) -> Array:
            if is_direct:
                # Adding the change keeps untouched samples exact, in float64 too.
                result = data.values + (image - single.values) * (bands * ~idle.reshape(column))
            else:
                result = (image * bands).astype(data.values.dtype, copy=False)
            return np.asarray(
                result if low is None and high is None else np.clip(result, low, high)
            )

        schedule = Schedule(single.guess)
        workspace = Workspace(
            report=schedule.report,
            grain=grain,
            idle=idle,
            to_user=lambda image: data.to_user(image.astype(data.values.dtype)),
            to_working=data.to_working,
            unit=data.unit,
        )
        weight, contrast = (
            min((x or 0) / data.unit, LARGEST) for x in (self.weight, self.contrast)
        )
        parts = single, noise.scaled(data.unit), denoiser, workspace, weight, max(contrast, 1e-6)
        method: Pointwise | Inversion
        # If the denoiser cannot weigh the samples, the data step does.
        if is_direct and (denoiser.follows_noise or not data.is_uneven):
            method = Pointwise(*parts)
        else:
            bounds = (None, None) if grain.channel_noise else (low, high)
            method = Inversion(*parts, self.smoothing, *bounds)
        solution = follow(
            schedule,
            method.passes,
            method.length,
            tol=solver.tol,
            max_iter=solver.max_iter,
            on_step=on_step,
            preview=lambda image: preview(finish(image)),
            scale=data.unit**2,
        )
        return finish(solution.x), solution.history


class FrameSequence(PlugAndPlay):
    """What "auto" means for a volume: each frame is helped by its neighbours."""

    is_offered, along_time = False, True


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
