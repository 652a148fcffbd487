"""The signal-to-noise ratio in which Chaux and Weiss give their results."""

import numpy as np
from PIL import Image

from benchmarks._harness import DATA


def snr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """20·log₁₀(‖truth‖ / ‖estimate − truth‖), in dB."""
    return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(estimate - truth)))


def noisy_to(
    level: float, degraded: np.ndarray, truth: np.ndarray, seed: int = 0
) -> tuple[np.ndarray, float]:
    """Add the Gaussian noise that brings the SNR down to `level`. Returns its deviation too."""
    wanted = np.mean(truth**2) * 10 ** (-level / 10)
    sigma = float(np.sqrt(wanted - np.mean((degraded - truth) ** 2)))
    noise = np.random.default_rng(seed).standard_normal(truth.shape, np.float32)
    return degraded + sigma * noise, sigma


def aerial_town() -> np.ndarray:
    """A grey 256² view of houses from above, in place of the papers' satellite images."""
    picture = Image.open(DATA / "pairs" / "levir-val-27-0000-0256" / "after.png")
    return np.asarray(picture.convert("L"), np.float32)
