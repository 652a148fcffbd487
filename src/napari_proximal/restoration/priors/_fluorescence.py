"""Priors for light that is never less than a background: the default for stacks, and its peer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Callback, History, Settings, Shape, note, warn
from napari_proximal.functions import Box, Envelope, GroupNorm
from napari_proximal.operators import Hessian, Operator
from napari_proximal.restoration._channels import binned
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration.noise import Noise, PoissonNoise, Survey
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors._coarse_to_fine import coarse_to_fine
from napari_proximal.restoration.priors._convex import Formulation
from napari_proximal.restoration.priors._light import Light, is_too_sharp, measure_light
from napari_proximal.restoration.priors._variation import HessianNorm
from napari_proximal.solvers import Term, drive, recognise_counts

# In noise levels where the light is.
_KNEE = 3.5
# Planes count as at least this many pixels apart. A microscope resolves depth so poorly that a
# full penalty along it only keeps spots long: 0.7 to 1.1 dB on simulated spots and filaments.
_LEAST_DEPTH = 2.8
# Past this many, steps gain little on a true model, and fit the errors of a real PSF.
_STEPS = 72
# What is finer than the bins only starts to grow at full size, and only in a good signal. So each
# so much of `Light.detail` adds a step, up to a limit. Chosen on simulated spots and hollow bars.
_DETAIL_PER_STEP, _MOST_ADDED = 50, 32
# After these steps on each grid the weights are set anew, in bins. A box of a spot's size whose
# light, or `_DETAIL` times its difference from the ground, is under `_CLEAR` deviations of its
# noise gets `_FAINT_WEIGHT` over that deviation, and `_SWING` more for each noise level that the
# ground lies above the floor. Chosen on simulated beads and dark objects.
_REWEIGHED_AFTER, _BIN, _SPOT = (10, 22, 40), 2, 3
_DETAIL, _CLEAR, _FAINT_WEIGHT, _SWING = 3.5, 3.0, 10.0, 1.0
# For a stack that its PSF does not explain.
_FEW_STEPS = 5
# The range of the steps that Richardson-Lucy takes unasked.
_FEWEST, _MOST = 3, 100


@dataclass(frozen=True, kw_only=True)
class Fluorescence(HessianNorm):
    """Huber's function of each channel's Hessian, for photon counts above a background.

    Unless a tolerance is given, it takes a fixed number of `steps`, and smooths faint parts more.
    """

    steps: int | None = None
    background: tuple[float, ...] | None = None
    channel_weights: tuple[float, ...] | None = None

    needs_blur, counts_photons, blur_reach = True, True, 1.0
    # From `Light.features` to the logarithm of weight × sigma / gain. Fitted on simulated stacks
    # by scripts/fit_stacks.py.
    rule: ClassVar[tuple[float, ...]] = (0.31, 0.81, -0.72, 0.86, 0.34)

    @classmethod
    def checked(cls, keywords: Settings, shape: Shape | None) -> Self:
        if keywords.get("potential", "huber") not in ("laplace", "huber"):
            raise ValueError(f"The {keywords['name']} prior has its own potential. Leave it out.")
        own: dict[str, Any] = {"potential": "huber"}
        if shape is not None:
            for name, above in (("background", -math.inf), ("channel_weights", 0.0)):
                own[name] = _by_channel(keywords.get(name), shape[0], name, above)
        return cls.of({**keywords, **own})

    def with_scales(self, survey: Survey, noise: Noise, solver: SolverOptions) -> Self:
        """It also finds the weight, which comes of the same measurements."""
        prior = self
        channels = self._channels(survey.data, noise)
        if None in (self.weight, self.knee, self.background, self.steps):
            lights = [measure_light(*channel) for channel in channels]
            floor = 0.0 if self.lower is None else -math.inf
            found = self.background or tuple(max(light.background, floor) for light in lights)
            knee = _KNEE * _geometric_mean([light.sigma for light in lights])
            prior = replace(self.with_strength(lights), background=found, knee=self.knee or knee)
            trials = (is_too_sharp(*one, level) for one, level in zip(channels, found, strict=True))
            if self.steps is None and solver.tol is None and any(trials):
                warn(
                    "No light through this PSF could give so sharp an image, so only "
                    f"{_FEW_STEPS} steps were taken. Was it deconvolved already? If not, check the "
                    "optics and the voxel size, or set Steps."
                )
                prior = replace(prior, steps=_FEW_STEPS)
        levels = ", ".join(f"{level:.4g}" for level in prior.background or ())
        note(
            f"Taken for fluorescence: the result stays at or above its background ({levels}), "
            "which includes any even haze."
        )
        if any(_is_cut_short(psf, values.shape) for values, _, psf, *_ in channels):
            note(
                "The PSF ends while it is still bright, so haze from further away stays in the "
                "result as light. Give the optics, or a PSF twice as deep as the stack."
            )
        return prior

    def _channels(
        self, data: Observation, noise: Noise
    ) -> list[tuple[Array, Any, Array, float, float]]:
        """For each: its values, which of them are known, its PSF, the gain and the offset."""
        kernels = data.physics.kernels
        if kernels is None or kernels.min() < 0:
            raise ValueError(
                f"The {self.name} prior needs Deblur, and a PSF with no negative value."
            )
        assert isinstance(noise, PoissonNoise)
        kernels = np.broadcast_to(
            kernels, (len(data.values), *kernels.shape[1 - data.values.ndim :])
        )
        known = [None] * len(kernels) if data.known is None else data.known
        law = noise.gain or 1.0, noise.offset or 0.0
        return [(*one, *law) for one in zip(data.values, known, kernels, strict=True)]

    def with_strength(self, lights: list[Light]) -> Self:
        """With its weights and steps."""
        added = math.ceil(max(light.detail for light in lights) / _DETAIL_PER_STEP)
        steps = self.steps or _STEPS + min(added, _MOST_ADDED)
        if self.weight is not None:
            return replace(self, steps=steps)
        weights = [math.exp(x.features @ self.rule) * x.gain / x.sigma for x in lights]
        typical, shares = _geometric_mean(weights), self.channel_weights
        if shares is None and len(lights) > 1:
            shares = tuple(weight / typical for weight in weights)
        return replace(self, steps=steps, weight=self.smoothing * typical, channel_weights=shares)

    def tiles_in_step(self, noise: Noise, solver: SolverOptions, is_plain: bool) -> bool:
        return solver.tol is not None

    def differences(self, shape: Shape) -> Operator:
        *depth, rows, columns = self.spacing or [1.0] * (len(shape) - 1)
        pixel = min(rows, columns)
        depth = [max(step / pixel, _LEAST_DEPTH) for step in depth]
        return Hessian(shape, [*depth, rows / pixel, columns / pixel])

    def term(self, data: Observation, noise: Noise, weight: float) -> Term:
        weight = weight or 1e-12
        knee = (self.knee or data.unit) / data.unit
        huber = Envelope(GroupNorm(weight, (0,)), knee / weight)
        return Term(huber, self.differences(data.guess.shape))

    def box(self, data: Observation) -> Box:
        low, high = data.working_bounds(self.lower, self.upper)
        floors = np.reshape(self.background or 0.0, (-1, *[1] * (data.guess.ndim - 1)))
        floors = np.maximum((floors - data.origin) / data.unit, max(low or 0.0, 0.0))
        return Box(floors if high is None else np.minimum(floors, high), high)

    def run(
        self,
        data: Observation,
        noise: Noise,
        solver: SolverOptions,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        if (lift := (data.origin - min(self.background or [data.origin])) / data.unit) > 0:
            # Counts are taken from the background, if that lies under the offset.
            assert self.background is not None
            values, guess = data.values + lift, data.guess + lift
            lifted = replace(data, values=values, guess=guess, origin=min(self.background))
            start = guess if start is data.guess else start + lift
            image, history = self.run(
                lifted, noise, solver, start, on_step, lambda x: preview(x - lift)
            )
            return image - lift, history
        if shares := self.channel_weights:  # More weight on the prior is less on the data.
            data = data.reweighted(np.reshape(shares, (-1, *[1] * (start.ndim - 1))) ** -0.5)
        # A warm start would change where a fixed number of steps leads.
        start = data.guess if solver.tol is None else start
        if start is data.guess:  # Steps multiply, so the noise of the start would linger.
            ndimage.gaussian_filter(start, 1, axes=range(1, start.ndim), output=start)
        if solver.tol is not None:
            return super().run(data, noise, solver, start, on_step, preview)
        planned = replace(solver, tol=0, max_iter=min(self.steps or _STEPS, solver.max_iter))
        form = self.formulate(data, noise)
        if solver.solver in ("auto", "richardson-lucy") and (
            counts := recognise_counts(form.problem)
        ):
            assert isinstance(noise, PoissonNoise)
            reweigh = partial(self._faint_weights, data, (noise.gain or 1.0) / data.unit)
            solution = drive(
                coarse_to_fine(counts, start, planned.max_iter, reweigh),
                form.problem.objective,
                tol=0,
                max_iter=planned.max_iter,
                on_step=on_step,
                preview=preview,
                scale=form.scale,
            )
            image, history = solution.x, solution.history
            counts.balance(image, (self.knee or 0.0) / _KNEE / data.unit)
        else:
            image, history = super().run(data, noise, planned, start, on_step, preview)
        if history.status == "limit" and planned.max_iter == self.steps:
            history.status = "finished"
        return image, history

    def _faint_weights(
        self, data: Observation, gain: float, guess: Array, side: int, step: int, light: Array
    ) -> Array | None:
        """More weight where all that shows so far could be noise, which would gather into spots.

        One weight for the whole image suits only its bright detail. The samples of `light` and
        of `guess`, the smoothed data, are `side` pixels wide.
        """
        if step not in _REWEIGHED_AFTER or not self.weight:
            return None
        weights, physics, across = np.empty_like(light), data.physics, _BIN // side
        assert physics.kernels is not None
        kernels = np.broadcast_to(
            physics.kernels, (len(light), *physics.kernels.shape[1 - light.ndim :])
        )
        for channel, share in enumerate(self.channel_weights or [1.0] * len(light)):
            photons, counts = (binned(x[channel], across) / gain for x in (light, guess))
            coarse = _faint_weight(photons, counts, kernels[channel]) / share
            fine = coarse.repeat(across, axis=-1).repeat(across, axis=-2)
            weights[channel] = fine[..., : light.shape[-2], : light.shape[-1]]
        return weights

    def reach(self, noise: Noise, extent: float, fills_holes: bool) -> float:
        return 8.0


class RichardsonLucy(Fluorescence):
    """No penalty: stopping early is all that holds the noise back.

    Smoothing divides the steps, which all channels share.
    """

    solver = "richardson-lucy"
    # From `Light.features` to the logarithm of the steps: scripts/fit_stacks.py.
    rule = (0.01, -0.02, 0.34, -0.18, -0.16)

    @classmethod
    def checked(cls, keywords: Settings, shape: Shape | None) -> Self:
        if keywords.get("solver", "auto") not in ("auto", cls.solver) or keywords.get("weight"):
            raise ValueError(
                "Richardson-Lucy is its own solver, and has no weight. Set its steps or the "
                "smoothing instead."
            )
        return super().checked({**keywords, "weight": 0.0}, shape)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"solver": self.solver}

    def with_strength(self, lights: list[Light]) -> Self:
        best = np.exp(np.mean([light.features @ self.rule for light in lights]))
        steps = np.clip(best, _FEWEST, _MOST) / max(self.smoothing, 0.1)
        return replace(self, steps=self.steps or max(round(steps), 1))

    def assemble(self, fidelity: Term, penalty: Term, box: Box | None, scale: float) -> Formulation:
        assert box is not None
        return super().assemble(fidelity, Term(box), None, scale)


def _is_cut_short(psf: Array, shape: Shape) -> bool:
    """Whether it is shallower than the stack, and its end planes hold half the light of any."""
    planes = psf.reshape(-1, *psf.shape[-2:]).sum(axis=(1, 2))
    return 1 < len(planes) < shape[0] and bool(2 * min(planes[0], planes[-1]) > planes.max())


def _faint_weight(light: Array, counts: Array, psf: Array) -> Array:
    """From a channel's light above the floor and its counts, in photons and binned."""
    box = np.minimum(_SPOT, light.shape)
    sigma = np.sqrt(np.maximum(counts, 1))
    spot = ndimage.uniform_filter(light, box)
    ground = ndimage.uniform_filter(spot, 2 * box - 1)
    detail = np.sqrt(np.abs(ndimage.uniform_filter(np.square(spot - ground), 2 * box - 1)))
    # A matched filter measures the light of a spot to within sigma / ‖psf‖.
    precision = math.sqrt(np.square(psf).sum()) / sigma
    clarity = np.minimum(spot, _DETAIL * detail) * precision * float(box.prod() * _BIN**2 / _CLEAR)
    clarity = np.square(np.minimum(clarity, 1e3))
    # Above the floor, noise may swing both ways, and so further.
    swing = _SWING * ground / sigma / (1 + clarity)
    return precision * (_FAINT_WEIGHT / (1 + clarity**2) + swing)


def _geometric_mean(numbers: list[float]) -> float:
    return math.exp(np.mean(np.log(numbers)))


def _by_channel(given: Any, count: int, name: str, above: float) -> tuple[float, ...] | None:
    if given is None:
        return None
    try:
        numbers = np.broadcast_to(np.asarray(given, float), count)
    except (TypeError, ValueError):
        numbers = np.array([math.nan])
    if not np.all((numbers > above) & (numbers < math.inf)):
        kind = "positive number" if above == 0 else "number"
        raise ValueError(f"{name} must be a {kind} for each channel ({count} here), not {given!r}.")
    return tuple(numbers.tolist())
