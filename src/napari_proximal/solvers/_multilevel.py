"""Multilevel methods (Lauga et al., 2022): a head start from a few steps on coarser grids."""

from collections.abc import Iterator

from napari_proximal._core import Array
from napari_proximal.operators import combine, length
from napari_proximal.solvers._coarse import Level, hierarchy, images_of
from napari_proximal.solvers._forward_backward import forward_backward
from napari_proximal.solvers._nesterov import fista
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._splitting import Simple, Smooth, smooth_and_simple, smooth_only

_KAPPA = 0.5
# The steps on each coarse level. The paper takes 10 on both, but the coarser costs a quarter.
_STEPS = (3, 12)
# The paper's γ, for a data term with a Lipschitz constant of 1.
_GAMMA = 5.0


def on_images(problem: Problem) -> tuple[Problem, Smooth, Simple]:
    smooth, simple = smooth_and_simple(problem)
    images_of(problem)
    return problem, smooth, simple


def smooth_on_images(problem: Problem) -> tuple[Problem, Smooth, Simple]:
    (smooth,) = smooth_only(problem)
    images_of(problem)
    return problem, smooth, Simple(())


def multilevel(
    problem: Problem,
    smooth: Smooth,
    simple: Simple,
    x: Array,
    inertia: bool = False,
    *,
    corrections: int = 1,
    coarse_steps: int | None = None,
    gamma: float | None = None,
) -> Iterator[Array]:
    """Forward-backward (or FISTA), whose first steps each follow a coarse correction.

    `corrections`, `coarse_steps` and `gamma` are the paper's p, m and γ.
    """
    steps = _STEPS if coarse_steps is None else (coarse_steps,) * len(_STEPS)
    step = 1 / smooth.lipschitz
    level = hierarchy(problem, gamma or _GAMMA / smooth.lipschitz, len(steps))
    for _ in range(corrections):
        landing = simple.prox(smooth.descend(x, step), step)
        slope = combine((1 / step, x), (-1 / step, landing))
        corrected = _corrected(level, x, slope, steps, inertia)
        x = landing if corrected is x else simple.prox(smooth.descend(corrected, step), step)
        yield x
    del level, landing, slope, corrected
    yield from (fista if inertia else forward_backward)(smooth, simple, x)


def _corrected(
    level: Level, x: Array, slope: Array, steps: tuple[int, ...], inertia: bool
) -> Array:
    """x after a coarse correction; x itself if the restriction loses most of `slope`."""
    coarse_slope = level.restriction(slope)
    if not length(coarse_slope) > _KAPPA * length(slope):
        return x
    model = level.model
    y = start = level.restriction(x)
    # The linear term that gives the model the restricted slope at the start.
    tilt = coarse_slope - model.gradient(start)
    if level.below:
        y = _corrected(level.below, start, coarse_slope, steps[1:], inertia)
    step, ahead = (1 if inertia else 1.5) / model.lipschitz, y
    for k in range(steps[0]):
        previous, y = y, combine((1, model.descend(ahead, step)), (-step, tilt))
        ahead = combine((1 + k / (k + 3), y), (-k / (k + 3), previous)) if inertia else y
    return combine((1, x), (1, level.restriction.adjoint(y - start)))
