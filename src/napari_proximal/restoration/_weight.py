"""The weights that suit a level of noise. Other priors and noises scale them.

The constants are fitted to the best weights on photographs, micrographs and drawings, over noise
from 2 to 50 in 255. scripts/fit_weights.py fits them again, and scores both on other images.
"""

import math
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.restoration.physics import Observation

# BM3D takes overlapping blocks for independent, and so does best above the measured level.
SHARE_IF_CORRELATED = 1.2
# The white noise that a deblurring must allow for after that, as a share of the weight.
LEFT_IF_CORRELATED = 0.85
# The constants of each rule, in the order in which its function names them.
RULES = {
    "bm3d, blurred": (1.3, 0.1),
    "tv": (1.25, 0.92, 0.72),
    "tv, blurred": (1.12, 0.27, 0.55),
    "impulses": (0.35, 0.9, 0.6),
    "impulses, blurred": (0.15, 1.4, 0.45),
}
# The mean of q/(q + 8) when q is the squared gradient of unit white noise; see `_detail`.
_DETAIL_OF_NOISE = 0.2696
# What stands in for the squared gradients of an image with too few pixels to show any.
_ORDINARY = np.array([5.4])


def share_if_correlated(is_coarse: bool) -> float:
    """As `share_if_blurred`. Noise that is nearly white needs half the margin."""
    return SHARE_IF_CORRELATED if is_coarse else (1 + SHARE_IF_CORRELATED) / 2


def share_if_blurred(
    data: Observation, sigma: float, channel_noise: tuple[float, ...] | None
) -> float:
    """The level at which BM3D does best behind a blur, as a multiple of the measured one."""
    if channel_noise:
        shares = np.array(channel_noise, data.values.dtype)
        noisy = shares > 0
        weights = None if data.weights is None else data.weights[noisy]
        data = replace(data, values=data.values[noisy] / shares[noisy, None, None], weights=weights)
    squared = _squared_gradients(data, sigma)
    # An image with hardly any detail has less to lose. A few bright points count in full, since
    # they need all the sharpening there is.
    bonus, fading = RULES["bm3d, blurred"]
    return 1 + bonus * math.exp(-max(float(squared.mean()) / 4 - 1, 0.0) / fading)


def tv_weight(sigma: float, data: Observation) -> float:
    """For one channel of a plane."""
    trust = data.typical_weight()
    sigma /= trust
    if sigma == 0:
        return 0.0
    if data.operator is None:
        detail = _detail(_squared_gradients(data, sigma))
        scale, root, square = RULES["tv"]
        return scale * trust**2 * sigma / (1 + root * math.sqrt(detail) + square * detail**2)
    gain, passed = data.response()
    relative = sigma / max(gain * data.contrast(), sigma)
    scale, by_blur, by_noise = RULES["tv, blurred"]
    return float(scale * trust**2 * gain * sigma * passed**by_blur * relative**by_noise)


def impulse_weight(sigma: float, share: float, data: Observation) -> float:
    """For TV and a `share` of wrong samples. It is the size of the details that are removed."""
    relative = min(sigma / (data.contrast() or 1.0), 1.0)
    if data.operator is None:
        least, by_share, by_grain = RULES["impulses"]
        return least + by_share * share + by_grain * relative
    gain, passed = data.response()
    least, by_share, by_grain = RULES["impulses, blurred"]
    _, by_blur, by_noise = RULES["tv, blurred"]
    grain = by_grain * passed**by_blur * relative**by_noise
    return float(gain * (passed**0.5 * (least + by_share * share) + grain))


def _detail(squared: Array) -> float:
    """How much busier than noise alone these gradients are; 0 to 2.7.

    Each counts up to a limit: a strong edge needs no smaller weight than a clear one.
    """
    return max(float(np.mean(squared / (squared + 8))) / _DETAIL_OF_NOISE - 1, 0.0)


def _squared_gradients(data: Observation, sigma: float) -> Array:
    """A sample of them at a scale of two pixels, in units where white noise gives 4 on average."""
    planes = data.values.reshape(-1, *data.values.shape[-2:])
    if min(planes.shape[1:]) < 4:
        return _ORDINARY
    every = max(1, math.isqrt(planes.size // 100_000))
    rows, columns = (n - 3 for n in planes.shape[1:])
    sigma = max(sigma, 1e-30 * float(max(planes.max(), -planes.min())))  # Or squares overflow.

    def cell(down: int, across: int) -> Array:
        corners = ((down + i, across + j) for i in (0, 1) for j in (0, 1))
        parts = [planes[:, i : i + rows : every, j : j + columns : every] for i, j in corners]
        return np.asarray(np.sum(parts, axis=0, dtype=np.float64) / (2 * sigma))

    here = cell(0, 0)
    squared = np.square(cell(0, 2) - here) + np.square(cell(2, 0) - here)
    if data.known is not None:
        squared = squared[data.known.reshape(planes.shape)[:, :rows:every, :columns:every]]
    return squared if squared.size else _ORDINARY
