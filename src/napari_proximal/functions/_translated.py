"""f(x − centre)."""

from napari_proximal._core import Array
from napari_proximal.functions._base import Function
from napari_proximal.operators import dot


class Translated(Function):
    """A norm, with its origin moved to `centre`."""

    def __init__(self, norm: Function, centre: Array) -> None:
        self._norm, self._centre = norm, centre

    def __call__(self, x: Array) -> float:
        return self._norm(x - self._centre)

    def prox(self, x: Array, step: float) -> Array:
        return self._centre + self._norm.prox(x - self._centre, step)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._norm.conjugate_prox(y - step * self._centre, step)

    def gradient(self, x: Array) -> Array:
        return self._norm.gradient(x - self._centre)

    def conjugate(self, y: Array) -> float:
        return self._norm.conjugate(y) + dot(y, self._centre)
