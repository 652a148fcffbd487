"""Total variation: flat areas with sharp edges (Rudin, Osher and Fatemi 1992)."""

import numpy as np

from napari_proximal._core import Shape
from napari_proximal.functions import GroupNorm
from napari_proximal.operators import Gradient
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import noise_of
from napari_proximal.restoration.priors._convex import ConvexPrior
from napari_proximal.solvers import Term


class TotalVariation(ConvexPrior):
    """Σ |∇u|, with the channels under one root."""

    def checked(self, shape: Shape) -> Model:
        if options := self.model.frame_options + ["potential"] * self.model.has_potential:
            raise ValueError(
                f"{options[0]} applies to frames, and the prior is {self.model.prior}. Leave it "
                "out, or choose a prior such as undecimated."
            )
        return self.model

    def term(self, data: Observation, weight: float) -> Term:
        return Term(GroupNorm(weight), Gradient(data.guess.shape, self.model.relative_spacing))

    def factor(self, data: Observation) -> float:
        # Channels share one modulus, whose noise grows as the root of their number.
        spacing = np.array(self.model.relative_spacing or [1.0] * (data.guess.ndim - 1))
        return float(len(data.guess) ** 0.46 * (2 / np.sum(spacing**-2)) ** 0.2)

    def needs_contrast(self, data: Observation) -> bool:
        # The solver of plain denoising needs no scale, and is quick enough to feel the measuring.
        return noise_of(self.model).degree != 2 or bool(data.operator) or data.weights is not None

    def reach(self, extent: float, fills_holes: bool) -> float:
        noise, weight = noise_of(self.model), self.model.weight or 0.0
        if noise.has_outliers:  # The weight is a size of detail.
            return 64 + 16 * weight
        # Cutting a flat region changes what flows out of it by at most the weight, for each pixel
        # of the cut. Spread over the margin, that must stay well under 1% of the range.
        return 32 + 128 * weight / (extent or 1) if noise.is_additive else 64.0
