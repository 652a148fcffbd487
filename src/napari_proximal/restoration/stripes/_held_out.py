"""Whether upright stripes are real, judged on rows that they were not fitted on.

A real stripe goes on in those rows, and has nothing to do with the scene. So taking it out makes
them as much smoother as the same stripe, moved aside, makes them rougher; and its place then looks
like any other. An edge fails the first, and a pole or the joints of a wall the second.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask

# Rows are fitted and held out in turn, this many at a time.
BAND = 4
_ASIDE = (-11, -7, 7, 11)
# Real stripes score 1 on each measure, and these are the limits. They lie between the scores of
# simulated stripes and of 50 pictures without any.
_EXPLAINED, _RESIDUE, _FLANKS = 0.7, 1.3, 1.5
# The most that a thin line's flanks may slope, as a share of its own step.
_SHARP = 0.3
_FEWEST_COLUMNS = 20


def fitted_rows(height: int) -> Array:
    """Those that an estimate may see. The rows `BAND` below them are held out."""
    rows = np.arange(height - BAND)
    return rows[rows // BAND % 2 == 0]


class Trial(NamedTuple):
    """Differences across the held-out rows: the stripes', and what is `left` without them."""

    stripes: Array
    left: Array
    known: Mask

    @classmethod
    def of(cls, plane: Array, known: Mask, stripes: Array) -> "Trial":
        both = known[:, 1:] & known[:, :-1]
        return cls(np.diff(stripes) * both, np.diff(plane - stripes) * both, both)

    def is_pattern(self, strength: float) -> bool:
        """For stripes all over the plane. A greater `strength` lets more pass."""
        if len(self.left) < 2 or not self.known.any():
            return False
        # A few long lines are no pattern, and may well be ruled on a page.
        powers = np.square(self.stripes, dtype=np.float64).sum(0)
        if powers.sum() ** 2 * strength**3 <= min(_FEWEST_COLUMNS, len(powers) / 8) * np.sum(
            powers**2
        ):
            return False
        # Noise hides what is left of the scene, but not where it ends or bends.
        bends = np.abs(np.gradient(ndimage.uniform_filter1d(self.left, 8, axis=0), axis=0))
        bends = np.maximum(bends - 2 * np.median(bends[self.known]), 0)
        overlaps = (_overlaps(np.abs(self.stripes), x) for x in (np.abs(self.left), bends))
        limit = 1 + (_RESIDUE - 1) * strength**3
        return self._goes_on(strength) and all(here <= limit * aside for here, aside in overlaps)

    def is_thin(self, strength: float) -> bool:
        """For lines or pieces of line, which leave the columns beside them as they are."""
        steps = np.abs(self.stripes)
        flanks = ndimage.maximum_filter1d(steps, 3, axis=1) * ((steps == 0) & self.known)
        here, aside = _overlaps(flanks, np.abs(ndimage.uniform_filter1d(self.left, 8, axis=0)))
        limit = min(_FLANKS * aside, _SHARP * float(np.vdot(flanks, flanks)))
        return here <= strength * limit and self._goes_on(strength)

    def _goes_on(self, strength: float) -> bool:
        def rise(stripes: Array) -> float:
            return float(np.sum(np.abs(self.left + stripes) - np.abs(self.left), dtype=np.float64))

        aside = sum(rise(np.roll(self.stripes, by, 1) * self.known) for by in _ASIDE) / len(_ASIDE)
        return rise(self.stripes) > _EXPLAINED / strength * max(aside, 0)


def _overlaps(places: Array, values: Array) -> tuple[float, float]:
    """The sum of the values at these places, and at the same places moved aside."""
    aside = np.mean([np.vdot(np.roll(places, by, 1), values) for by in _ASIDE])
    return float(np.vdot(places, values)), float(aside)
