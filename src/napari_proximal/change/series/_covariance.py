"""How the dates of one band vary together over unchanged ground, and the step that departs from it.

Seasons, haze and noise all show in the covariance of the dates, so a step is found by its matched
filter (generalised least squares). For two dates this is the chronochrome of Schaum and Stocker
(1998). What the step leaves unexplained, as it does of a cloud, widens its error.
"""

from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, inner, kernel
from napari_proximal.change._filters import dilate
from napari_proximal.change.series._seasons import median

# The strength of a change, in its own deviations. Chosen on short cuts of the benchmark's NDVI.
LEAST_STRENGTH = 4.0
_FREEDOM = 4  # The scene's noise counts as so many dates, beside a pixel's own.
# A date so many deviations off is left out, if this many others stay on either side of the step.
_OUTLIER, _OTHERS = 6.0, 2
_FRINGE = 3  # Pixels.
_ROUNDS = 8
# The planes that `match_steps` fills. From SIZES: each band's size, then its level before.
STRENGTH, ONSET, BEFORE, AFTER, SIZES = range(5)


@dataclass(frozen=True)
class Covariance:
    """`means` are (dates, bands), and `matrices` (bands, dates, dates)."""

    means: Array
    matrices: Array

    @classmethod
    def fit(cls, sample: Array) -> "Covariance":
        """From (dates, bands, pixels), which may hold gaps, clouds and changes."""
        means, matrices = zip(*map(_fit_band, sample.swapaxes(0, 1).astype(float)), strict=True)
        return cls(np.stack(means, axis=1), np.stack(matrices))

    @property
    def variances(self) -> Array:
        """Of each date and band: half that of its difference from the usual other date."""
        own = np.einsum("btt->bt", self.matrices)
        differences = own[:, None] + own[:, :, None] - 2 * self.matrices
        return np.median(np.sort(differences)[..., 1:], axis=2).T / 2

    def match(self, values: Array, sign: int) -> Array:
        """The planes of `match_steps`, for float32 (dates, bands, rows, columns), overwritten."""
        values -= self.means[..., None, None]
        precisions, was_seen = np.linalg.inv(self.matrices), ~np.isnan(values[:, 0])
        pixels = values.reshape(*values.shape[:2], -1)
        found = match_steps(pixels, precisions, sign).reshape(-1, *values.shape[2:])
        # The fringe of a cloud is too faint to stand out, and would pass for a step.
        fringes = np.array([dilate(one, _FRINGE) for one in was_seen & np.isnan(values[:, 0])])
        again = (fringes & ~np.isnan(values[:, 0])).any(axis=0)
        values[:, 0][fringes] = np.nan
        second = match_steps(np.ascontiguousarray(values[..., again]), precisions, sign)
        second[STRENGTH] = np.minimum(np.nan_to_num(second[STRENGTH]), found[STRENGTH, again])
        found[:, again] = second
        return found


def _fit_band(values: Array) -> tuple[Array, Array]:
    """By expectation-maximisation over the gaps, with weights that fall with a pixel's distance."""
    dates, missing = len(values), np.isnan(values)
    mean = median(values, 1)
    departures = values - mean[:, None]
    departures = np.where(missing, median(departures, 0), departures)
    least = (1e-2 * departures.std() or 1e-4 * np.abs(mean).max() or 1e-4) ** 2
    # A large change would be learnt as usual, so the start is ground that is calm from day to day.
    jumps = np.diff(departures, axis=0)
    jumps = (jumps - np.median(jumps, axis=1, keepdims=True)) ** 2
    jumps /= np.median(jumps, axis=1, keepdims=True) / 0.455 + least
    worst = jumps.max(axis=0)
    weights = 1.0 * (worst <= max(LEAST_STRENGTH**2, np.median(worst)))

    patterns, pattern = np.unique(missing.T, axis=0, return_inverse=True)
    gaps, counts = patterns[:, None] & patterns[:, :, None], dates - missing.sum(axis=0)
    doubts = np.zeros(gaps.shape)
    for _ in range(_ROUNDS):
        shift = departures @ weights / weights.sum()
        mean, departures = mean + shift, departures - shift[:, None]
        matrix = (departures * weights) @ departures.T
        matrix += np.tensordot(np.bincount(pattern, weights), doubts, 1)
        matrix = matrix / weights.sum() + least * np.eye(dates)
        precision = np.linalg.inv(matrix)
        doubts = gaps * np.linalg.inv(np.where(gaps, precision, np.eye(dates)))
        departures -= np.einsum("pij,jp->ip", doubts[pattern], precision @ departures)
        distances = np.sum(precision @ departures * departures, axis=0)
        # The weights shrink the matrix. The median of χ² restores its scale.
        scale = max(np.median(distances / (counts - 2 / 3)), 1)
        matrix *= scale
        seen = np.where(missing, np.nan, departures).astype(np.float32, order="C")[:, None]
        is_calm = match_steps(seen, precision[None] / scale, 0)[STRENGTH] < LEAST_STRENGTH
        weights = (is_calm + 1e-9) / (1 + (distances / scale / (counts + _FREEDOM)) ** 2)
    return mean, matrix


