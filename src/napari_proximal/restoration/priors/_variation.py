"""Priors on differences: total variation, and the same of the second order."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_proximal._core import Settings, Shape
from napari_proximal.functions import Envelope, Function, GroupNorm, SquaredDistance
from napari_proximal.operators import Gradient, Hessian, Operator
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration.noise import Noise, Survey
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors._convex import ConvexPrior
from napari_proximal.solvers import Term

# The usual knee of each potential, as a share of the contrast. Huber's is that of Weiss (2008,
# 5.3.1): 0.002 for a photograph in [0, 1]. The Gaussian's is from scripts/fit_priors.py.
_KNEES = {"laplace": 0.0, "huber": 0.01, "gaussian": 0.5}
# The Hessian's best weight over TV's, without and with an operator: scripts/fit_priors.py.
_HESSIAN_FACTORS = 0.55, 0.28


@dataclass(frozen=True, kw_only=True)
class TotalVariation(ConvexPrior):
    """Σ φ(|∇u|), with the channels under one root (Rudin, Osher and Fatemi 1992)."""

    knee: float | None = None
    spacing: tuple[float, ...] | None = None

    @classmethod
    def checked(cls, keywords: Settings, shape: Shape | None) -> Self:
        prior = cls.of(keywords)
        if prior.potential not in _KNEES:
            raise ValueError(
                f"The potential of the {prior.name} prior is one of {', '.join(_KNEES)}, not "
                f"{prior.potential!r}. Others apply to frames, such as undecimated."
            )
        return prior

    @property
    def relative_spacing(self) -> list[float] | None:
        return None if self.spacing is None else [h / min(self.spacing) for h in self.spacing]

    def differences(self, shape: Shape) -> Operator:
        return Gradient(shape, self.relative_spacing)

    def term(self, data: Observation, noise: Noise, weight: float) -> Term:
        knee = (self.knee or data.unit) / data.unit
        penalty: Function = GroupNorm(weight)
        if weight and self.potential == "huber":
            penalty = Envelope(penalty, knee / weight)
        elif weight and self.potential == "gaussian":
            penalty = SquaredDistance(np.zeros((), data.values.dtype), (weight / knee) ** 0.5)
        return Term(penalty, self.differences(data.guess.shape))

    def factor(self, data: Observation) -> float:
        # Channels share one modulus, whose noise grows as the root of their number.
        spacing = np.array(self.relative_spacing or [1.0] * (data.guess.ndim - 1))
        return float(len(data.guess) ** 0.46 * (2 / np.sum(spacing**-2)) ** 0.2)

    def with_scales(self, survey: Survey, noise: Noise, solver: SolverOptions) -> Self:
        data, contrast, knee = survey.data, self.contrast, self.knee
        # The solver of plain denoising needs no scale, and measuring one would slow it noticeably.
        is_plain = data.operator is None and data.weights is None
        if contrast is None and self.tiles_in_step(noise, solver, is_plain):
            contrast = noise.contrast(survey)
        if self.has_potential and knee is None:
            knee = _KNEES[self.potential] * (contrast or noise.contrast(survey) or 1.0)
        return replace(self, contrast=contrast, knee=knee)

    def tiles_in_step(self, noise: Noise, solver: SolverOptions, is_plain: bool) -> bool:
        """Unless the objective is strongly convex, single pixels still move when it is reached."""
        return not is_plain or noise.degree != 2

    def reach(self, noise: Noise, extent: float, fills_holes: bool) -> float:
        weight = self.weight or 0.0
        if noise.has_outliers:  # The weight is a size of detail.
            return 64 + 16 * weight
        # Cutting a flat region changes what flows out of it by at most the weight, for each pixel
        # of the cut. Spread over the margin, that must stay well under 1% of the range.
        return 32 + 128 * weight / (extent or 1) if noise.is_additive else 64.0


class HessianNorm(TotalVariation):
    """Σ φ(‖Hu‖), in Frobenius's norm: slopes without staircases (Lefkimmiatis and others 2012)."""

    def differences(self, shape: Shape) -> Operator:
        return Hessian(shape, self.relative_spacing)

    def factor(self, data: Observation) -> float:
        return super().factor(data) * _HESSIAN_FACTORS[data.operator is not None]
