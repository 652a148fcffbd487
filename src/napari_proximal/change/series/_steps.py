"""Finding the step in each pixel's history: kernels on (dates, bands, pixels).

Values are in units of their band's usual noise, and NaN where they are missing.
"""

import numpy as np

from napari_proximal._core import Array, inner, kernel

_BLOCK = 256
_TINY = np.float32(1e-6)
# The clear dates that a step is measured on: before it, and after it besides `persistence`.
_BEFORE, _AFTER = 16, (6, 15)
# The variance that no mean removes, as noise is correlated from date to date.
LASTING_VARIANCE = 0.3
# A date this many deviations from its running median counts for a half.
_OUTLIER = 2.5
# Clouds can cover a place on fewer dates running than this.
SETTLED = 6
# Steps are checked for clouds from this persistence and strength on, and sought this many times.
CHECKED_PERSISTENCE, _CHECKED_STRENGTH, _SEARCHES = 3, 2.5, 4
_BACK = 0.25  # A date with less than this share of a step is back at the old level.
_STEADY = 0.1  # The share of a step by which dates at one level may differ, besides their noise.
# The planes that `find_steps` fills. FIRST and LAST each start three: the strength, onset and size
# of a step too near that end to be confirmed. From SIZES: each band's size, then its level before.
STRENGTH, ONSET, ROUGHNESS, COUNT, UNSTEADY, FIRST, LAST, SIZES = 0, 1, 2, 3, 4, 5, 8, 11


@kernel
def find_steps(residuals: Array, precisions: Array, persistence: int, sign: int) -> Array:
    """The strongest step of each pixel that lasts `persistence` dates, and one at each end.

    A strength is a difference of means in its own deviations, as a root mean square over bands.
    With a `sign`, only steps of that sign count.
    """
    dates, bands, pixels = residuals.shape
    out = np.zeros((SIZES + 2 * bands, pixels), np.float32)
    pad = persistence - 1
    values = np.empty((bands, dates + 2 * pad, _BLOCK), np.float32)
    weights = np.empty((bands, dates, _BLOCK), np.float32)
    index, counts = np.empty((dates, _BLOCK), np.int32), np.empty(_BLOCK, np.int32)
    sums = np.zeros((2, bands, dates + 1, _BLOCK), np.float32)
    best = np.empty((3, _BLOCK), np.float32)
    shares, trust = np.empty((2, dates), np.float32)
    for start in range(0, pixels, _BLOCK):
        n = min(_BLOCK, pixels - start)
        found = out[:, start : start + n]
        _gather(residuals, precisions, start, n, pad, values, weights, index, counts)
        _discount_outliers(values, weights, pad, n, found[ROUGHNESS])
        for band in range(bands):
            for t in range(dates):
                weight, value = weights[band, t], values[band, t + pad]
                mass, total = sums[0, band], sums[1, band]
                for p in range(n):
                    mass[t + 1, p] = mass[t, p] + weight[p]
                    total[t + 1, p] = total[t, p] + weight[p] * value[p]
        _scan(sums, counts, persistence, sign, n, best)
        for p in range(n):
            found[COUNT, p] = count = counts[p]
            for _ in range(_SEARCHES):
                if best[0, p] <= 0:
                    break
                strength = np.sqrt(best[0, p] / bands)
                onset = _date_step(sums, p, best, persistence, found)
                first = stop = 0
                if persistence >= CHECKED_PERSISTENCE and strength > _CHECKED_STRENGTH:
                    noise = _project(values, pad, p, found, shares)
                    for t in range(count):
                        trust[t] = precisions[index[t, p], 0]
                    first, stop = _passing(shares[:count], trust, onset)
                    if first == stop:
                        first, stop = _unsteady(shares[:count], noise, onset, persistence)
                        found[UNSTEADY, p] += first < stop
                if first == stop:
                    found[STRENGTH, p], found[ONSET, p] = strength, index[onset, p]
                    break
                # Those dates were clouds, which may hide a weaker step.
                for t in range(first, stop):
                    if (shares[t] > 0.5) == (first >= onset):
                        weights[:, t, p] = 0
                _scan_again(values, weights, sums, p, counts, persistence, sign, best)
        for end in (FIRST, LAST):
            _end_steps(values, sums, precisions, index, counts[:n], pad, sign, end, found)
    return out


