"""Fitting a shift, an affine map and a smooth field to matched places, some of them wrong."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_proximal._core import Array, Shape, real_array


@dataclass(frozen=True)
class Matches:
    """`places` of the first date lie at `targets` in the second; both are (n, 2)."""

    places: Array
    targets: Array
    weights: Array
    tried: int  # With those that found no match.

    def errors(self, matrix: Array) -> Array:
        return self.targets - move(matrix, self.places)

    def distances(self, matrix: Array) -> Array:
        return np.hypot(*self.errors(matrix).T)


def move(matrix: Array, places: Array) -> Array:
    """Apply a 2×3 affine matrix to (n, 2) places."""
    return places @ matrix[:, :2].T + matrix[:, 2]


def largest_gap(first: Array, second: Array, places: Array) -> float:
    """How far apart two affine maps send any of `places`."""
    return float(np.hypot(*move(first - second, places).T).max())


def fit_motion(matches: Matches, start: Array, affine: bool) -> Array:
    """Correct `start` by a shift or an affine map.

    The tolerance narrows step by step, so that wrong matches lose their weight.
    """
    centre = matches.places.mean(0)
    design = np.c_[matches.places - centre, np.ones(len(matches.places))][:, 0 if affine else 2 :]
    errors = matches.errors(start)
    residual = errors - np.median(errors, axis=0)
    for tolerance in (16, 8, 4, 2, 2, 1, 1, 1):
        weights = matches.weights / (1 + (residual**2).sum(1) / tolerance**2) ** 2
        root = np.sqrt(weights)[:, None]
        solution = np.linalg.lstsq(design * root, errors * root, rcond=1e-4)[0]
        residual = errors - design @ solution
    linear = solution[:2].T if affine else np.zeros((2, 2))
    return start + np.c_[linear, solution[-1] - linear @ centre]


def fit_field(matches: Matches, matrix: Array, shape: Shape, pitch: float) -> Array:
    """What `matrix` leaves unexplained, smoothed on a grid that spans `shape`."""
    nodes = tuple(max(round(3 * n / pitch), 1) + 1 for n in shape)
    cells = tuple(
        np.round(matches.places / np.maximum(np.subtract(shape, 1), 1) * np.subtract(nodes, 1))
        .astype(int)
        .T
    )
    errors = matches.errors(matrix)

    def spread(values: Array, sigma: float) -> Array:
        grid = np.zeros(nodes)
        np.add.at(grid, cells, values)
        return gaussian_filter(grid, sigma, mode="constant")

    field = np.zeros((2, *nodes))
    for sigma, tolerance in ((9, 8), (5, 4), (3, 2), (2.5, 1.5), (2.5, 1)):
        residual = errors - field[:, cells[0], cells[1]].T
        weights = matches.weights / (1 + (residual**2).sum(1) / tolerance**2) ** 2
        # Far from any match, the correction fades and the smoother field before it stands.
        support = spread(weights, sigma) + 0.1 * matches.weights.mean() / 9
        field += np.array([spread(weights * part, sigma) for part in residual.T]) / support
    return field


def through_tie_points(tie_points: Any, affine: bool) -> Array:
    """The map that tie points ask for: a shift for one, a similarity for two, else affine."""
    points = np.atleast_2d(real_array(tie_points, "table of tie points")).astype(np.float64)
    if points.shape[1:] not in ((4,), (2, 2)) or not np.isfinite(points).all():
        raise ValueError(
            "Each tie point needs four finite numbers: its row and column in the first date, then "
            "in the second."
        )
    places, targets = points.reshape(-1, 2, 2).transpose(1, 0, 2)
    source, target = places - places.mean(0), targets - targets.mean(0)
    widths = np.r_[np.linalg.svd(source, compute_uv=False), 0]
    if not affine or widths[0] < 1:
        linear = np.eye(2)
    elif widths[1] < 0.1 * widths[0]:  # Points on a line say nothing of the shear.
        z, w = source @ (1, 1j), target @ (1, 1j)
        factor = np.vdot(z, w) / np.vdot(z, z)
        linear = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    else:
        linear = np.linalg.lstsq(source, target)[0].T
    if abs(np.linalg.det(linear)) < 1e-4:
        raise ValueError(
            "The tie points fall on one spot or one line of the second date. Spread them out."
        )
    return np.c_[linear, targets.mean(0) - linear @ places.mean(0)]
