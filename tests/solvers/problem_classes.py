"""Small problems of every class, each written twice: in our terms and in cvxpy's."""

from functools import cache

import cvxpy as cp
import numpy as np

from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term

SHAPE = (1, 6, 8)
_rng = np.random.default_rng(1)
SCENE = 0.2 + 0.6 * (np.arange(8) > np.arange(6)[:, None])[None]
NOISY = np.abs(SCENE + 0.15 * _rng.standard_normal(SHAPE))
WEIGHTS = _rng.uniform(0.6, 1.5, SHAPE)
HOLES = np.where(_rng.random(SHAPE) < 0.15, 0, WEIGHTS)
EXTREME = np.where(_rng.random(SHAPE) < 0.1, np.inf, HOLES)
SYMMETRIC = np.outer([1, 5, 1], [1, 5, 1]) / 49
SKEWED = np.array([[0.1, 0.0], [0.15, 0.75]])


def matrix(operator):
    basis = np.eye(np.prod(operator.input_shape)).reshape(-1, *operator.input_shape)
    return np.stack([operator(vector).ravel() for vector in basis], axis=1)


class Twins:
    """Each method adds one term to both versions of a problem."""

    def __init__(self, start=NOISY):
        self.start, self.x = start, cp.Variable(start.size)
        self.terms, self.costs, self.constraints = [], [], []

    def _add(self, function, operator):
        self.terms.append(Term(function, operator))
        return self.x if operator is None else matrix(operator) @ self.x

    def data(self, kind, operator=None, weights=None, target=NOISY, radius=None):
        if radius is not None:
            z = self._add(fn.Ball(target, radius, kind, weights), operator)
        else:
            penalties = {1: fn.AbsoluteDistance, 2: fn.SquaredDistance, np.inf: fn.MaxDistance}
            z = self._add(penalties.get(kind, fn.KullbackLeibler)(target, weights), operator)
        f, w = target.ravel(), np.broadcast_to(1.0 if weights is None else weights, target.shape)
        exact, w = np.isinf(w).ravel(), np.where(np.isinf(w), 0, w).ravel()
        if exact.any():
            self.constraints.append(z[exact] == f[exact])
        residual = cp.multiply(w, z - f)
        if radius is not None:
            self.constraints.append(cp.norm(residual, kind) <= radius if radius else residual == 0)
        elif kind == "poisson":
            self.costs.append(w[w > 0] @ cp.kl_div(f[w > 0], z[w > 0]))
        else:
            self.costs.append(
                cp.sum_squares(residual) / 2 if kind == 2 else cp.norm(residual, kind)
            )
        return self

    def tv(self, weight):
        z = self._add(fn.GroupNorm(weight), op.Gradient(self.start.shape))
        self.costs.append(weight * cp.sum(cp.norm(cp.reshape(z, (2, -1), "C"), axis=0)))
        return self

    def l1(self, weight, operator=None):
        self.costs.append(weight * cp.norm1(self._add(fn.Laplace(weight), operator)))
        return self

    def huber(self, weight, mu, operator):
        z = self._add(fn.Envelope(fn.Laplace(weight), mu), operator)
        self.costs.append(cp.sum(cp.huber(z, weight * mu)) / (2 * mu))
        return self

    def barrier(self, operator):
        z = self._add(fn.Gamma(omega=0.4, kappa=0.05), operator)
        self.costs.append(cp.sum(0.4 * z - 0.05 * cp.log(z)))
        return self

    def box(self, low, high, operator=None):
        z = self._add(fn.Box(low, high), operator)
        self.constraints += [z >= low, z <= high]
        return self


def _classes():
    blur, periodic = op.Blur(SYMMETRIC, SHAPE, "reflect"), op.Blur(SKEWED, SHAPE, "periodic")
    unknown, gradient = op.Blur(SKEWED, SHAPE, "auto"), op.Gradient(SHAPE)
    basis = op.make_frame("wavelet", SHAPE, wavelet="haar", levels=2)
    frame = op.make_frame("undecimated", SHAPE, wavelet="haar", levels=1)
    synthesis, halving = op.Adjoint(frame), op.Decimation(SHAPE, (3, 4))
    blurred_synthesis = op.compose(blur, synthesis)
    return {
        "smooth": Twins().data(2, blur).huber(0.1, 1.0, gradient),
        "smooth, basis": Twins().data(2, blur).huber(0.1, 0.5, basis),
        "smooth, bounded": Twins().data(2, periodic, HOLES).huber(0.1, 1, basis).box(0.3, 0.7),
        "smooth in a ball": Twins().data(2, radius=0.5).huber(1, 0.2, gradient),
        "basis": Twins().data(2, blur).l1(0.05, basis),
        "synthesis": Twins(frame(NOISY)).data(2, blurred_synthesis).l1(0.05),
        "synthesis, bounded": Twins(frame(NOISY))
        .data(2, synthesis)
        .l1(0.05)
        .box(0, 0.7, synthesis),
        "synthesis, constrained": Twins(frame(NOISY)).data(2, synthesis, radius=0.7).l1(1),
        "rof": Twins().data(2).tv(0.1),
        "rof, weighted, bounded": Twins().data(2, None, WEIGHTS).tv(0.1).box(0.3, 0.7),
        "frame, exact": Twins().data(2, None, np.where(HOLES, EXTREME, 1)).l1(0.1, frame),
        "unknown borders": Twins(unknown.extend(NOISY)).data(2, unknown).tv(0.05),
        "two views": Twins().data(2, blur).data(1, periodic, 0.1, SCENE).tv(0.05),
        "impulse": Twins().data(1, None, EXTREME).tv(0.5),
        "impulse, basis": Twins().data(1).l1(1.6, basis),
        "uniform": Twins().data(np.inf, None, EXTREME).tv(0.03),
        "poisson": Twins().data("poisson", None, EXTREME).tv(0.2),
        "poisson, blurred": Twins().data("poisson", blur).tv(0.1).box(0, 5),
        "counts, unknown borders": Twins(unknown.extend(NOISY))
        .data("poisson", unknown, HOLES)
        .huber(0.1, 2.0, op.Gradient(unknown.input_shape))
        .box(0.25, 0.8),
        "l1 ball": Twins().data(1, None, EXTREME, radius=3).tv(1),
        "l2 ball, blurred": Twins().data(2, blur, HOLES, radius=0.8).tv(1),
        "max ball": Twins().data(np.inf, None, EXTREME, radius=0.15).l1(1, frame),
        "equality": Twins().data(2, halving, target=halving(NOISY), radius=0).tv(1).box(0.1, 1),
        "barrier": Twins().data(2).barrier(periodic),
    }


CLASSES = _classes()


def problem_of(name):
    return Problem(*CLASSES[name].terms), CLASSES[name].start


@cache
def optimum_of(name):
    """cvxpy's optimal value and point."""
    twins = CLASSES[name]
    program = cp.Problem(cp.Minimize(sum(twins.costs)), twins.constraints)
    program.solve(cp.CLARABEL)
    assert program.status == cp.OPTIMAL
    return program.value, twins.x.value.reshape(twins.start.shape)


def judge(name, x):
    """By cvxpy's own formulas: the relative excess of the objective, and the worst violation."""
    optimum, twins = optimum_of(name)[0], CLASSES[name]
    twins.x.value = x.ravel()
    violations = (np.max(constraint.violation()) for constraint in twins.constraints)
    return sum(cost.value for cost in twins.costs) / optimum - 1, max(violations, default=0)
