"""Total variation of a 2D cvxpy variable."""

import cvxpy as cp

from tests.solvers.variation_oracle import total_variation


def variation(u):
    return total_variation(cp.vec(u, "C"), (1, *u.shape))
