"""Plug-and-play: a denoiser stands for the prior (Venkatakrishnan and others 2013)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from napari_proximal._core import Array, Callback, History, Settings, Shape
from napari_proximal.restoration._channels import by_rows, constant_channels
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration._report import note_check
from napari_proximal.restoration.denoisers import Denoiser, Workspace, denoiser_from
from napari_proximal.restoration.noise import LARGEST, Needs, Noise, Survey
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors._base import Prior
from napari_proximal.restoration.priors._blend import SCALES, checked_amounts
from napari_proximal.restoration.priors._inversion import Inversion
from napari_proximal.restoration.priors._pointwise import Pointwise
from napari_proximal.restoration.priors._trial import sample_of
from napari_proximal.solvers import Schedule, follow

# In standard deviations. Gaussian noise passes it once in two million samples.
_SIGNIFICANT = 5.0


@dataclass(frozen=True, kw_only=True)
class PlugAndPlay(Prior):
    """The weight is the noise level that the denoiser removes.

    `blend` holds the amounts of `_blend.py` for each channel. It is empty if there are none.
    """

    denoiser: Denoiser = field(default_factory=denoiser_from)
    blend: tuple[Any, ...] | None = ()

    is_convex, ignores = False, ("knee", "spacing")
    along_time: ClassVar[bool] = False

    @classmethod
    def checked(cls, keywords: Settings, shape: Shape | None) -> Self:
        given, axis = keywords.get("denoiser"), keywords.get("channel_axis")
        if shape is not None and keywords.get("blend") is not None:
            keywords = {**keywords, "blend": checked_amounts(keywords["blend"], shape[0])}
        return cls.of({**keywords, "denoiser": denoiser_from(given, axis, cls.along_time)})

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"denoiser": self.denoiser.setting}

    @property
    def needs(self) -> Needs:
        detail, has_weight = self.denoiser.follows_noise, self.weight is not None
        return Needs(level=True, detail=detail, has_weight=has_weight, is_convex=False)

    def completed(self, survey: Survey, noise: Noise, solver: SolverOptions) -> Self:
        prior = super().completed(survey, noise, solver)
        if self.blend is not None:
            return prior
        prior = replace(prior, blend=())
        is_open = self.weight is None and prior.weight and self._is_corrected(noise)
        is_open = is_open and survey.data.operator is None
        if not is_open or (sample := sample_of(noise.weigh(survey, self.needs))) is None:
            return prior
        usual = replace(prior, weight=self.best_weight(survey, noise))
        safer = noise.for_float32(sample)
        amounts, errors = usual._tried(sample.normalised(safer.origin), safer)
        names = "this strength", "leaving it as it is"
        best = note_check("Stein's estimate", dict(zip(names, errors, strict=True)))
        if best == names[-1] and self.smoothing <= 1:
            return replace(prior, weight=0.0)
        amounts = np.broadcast_to(amounts, (len(survey.values), *amounts.shape[1:]))
        return replace(prior, blend=checked_amounts(amounts, len(amounts)))

    def _is_corrected(self, noise: Noise) -> bool:
        """A function of the user's is applied as it is."""
        return self.denoiser.follows_noise and noise.keeps_mean

    def _tried(self, sample: Observation, noise: Noise) -> tuple[Array, Array]:
        method, _ = self._method(sample, noise, lambda: None)
        assert isinstance(method, Pointwise)
        return method.trial()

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
        schedule = Schedule(data.guess)
        method, finish = self._method(data, noise, schedule.report)
        schedule.start = method.data.guess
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

    def _method(
        self, data: Observation, noise: Noise, report: Callable[[], None]
    ) -> tuple[Pointwise | Inversion, Callable[[Array], Array]]:
        """The passes for normalised `data`, and what turns one of their images into a result."""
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
                gains, images = bands * ~idle.reshape(column), (data.values, image, single.values)
                result = by_rows(lambda exact, new, old: exact + (new - old) * gains, *images)
            else:
                result = (image * bands).astype(data.values.dtype, copy=False)
            return np.asarray(
                result if low is None and high is None else np.clip(result, low, high)
            )

        workspace = Workspace(
            report=report,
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
        # If the denoiser cannot weigh the samples, the data step does.
        if not is_direct or (not denoiser.follows_noise and data.is_uneven):
            bounds = (None, None) if grain.channel_noise else (low, high)
            return Inversion(*parts, self.smoothing, *bounds), finish
        if not (self.weight and self._is_corrected(noise)):
            return Pointwise(*parts), finish
        if not self.blend:
            return Pointwise(*parts, np.zeros((len(idle), SCALES, 2))), finish
        # A stronger filter gets less put back, so that it smooths more.
        usual = denoiser.best_level(noise, data, self.contrast or 0.0)
        excess = max(self.weight / (usual or self.weight), 1)
        amounts = np.array(self.blend) / [excess**2, 1]
        return Pointwise(*parts, amounts, _SIGNIFICANT * excess), finish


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
