"""Sparsity in a frame, or in several joined by +."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from napari_proximal import functions, operators  # Lazy, so that TV never loads the frames.
from napari_proximal._core import Array, Callback, History, Settings, Shape, check_image
from napari_proximal.functions import Box
from napari_proximal.operators import Adjoint
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration._weight import tv_weight
from napari_proximal.restoration.noise import Noise, Survey
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors._convex import ConvexPrior, Formulation
from napari_proximal.restoration.priors._plug_and_play import PlugAndPlay
from napari_proximal.solvers import Problem, Term

# A frame's best weight as a multiple of TV's: (analysis, synthesis).
_FACTORS = {"wavelet": (1.8, 1.8), "undecimated": (2.0, 3.0), "dct": (1.9, 3.6)}
_COMPLEX_FACTORS = (1.7, 2.4)
# The further factor for fitted potentials under impulse noise.
_FITTED_IMPULSES = 2.5


@dataclass(frozen=True, kw_only=True)
class Sparsity(ConvexPrior):
    """A potential on each coefficient.

    `fit_to` is in the user's units, with its channels on `channel_axis`. `example` is the image
    that the potentials are fitted to during a run, in working units.
    """

    form: Literal["analysis", "synthesis"] = "analysis"
    wavelet: str | None = None
    levels: int | None = None
    fit: bool = False
    fit_to: Any = None
    channel_axis: int | None = None
    example: Array | None = None

    is_frame = True

    @classmethod
    def checked(cls, keywords: Settings, shape: Shape | None) -> Self:
        prior = cls.of(keywords)
        if shape is not None and len(shape) == 4:
            raise ValueError(
                f"The {prior.name} prior is for 2D images, and this is a volume. Use the tv prior, "
                "pass one plane at a time, or set channel_axis if an axis holds colours or bands."
            )
        return prior

    @property
    def is_fitted(self) -> bool:
        return self.fit or self.fit_to is not None

    @property
    def redundancy(self) -> float:
        return operators.make_frame(self.name, (1, 128, 128)).output_shape[0] / 128**2

    def term(self, data: Observation, noise: Noise, weight: float) -> Term:
        frame = operators.make_frame(
            self.name, data.guess.shape, wavelet=self.wavelet, levels=self.levels
        )
        penalty = functions.subband_penalty(
            frame,
            self.potential,
            weight,
            sigma=None if noise.sigma is None else noise.sigma / data.unit,
            data=data.guess,
            reference=self.example,
            form=self.form,
        )
        return Term(penalty, frame)

    def assemble(self, fidelity: Term, penalty: Term, box: Box | None, scale: float) -> Formulation:
        """In the synthesis form, the unknown is the coefficients."""
        if self.form == "analysis":
            return super().assemble(fidelity, penalty, box, scale)
        frame: Any = penalty.operator
        bounds = [] if box is None else [Term(box)]
        on_coefficients, *limits = Problem(fidelity, *bounds).through(Adjoint(frame.dual)).terms

        def to_image(coefficients: Array) -> Array:
            image = frame.dual.adjoint(coefficients)
            return image if box is None else box.prox(image, 1.0)

        problem = Problem(on_coefficients, Term(penalty.function), *limits)
        return Formulation(problem, scale, frame, to_image)

    def factor(self, data: Observation) -> float:
        factors = [_FACTORS.get(name.strip(), _COMPLEX_FACTORS) for name in self.name.split("+")]
        factor = float(np.mean(factors, axis=0)[int(self.form == "synthesis")])
        return factor * (0.7 if self.name == "wavelet" else 0.55) if data.operator else factor

    def least_squares_weight(self, data: Observation, noise: Noise) -> float:
        sigma = noise.sigma or 0.0
        if self.is_fitted:
            # Fitted potentials are log-probabilities, for which the weight would be sigma itself.
            # Redundant frames count each detail many times, and ask for less.
            return sigma * (0.7 if self.name == "wavelet" else 0.5) * (0.3 if data.operator else 1)
        weight = tv_weight(sigma, data)
        if data.operator is None and weight:
            # A frame follows the amount of detail less closely than TV does.
            weight *= (0.44 * sigma * data.typical_weight() / weight) ** 0.35
        return weight * self.factor(data)

    def best_weight(self, survey: Survey, noise: Noise) -> float:
        weight = super().best_weight(survey, noise)
        return _FITTED_IMPULSES * weight if self.is_fitted and noise.has_outliers else weight

    def run(
        self,
        data: Observation,
        noise: Noise,
        solver: SolverOptions,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        example = None
        if self.fit_to is not None:
            example = data.to_working(self._checked_example(len(data.guess)))
        elif self.fit:
            contrast = data.contrast() * data.unit
            pilot = PlugAndPlay(
                weight=noise.sigma, contrast=contrast, lower=self.lower, upper=self.upper
            )
            # The weights of the data already make the channels even.
            even = replace(noise, grain=replace(noise.grain, channel_noise=None))
            example, history = pilot.run(data, even, SolverOptions(), start, on_step, preview)
            if history.status == "cancelled":
                return example, history
        fitted = replace(self, example=example)
        return ConvexPrior.run(fitted, data, noise, solver, start, on_step, preview)

    def _checked_example(self, channels: int) -> Array:
        axis = None if np.ndim(self.fit_to) == 2 else self.channel_axis
        values = check_image(self.fit_to, axis, name="image to fit to", volumes=False).values
        if len(values) not in (1, channels):
            raise ValueError(
                f"The image to fit to has {len(values)} channels, but the result has {channels}."
            )
        return np.repeat(values, channels // len(values), axis=0)

    def reach(self, noise: Noise, extent: float, fills_holes: bool) -> float:
        return max(96.0, 4.0 * 2 ** (self.levels or 0))
