"""Recognising the problems that the compiled solvers take."""

import math
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import (
    AbsoluteDistance,
    Box,
    DataTerm,
    GroupNorm,
    KullbackLeibler,
    SquaredDistance,
)
from napari_proximal.operators import Blur, Gradient
from napari_proximal.solvers._problem import Problem

POINTWISE = (SquaredDistance, AbsoluteDistance, KullbackLeibler)


@dataclass(frozen=True)
class Variation:
    """Minimise data(blur(u)) + weight·TV(u) over low ≤ u ≤ high.

    Steps are set from `contrast`, by default that of the data. The tiles of a scene share one, so
    that they all take the same steps.
    """

    data: DataTerm
    blur: Blur | None
    weight: float
    gradient: Gradient
    low: float
    high: float
    contrast: float | None = None

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    @property
    def is_least_squares(self) -> bool:
        return type(self.data) is SquaredDistance and self.data.weights is None

    @property
    def is_stencil(self) -> bool:
        """Whether the problem is plane, and each pixel is tied to its neighbours alone."""
        exact_counts = type(self.data) is KullbackLeibler and self.data.exact is not None
        return self.blur is None and self.gradient.spacing == (1, 1) and not exact_counts


def recognise(problem: Problem) -> Variation | None:
    """`problem` as a `Variation`, if it is one."""
    data, blur = problem.data.function, problem.data.operator
    boxes = [t.function for t in problem.priors if type(t.function) is Box and t.operator is None]
    others = [term for term in problem.priors if term.function not in boxes]
    if len(others) != 1 or len(boxes) > 1 or type(data) not in POINTWISE:
        return None
    norm, gradient, box = others[0].function, others[0].operator, boxes[0] if boxes else Box()
    if not (
        isinstance(data, DataTerm)
        and type(norm) is GroupNorm
        and type(gradient) is Gradient
        and (blur is None or type(blur) is Blur)
        and norm.axes == (0, 1)
        and len(gradient.spacing) in (2, 3)
        and np.ndim(norm.weight) == box.low.ndim == box.high.ndim == 0
        and data.target.shape == (blur.output_shape if blur else gradient.input_shape)
    ):
        return None
    return Variation(data, blur, float(norm.weight), gradient, float(box.low), float(box.high))


def contrast_of(values: Array) -> float:
    """The standard deviation of a sample of `values`: the scale from which steps are set."""
    step = max(1, values.size // 20_000) | 1
    return float(values.ravel()[::step].std(dtype=np.float64) or np.ptp(values)) or 1.0
