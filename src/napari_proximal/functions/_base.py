"""What a solver may ask of a convex function."""

import math
from abc import ABC, abstractmethod

from napari_proximal._core import Array


class Function(ABC):
    """A closed convex function f of an array. Its value and its prox are the whole interface.

    Methods keep the dtype of their argument and never write to it. A function that can do more
    says so with the attributes below, and more solvers then accept it.

    Attributes
    ----------
    lipschitz : The Lipschitz constant of `gradient`; infinite if f is not smooth.
    convexity : The modulus of strong convexity; 0 if there is none.
    separable : True if f acts on each sample alone, so that bounds merge into its prox.
    """

    lipschitz: float = math.inf
    convexity: float = 0.0
    separable: bool = False

    @abstractmethod
    def __call__(self, x: Array) -> float:
        """f(x), summed in float64."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """The minimiser over y of step·f(y) + ½‖y − x‖²."""

    def conjugate_prox(self, y: Array, step: float) -> Array:
        """The prox of step·f*, by Moreau's identity."""
        return y - step * self.prox(y / step, 1 / step)

    def gradient(self, x: Array) -> Array:
        """The gradient if f is smooth, else a subgradient. Optional."""
        raise NotImplementedError

    def conjugate(self, y: Array) -> float:
        """f*(y), which gives solvers a duality gap. Optional."""
        raise NotImplementedError

    def conjugate_gradient(self, y: Array) -> Array:
        """The maximiser over x of ⟨x, y⟩ − f(x), for a strongly convex f. Optional."""
        raise NotImplementedError
