"""Nesterov's scheme on a smoothed problem (Nesterov, 2005; Weiss, section 4.3).

For a run of n iterations, the best smoothing is about 1/n, and the error then falls as 1/n. Since n
is not known, each method runs in ever longer stages. A stage is centred on the last one's result,
so that the smoothing leaves no bias: the limit solves the problem as it was posed.
"""

from napari_proximal._core import Array
from napari_proximal.operators import combine, distance
from napari_proximal.solvers._balance import epochs
from napari_proximal.solvers._saddle import Saddle, blend
from napari_proximal.solvers._stopping import Points

_FIRST_STAGE = 12


def smoothed_primal(saddle: Saddle, x: Array) -> Points:
    """Each term with an operator gives way to its Moreau envelope: a norm, to Huber's function."""
    centre = saddle.begin(x)
    for stage in epochs(_FIRST_STAGE):
        sharpness, ahead = stage / 4, x
        for k in range(stage):
            gradients = saddle.ascend(centre, ahead, sharpness)
            previous, x = x, saddle.descend(ahead, gradients, 1 / sharpness)
            yield saddle.point(x, gradients)
            ahead = combine((1 + k / (k + 3), x), (-k / (k + 3), previous))
        centre = saddle.ascend(centre, x, sharpness)
        saddle.rebalance(x, centre)


def smoothed_dual(saddle: Saddle, x: Array) -> Points:
    """A small quadratic in x makes the dual smooth. The result is a mean of the primal points."""
    ys = saddle.begin(x)
    for stage in epochs(_FIRST_STAGE):
        sharpness, centre, ahead = stage / 4, x, ys
        for k in range(stage):
            answer = saddle.descend(centre, ahead, sharpness)
            previous, ys = ys, saddle.ascend(ahead, answer, 1 / sharpness)
            x = combine((k / (k + 2), x), (2 / (k + 2), answer))
            yield saddle.point(x, ys, distance(x, centre) ** 2 / (sharpness * saddle.tau))
            ahead = blend(ys, previous, -k / (k + 3))
        saddle.rebalance(x, ys)


def excessive_gap(saddle: Saddle, x: Array) -> Points:
    """Both sides are smoothed, and sharpened in turn while the smoothed gap stays negative."""
    ys = saddle.begin(x)
    for stage in epochs(_FIRST_STAGE):
        x0, y0, primal_mu, dual_mu = x, ys, 2.0, 1.0
        ys = saddle.ascend(y0, x0, 1 / dual_mu)
        x = saddle.descend(x0, ys, dual_mu)
        for k in range(stage):
            t = 2 / (k + 3)
            if k % 2 == 0:
                between = combine((1 - t, x), (t, saddle.descend(x0, ys, 1 / primal_mu)))
                answers = saddle.ascend(y0, between, 1 / dual_mu)
                x, ys = saddle.descend(between, answers, dual_mu), blend(ys, answers, t)
                primal_mu *= 1 - t
            else:
                betweens = blend(ys, saddle.ascend(y0, x, 1 / dual_mu), t)
                answer = saddle.descend(x0, betweens, 1 / primal_mu)
                x, ys = combine((1 - t, x), (t, answer)), saddle.ascend(betweens, answer, primal_mu)
                dual_mu *= 1 - t
            yield saddle.point(x, ys)
        saddle.rebalance(x, ys)
