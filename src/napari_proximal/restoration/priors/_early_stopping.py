"""Richardson-Lucy with no penalty: stopping early is all that holds the noise back."""

from dataclasses import replace

import numpy as np

from napari_proximal._core import Shape
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.priors._convex import Formulation
from napari_proximal.restoration.priors._fluorescence import Fluorescence
from napari_proximal.restoration.priors._light import Light
from napari_proximal.solvers import Problem

_FEWEST, _MOST = 3, 100


class RichardsonLucy(Fluorescence):
    """It has no weight. Smoothing divides the steps, which all channels share."""

    # From `Light.features` to the logarithm of the steps: scripts/fit_stacks.py.
    rule = (0.01, -0.02, 0.34, -0.18, -0.16)

    def checked(self, shape: Shape) -> Model:
        if self.model.solver not in ("auto", "richardson-lucy") or self.model.weight:
            raise ValueError(
                "Richardson-Lucy is its own solver, and has no weight. Set its steps or the "
                "smoothing instead."
            )
        return replace(super().checked(shape), solver="richardson-lucy", weight=0.0)

    def with_strength(self, lights: list[Light]) -> Model:
        best = np.exp(np.mean([light.features @ self.rule for light in lights]))
        steps = np.clip(best, _FEWEST, _MOST) / max(self.model.smoothing, 0.1)
        return replace(self.model, steps=self.model.steps or max(round(steps), 1))

    def formulate(self, data: Observation) -> Formulation:
        form = super().formulate(data)
        return replace(form, problem=Problem(form.problem.data, form.problem.priors[-1]))
