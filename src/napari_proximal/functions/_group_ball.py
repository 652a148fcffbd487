"""The constraint ‖x_group‖₂ ≤ radius on every group: the conjugate of the group norm."""

from napari_proximal._core import Array
from napari_proximal.functions._constraint import Constrained, relative_distance
from napari_proximal.functions._group_norm import GroupNorm


class GroupBall(Constrained):
    """0 if no group along the first two axes is longer than `radius`, else infinite."""

    def __init__(self, radius: float | Array) -> None:
        self._norm = GroupNorm(radius)

    def relaxed(self, x: Array) -> tuple[float, float]:
        return 0.0, relative_distance(x, self.prox(x, 1.0))

    def prox(self, x: Array, step: float) -> Array:
        return self._norm.conjugate_prox(x, step)

    def conjugate(self, y: Array) -> float:
        return self._norm(y)
