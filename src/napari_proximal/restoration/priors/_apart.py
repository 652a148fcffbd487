"""Denoising sets of channels apart, so that nothing of one set gets into another."""

from collections.abc import Iterable

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.solvers import Passes


class Apart(Denoiser):
    """A denoiser for each set of channels. Those in no set come back as they were."""

    def __init__(self, parts: list[tuple[Array, Denoiser]]) -> None:
        self._parts = parts
        self.stages = max(denoiser.stages for _, denoiser in parts)

    def __call__(self, noisy: Array, level: float, turn: int = 0) -> tuple[Array, float]:
        return self._joined(noisy, (one(noisy[own], level, turn) for own, one in self._parts))

    def prepare(self, guide: Array, where: Mask | None = None) -> None:
        for own, one in self._parts:
            one.prepare(guide[own], where)

    def finish(self, noisy: Array, level: float, before: Array | None) -> tuple[Array, float]:
        results = (
            one.finish(noisy[own], level, None if before is None else before[own])
            for own, one in self._parts
        )
        return self._joined(noisy, results)

    def afresh(self, noisy: Array, level: float, turn: int) -> tuple[Array, float]:
        results = (one.afresh(noisy[own], level, turn) for own, one in self._parts)
        return self._joined(noisy, results)

    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        each = (
            one.passes(noisy[own], level, None if variance is None else variance[own], count)
            for own, one in self._parts
        )
        for results in zip(*each, strict=True):
            yield self._joined(noisy, results)

    def _joined(self, noisy: Array, results: Iterable[tuple[Array, float]]) -> tuple[Array, float]:
        image, total = np.array(noisy), 0.0
        for (own, _), (part, cost) in zip(self._parts, results, strict=True):
            image[own], total = part, total + cost
        return image, total