@inner
def _gather(
    residuals: Array,
    precisions: Array,
    start: int,
    n: int,
    pad: int,
    values: Array,
    weights: Array,
    index: Array,
    counts: Array,
) -> None:
    """Close the gaps in each pixel's series, and extend it by `pad` dates at both ends.

    The start is mirrored. The end repeats earlier dates, so that the last `pad` are no majority.
    """
    dates, bands = precisions.shape
    counts[:] = 0
    is_whole = True
    for t in range(dates):
        first, gaps = residuals[t, 0, start : start + n], 0
        for p in range(n):
            gaps += first[p] != first[p]
        is_whole &= gaps == 0
        for band in range(bands):
            line, precision = residuals[t, band, start : start + n], precisions[t, band]
            value, weight = values[band], weights[band]
            if is_whole:
                for p in range(n):
                    value[t + pad, p], weight[t, p] = line[p], precision
            else:
                for p in range(n):
                    value[t + pad, p] = weight[t, p] = 0
                for p in range(n):
                    if first[p] == first[p]:
                        value[counts[p] + pad, p], weight[counts[p], p] = line[p], precision
        for p in range(n):
            index[counts[p], p] = t
            counts[p] += first[p] == first[p]
    for band in range(bands):
        value = values[band]
        value[dates + pad :] = 0
        for k in range(1, pad + 1):
            for p in range(n):
                last = counts[p] - 1
                value[pad - k, p] = value[pad + max(min(k, last), 0), p]
                value[pad + last + k, p] = value[pad + max(last - pad - k, 0), p]


@inner
def _discount_outliers(values: Array, weights: Array, pad: int, n: int, roughness: Array) -> None:
    """Weigh down what strays from a running median, which keeps steps and drops clouds.

    `roughness` gets the variance from one date to the next, which a step hardly raises.
    """
    bands, dates = weights.shape[:2]
    window = np.empty((2 * pad + 1, _BLOCK), np.float32)
    stray, jump = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    mass = np.full(_BLOCK, 1e-3, np.float32)
    tiny, unit = np.float32(1e-12), np.float32(1 / (bands * _OUTLIER**2))
    for t in range(dates):
        stray[:], jump[:] = 0, 0
        for band in range(bands):
            value, weight = values[band], weights[band]
            for i in range(2 * pad + 1):
                for p in range(n):
                    window[i, p] = value[t + i, p]
            for i in range(pad + 1):  # Selection sort, as far as the middle.
                for j in range(i + 1, 2 * pad + 1):
                    low, high = window[i], window[j]
                    for p in range(n):
                        a, b = low[p], high[p]
                        low[p], high[p] = (a if a < b else b), (b if a < b else a)
            now, middle, own = value[t + pad], window[pad], weight[t]
            earlier, other = value[max(t - 1, 0) + pad], weight[max(t - 1, 0)]
            for p in range(n):
                gap, move = now[p] - middle[p], now[p] - earlier[p]
                stray[p] += own[p] * gap * gap
                jump[p] += move * move * own[p] * other[p] / (own[p] + other[p] + tiny)
        for p in range(n):
            stray[p] = np.float32(1) / (np.float32(1) + (stray[p] * unit) * (stray[p] * unit))
            share = stray[p] if weights[0, t, p] > 0 else np.float32(0)
            roughness[p] += share * min(jump[p] / np.float32(bands), np.float32(9))
            mass[p] += share
        for band in range(bands):
            own = weights[band, t]
            for p in range(n):
                own[p] *= stray[p]
    for p in range(n):
        roughness[p] /= mass[p]


