"""Accuracy and area from a stratified random sample (Olofsson and others 2014).

The strata are the map's classes when the sample is drawn. The estimators are those of Stehman
(2014), which equal Olofsson's then, and still hold once the map has moved on from its strata.
Points that are added to a map that has moved on are a second draw, with strata of its own. The
estimates of the draws are averaged, weighted by their numbers of judged points.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.review._accuracy import (
    Accuracy,
    PixelArea,
    class_marks,
    is_mapped,
    ratio,
)
from napari_proximal.change.review._map import ReviewedMap
from napari_proximal.change.review._patch import Window, blocks, touching
from napari_proximal.change.review._regions import UNCHANGED, UNCLASSIFIED
from napari_proximal.change.review._review import Review, Sample

_Z95 = 1.959964
_FEWEST_FOR_INTERVALS = 10  # Judged points, in each class of the map.
# The normal approximation needs five points that differ from the rest of their stratum.
_FEWEST_DISSENTING = 5


def draw_sample(
    reviewed: ReviewedMap, size: int = 100, seed: int | None = None, *, adding: bool = False
) -> Sample:
    """About `size` pixels, in random order, so that any first part of them is a sample too.

    Half are shared equally between the strata, which serves the rare classes, and half by area,
    which serves the estimates of area. With `adding`, they follow the points that the review has.
    """
    if not 10 <= size <= 10_000:
        raise ValueError(f"A sample has 10 to 10,000 points, not {size}.")
    if adding and (earlier := reviewed.review.sample) is not None:
        seed = None if seed is None else seed + len(earlier.points)
        return _joined(reviewed, earlier, draw_sample(reviewed, size, seed))
    rng, classes = np.random.default_rng(seed), reviewed.classes()

    def strata_in(window: Window) -> Array:
        mapped = classes[window]
        return np.where(is_mapped(reviewed, window, mapped), mapped, 1).ravel()

    windows = list(blocks(reviewed.review.shape))
    counts = np.array([np.bincount(strata_in(window), minlength=256) for window in windows])
    counts[:, 1] = 0  # Not compared.
    sizes = {stratum: int(n) for stratum, n in enumerate(counts.sum(axis=0)) if n}
    drawn = []  # The block, the stratum, and which of that stratum's pixels in the block.
    for stratum, pixels in sizes.items():
        share = (1 / len(sizes) + pixels / sum(sizes.values())) / 2
        ranks = rng.choice(pixels, min(max(round(size * share), 2), pixels), replace=False)
        firsts = np.cumsum(counts[:, stratum]) - counts[:, stratum]
        holders = np.searchsorted(firsts, ranks, side="right") - 1
        drawn += [(k, stratum, rank - firsts[k]) for k, rank in zip(holders, ranks, strict=True)]
    chosen, points = rng.permutation(np.array(drawn)), np.empty((len(drawn), 2), int)
    for block in np.unique(chosen[:, 0]):
        (rows, columns), strata = windows[block], strata_in(windows[block])
        for stratum in sizes:
            own = (chosen[:, :2] == (block, stratum)).all(axis=1)
            flat = np.flatnonzero(strata == stratum)[chosen[own, 2]]
            points[own] = np.transpose(np.divmod(flat, columns.stop - columns.start))
            points[own] += rows.start, columns.start
    return Sample(points, chosen[:, 1], sizes)


def _joined(reviewed: ReviewedMap, earlier: Sample, more: Sample) -> Sample:
    """Part of the last draw if the map still has its strata, and otherwise a draw of its own."""
    first = max(earlier.sizes) // Sample.DRAW * Sample.DRAW
    last = earlier.strata >= first
    sizes = {stratum - first: n for stratum, n in earlier.sizes.items() if stratum >= first}
    strata = mapped_at(reviewed, earlier.points[last]) + first
    is_new = np.ones(len(more.points), bool)
    if sizes == more.sizes and np.array_equal(strata, earlier.strata[last]):
        taken = set(map(tuple, earlier.points[last].tolist()))
        is_new[:] = [tuple(point) not in taken for point in more.points.tolist()]
    else:
        first += Sample.DRAW
    if not is_new.any():
        raise ValueError("The sample has nearly every pixel already.")
    return Sample(
        np.vstack([earlier.points, more.points[is_new]]),
        np.r_[earlier.strata, more.strata[is_new] + first],
        earlier.sizes | {stratum + first: n for stratum, n in more.sizes.items()},
    )


def mapped_at(reviewed: ReviewedMap, points: Array) -> Array:
    """The class that the map has at each point; 0 where nothing changed."""
    mapped, classes = np.zeros(len(points), int), reviewed.classes()
    for window in blocks(reviewed.review.shape):
        if near := touching(np.hstack([points, points + 1]), window):
            mapped[near] = classes[window][*(points[near] - [span.start for span in window]).T]
    return mapped


def assess_sample(reviewed: ReviewedMap, pixel_area: PixelArea | None = None) -> Accuracy:
    """The accuracy of the map as it is, and the true areas, from the points judged so far."""
    review, classes = reviewed.review, reviewed.classes()
    if (sample := review.sample) is None:
        raise ValueError("There is no sample. Draw one, and judge its points.")
    judged = np.array(sorted(index for index, mark in review.answers.items() if mark), int)
    unready = {
        stratum // Sample.DRAW
        for stratum, pixels in sample.sizes.items()
        if np.count_nonzero(sample.strata[judged] == stratum) < min(2, pixels)
    }
    sizes = {s: pixels for s, pixels in sample.sizes.items() if s // Sample.DRAW not in unready}
    if not sizes:
        raise ValueError("Judge more of the sample: each class of the map needs two points.")
    judged = judged[np.isin(sample.strata[judged], list(sizes))]
    points, strata = sample.points[judged], sample.strata[judged]
    compared = sum(int(is_mapped(reviewed, w, classes[w]).sum()) for w in blocks(review.shape))
    basis = f"Estimated from {len(judged)} of {len(sample.points)} stratified random points"
    if unclear := list(review.answers.values()).count(0):
        basis += f" ({unclear} could not be told)"
    if _has_enough(strata, sizes):
        basis += ", with 95% intervals."
    else:
        basis += (
            f". These are too few for intervals, which need {_FEWEST_FOR_INTERVALS} in each "
            "class of the map: judge or add more."
        )
    totals = np.bincount([stratum // Sample.DRAW for stratum in sizes], list(sizes.values()))
    if (np.abs(compared - totals) > 0.01 * totals)[totals > 0].any():
        basis += " The compared ground has changed since they were drawn: draw a new sample."
    if _predates_arrival(review):
        basis += " Dates were added since they were drawn, and may have changed their ground."
    marks = [UNCHANGED, *class_marks(reviewed)]
    true = np.searchsorted(marks, [review.answers[index] for index in judged.tolist()])
    mapped = np.searchsorted(marks, mapped_at(reviewed, points))
    hectares = None
    if pixel_area is not None:
        weights = np.array([sizes[s] / np.sum(strata == s) for s in strata.tolist()])
        hectares = float(np.average(pixel_area(*points.T), weights=weights)) / 1e4
    names = tuple(map(review.name_of, marks))
    found = estimate(names, mapped, true, strata, sizes, hectares, basis)
    if UNCLASSIFIED in marks:  # No answer can name it, so its figures are no estimates.
        for key in ("users", "producers", "areas"):
            found.margins[key][marks.index(UNCLASSIFIED)] = np.nan
    return found


def _predates_arrival(review: Review) -> bool:
    earlier = review.steps[: review.arrivals[-1].steps] if review.arrivals else ()
    return any(
        step.sample and review.sample and review.sample.extends(step.sample) for step in earlier
    )


def _has_enough(strata: Array, sizes: dict[int, int]) -> bool:
    """Whether each class of the last draw has enough judged points, in all draws together."""
    counts = np.bincount(strata % Sample.DRAW, minlength=Sample.DRAW)
    return all(
        counts[stratum % Sample.DRAW] >= min(_FEWEST_FOR_INTERVALS, pixels)
        for stratum, pixels in sizes.items()
        if stratum // Sample.DRAW == max(sizes) // Sample.DRAW
    )


def estimate(
    names: tuple[str, ...],
    mapped: Array,
    true: Array,
    strata: Array,
    sizes: dict[int, int],
    hectares_per_pixel: float | None = None,
    basis: str = "",
) -> Accuracy:
    """From the `mapped` and `true` class of each point, as indexes of `names`."""
    draws = np.bincount(strata // Sample.DRAW) / len(strata)
    # The points of each stratum, its pixels, and the pixels that it stands for among all draws.
    members = [(strata == s, n, n * draws[s // Sample.DRAW]) for s, n in sizes.items()]
    one_hot, has_enough = np.eye(len(names)), _has_enough(strata, sizes)
    is_mapped_as, is_truly = one_hot[mapped], one_hot[true]

    def total(values: Array) -> Any:
        return sum(weight * values[own].mean(axis=0) for own, _, weight in members)

    def margin(of_truth: Callable[[Array], Array]) -> Any:
        """Of the total. A stratum that was judged whole adds nothing."""
        values = of_truth(is_truly)
        reach = np.ptp([of_truth(np.broadcast_to(k, is_truly.shape)) for k in one_hot], axis=0)
        variance = np.full(values.shape[1:], 0 if has_enough else np.nan, float)
        for own, pixels, weight in members:
            n = np.count_nonzero(own)
            of_mean = values[own].var(axis=0, ddof=min(n - 1, 1)) / n
            if n - np.bincount(true[own]).max() < _FEWEST_DISSENTING:
                # No error among n points still allows z²/n of them (Wilson 1927).
                of_mean += (_Z95 * reach[own].mean(axis=0) / n) ** 2
            variance += weight**2 * (1 - n / pixels) * of_mean
        return _Z95 * np.sqrt(variance)

    def margin_of_share(whole: Callable[[Array], Array]) -> Any:
        share = ratio(total(is_mapped_as * is_truly), pixels := total(whole(is_truly)))
        return ratio(margin(lambda truth: is_mapped_as * truth - share * whole(truth)), pixels)

    ground = total(np.ones(len(true)))
    margins = {
        "overall": float(margin(lambda truth: (is_mapped_as * truth).sum(axis=1)) / ground),
        "users": margin_of_share(lambda _: is_mapped_as),
        "producers": margin_of_share(lambda truth: truth),
        "areas": margin(lambda truth: truth) * (hectares_per_pixel or 1),
    }
    matrix = total(is_mapped_as[:, :, None] * is_truly[:, None, :])
    return Accuracy(names, matrix, hectares_per_pixel, margins=margins, basis=basis)
