"""Simulated fluorescence stacks, cut from a scene that goes on past the frame on every side."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

KINDS = ("filaments", "spots", "nuclei")


class Stack(NamedTuple):
    """`truth` and `image` are in camera units, and both include the background."""

    truth: np.ndarray
    image: np.ndarray
    psf: np.ndarray

    def psnr(self, estimate: np.ndarray) -> float:
        error = np.mean((estimate - self.truth) ** 2, dtype=np.float64)
        return float(10 * np.log10(np.ptp(self.truth) ** 2 / error))


def stack(
    kind: str,
    photons: float,
    psf: np.ndarray,
    spacing: tuple[float, ...],
    shape: tuple[int, ...],
    seed: int = 0,
    gain: float = 2.0,
    offset: float = 100.0,
) -> Stack:
    """The brightest voxel expects `photons`, over a background of 2% of that; read noise is 1."""
    rng = np.random.default_rng(seed)
    size = np.add(shape, psf.shape) - 1
    scene = {"filaments": _filaments, "spots": _spots, "nuclei": _nuclei}[kind](size, spacing, rng)
    blurred = np.maximum(signal.fftconvolve(scene, psf, "valid"), 0)
    frame = tuple(
        slice(k - 1 - k // 2, k - 1 - k // 2 + n) for k, n in zip(psf.shape, shape, strict=True)
    )
    truth, mean = (photons * (x / blurred.max() + 0.02) for x in (scene[frame], blurred))
    counts = rng.poisson(mean) + rng.standard_normal(shape)
    return Stack(offset + gain * truth, (offset + gain * counts).astype(np.float32), psf)


def _points(size, spacing, places, brightness, radius):
    """Gaussian blobs of this radius in µm."""
    scene, voxels = np.zeros(size), np.rint(places / spacing).astype(int)
    inside = ((voxels >= 0) & (voxels < size)).all(axis=1)
    np.add.at(scene, tuple(voxels[inside].T), brightness[inside])
    return ndimage.gaussian_filter(scene, radius / np.array(spacing))


def _filaments(size, spacing, rng):
    extent = size * spacing
    count, steps = round(extent.prod() / 25), 400
    turns = rng.normal(0, 0.04, (count, steps, 3)).cumsum(axis=1) + rng.normal(size=(count, 1, 3))
    turns[..., 0] *= 0.4
    paths = (0.03 * turns / np.linalg.norm(turns, axis=2, keepdims=True)).cumsum(axis=1)
    paths += rng.random((count, 1, 3)) * extent - paths[:, steps // 2, None]
    brightness = np.repeat(rng.uniform(0.4, 1, count), steps)
    return _points(size, spacing, paths.reshape(-1, 3), brightness, 0.09)


def _spots(size, spacing, rng):
    extent = size * spacing
    count = round(extent.prod() / 4)
    return _points(size, spacing, rng.random((count, 3)) * extent, rng.uniform(0.3, 1, count), 0.11)


def _nuclei(size, spacing, rng):
    extent = size * spacing
    axes = np.ix_(*(np.arange(n) * h for n, h in zip(size, spacing, strict=True)))
    inside = np.zeros(size, bool)
    for _ in range(round(extent.prod() / 130)):
        centre, radii = rng.random(3) * extent, rng.uniform(0.8, 1.2, 3) * (1.6, 2.3, 2.3)
        inside |= sum(((x - c) / r) ** 2 for x, c, r in zip(axes, centre, radii, strict=True)) < 1
    grain = ndimage.gaussian_filter(rng.standard_normal(size), 0.18 / np.array(spacing))
    return ndimage.gaussian_filter(
        inside * np.exp(0.45 * grain / grain.std()), 0.06 / np.array(spacing)
    )
