"""The kinds of evidence of change.

Each is fitted once, to samples of the scene, and then turns any window into two planes that are
never negative: what the first date fails to explain in the second, and the reverse.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias

import numpy as np
from scipy.cluster.vq import vq
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc

from napari_proximal._core import Array
from napari_proximal.change._filters import length, smooth
from napari_proximal.change._robust import robust_regression
from napari_proximal.change._ticks import Tick
from napari_proximal.change.evidence._level_lines import grid_cells, level_line_residual
from napari_proximal.change.evidence._sampler import Sampler
from napari_proximal.change.evidence._shapes import unmatched_shapes
from napari_proximal.change.evidence._tone import Tone, standard_tone
from napari_proximal.change.evidence._window import PairWindow

Planes: TypeAlias = tuple[Array, Array]


class Evidence(Protocol):
    """`floor` is the least value that may count as usual for unchanged ground."""

    floor: ClassVar[float]

    def __call__(self, window: PairWindow, tick: Tick) -> Planes: ...


class Gathered(dict[str, Planes]):
    """The planes of each of the `kinds` on one `window`, worked out when first asked for."""

    def __init__(self, kinds: dict[str, Evidence], window: PairWindow, tick: Tick) -> None:
        self.kinds, self.window, self._tick = kinds, window, tick

    def __missing__(self, name: str) -> Planes:
        self._tick()
        return self.setdefault(name, self.kinds[name](self.window, self._tick))


@dataclass(frozen=True)
class Training:
    """What a kind is fitted to: sample windows, and the spacing and cells of level lines."""

    windows: list[PairWindow]
    draw: Sampler
    step: float
    cell: int

    def dates(self, soft: bool = False) -> tuple[Array, Array]:
        """The same pixels of both dates, as (bands, pixels)."""
        both = [w.soft if soft else (w.first, w.second) for w in self.windows]
        return self.draw(first for first, _ in both), self.draw(second for _, second in both)


@dataclass(frozen=True)
class LevelLines:
    """Weiss's residual on the geometry, averaged over shifted quantisations.

    Components stop at the sides of cells, which shift too; that bounds how far a pixel's
    influence goes. No residual exceeds the plain difference, so equal dates give exactly zero.
    """

    step: float
    cell: int
    floor: ClassVar[float] = 0.05
    shifts: ClassVar[int] = 3

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        first, second = window.geometry
        bound, planes = length(first - second), []
        for guide, other in ((first, second), (second, first)):
            total = np.zeros_like(bound)
            for shift in range(self.shifts):
                tick()
                phase = shift / self.shifts
                cells = grid_cells(self.cell, phase, window.origin, bound.shape, window.scene)
                total += length(
                    level_line_residual(guide, other, window.valid, self.step, phase, cells)
                )
            planes.append(np.minimum(total / self.shifts, bound))
        return planes[0], planes[1]


@dataclass(frozen=True)
class Shapes:
    """The contrast of the shapes of the geometry that have no twin in the other date."""

    step: float
    cell: int
    floor: ClassVar[float] = 0.05
    shifts: ClassVar[int] = 2

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        step = self.step / 4
        first, second = (np.round(date.mean(0) / step) for date in window.geometry)
        total = np.zeros((2, *first.shape), np.float32)
        for shift in range(self.shifts):
            cells = grid_cells(
                self.cell, shift / self.shifts, window.origin, first.shape, window.scene
            )
            for top, bottom, left, right in cells:
                tick()
                box = np.s_[top:bottom, left:right]
                total[:, top:bottom, left:right] += np.abs(
                    unmatched_shapes(second[box], first[box])
                )
        total = np.minimum(total * (step / self.shifts), window.difference)
        return total[0], total[1]


@dataclass(frozen=True)
class Colour:
    """The residual of a robust linear regression of each date's bands on the other's.

    It is partly whitened: a shift of hue that is rare in the scene counts for more.
    """

    matrices: tuple[Array, ...]
    floor: ClassVar[float] = 0.05

    @classmethod
    def fit(cls, first: Array, second: Array) -> "Colour":
        matrices = []
        for inputs, outputs in ((first, second), (second, first)):
            fitted, weights = robust_regression(inputs, outputs)
            residual = outputs - fitted[:, :-1] @ inputs - fitted[:, -1:]
            matrices.append(
                _whitening(residual, weights) @ np.hstack([np.eye(len(outputs)), -fitted])
            )
        return cls(tuple(matrices))

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        first, second = window.soft
        return _size(self.matrices[0], second, first), _size(self.matrices[1], first, second)


def _whitening(residual: Array, weights: Array) -> Array:
    identity = np.eye(len(residual))
    covariance = residual * weights @ residual.T / weights.sum() + 1e-6 * identity
    shape = (covariance / np.diag(covariance).mean() + 0.3 * identity) / 1.3
    return np.linalg.inv(np.linalg.cholesky(shape))


@dataclass(frozen=True)
class Clusters:
    """How far a pixel lies, in one date, from those of its cluster in the other (Carlotto 2005).

    It assumes nothing of how the sensors relate, and reads every band of each. `centres` are
    (clusters, bands) for each date, and `expected` is their median in the other date.
    """

    tones: list[Tone]
    centres: list[Array]
    expected: list[Array]
    whitening: list[Array]
    floor: ClassVar[float] = 0.05
    count: ClassVar[int] = 16
    sigma: ClassVar[float] = 2.0

    @classmethod
    def fit(cls, on: Training) -> "Clusters":
        tones, dates = [], []
        for k in (0, 1):
            tones.append(standard_tone(on.draw(w.bands[k] for w in on.windows)))
            dates.append(on.draw(smooth(tones[k](w.bands[k]), cls.sigma) for w in on.windows).T)
        fitted = cls(tones, [], [], [])
        for own, other in (dates, dates[::-1]):
            centres = k_means(own, cls.count)
            labels = vq(own, centres)[0]
            expected = np.array([np.median(other[labels == k], 0) for k in range(len(centres))])
            fitted.centres.append(centres.astype(np.float32))
            fitted.expected.append(expected.astype(np.float32))
            whitening = _whitening((other - expected[labels]).T, np.ones(len(own)))
            fitted.whitening.append(whitening.astype(np.float32))
        return fitted

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        dates = [smooth(self.tones[k](window.bands[k]), self.sigma) for k in (0, 1)]
        planes = []
        for k, (own, other) in enumerate((dates, dates[::-1])):
            tick()
            labels = vq(own.reshape(len(own), -1).T, self.centres[k])[0]
            residual = other - self.expected[k][labels].T.reshape(other.shape)
            planes.append(length(np.tensordot(self.whitening[k], residual, 1)))
        return planes[0], planes[1]


def k_means(points: Array, count: int) -> Array:
    """Centres that each have a point. Starting from ranks of brightness keeps them repeatable."""
    points = points[:: 1 + len(points) // 5000]
    labels = np.argsort(np.argsort(points.sum(1))) * count // len(points)
    for _ in range(20):
        centres = np.array([points[labels == k].mean(0) for k in np.unique(labels)])
        labels = vq(points, centres)[0]
    return centres[np.unique(labels)]


@dataclass(frozen=True)
class Structure:
    """One minus the local correlation of the gradients: edges and texture that came or went.

    `quiet` is the gradient energy under which a place is too flat to tell. `balance` evens out
    the sharpness of the dates.
    """

    quiet: float
    balance: float
    floor: ClassVar[float] = 0.15
    sigma: ClassVar[float] = 4.0

    @classmethod
    def fit(cls, edges: Array) -> "Structure":
        first, second = np.median(edges[:2], axis=1) + 1e-4
        return cls(float(first), float(np.clip(np.sqrt(first / second), 0.5, 2)))

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        first, second, both = window.edges
        energy = window.pool(first + self.balance**2 * second, self.sigma)
        shared = 2 * self.balance * window.pool(both, self.sigma)
        plane = np.maximum(energy - shared, 0) / (energy + self.quiet)
        return plane, plane


@dataclass(frozen=True)
class Difference:
    """The distance between the dates, once they have the same tone."""

    floor: ClassVar[float] = 0.05

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        plane = length(window.first - window.second)
        return plane, plane


@dataclass(frozen=True)
class Monotone:
    """What the best increasing function of each band of one date leaves of the other's."""

    curves: tuple[list[tuple[Array, Array]], ...]
    floor: ClassVar[float] = 0.05

    @classmethod
    def fit(cls, first: Array, second: Array) -> "Monotone":
        pairs = ((first, second), (second, first))
        return cls(tuple(list(map(increasing_fit, *pair)) for pair in pairs))

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        planes = []
        dates = (window.first, window.second)
        for curves, (inputs, outputs) in zip(self.curves, (dates, dates[::-1]), strict=True):
            tick()
            fitted = [np.interp(band, *curve) for band, curve in zip(inputs, curves, strict=True)]
            planes.append(length(outputs - np.array(fitted, np.float32)))
        return planes[0], planes[1]


