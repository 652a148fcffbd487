"""Total variation: flat areas with sharp edges (Rudin, Osher and Fatemi 1992)."""

from dataclasses import replace

import numpy as np

from napari_proximal._core import Shape
from napari_proximal.functions import Envelope, Function, GroupNorm, SquaredDistance
from napari_proximal.operators import Gradient, Operator
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import noise_of
from napari_proximal.restoration.priors._convex import ConvexPrior
from napari_proximal.solvers import Term

# The usual knee of each potential, as a share of the contrast. Huber's is that of Weiss (2008,
# 5.3.1): 0.002 for a photograph in [0, 1]. The Gaussian's is from scripts/fit_priors.py.
_KNEES = {"laplace": 0.0, "huber": 0.01, "gaussian": 0.5}


class TotalVariation(ConvexPrior):
    """Σ φ(|∇u|), with the channels under one root."""

    def checked(self, shape: Shape) -> Model:
        if options := self.model.frame_options:
            raise ValueError(
                f"{options[0]} applies to frames, and the prior is {self.model.prior}. Leave it "
                "out, or choose a prior such as undecimated."
            )
        if self.model.potential not in _KNEES:
            raise ValueError(
                f"The potential of the {self.model.prior} prior is one of {', '.join(_KNEES)}, not "
                f"{self.model.potential!r}. Others apply to frames, such as undecimated."
            )
        return self.model

    def differences(self, shape: Shape) -> Operator:
        return Gradient(shape, self.model.relative_spacing)

    def term(self, data: Observation, weight: float) -> Term:
        knee = (self.model.knee or data.unit) / data.unit
        penalty: Function = GroupNorm(weight)
        if weight and self.model.potential == "huber":
            penalty = Envelope(penalty, knee / weight)
        elif weight and self.model.potential == "gaussian":
            penalty = SquaredDistance(np.zeros((), data.values.dtype), (weight / knee) ** 0.5)
        return Term(penalty, self.differences(data.guess.shape))

    def factor(self, data: Observation) -> float:
        # Channels share one modulus, whose noise grows as the root of their number.
        spacing = np.array(self.model.relative_spacing or [1.0] * (data.guess.ndim - 1))
        return float(len(data.guess) ** 0.46 * (2 / np.sum(spacing**-2)) ** 0.2)

    def with_scales(self, data: Observation) -> Model:
        model = self.model
        # The solver of plain denoising needs no scale, and is quick enough to feel the measuring.
        if model.contrast is None and self.needs_pace(not data.operator and data.weights is None):
            model = replace(model, contrast=data.contrast())
        if model.has_potential and model.knee is None:
            scale = model.contrast or data.contrast() or 1.0
            model = replace(model, knee=_KNEES[model.potential] * scale)
        return model

    def needs_pace(self, is_plain: bool) -> bool:
        """Unless the objective is strongly convex, single pixels still move when it is reached."""
        return not is_plain or noise_of(self.model).degree != 2

    def reach(self, extent: float, fills_holes: bool) -> float:
        noise, weight = noise_of(self.model), self.model.weight or 0.0
        if noise.has_outliers:  # The weight is a size of detail.
            return 64 + 16 * weight
        # Cutting a flat region changes what flows out of it by at most the weight, for each pixel
        # of the cut. Spread over the margin, that must stay well under 1% of the range.
        return 32 + 128 * weight / (extent or 1) if noise.is_additive else 64.0
