"""Fitting to two dates, though a part of their pixels has changed."""

import numpy as np

from napari_proximal._core import Array


def inlier_weights(residuals: Array) -> Array:
    """Near 1 for the usual pixel of (bands, pixels), and near 0 for one far beyond."""
    misfit = (residuals**2).mean(0)
    return 1 / (1 + misfit / (2 * np.median(misfit) + 1e-6)) ** 2


def robust_regression(
    inputs: Array, outputs: Array, weights: Array | None = None, ridge: float = 1e-6
) -> tuple[Array, Array]:
    """Fit outputs ≈ matrix · inputs + constant, starting from these weights of the pixels.

    Returns the matrix with the constant as its last column, and the weight each pixel ended with.
    """
    design = np.vstack([inputs, np.ones(inputs.shape[1])])
    weights = np.ones(design.shape[1]) if weights is None else weights
    for _ in range(6):
        weighted = design * weights
        penalty = ridge * weights.sum() * np.eye(len(design))
        matrix = np.linalg.solve(weighted @ design.T + penalty, weighted @ outputs.T).T
        weights = inlier_weights(outputs - matrix @ design)
    return matrix, weights
