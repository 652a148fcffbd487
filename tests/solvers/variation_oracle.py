"""Total variation for cvxpy, from sparse matrices that owe nothing to the product."""

from functools import reduce

import cvxpy as cp
import numpy as np
from scipy import sparse


def gradient_matrix(shape, spacing=None):
    """The differences along each spatial axis of (channels, *space), one block after another."""
    blocks = []
    for axis, h in enumerate(spacing or [1] * (len(shape) - 1), start=1):
        factors = [sparse.eye(n) for n in shape]
        eye = np.eye(shape[axis])
        factors[axis] = sparse.csr_array(np.diff(eye, axis=0, append=eye[-1:]) / h)
        blocks.append(reduce(sparse.kron, factors))
    return sparse.vstack(blocks).tocsr()


def lengths(field, shape):
    """The length at each pixel of a flat vector field."""
    return cp.norm(cp.reshape(field, (-1, int(np.prod(shape[1:]))), order="C"), axis=0)


def total_variation(u, shape, spacing=None):
    return cp.sum(lengths(gradient_matrix(shape, spacing) @ u, shape))


def matrix_of(operator):
    basis = np.eye(np.prod(operator.input_shape))
    columns = np.array([operator(e.reshape(operator.input_shape)).ravel() for e in basis])
    return np.where(abs(columns) > 1e-13, columns, 0).T
