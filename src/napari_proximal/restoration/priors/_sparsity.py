"""Sparsity in a frame, or in several joined by +."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_proximal._core import Array, Callback, History, Shape, check_image
from napari_proximal.restoration._model import MAX_ITER, Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._weight import tv_weight
from napari_proximal.restoration.priors._convex import ConvexPrior
from napari_proximal.restoration.priors._plug_and_play import PlugAndPlay
from napari_proximal.solvers import Term

# A frame's best weight as a multiple of TV's: (analysis, synthesis).
_FACTORS = {"wavelet": (1.8, 1.8), "undecimated": (2.0, 3.0), "dct": (1.9, 3.6)}
_COMPLEX_FACTORS = (1.7, 2.4)


@dataclass(frozen=True)
class Sparsity(ConvexPrior):
    """A potential on each coefficient, fitted to `example` if there is one."""

    example: Array | None = None

    is_frame = True

    def checked(self, shape: Shape) -> Model:
        name = self.model.prior
        if len(shape) == 4:
            raise ValueError(
                f"The {name} prior is for 2D images, and this is a volume. Use the tv prior, pass "
                "one plane at a time, or set channel_axis if an axis holds colours or bands."
            )
        if self.model.is_spaced:
            raise ValueError(f"spacing applies to the tv and hessian priors, not to {name}.")
        if self.model.knee is not None:
            raise ValueError(f"knee applies to the tv and hessian priors, not to {name}.")
        return self.model

    def term(self, data: Observation, weight: float) -> Term:
        # Imported here, so that TV never pays for them.
        from napari_proximal.functions import subband_penalty
        from napari_proximal.operators import make_frame

        model = self.model
        frame = make_frame(
            model.prior, data.guess.shape, wavelet=model.wavelet, levels=model.levels
        )
        penalty = subband_penalty(
            frame,
            model.potential,
            weight,
            sigma=None if model.sigma is None else model.sigma / data.unit,
            data=data.guess,
            reference=self.example,
            form=model.form,
        )
        return Term(penalty, frame)

    def factor(self, data: Observation) -> float:
        model = self.model
        factors = [_FACTORS.get(name.strip(), _COMPLEX_FACTORS) for name in model.prior.split("+")]
        factor = float(np.mean(factors, axis=0)[int(model.form == "synthesis")])
        return factor * (0.7 if model.prior == "wavelet" else 0.55) if data.operator else factor

    def least_squares_weight(self, data: Observation) -> float:
        model, sigma = self.model, self.model.sigma or 0.0
        if model.is_fitted:
            # Fitted potentials are log-probabilities, for which the weight would be sigma itself.
            # Redundant frames count each detail many times, and ask for less.
            return (
                sigma * (0.7 if model.prior == "wavelet" else 0.5) * (0.3 if data.operator else 1)
            )
        weight = tv_weight(sigma, data)
        if data.operator is None and weight:
            # A frame follows the amount of detail less closely than TV does.
            weight *= (0.44 * sigma * data.typical_weight() / weight) ** 0.35
        return weight * self.factor(data)

    def run(
        self,
        data: Observation,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        example = None
        if self.model.fit_to is not None:
            example = data.to_working(self._checked_example(len(data.guess)))
        elif self.model.fit:
            example, history = self._pilot(data).run(data, start, on_step, preview)
            if history.status == "cancelled":
                return example, history
        return ConvexPrior.run(replace(self, example=example), data, start, on_step, preview)

    def _pilot(self, data: Observation) -> PlugAndPlay:
        """The default prior at the model's noise level."""
        model = replace(self.model, channel_noise=None, tol=None, max_iter=MAX_ITER)
        return PlugAndPlay(replace(model, weight=model.sigma, contrast=data.contrast() * data.unit))

    def _checked_example(self, channels: int) -> Array:
        given = self.model.fit_to
        axis = None if np.ndim(given) == 2 else self.model.channel_axis
        values = check_image(given, axis, name="image to fit to", volumes=False).values
        if len(values) not in (1, channels):
            raise ValueError(
                f"The image to fit to has {len(values)} channels, but the result has {channels}."
            )
        return np.repeat(values, channels // len(values), axis=0)

    def reach(self, extent: float, fills_holes: bool) -> float:
        return max(96.0, 4.0 * 2 ** (self.model.levels or 0))

    @property
    def redundancy(self) -> float:
        from napari_proximal.operators import make_frame

        return make_frame(self.model.prior, (1, 128, 128)).output_shape[0] / 128**2
