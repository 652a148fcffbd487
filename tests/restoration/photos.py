"""Small bundled photographs, and the measures by which restorations of them are judged."""

import cvxpy as cp
import numpy as np
from skimage import data

GREY = data.camera()[100:196, 200:296].astype(np.float32)
COLOUR = data.astronaut()[330:395, 120:207].astype(np.float32)


def psnr(estimate, truth):
    return 10 * np.log10(255**2 / np.mean((np.asarray(estimate, float) - truth) ** 2))


def total_variation(u):
    """As a cvxpy expression."""
    rows, columns = u.shape
    down = cp.vstack([cp.diff(u, axis=0), np.zeros((1, columns))])
    across = cp.hstack([cp.diff(u, axis=1), np.zeros((rows, 1))])
    return cp.sum(cp.norm(cp.vstack([cp.vec(down, "C"), cp.vec(across, "C")]), axis=0))
