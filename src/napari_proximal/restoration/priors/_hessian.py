"""The Hessian prior: slopes without staircases (Lefkimmiatis, Bourquard and Unser 2012)."""

from napari_proximal._core import Shape
from napari_proximal.operators import Hessian, Operator
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.priors._variation import TotalVariation

# Its best weight as a multiple of TV's, without and with an operator: scripts/fit_priors.py.
_FACTORS = 0.55, 0.28


class HessianNorm(TotalVariation):
    """Σ φ(‖Hu‖), with Frobenius's norm and the channels under one root."""

    def differences(self, shape: Shape) -> Operator:
        return Hessian(shape, self.model.relative_spacing)

    def factor(self, data: Observation) -> float:
        return super().factor(data) * _FACTORS[data.operator is not None]
