"""Simulated stripes, and the Fourier notch that is their peer."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import fft, ndimage

FITTED_ON = ("cameraman", "house", "peppers", "monarch")
HELD_OUT = ("airplane", "barbara", "boat", "parrot", "starfish")
Rng = np.random.Generator


def _periodic(shape: tuple[int, int], rng: Rng) -> np.ndarray:
    offsets = rng.normal(0, 8, 16)
    return np.resize(offsets - offsets.mean(), shape[1])


def _curtain(shape: tuple[int, int], rng: Rng) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.normal(size=(shape[0] + 200, shape[1])), (20, 0.8))
    return 10 * field[100:-100] / field.std()


def _pieces(shape: tuple[int, int], rng: Rng) -> np.ndarray:
    stripes = np.zeros(shape)
    for column in np.flatnonzero(rng.random(shape[1]) < 0.4):
        length = rng.integers(shape[0] // 8, shape[0] * 3 // 4)
        top = rng.integers(shape[0] - length)
        stripes[top : top + length, column] = rng.normal(0, 20)
    return stripes


# In grey levels of 255, running down the columns.
STRIPES: dict[str, Callable[[tuple[int, int], Rng], np.ndarray]] = {
    "Whole, every column, RMS 10": lambda shape, rng: rng.normal(0, 10, shape[1]),
    "Whole, every column, RMS 2": lambda shape, rng: rng.normal(0, 2, shape[1]),
    "Whole, 16 detectors in turn": _periodic,
    "Whole, one column in ten": lambda s, rng: rng.normal(0, 25, s[1]) * (rng.random(s[1]) < 0.1),
    "Partial, fading in and out": _curtain,
    "Partial, with sudden ends": _pieces,
}


def striped(truth: np.ndarray, kind: str, seed: int) -> np.ndarray:
    stripes = STRIPES[kind](truth.shape, np.random.default_rng(seed))
    return (truth + stripes / 255).astype(np.float32)


def best_notch(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """A Gaussian notch on the mirrored image, its width, inner radius and depth tuned."""
    given, wanted = (fft.dctn(x, norm="ortho") for x in (image, truth))
    along, across = np.arange(64)[:, None], np.arange(image.shape[1])
    error, best, most = (given - wanted)[:64], 0, 0
    for width, radius in product(np.geomspace(0.2, 24, 15), np.geomspace(1, 256, 17)):
        notch = np.exp(-((along / width) ** 2) / 2) * -np.expm1(-((across / radius) ** 2) / 2)
        taken = notch * given[:64]
        taken *= np.clip(np.sum(error * taken) / np.sum(taken**2), 0, 1)
        if (gain := np.sum(taken * (2 * error - taken))) > most:
            best, most = taken, gain
    given[:64] -= best
    return fft.idctn(given, norm="ortho")
