"""The Moreau envelope: min over z of g(z) + ‖x − z‖²/2μ."""

import math

from napari_proximal._core import Array
from napari_proximal.functions._base import Function
from napari_proximal.functions._constraint import relaxed_value
from napari_proximal.operators import combine, distance


class Envelope(Function):
    """A smooth function just below `function`. The smaller `mu`, the closer and the sharper.

    The envelope of weight·‖x‖ is Huber's function, quadratic for ‖x‖ up to weight·mu.
    """

    def __init__(self, function: Function, mu: float) -> None:
        if not 0 < mu < math.inf:
            raise ValueError(f"mu is {mu}. It must be a positive number.")
        self.function, self.mu = function, float(mu)
        self.lipschitz, self.separable = 1 / self.mu, function.separable

    def __call__(self, x: Array) -> float:
        z = self.function.prox(x, self.mu)
        return relaxed_value(self.function, z)[0] + distance(x, z) ** 2 / (2 * self.mu)

    def gradient(self, x: Array) -> Array:
        return self.function.conjugate_prox(x / self.mu, 1 / self.mu)

    def prox(self, x: Array, step: float) -> Array:
        share = step / (step + self.mu)
        return combine((1 - share, x), (share, self.function.prox(x, step + self.mu)))
