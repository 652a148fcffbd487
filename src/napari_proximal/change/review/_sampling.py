"""Accuracy and area from a stratified random sample (Olofsson and others 2014).

The strata are the map's classes when the sample is drawn. The estimators are those of Stehman
(2014), which equal Olofsson's then, and still hold once the map has moved on from its strata.
"""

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
from napari_proximal.change.review._patch import Window, at_point, blocks, touching
from napari_proximal.change.review._regions import UNCHANGED
from napari_proximal.change.review._review import Sample

_Z95 = 1.959964


def draw_sample(reviewed: ReviewedMap, size: int = 100, seed: int | None = None) -> Sample:
    """About `size` pixels, in random order, so that any first part of them is a sample too.

    Half are shared equally between the strata, which serves the rare classes, and half by area,
    which serves the estimates of area.
    """
    if not 10 <= size <= 10_000:
        raise ValueError(f"A sample has 10 to 10,000 points, not {size}.")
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


def assess_sample(reviewed: ReviewedMap, pixel_area: PixelArea | None = None) -> Accuracy:
    """The accuracy of the map as it is, and the true areas, from the points judged so far."""
    review, classes = reviewed.review, reviewed.classes()
    if (sample := review.sample) is None:
        raise ValueError("There is no sample. Draw one, and judge its points.")
    judged = sorted(index for index, mark in review.answers.items() if mark)
    points, strata = sample.points[judged], sample.strata[judged]
    for stratum, pixels in sample.sizes.items():
        if np.count_nonzero(strata == stratum) < min(2, pixels):
            raise ValueError("Judge more of the sample: each class of the map needs two points.")
    mapped, compared = np.zeros(len(points), int), 0
    for window in blocks(review.shape):
        block = classes[window]
        compared += int(is_mapped(reviewed, window, block).sum())
        for index in touching(np.hstack([points, points + 1]), window):
            mapped[index] = block[at_point(points[index] - [span.start for span in window])].item()
    total = sum(sample.sizes.values())
    basis = f"Estimated from {len(judged)} of {len(sample.points)} stratified random points"
    if unclear := len(review.answers) - len(judged):
        basis += f" ({unclear} could not be told)"
    basis += ", with 95% intervals."
    if abs(compared - total) > 0.01 * total:
        basis += " The compared ground has changed since they were drawn: draw a new sample."
    marks = [UNCHANGED, *class_marks(reviewed)]
    true = np.searchsorted(marks, [review.answers[index] for index in judged])
    mapped = np.searchsorted(marks, mapped)
    if any(len(set(true[strata == stratum].tolist())) == 1 for stratum in sample.sizes):
        basis += " All points of some stratum got one answer, so the intervals may be too narrow."
    hectares = None
    if pixel_area is not None:
        weights = np.array([sample.sizes[s] / np.sum(strata == s) for s in strata.tolist()])
        hectares = float(np.average(pixel_area(*points.T), weights=weights)) / 1e4
    names = tuple(map(review.name_of, marks))
    return estimate(names, mapped, true, strata, sample.sizes, hectares, basis)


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
    members = [(strata == stratum, pixels) for stratum, pixels in sizes.items()]

    def total(values: Array) -> Any:
        return sum(pixels * values[own].mean(axis=0) for own, pixels in members)

    def margin(values: Array) -> Any:
        """Of the total. A stratum that was judged whole adds nothing."""
        terms = [
            pixels * (pixels - n) * values[own].var(axis=0, ddof=1) / n
            for own, pixels in members
            if (n := np.count_nonzero(own)) < pixels
        ]
        return _Z95 * np.sqrt(sum(terms, np.zeros(values.shape[1:])))

    def margin_of_share(part: Array, whole: Array) -> Any:
        return ratio(margin(part - ratio(total(part), total(whole)) * whole), total(whole))

    is_mapped_as, is_truly = (np.eye(len(names))[classes] for classes in (mapped, true))
    is_right = is_mapped_as * is_truly
    margins = {
        "overall": float(margin(is_right.sum(axis=1)) / sum(sizes.values())),
        "users": margin_of_share(is_right, is_mapped_as),
        "producers": margin_of_share(is_right, is_truly),
        "areas": margin(is_truly) * (hectares_per_pixel or 1),
    }
    matrix = total(is_mapped_as[:, :, None] * is_truly[:, None, :])
    return Accuracy(names, matrix, hectares_per_pixel, margins=margins, basis=basis)