@kernel
def match_steps(departures: Array, precisions: Array, sign: int) -> Array:
    """The likeliest step of each pixel of (dates, bands, pixels), which are NaN in gaps.

    Its strength is Student's t, as a root mean square over bands. BEFORE and AFTER count the
    dates that show either side. With a `sign`, only steps of that sign count. Dates that it takes
    for clouds become gaps in the first band.
    """
    dates, bands, pixels = departures.shape
    out = np.zeros((SIZES + 2 * bands, pixels), np.float32)
    own, seen = precisions.copy(), np.ones(dates, np.bool_)
    # What each date adds to the matched filter of a step, and the filter's sum and variance.
    values, whitened, sums = np.empty((3, bands, dates))
    norms, steps, is_stale = np.empty((bands, dates)), np.empty((bands, dates, dates)), True
    for p in range(pixels):
        is_other = False
        for t in range(dates):
            is_other |= seen[t] == np.isnan(departures[t, 0, p])
        if is_other:
            own, is_stale = precisions.copy(), True
        for t in range(dates):
            seen[t] = not np.isnan(departures[t, 0, p])
            if is_other and not seen[t]:
                _leave_out(own, t)
            for band in range(bands):
                values[band, t] = departures[t, band, p] if seen[t] else 0
        strays = 0.0
        while True:
            if is_stale:
                _whiten_steps(own, steps, norms)
                is_stale = False
            distance = 0.0
            for band in range(bands):
                whitened[band] = 0
                for s in range(dates):
                    for t in range(dates):
                        whitened[band, t] += own[band, s, t] * values[band, s]
                total = 0.0
                for t in range(dates - 1, -1, -1):
                    total += whitened[band, t]
                    sums[band, t] = total
                    distance += whitened[band, t] * values[band, t]
            most, onset, before, count = -1.0, 0, 0, 0
            for t in range(dates):
                if seen[t] and count:
                    power = 0.0
                    for band in range(bands):
                        if sums[band, t] * sign >= 0:
                            power += sums[band, t] ** 2 / norms[band, t]
                    if power > most:
                        most, onset, before = power, t, count
                count += seen[t]
            # A cloud explains more than the step does, or strays from a step that others show.
            worst, outlier = bands * _OUTLIER**2, -1
            for t in range(dates if distance - most > worst else 0):
                if seen[t] and (before if t < onset else count - before) > 1:
                    alone = beside = 0.0
                    for band in range(bands):
                        fitted = sums[band, onset] / norms[band, onset] * steps[band, onset, t]
                        alone += whitened[band, t] ** 2 / own[band, t, t]
                        beside += (whitened[band, t] - fitted) ** 2 / own[band, t, t]
                    is_shown = min(before - (t < onset), count - before - (t >= onset)) >= _OTHERS
                    stray = max(alone * (alone > most + bands), beside * is_shown)
                    if stray > worst:
                        worst, outlier = stray, t
            if outlier < 0:
                break
            _leave_out(own, outlier)
            seen[outlier], is_stale = False, True
            departures[outlier, 0, p] = np.nan
            strays += _OUTLIER**2
        if not onset:
            out[STRENGTH, p] = np.nan
            continue
        variance = (_FREEDOM + strays + max(distance - most, 0) / bands) / (_FREEDOM + count - 1)
        out[STRENGTH, p], out[ONSET, p] = np.sqrt(most / bands / variance), onset
        out[BEFORE, p], out[AFTER, p] = before, count - before
        for band in range(bands):
            out[SIZES + band, p] = sums[band, onset] / norms[band, onset]
            for t in range(onset):
                out[SIZES + bands + band, p] += values[band, t] / before if seen[t] else 0
    return out


@inner
def _leave_out(precisions: Array, date: int) -> None:
    """In place: the precision of the other dates, by the Schur complement."""
    for matrix in precisions:
        for s in range(len(matrix)):
            share = matrix[s, date] / matrix[date, date]
            if s != date:
                for t in range(len(matrix)):
                    matrix[s, t] -= share * matrix[date, t]
        matrix[date] = 0


@inner
def _whiten_steps(precisions: Array, steps: Array, norms: Array) -> None:
    """For a unit step on each date: its product with the precision, and its squared length."""
    bands, dates = norms.shape
    for band in range(bands):
        for s in range(dates - 1, -1, -1):
            norms[band, s] = 0
            for t in range(dates):
                later = steps[band, s + 1, t] if s + 1 < dates else 0
                steps[band, s, t] = precisions[band, s, t] + later
                norms[band, s] += steps[band, s, t] if t >= s else 0
