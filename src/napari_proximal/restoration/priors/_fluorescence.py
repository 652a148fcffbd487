"""Priors for light that is never less than a background: the default for stacks, and its peer."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Callback, History, Shape, note, warn
from napari_proximal.functions import Box, Envelope, GroupNorm
from napari_proximal.operators import Blur, Hessian, Operator
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.priors._hessian import HessianNorm
from napari_proximal.restoration.priors._light import (
    Light,
    measure_light,
    unexplained_share,
)
from napari_proximal.solvers import Term

# In noise levels where the light is.
_KNEE = 3.5
# Planes count as at least this many pixels apart. A microscope resolves depth so poorly that a
# full penalty along it only keeps spots long: 0.7 to 1.1 dB on simulated spots and filaments.
_LEAST_DEPTH = 2.8
# Past this many, steps gain little on a true model, and fit the errors of a real PSF.
_STEPS = 110
# A stack that its PSF leaves this unexplained gets these few steps. Simulated ones show under 0.06.
_UNEXPLAINED, _FEW_STEPS = 0.12, 5


class Fluorescence(HessianNorm):
    """Huber's function of each channel's Hessian, for photon counts above a background.

    It takes a fixed number of `steps`, unless a tolerance is given.
    """

    needs_blur, blur_reach = True, 1.0
    # From `Light.features` to the logarithm of weight × sigma / gain. Fitted on simulated stacks
    # by scripts/fit_stacks.py.
    rule: ClassVar[tuple[float, ...]] = (0.31, 0.81, -0.72, 0.86, 0.34)

    def checked(self, shape: Shape) -> Model:
        model = self.model
        if model.noise not in ("auto", "poisson"):
            raise ValueError(
                f"The {model.prior} prior is for photon counts. Set the noise to poisson, or use "
                f"the hessian prior with {model.noise} noise."
            )
        if model.potential not in ("laplace", "huber"):
            raise ValueError(f"The {model.prior} prior has its own potential. Leave it out.")
        background = _by_channel(model.background, shape[0], "background", -math.inf)
        shares = _by_channel(model.channel_weights, shape[0], "channel_weights", 0.0)
        model = replace(super().checked(shape), background=background, channel_weights=shares)
        return replace(model, noise="poisson", potential="huber", correlated=bool(model.correlated))

    def with_scales(self, data: Observation) -> Model:
        """It also finds the weight, which comes of the same measurements."""
        model, blur = self.model, data.operator
        if not isinstance(blur, Blur) or blur.kernels.min() < 0:
            raise ValueError(
                f"The {model.prior} prior needs Deblur, and a PSF with no negative value."
            )
        kernels = np.broadcast_to(blur.kernels, (len(data.values), *blur.psf.shape))
        known = [None] * len(kernels) if data.known is None else data.known
        law = model.gain or 1.0, model.offset or 0.0
        channels = [(*one, *law) for one in zip(data.values, known, kernels, strict=True)]
        if None in (model.weight, model.knee, model.background, model.steps):
            lights = [measure_light(*channel) for channel in channels]
            floor = 0.0 if model.lower is None else -math.inf
            found = model.background or tuple(max(light.background, floor) for light in lights)
            knee = _KNEE * _geometric_mean([light.sigma for light in lights])
            model = replace(self.with_strength(lights), background=found, knee=model.knee or knee)
            trials = (
                unexplained_share(*one, level) for one, level in zip(channels, found, strict=True)
            )
            if self.model.steps is None and model.tol is None and max(trials) > _UNEXPLAINED:
                warn(
                    "No light through this PSF could give so sharp an image, so only "
                    f"{_FEW_STEPS} steps were taken. Was it deconvolved already? If not, check the "
                    "optics and the voxel size, or set Steps."
                )
                model = replace(model, steps=_FEW_STEPS)
        levels = ", ".join(f"{level:.4g}" for level in model.background or ())
        note(f"Taken for fluorescence: the result stays at or above its background ({levels}).")
        return model

    def with_strength(self, lights: list[Light]) -> Model:
        """The model with its weights and steps."""
        model = replace(self.model, steps=self.model.steps or _STEPS)
        if model.weight is not None:
            return model
        weights = [math.exp(x.features @ self.rule) * x.gain / x.sigma for x in lights]
        typical = _geometric_mean(weights)
        shares = tuple(weight / typical for weight in weights) if len(lights) > 1 else None
        model = replace(model, channel_weights=model.channel_weights or shares)
        return replace(model, weight=model.smoothing * typical)

    def needs_pace(self, is_plain: bool) -> bool:
        return self.model.tol is not None

    def differences(self, shape: Shape) -> Operator:
        *depth, rows, columns = self.model.spacing or [1.0] * (len(shape) - 1)
        pixel = min(rows, columns)
        depth = [max(step / pixel, _LEAST_DEPTH) for step in depth]
        return Hessian(shape, [*depth, rows / pixel, columns / pixel])

    def term(self, data: Observation, weight: float) -> Term:
        weight = weight or 1e-12
        knee = (self.model.knee or data.unit) / data.unit
        huber = Envelope(GroupNorm(weight, (0,)), knee / weight)
        return Term(huber, self.differences(data.guess.shape))

    def box(self, data: Observation) -> Box:
        low, high = data.working_bounds(self.model.lower, self.model.upper)
        floors = np.reshape(self.model.background or 0.0, (-1, *[1] * (data.guess.ndim - 1)))
        floors = np.maximum((floors - data.origin) / data.unit, max(low or 0.0, 0.0))
        return Box(floors if high is None else np.minimum(floors, high), high)

    def run(
        self,
        data: Observation,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        if shares := self.model.channel_weights:  # More weight on the prior is less on the data.
            data = data.reweighted(np.reshape(shares, (-1, *[1] * (start.ndim - 1))) ** -0.5)
        model = self.model
        # A warm start would change where a fixed number of steps leads.
        start = data.guess if model.tol is None else start
        if start is data.guess:  # Steps multiply, so the noise of the start would linger.
            ndimage.gaussian_filter(start, 1, axes=range(1, start.ndim), output=start)
        if model.tol is not None:
            return super().run(data, start, on_step, preview)
        planned = replace(model, tol=0, max_iter=min(model.steps or _STEPS, model.max_iter))
        image, history = HessianNorm.run(
            replace(self, model=planned), data, start, on_step, preview
        )
        if history.status == "limit" and planned.max_iter == model.steps:
            history.status = "finished"
        return image, history

    def reach(self, extent: float, fills_holes: bool) -> float:
        return 8.0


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