@inner
def _scan(sums: Array, counts: Array, persistence: int, sign: int, n: int, best: Array) -> None:
    """`best` gets the greatest squared strength, and the start and end of the dates after."""
    bands, dates = sums.shape[1], sums.shape[2] - 1
    before, power = np.empty((2, bands, n), np.float32), np.empty(n, np.float32)
    tiny, one, way = np.float32(1e-6), np.float32(1), np.float32(sign)
    best[:] = 0
    # One date is too little to start from, since it may be a cloud.
    for t in range(2 if dates > persistence + 1 else 1, dates - persistence + 1):
        first = max(t - _BEFORE, 0)
        for band in range(bands):
            mass, total = sums[0, band], sums[1, band]
            for p in range(n):
                variance = one / (mass[t, p] - mass[first, p] + tiny)
                before[0, band, p] = (total[t, p] - total[first, p]) * variance
                before[1, band, p] = variance + np.float32(LASTING_VARIANCE)
        for length in (persistence, *_AFTER):
            end = min(t + max(length, persistence), dates)
            power[:] = 0
            for band in range(bands):
                mass, total = sums[0, band], sums[1, band]
                level, doubt = before[0, band], before[1, band]
                for p in range(n):
                    weight = mass[end, p] - mass[t, p] + tiny
                    step = total[end, p] - total[t, p] - weight * level[p]
                    step = step if step * way >= 0 else np.float32(0)
                    power[p] += step * step / (weight * (one + weight * doubt[p]))
            most, onset, stop = best[0], best[1], best[2]
            for p in range(n):
                is_better = (power[p] > most[p]) & (counts[p] >= t + persistence)
                most[p] = power[p] if is_better else most[p]
                onset[p] = np.float32(t) if is_better else onset[p]
                stop[p] = np.float32(end) if is_better else stop[p]


@inner
def _scan_again(
    values: Array,
    weights: Array,
    sums: Array,
    p: int,
    counts: Array,
    persistence: int,
    sign: int,
    best: Array,
) -> None:
    """For one pixel, whose weights have changed."""
    for band in range(len(weights)):
        for t in range(weights.shape[1]):
            weight, value = weights[band, t, p], values[band, t + persistence - 1, p]
            sums[0, band, t + 1, p] = sums[0, band, t, p] + weight
            sums[1, band, t + 1, p] = sums[1, band, t, p] + weight * value
    own = np.empty((3, 1), np.float32)
    _scan(sums[:, :, :, p : p + 1].copy(), counts[p : p + 1], persistence, sign, 1, own)
    for k in range(3):
        best[k, p] = own[k, 0]


@inner
def _project(values: Array, pad: int, p: int, found: Array, shares: Array) -> float:
    """`shares` gets 0 for a date at the old level and 1 at the new. Returns their usual noise."""
    bands, length = len(values), 1e-12
    shares[:] = 0
    for band in range(bands):
        size, level = found[SIZES + band, p], found[SIZES + bands + band, p]
        length += size * size
        for t in range(len(shares)):
            shares[t] += size * (values[band, t + pad, p] - level)
    shares /= length
    return length**-0.5


@inner
def _passing(shares: Array, precisions: Array, onset: int) -> tuple[int, int]:
    """The dates on one side of a step, if most of them are at the level of the other side.

    The place then came back to where it was. A series is taken to go on as it ends.
    """
    span, count = 2 * SETTLED - 1, len(shares)
    for way, start, other in ((1, onset, 0), (-1, onset - 1, 1)):
        balance = 0.0
        for k in range(span):
            t = min(max(start + way * k, 0), count - 1)
            beyond = way * (shares[t] - other)
            if beyond > -0.5:
                balance += min(precisions[t], 1) * (1 if beyond < _BACK else -1)
        if balance > 0:
            return (onset, min(onset + span, count)) if way > 0 else (max(onset - span, 0), onset)
    return 0, 0


