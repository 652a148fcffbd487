"""The width of the PSF, measured on a straight edge of the scene.

An edge at a slant to the pixel grid is sampled at every distance from it, so its profile is known
far more finely than one pixel.
"""

import math
from typing import Any

import numpy as np
from scipy import ndimage, optimize, special

from napari_proximal._core import Array, Mask, check_image, real_array

# In pixels: the half-width of the band round the line that is tried first, and the widest.
_FIRST_REACH, _LAST_REACH = 8, 64
# A sharp edge is already spread over one pixel, and that part is not the PSF's to undo.
_PIXEL_VARIANCE = 1 / 12
_ADVICE = "Draw along a long, straight boundary between an even dark area and an even bright one."


def edge_width(image: Any, line: Any, *, channel_axis: int | None = None) -> float:
    """The standard deviation, in pixels, of the Gaussian PSF that best explains an edge.

    `line` holds two (row, column) points, drawn along the edge or across it, or the four corners
    of a rectangle round it.
    """
    checked = check_image(image, channel_axis, volumes=False)
    points = real_array(line, "line").astype(np.float64)
    if points.shape not in ((2, 2), (4, 2)) or not np.isfinite(points).all():
        raise ValueError("Give the edge as a line (two points) or a rectangle (four corners).")
    reach = _FIRST_REACH
    while True:
        pixels = _pixels_near(points, reach, checked.values.shape[1:])
        if checked.missing is not None:
            pixels = pixels[:, ~checked.missing[:, *pixels].any(axis=0)]
        if pixels.shape[1] < 30:
            raise ValueError(f"The shape covers too few pixels of the image. {_ADVICE}")
        width, is_clean = _fit(pixels, checked.values[:, *pixels].astype(np.float64))
        if (is_clean and 3 * width <= reach) or reach == _LAST_REACH or len(points) == 4:
            break
        reach *= 2
    if not is_clean:
        raise ValueError(f"There is no clean edge there. {_ADVICE}")
    return math.sqrt(max(width**2 - _PIXEL_VARIANCE, 0))


def _pixels_near(points: Array, reach: int, shape: tuple[int, ...]) -> Array:
    """The (2, N) pixels inside a rectangle, or within `reach` to either side of a line."""
    if len(points) == 2:
        along = points[1] - points[0]
        side = np.array([-along[1], along[0]]) * reach / (np.hypot(*along) or 1)
        points = np.array([points[0] - side, points[0] + side, points[1] + side, points[1] - side])
    low = np.clip(np.floor(points.min(axis=0)), 0, shape).astype(int)
    high = np.clip(np.ceil(points.max(axis=0)) + 1, 0, shape).astype(int)
    pixels = np.indices(high - low).reshape(2, -1) + low[:, None]
    inside: Mask = np.ones(pixels.shape[1], bool)
    for edge in (points[1] - points[0], points[3] - points[0]):
        position = edge @ (pixels - points[0][:, None])
        inside &= (position >= 0) & (position < edge @ edge)
    return pixels[:, inside]


def _fit(pixels: Array, colours: Array) -> tuple[float, bool]:
    """Fit a blurred step. Return its width, and whether it explains the pixels."""
    colours = colours - colours.mean(axis=1, keepdims=True)
    # The mix of channels with most contrast, so that an edge of hue alone is seen too.
    values = np.linalg.eigh(colours @ colours.T)[1][:, -1] @ colours
    if np.ptp(values) == 0:
        return math.inf, False
    values /= values.std()
    angle, centre = _locate(pixels, values)
    offsets = pixels - centre[:, None]

    def distance(angle: float, shift: float) -> Array:
        return math.cos(angle) * offsets[0] + math.sin(angle) * offsets[1] - shift

    def misfit(guess: Array) -> Array:
        angle, shift, width, level, contrast = guess
        return level + contrast * special.ndtr(distance(angle, shift) / width) - values

    side = distance(angle, 0) > 0
    if side.all() or not side.any():
        return math.inf, False
    level = values[~side].mean()
    fit = optimize.least_squares(
        misfit,
        [angle, 0, 1.5, level, values[side].mean() - level],
        bounds=([-np.inf, -np.inf, 0.05, -np.inf, -np.inf], np.inf),
        loss="soft_l1",
        f_scale=0.2,
        max_nfev=100,
    )
    angle, shift, width, _, contrast = fit.x
    dark, bright = np.quantile(distance(angle, shift), [0.03, 0.97])
    has_both_plateaus = min(-dark, bright) > max(2 * width, 1.5)
    return float(width), bool(has_both_plateaus and abs(contrast) > 5 * fit.fun.std())


def _locate(pixels: Array, values: Array) -> tuple[float, Array]:
    """The direction of the strongest gradients, and their centre."""
    corner = pixels.min(axis=1, keepdims=True)
    local = tuple(pixels - corner)
    patch, cover = np.zeros((2, *(np.ptp(pixels, axis=1) + 2)))
    patch[local], cover[local] = values, 1
    smooth = ndimage.gaussian_filter(patch, 2) / (ndimage.gaussian_filter(cover, 2) + 1e-12)
    gradients = np.array([slope[local] for slope in np.gradient(smooth)])
    strength = (gradients**2).sum(axis=0) ** 2 + 1e-30
    normal = np.linalg.eigh(gradients @ gradients.T)[1][:, -1]
    return math.atan2(normal[1], normal[0]), pixels @ strength / strength.sum()
