"""Gaussian smoothing and changes of resolution, on float32 images."""

import math

import numpy as np

from napari_proximal._core import Array, Mask, Shape, kernel
from napari_proximal.operators import correlated
from napari_proximal.solvers import rof_steps

# Each ROF iteration reaches one pixel further, so a fixed count keeps tiles exact.
ROF_ITERATIONS = 32


def reach(sigma: float) -> int:
    """How far `smooth` looks, in pixels."""
    return math.ceil(3 * sigma)


def smooth(image: Array, sigma: float) -> Array:
    """Blur the last two axes by a Gaussian, with reflection at the frame."""
    if sigma <= 0:
        return np.ascontiguousarray(image, np.float32)
    taps = np.exp(-0.5 * (np.arange(-reach(sigma), reach(sigma) + 1) / sigma) ** 2)
    return correlated(image, taps / taps.sum(), reach(sigma))


def smooth_known(image: Array, known: Mask, sigma: float) -> Array:
    """The Gaussian mean of the `known` pixels; 0 far from any."""
    if sigma <= 0 or known.all():
        return smooth(image, sigma) if sigma > 0 else image
    return smooth(np.where(known, image, 0), sigma) / np.maximum(smooth(known, sigma), 1e-3)


def flatten(image: Array, weight: float) -> Array:
    """The ROF geometry of (channels, rows, columns): edges stay, and texture goes."""
    if weight == 0:
        return image
    steps = rof_steps(np.ascontiguousarray(image), weight)
    done = (point := next(steps)).count
    while done < ROF_ITERATIONS:
        done += (point := steps.send(ROF_ITERATIONS - done)).count
    return point.solution()


def slopes(plane: Array) -> tuple[Array, Array]:
    """Central differences down and across."""
    down, across = np.empty_like(plane), np.empty_like(plane)
    for out, lines in ((down, plane), (across.T, plane.T)):
        np.subtract(lines[2:], lines[:-2], out=out[1:-1])
        out[0], out[-1] = lines[:2][-1] - lines[0], lines[-1] - lines[-2:][0]
        out /= 2
    return down, across


def dilate(mask: Mask, radius: int) -> Mask:
    """Grow a mask by a square, without the cost of scipy's general maximum filter."""
    out = mask.copy()
    for lines in (out, out.T):
        source = lines.copy("K")
        for k in range(1, radius + 1):
            lines[k:] |= source[:-k]
            lines[:-k] |= source[k:]
    return out


def length(channels: Array) -> Array:
    """The root mean square over channels."""
    return np.sqrt(np.einsum("c...,c...->...", channels, channels) / np.float32(len(channels)))


def halve(image: Array) -> Array:
    """Means of 2×2 blocks on the last two axes; an odd last row or column stands alone."""
    odd = [(0, 0)] * (image.ndim - 2) + [(0, n % 2) for n in image.shape[-2:]]
    if any(extra for _, extra in odd):
        image = np.pad(image, odd, "edge")
    pairs = image[..., ::2, :] + image[..., 1::2, :]
    return (pairs[..., ::2] + pairs[..., 1::2]) / 4


def double(plane: Array, shape: Shape) -> Array:
    """Undo `halve` by linear interpolation, to a plane of `shape`."""
    padded = np.pad(plane, 1, "edge")
    tall = np.empty((2 * len(plane), padded.shape[1]), plane.dtype)
    tall[::2], tall[1::2] = padded[:-2] + 3 * padded[1:-1], padded[2:] + 3 * padded[1:-1]
    out = np.empty((len(tall), 2 * plane.shape[1]), plane.dtype)
    for half, beside in ((out[:, ::2], tall[:, :-2]), (out[:, 1::2], tall[:, 2:])):
        np.multiply(tall[:, 1:-1], 3, out=half)
        half += beside
    out /= 16
    return np.ascontiguousarray(out[: shape[0], : shape[1]])


def links(contrasts: Array, sigma: float, tolerance: float) -> Array:
    """How much of its neighbour's value a pixel takes, given their `contrasts` (down, across)."""
    return np.exp(np.float32(-math.sqrt(2)) * (1 / sigma + contrasts / np.float32(tolerance)))


def spread(plane: Array, strengths: Array) -> Array:
    """Smooth along `links` and not across edges (Gastal and Oliveira 2011)."""
    down, across = strengths[0], np.ascontiguousarray(strengths[1].T)
    for _ in range(2):
        turned = np.array(plane.T, np.float32, order="C")
        _recurse(turned, across)
        plane = turned.T.copy()
        _recurse(plane, down)
    return plane


@kernel
def _recurse(plane: Array, links: Array) -> None:
    """Down the columns and up again, all side by side."""
    last = len(plane) - 1
    for k in range(2 * last):
        i = k if k < last else 2 * last - 1 - k
        line, neighbour, link = plane[i + (k < last)], plane[i + (k >= last)], links[i]
        for j in range(len(line)):
            line[j] += link[j] * (neighbour[j] - line[j])