@inner
def _unsteady(shares: Array, noise: float, onset: int, persistence: int) -> tuple[int, int]:
    """The few dates between a step and an end of the series, if too few of them agree."""
    count, tolerance = len(shares), _STEADY + _OUTLIER * noise
    for first, stop, least in ((onset, count, persistence), (0, onset, 2)):
        if stop - first < SETTLED:
            most = 0
            for low in shares[first:stop]:
                agreeing = 0
                for share in shares[first:stop]:
                    is_own = (share > 0.5) == (first > 0)
                    agreeing += is_own and low <= share <= low + tolerance
                most = max(most, agreeing)
            if most < least:
                return first, stop
    return 0, 0


@inner
def _date_step(sums: Array, p: int, best: Array, persistence: int, found: Array) -> int:
    """Measure the best step, and return its onset by least squares: the windows only bracket it."""
    bands, start, end = sums.shape[1], int(best[1, p]), int(best[2, p])
    first = max(start - _BEFORE, 0)
    for band in range(bands):
        mass, total = sums[0, band, start, p], sums[1, band, start, p]
        level = (total - sums[1, band, first, p]) / (mass - sums[0, band, first, p] + _TINY)
        after = (sums[1, band, end, p] - total) / (sums[0, band, end, p] - mass + _TINY)
        found[SIZES + band, p] = after - level
        found[SIZES + bands + band, p] = level
    onset, most = start, -np.inf
    for t in range(
        max(start - 4, 1), min(start + 4, min(end, int(found[COUNT, p])) - persistence) + 1
    ):
        gain = 0.5 * bands * t  # A cloudy date has next to no weight, and is no onset.
        for band in range(bands):
            size, level = found[SIZES + band, p], found[SIZES + bands + band, p]
            mass = sums[0, band, end, p] - sums[0, band, t, p]
            gain += size * (sums[1, band, end, p] - sums[1, band, t, p] - mass * (level + size / 2))
        if gain > most:
            onset, most = t, gain
    return onset


@inner
def _end_steps(
    values: Array,
    sums: Array,
    precisions: Array,
    index: Array,
    counts: Array,
    pad: int,
    sign: int,
    end: int,
    found: Array,
) -> None:
    """How far each pixel's FIRST or LAST date lies from the run beside it, and since when."""
    bands = len(values)
    levels = np.empty(bands, np.float32)
    for p, count in enumerate(counts):
        if not 0 < pad < count:
            continue
        if end == FIRST:
            date, start, stop, way = 0, 1, min(1 + SETTLED, count), -1
            onset, beyond = 1, min(2 * SETTLED, count)
        else:
            date, start, stop, way = count - 1, max(count - pad - _BEFORE, 0), count - pad, 1
            onset, beyond = date, stop
        power = length = total = 0.0
        for band in range(bands):
            doubt = 1 / (sums[0, band, stop, p] - sums[0, band, start, p] + _TINY)
            levels[band] = doubt * (sums[1, band, stop, p] - sums[1, band, start, p])
            size = way * (values[band, date + pad, p] - levels[band])
            power += size**2 / (1 / precisions[index[date, p], band] + doubt + LASTING_VARIANCE)
            length, total = length + size**2, total + size
        # If most of the run lies within half a step of this date, clouds have moved its mean.
        near = 0
        for t in range(start, beyond if power > bands else start):
            distance = 0.0
            for band in range(bands):
                distance += (values[band, t + pad, p] - values[band, date + pad, p]) ** 2
            near += distance < length / 4
        if total * sign < 0 or 2 * near > beyond - start:
            continue
        while onset > stop:  # The dates before the last may show it too.
            shared = 0.0
            for band in range(bands):
                last, earlier = values[band, date + pad, p], values[band, onset - 1 + pad, p]
                shared += (last - levels[band]) * (earlier - levels[band])
            if shared < length / 2:
                break
            onset -= 1
        found[end, p], found[end + 1, p] = np.sqrt(power / bands), index[onset, p]
        found[end + 2, p] = np.copysign(np.sqrt(length / bands), total)