def increasing_fit(inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """The knots and values of the isotonic regression of `outputs` on `inputs`."""
    _, level, counts = np.unique(np.round(inputs * 128), return_inverse=True, return_counts=True)
    knots, means = (np.bincount(level, values) / counts for values in (inputs, outputs))
    return knots, isotonic_regression(means, weights=counts).x


@dataclass(frozen=True)
class Irmad:
    """Iteratively reweighted multivariate alteration detection (Nielsen 2007).

    The differences of the canonical variates of the dates, each over its deviation on the pixels
    that seem unchanged.
    """

    matrix: Array
    floor: ClassVar[float] = 0.5

    @classmethod
    def fit(cls, first: Array, second: Array) -> "Irmad":
        bands, both = len(first), np.vstack([first, second])
        weights, previous = np.ones(both.shape[1]), np.zeros(bands)
        for _ in range(30):
            mean = np.average(both, axis=1, weights=weights)[:, None]
            centred = both - mean
            # Without the ridge, the weights collapse on a few pixels of equal quantised value.
            covariance = centred * weights @ centred.T / weights.sum() + 1e-4 * np.eye(2 * bands)
            a = np.linalg.inv(np.linalg.cholesky(covariance[:bands, :bands]))
            b = np.linalg.inv(np.linalg.cholesky(covariance[bands:, bands:]))
            left, correlations, right = np.linalg.svd(a @ covariance[:bands, bands:] @ b.T)
            deviations = np.sqrt(2 * np.maximum(1 - correlations, 1e-6))[:, None]
            matrix = np.hstack([left.T @ a, -right @ b]) / deviations
            weights = chdtrc(bands, ((matrix @ centred) ** 2).sum(0)) + 1e-12
            if np.abs(correlations - previous).max() < 1e-3:
                break
            previous = correlations
        return cls(np.hstack([matrix, -matrix @ mean]))

    def __call__(self, window: PairWindow, tick: Tick) -> Planes:
        plane = _size(self.matrix, window.first, window.second)
        return plane, plane


KINDS: dict[str, Callable[[Training], Evidence]] = {
    "level-lines": lambda on: LevelLines(on.step, on.cell),
    "shapes": lambda on: Shapes(on.step, on.cell),
    "colour": lambda on: Colour.fit(*on.dates(soft=True)),
    "clusters": Clusters.fit,
    "structure": lambda on: Structure.fit(on.draw(window.edges for window in on.windows)),
    "difference": lambda on: Difference(),
    "monotone": lambda on: Monotone.fit(*on.dates()),
    "irmad": lambda on: Irmad.fit(*on.dates()),
}


def _size(matrix: Array, upper: Array, lower: Array) -> Array:
    """The length of matrix · (upper, lower, 1) at each pixel."""
    matrix, bands = matrix.astype(np.float32), len(upper)
    mixed = np.tensordot(matrix[:, :bands], upper, 1)
    mixed += np.tensordot(matrix[:, bands:-1], lower, 1)
    mixed += matrix[:, -1, None, None]
    return length(mixed)
