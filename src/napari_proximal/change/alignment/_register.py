"""Registering the second date to the first.

A correlation of the whole pictures gives a first map. Patches matched under it then give a shift
or an affine map to a fraction of a pixel, and if asked a smooth field.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from napari_proximal._core import Array, real_array, size_text
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment._alignment import IDENTITY, Alignment, AlignmentError
from napari_proximal.change.alignment._dates import ArrayDate, Readable, read_aligned
from napari_proximal.change.alignment._matching import best_shift, brightness, orientation
from napari_proximal.change.alignment._motion import (
    Matches,
    fit_field,
    fit_motion,
    largest_gap,
    move,
    through_tie_points,
)
from napari_proximal.change.alignment._resampling import warp
from napari_proximal.change.alignment._search import (
    detail,
    guess_shift,
    guess_turn_and_zoom,
    overview,
    rescaled,
)

_OVERVIEW, _LEAST_HALVED_SIDE = 640, 200
_PATCH, _MARGIN = 64, 16
_LEAST_SIDE = 24
# Peak heights, in deviations of the correlation: by chance, of a match, and of a certain match.
_CHANCE, _MATCHED, _CERTAIN = 4.0, 7.0, 20.0
_NEGLIGIBLE, _PARALLAX = 0.15, 5.0  # Pixels.
_SPECKLE = 0.8  # Pixels: the most that speckle alone seems to move a date by.
_LEAST_OVERLAP = 0.2
# Ground of up to this many pixels may be rebuilt from edge to edge.
_SMALL_CROP = 100_000
_IDENTITY_MATRIX = np.reshape(IDENTITY, (2, 3))


def register(
    before: Readable,
    after: Readable,
    options: Mapping[str, Any],
    tick: Tick,
    speckled: bool = False,
) -> Alignment:
    """Align `after` to `before`, by the options of `detect_changes`."""
    shape, same_size = tuple(before.size), tuple(before.size) == tuple(after.size)
    sizes = f"{size_text(shape)} and {size_text(after.size)}"
    if not options["align"]:
        if not same_size:
            raise ValueError(
                f"The dates have different sizes ({sizes}). Turn alignment on, or crop them to "
                "the same ground."
            )
        return Alignment(shape)

    affine = options["motion"] != "shift"
    areas = math.prod(before.size), math.prod(after.size)
    factor = max(min(round(math.sqrt(max(areas)) / _OVERVIEW), math.isqrt(min(areas)) // 96), 1)
    first, second = overview(before, factor, tick), overview(after, factor, tick)
    found: Array | None = None
    has_features = _has_features(first) and _has_features(second)
    if has_features and min(*first.shape, *second.shape) >= 2 * _LEAST_HALVED_SIDE:
        # Most pairs match beyond doubt at half this size, for a quarter of the work.
        halves = [overview(ArrayDate(plane[None]), 2, tick) for plane in (first, second)]
        guess, clarity = guess_shift(orientation(halves[0]), halves[1], np.eye(2))
        if clarity >= _CERTAIN:
            (first, second), factor = halves, 2 * factor
            dates = ArrayDate(first[None]), ArrayDate(second[None])
            found = _refine(*dates, guess, affine, tick, across=3)[0]
    if options["transform"] is not None:
        matrix = _check_transform(options["transform"])
    else:
        if options["tie_points"] is not None:
            start = through_tie_points(options["tie_points"], affine)
            found = _from_start(first, second, start, factor, affine, tick)
        elif found is None and has_features:
            found = _search(first, second, factor > 1, affine, tick)
        if found is None:
            _tolerate_or_refuse(first, second, same_size, sizes, tick)
            return Alignment(shape, confidence=0.0)
        if options["tie_points"] is None:
            _check_overlap(first, second, found)
        faint = _clarity(first, second, found) < _CERTAIN
        start, slack = rescaled(found, factor, factor), _SPECKLE if speckled else _NEGLIGIBLE
        matrix = _polish(before, after, start, affine, faint, slack, tick)

    clarity = _clarity(first, second, rescaled(matrix, 1 / factor, 1 / factor))
    confidence = max(clarity - _CHANCE, 0) / max(clarity, _CHANCE)
    alignment = Alignment(shape, tuple(matrix.ravel().tolist()), round(confidence, 3))
    if options["motion"] == "local" and confidence > 0:
        alignment = _with_field(before, after, alignment, tick)
    return alignment


def _has_features(plane: Array) -> bool:
    """Whether three pixels or more stand out. A speck or two would match any corner."""
    known = plane[~np.isnan(plane)]
    return known.size > 0 and int(np.count_nonzero(known != np.median(known))) >= 3


def _check_transform(transform: Any) -> Array:
    values = real_array(transform, "transform").astype(np.float64)
    if values.size != 6 or not np.isfinite(values).all():
        raise ValueError("transform must be six finite numbers, (a, b, c, d, e, f).")
    matrix = values.reshape(2, 3)
    if abs(np.linalg.det(matrix[:, :2])) < 1e-4:
        raise ValueError(
            "transform flattens the image to a line. (1, 0, 0, 0, 1, 0) moves nothing."
        )
    return matrix


def _search(first: Array, second: Array, reduced: bool, affine: bool, tick: Tick) -> Array | None:
    """The map between two overviews, or None if nothing stands out from chance."""
    if min(*first.shape, *second.shape) < _LEAST_SIDE:
        return None
    matrix, clarity = guess_shift(orientation(first), second, np.eye(2))
    if clarity >= _CERTAIN and not reduced:
        return matrix
    dates = ArrayDate(first[None]), ArrayDate(second[None])
    best, least = None, _MATCHED
    if clarity >= _CHANCE + 1:
        matrix = _refine(*dates, matrix, affine, tick, across=6)[0]
        if (clarity := _clarity(first, second, matrix)) >= least:
            best, least = matrix, clarity
    if affine and least < _CERTAIN:
        # So many maps are tried that one must do clearly better to be believed.
        least = max(1.3 * least, _MATCHED + 3)
        for guess in guess_turn_and_zoom(first, second, tick):
            matrix = _refine(*dates, guess, affine, tick, across=6)[0]
            if (clarity := _clarity(first, second, matrix)) >= least:
                best, least = matrix, clarity
    return best


def _from_start(
    first: Array, second: Array, start: Array, factor: int, affine: bool, tick: Tick
) -> Array:
    start = rescaled(start, 1 / factor, 1 / factor)
    dates = ArrayDate(first[None]), ArrayDate(second[None])
    return _refine(*dates, start, affine, tick, across=6)[0]


def _check_overlap(first: Array, second: Array, matrix: Array) -> None:
    aligned = warp(second, matrix, first.shape)
    common = np.count_nonzero(~np.isnan(first + aligned))
    areas = [np.count_nonzero(~np.isnan(plane)) for plane in (first, second)]
    share = common / min(areas[0], areas[1] / abs(np.linalg.det(matrix[:, :2])))
    if share < _LEAST_OVERLAP:
        raise AlignmentError(
            f"The dates seem unrelated: at best {share:.0%} of their ground is the same. To "
            "compare that part, give a tie point in it."
        )


def _polish(
    before: Readable,
    after: Readable,
    start: Array,
    affine: bool,
    faint: bool,
    slack: float,
    tick: Tick,
) -> Array:
    """Refine at full resolution, and prefer no move, or a whole-pixel one, if it fits as well."""
    matrix, doubt, support, ground = _refine(before, after, start, affine, tick, 9 if faint else 7)
    centre = ground.mean(0)
    shift = move(matrix, centre) - centre
    # When little has survived, it may be a few roofs, which lean by this much between two views.
    slight = np.hypot(*shift) <= _PARALLAX and np.abs(matrix - _IDENTITY_MATRIX)[:, :2].max() < 0.02
    if faint and slight and support < 0.5:
        return _IDENTITY_MATRIX
    for plain in (_IDENTITY_MATRIX, np.c_[np.eye(2), np.round(shift) + 0.0]):
        if largest_gap(matrix, plain, ground) <= max(slack, doubt):
            return plain
    return matrix


def _refine(
    before: Readable, after: Readable, matrix: Array, affine: bool, tick: Tick, across: int
) -> tuple[Array, float, float, Array]:
    """Improve a map by matching patches.

    Also returns how far it may still be off, in pixels, the share of patches that agree, and
    the corners of the ground that they span. Beyond it, a map is a guess and counts for nothing.
    """
    doubt = support = 0.0
    ground = np.array(list(product(*((0, n) for n in before.size))))
    for _ in range(4):
        alignment = Alignment(tuple(before.size), tuple(matrix.ravel()))
        matches = _match_patches(before, after, alignment, across, tick)
        if not len(matches.weights):
            break
        ends = matches.places.min(0) - _PATCH / 2, matches.places.max(0) + _PATCH / 2
        ground = np.array(list(product(*zip(*ends, strict=True))))
        fitted = fit_motion(matches, matrix, affine=False)
        agreeing = matches.distances(fitted) < 1.5
        if affine and len(matches.weights) >= 6:
            skewed = fit_motion(matches, matrix, affine=True)
            agreeing_more = matches.distances(skewed) < 1.5
            fits_better = _misfit(matches, skewed) < 0.8 * _misfit(matches, fitted)
            is_shift = np.array_equal(matrix[:, :2], np.eye(2))
            matters = not is_shift or largest_gap(skewed, fitted, ground) > 2 * _NEGLIGIBLE
            if agreeing_more.sum() >= 6 and fits_better and matters:
                fitted, agreeing = skewed, agreeing_more
        if not agreeing.any():
            break
        moved, matrix = largest_gap(fitted, matrix, ground), fitted
        support = agreeing.sum() / matches.tried
        scatter = np.median(matches.distances(matrix))
        doubt = float(2.5 * scatter / math.sqrt(agreeing.sum()))
        if moved < max(0.4, doubt):
            break
    return matrix, doubt, support, ground


def _misfit(matches: Matches, matrix: Array) -> float:
    return float(np.average(np.minimum(matches.distances(matrix), 2), weights=matches.weights))


def with_residuals(
    before: Readable, after: Readable, alignment: Alignment, tick: Tick
) -> Alignment:
    """`alignment`, with what it leaves on patches as small as a roof."""
    for across in (8, 18):  # The closer look is for where something is left.
        matches = _match_patches(before, after, alignment, across, tick, _PATCH // 2)
        # Among so many small patches, the faintest matches are mostly chance.
        places, targets = (one[matches.weights > 1.5] for one in (matches.places, matches.targets))
        left = targets - np.reshape([alignment.locate(place) for place in places], (-1, 2))
        left = left @ np.linalg.inv(alignment.matrix[:, :2]).T
        if np.count_nonzero(np.hypot(*left.T) > 2) < max(3, len(left) / 10):
            break
    return replace(alignment, residuals=np.stack([places, left], 1))


def _match_patches(
    before: Readable,
    after: Readable,
    alignment: Alignment,
    across: int,
    tick: Tick,
    size: int = _PATCH,
) -> Matches:
    """Match about `across`² patches of the common ground, each within a few pixels of its place."""
    inverse = np.linalg.inv(np.vstack([alignment.matrix, (0, 0, 1)]))[:2]
    reached = move(inverse, np.array(list(product(*((0, n) for n in after.size)))))
    low = np.clip(reached.min(0), 0, before.size).round().astype(int)
    extent = np.clip(reached.max(0), 0, before.size).round().astype(int) - low
    rows, tried = [], 0
    if extent.min() >= _LEAST_SIDE:
        side = np.minimum(extent, size)
        pitch = max(math.sqrt(extent.prod()) / across, _PATCH / 2)
        counts = np.ceil((extent - side) / pitch).astype(int) + 1
        starts = map(np.linspace, low, low + extent - side, counts)
        for corner in np.array(list(product(*starts))).astype(int):
            tick()
            (top, left), (bottom, right) = corner.tolist(), (corner + side).tolist()
            first = brightness(before.floats(slice(top, bottom), slice(left, right)))
            origin, shape = (top - _MARGIN, left - _MARGIN), tuple((side + 2 * _MARGIN).tolist())
            second = brightness(read_aligned(after, alignment, origin, shape))
            shift, clarity = best_shift(orientation(first), orientation(second), _MARGIN - 2)
            tried += clarity != 0
            if clarity > _CHANCE:
                place = corner + (side - 1) / 2
                target = alignment.locate(place + shift - _MARGIN)
                rows.append([*place, *target, min(clarity - _CHANCE, 8)])
    table = np.reshape(rows, (-1, 5))
    return Matches(table[:, :2], table[:, 2:4], table[:, 4], tried)


def _clarity(first: Array, second: Array, matrix: Array) -> float:
    """How far the agreement of two overviews under a map stands above chance."""
    aligned = warp(second, matrix, first.shape)
    return best_shift(orientation(first), orientation(aligned), within=2)[1]


def _with_field(before: Readable, after: Readable, alignment: Alignment, tick: Tick) -> Alignment:
    across = 24
    pitch = max(math.sqrt(math.prod(before.size)) / across, _PATCH / 2)
    bent = alignment
    for _ in range(2):
        matches = _match_patches(before, after, bent, across, tick)
        if len(matches.weights) < 6:
            return alignment
        bent = replace(bent, field=fit_field(matches, alignment.matrix, alignment.shape, pitch))
    assert bent.field is not None
    return bent if np.percentile(np.hypot(*bent.field), 95) > 2 * _NEGLIGIBLE else alignment


def _clarity_in_place(first: Array, second: Array, tick: Tick) -> float:
    """The best agreement within a few pixels of no move, as speckle and detail are averaged out."""
    found = []
    for factor in (1, 2, 3, 4):
        a, b = (overview(ArrayDate(plane[None]), factor, tick) for plane in (first, second))
        found.append(best_shift(orientation(a), orientation(b), within=12 // factor)[1])
    return max(found)


def _tolerate_or_refuse(
    first: Array, second: Array, same_size: bool, sizes: str, tick: Tick
) -> None:
    """No match was found. That proves the dates unrelated only if they had enough to match."""
    if not same_size:
        raise AlignmentError(
            f"The dates have different sizes ({sizes}), and no common ground was found in them. "
            "Check that they show the same place, or give tie points."
        )
    (share_a, even_a), (share_b, even_b) = detail(first), detail(second)
    if min(first.shape) < 2 * _LEAST_SIDE or max(share_a, share_b) < 0.4:
        return
    if (clarity := _clarity_in_place(first, second, tick)) >= _CHANCE + 1:
        return  # One place, though too faintly to measure a move by.
    is_odd = min(share_a, share_b) < 0.4 or even_a * even_b < 0.15**2
    if first.size > _SMALL_CROP or (is_odd and clarity < _CHANCE):
        raise AlignmentError(
            "The dates seem unrelated: no shift, turn or scale makes them match. If they do show "
            "the same place, give tie points, or turn alignment off (align=False)."
        )
    warnings.warn(
        "Nothing in the two dates matches, so they were compared as they are. Check that they "
        "show the same place.",
        stacklevel=7,
    )
