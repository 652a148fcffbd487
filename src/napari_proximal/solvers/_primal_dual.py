"""The primal-dual method of Chambolle and Pock (2011), over-relaxed as by Condat (2013)."""

from napari_proximal._core import Array
from napari_proximal.operators import combine
from napari_proximal.solvers._balance import epochs
from napari_proximal.solvers._saddle import Saddle
from napari_proximal.solvers._stopping import Points

_RELAXATION = 1.7


def primal_dual(saddle: Saddle, x: Array) -> Points:
    """It takes any problem, and applies each operator and its adjoint once an iteration."""
    ys = saddle.begin(x)
    for epoch in epochs():
        for _ in range(epoch):
            landing = saddle.descend(x, ys)
            yield saddle.point(landing, ys)
            _relax(ys, saddle.ascend(ys, combine((2, landing), (-1, x))))
            x = combine((1 - _RELAXATION, x), (_RELAXATION, landing))
        saddle.rebalance(x, ys)


def _relax(ys: list[Array], landings: list[Array]) -> None:
    for y, landing in zip(ys, landings, strict=True):
        combine((1 - _RELAXATION, y), (_RELAXATION, landing), out=y)
