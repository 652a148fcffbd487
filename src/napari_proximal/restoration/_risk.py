"""The error of a restoration, estimated without the truth.

This is Stein's unbiased risk estimate, with the divergence found from one random probe (Ramani, Blu
and Unser 2008). The probe is a draw of the measured noise, so that its correlation and its
dependence on brightness count. Under a blur, the error is that of the blurred result.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_proximal._core import Array
from napari_proximal.restoration.noise import Noise

# The size of the probe, as a share of the noise. More would raise the level that a denoiser meets,
# and so favour smoothing; less would be lost in a solver's tolerance.
_STEP = 0.1


def draw_noise(noise: Noise, clean: Array, channel_axis: int | None = 0) -> Array | None:
    """What one seeded draw of `noise` adds to `clean`, NaN where that is. None if it adds none."""
    known = np.isfinite(clean)
    if not known.any():
        return None
    filled = np.where(known, clean, np.median(clean[known]))
    first = filled[None] if channel_axis is None else np.moveaxis(filled, channel_axis, 0)
    draw = noise.simulate(first, np.random.default_rng(0)) - first
    draw = draw[0] if channel_axis is None else np.moveaxis(draw, 0, channel_axis)
    return np.where(known, draw, np.nan) if draw.any() else None


@dataclass(frozen=True, eq=False)
class RiskProbe:
    """The `data`, a `draw` of its noise, and the data `perturbed` along that draw.

    Restore both `data` and `perturbed` in the same way, and give the two residuals to `risk`.
    """

    data: Array
    draw: Array
    perturbed: Array

    @classmethod
    def of(
        cls, data: Array, predicted: Array, noise: Noise, channel_axis: int | None = 0
    ) -> Self | None:
        """`predicted` is a guess at the data without noise, which sets the noise's local level.

        None where the estimate does not hold: without noise, or with outliers.
        """
        if noise.has_outliers or (draw := draw_noise(noise, predicted, channel_axis)) is None:
            return None
        perturbed = data + _STEP * np.nan_to_num(draw)
        if noise.floor is not None:  # Counts cannot go below their offset.
            perturbed = np.maximum(perturbed, np.nanmin(data))
        return cls(data, draw, perturbed)

    def risk(self, residual: Array, perturbed_residual: Array) -> float:
        """The mean squared error over the noise's variance. A residual is data minus prediction."""
        moved = (self.perturbed - perturbed_residual) - (self.data - residual)
        terms = np.square(residual, dtype=float) + 2 * self.draw * moved / _STEP
        return float(np.nanmean(terms) / np.nanmean(np.square(self.draw, dtype=float)) - 1)
