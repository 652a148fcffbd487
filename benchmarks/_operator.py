"""A simulated operator, who corrects a change map with small dabs, or judges its regions."""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np
from scipy.ndimage import distance_transform_edt, maximum_position
from scipy.ndimage import label as components

import napari_proximal as px

UNCHANGED, CHANGED = 1, 2
DABS_A_ROUND, LARGEST_RADIUS, PLAIN_RADIUS = 5, 6, 4


def add_dabs(
    marks: np.ndarray,
    mask: np.ndarray,
    truth: np.ndarray,
    valid: np.ndarray,
    count: int = DABS_A_ROUND,
) -> None:
    """Paint one round of dabs into `marks`, each at the deepest point of the remaining errors."""
    is_first_round, open_ground = not marks.any(), valid & (marks == 0)
    errors = {CHANGED: truth & ~mask & open_ground, UNCHANGED: mask & ~truth & open_ground}
    depths = {label: distance_transform_edt(error) for label, error in errors.items()}
    rows, columns = np.ogrid[: len(mask), : mask.shape[1]]
    for dab in range(count):
        label = max(depths, key=lambda label: depths[label].max())
        if is_first_round and dab == DABS_A_ROUND - 1:
            label = next((other for other in depths if not (marks == other).any()), label)
        row, column = np.unravel_index(depths[label].argmax(), mask.shape)
        depth = depths[label][row, column]
        if depth > 0:
            squares = (rows - row) ** 2 + (columns - column) ** 2
            marks[(squares <= min(depth, LARGEST_RADIUS) ** 2) & errors[label]] = label
            depths[label][squares < (3 * depth + 12) ** 2] = 0


def plain_dabs(truth: np.ndarray, seed: int = 0) -> np.ndarray:
    """One round, as people mark: on the ten largest changes, and at ten places away from any."""
    marks, (rows, columns) = (
        np.zeros(truth.shape, np.uint8),
        np.ogrid[: len(truth), : truth.shape[1]],
    )
    (changes, _), depth = components(truth, np.ones((3, 3))), distance_transform_edt(truth)
    largest = 1 + np.argsort(-np.bincount(changes.ravel())[1:], kind="stable")[:10]
    calm = np.argwhere(distance_transform_edt(~truth) > 8)
    places = [(CHANGED, place) for place in maximum_position(depth, changes, largest)]
    places += [(UNCHANGED, place) for place in np.random.default_rng(seed).choice(calm, 10, False)]
    for mark, (row, column) in places:
        disc = (rows - row) ** 2 + (columns - column) ** 2 <= PLAIN_RADIUS**2
        marks[disc & (truth == (mark == CHANGED))] = mark
    return marks


def scattered_dabs(
    truth: np.ndarray,
    seed: int = 0,
    counts: tuple[int, int] = (10, 10),
    within: np.ndarray | bool = True,
) -> np.ndarray:
    """One round: dabs on changed and on unchanged ground, at random places at least 3 px deep."""
    marks, rng = np.zeros(truth.shape, np.uint8), np.random.default_rng(seed)
    rows, columns = np.ogrid[: len(truth), : truth.shape[1]]
    for mark, ground, count in zip((CHANGED, UNCHANGED), (truth, ~truth), counts, strict=True):
        deep = np.argwhere(distance_transform_edt(ground & within) >= 3)
        for row, column in rng.choice(deep, min(count, len(deep)), replace=False):
            marks[((rows - row) ** 2 + (columns - column) ** 2 <= PLAIN_RADIUS**2) & ground] = mark
    return marks


def with_a_wrong_one(marks: np.ndarray, seed: int) -> np.ndarray:
    """One dab has the other class: an unchanged one for even seeds."""
    mark = (UNCHANGED, CHANGED)[seed % 2]
    dabs, count = components(marks == mark, np.ones((3, 3)))
    return np.where(dabs == (count + 1) // 2, UNCHANGED + CHANGED - mark, marks)


def sloppy_strokes(truth: np.ndarray, seed: int = 0, count: int = 3) -> np.ndarray:
    """In each class, straight strokes 7 px wide and up to 50 long, which run 3 px over its edge."""
    marks, rng = np.zeros(truth.shape, np.uint8), np.random.default_rng(seed)
    for mark, ground in ((UNCHANGED, ~truth), (CHANGED, truth)):
        depth, lines = distance_transform_edt(ground), np.zeros(truth.shape, bool)
        for start in rng.choice(np.argwhere(depth >= min(4, depth.max())), count):
            angle = rng.uniform(0, np.pi)
            way = np.outer(np.arange(25), (np.sin(angle), np.cos(angle)))
            for points in (start + way, start - way):
                rows, columns = points.astype(int).clip(0, np.subtract(truth.shape, 1)).T
                inside = np.logical_and.accumulate(ground[rows, columns])
                lines[rows[inside], columns[inside]] = True
        marks[distance_transform_edt(~lines) <= 3] = mark
    return marks


def stroke_by_stroke(truth: np.ndarray, seed: int = 0, count: int = 6) -> Iterator[np.ndarray]:
    """The marks after each of some correct strokes, of which the first is on a change."""
    order = (
        (CHANGED, UNCHANGED)
        if seed % 2
        else (CHANGED, CHANGED, UNCHANGED, CHANGED, UNCHANGED, UNCHANGED)
    )
    marks = np.zeros(truth.shape, np.uint8)
    for number, mark in enumerate(islice(cycle(order), count)):
        stroke = sloppy_strokes(truth, 100 * seed + number, 1) == mark
        marks = np.where(stroke & (truth == (mark == CHANGED)), np.uint8(mark), marks)
        yield marks


def judge_surest(marks: np.ndarray, changes: px.Changes, truth: np.ndarray) -> None:
    """Accept or reject the surest region that is still mostly unmarked, by most of its pixels."""
    for region in changes.regions:
        unmarked = (changes.labels == region.label) & (marks == 0)
        if 2 * np.count_nonzero(unmarked) > region.area:
            marks[unmarked] = CHANGED if truth[unmarked].mean() > 0.5 else UNCHANGED
            return


def answer_question(marks: np.ndarray, changes: px.Changes, truth: np.ndarray) -> None:
    """Accept or reject the piece that the map asks about, by most of its pixels."""
    for region, pixels in changes.questions(1):
        top, left, bottom, right = region.bbox
        is_changed = truth[top:bottom, left:right][pixels].mean() > 0.5
        marks[top:bottom, left:right][pixels] = CHANGED if is_changed else UNCHANGED
