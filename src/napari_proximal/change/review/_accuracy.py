"""How much changed, and how right the map is against a truth."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
from napari_proximal.change.review._legend import UNKNOWN
from napari_proximal.change.review._map import ReviewedMap
from napari_proximal.change.review._patch import blocks, read
from napari_proximal.change.review._regions import CHANGED, UNCHANGED
from napari_proximal.change.review._review import NO_CHANGE
from napari_proximal.change.review._truth import Truth

# The square metres under pixels (rows, columns).
PixelArea: TypeAlias = Callable[[Array, Array], Array]

TOTAL = "total"


class AreaRow(NamedTuple):
    """The regions of one class and status. `hectares` is None for an image that is on no map."""

    name: str
    status: str
    regions: int
    pixels: int
    hectares: float | None


def area_table(reviewed: ReviewedMap, pixel_area: PixelArea | None) -> list[AreaRow]:
    """Each class, accepted and pending, with totals; then what is not counted as change."""
    entries, review = reviewed.entries, reviewed.review
    marks = np.array([entry.mark for entry in entries], int)
    statuses = np.array([entry.status for entry in entries], str)
    pixels = np.array([entry.region.area for entry in entries], int)
    centres = np.array([entry.region.centroid for entry in entries]).reshape(-1, 2)
    hectares = None if pixel_area is None else pixels * pixel_area(*centres.T) / 1e4

    def row(name: str, status: str, of_class: Array) -> AreaRow:
        chosen = of_class if status == TOTAL else of_class & (statuses == status)
        ground = None if hectares is None else float(hectares[chosen].sum())
        return AreaRow(name, status, int(chosen.sum()), int(pixels[chosen].sum()), ground)

    groups = [(review.name_of(mark), marks == mark) for mark in class_marks(reviewed)]
    if len(groups) > 1:
        groups.append(("all classes", marks >= CHANGED))
    rows = [row(name, s, chosen) for name, chosen in groups for s in ("accepted", "pending", TOTAL)]
    others = (row(NO_CHANGE, status, marks == UNCHANGED) for status in ("pending", "rejected"))
    return rows + [one for one in others if one.regions]


class MonthRow(NamedTuple):
    """The regions of one class and status that first showed in a `month`, such as "2021-04"."""

    month: str
    name: str
    status: str
    regions: int
    pixels: int
    hectares: float | None


def month_table(reviewed: ReviewedMap, pixel_area: PixelArea | None) -> list[MonthRow]:
    """The dated changes, in order of time."""
    groups = defaultdict(list)
    for entry in reviewed.entries:
        if entry.mark >= CHANGED and entry.region.date is not None:
            groups[f"{entry.region.date:%Y-%m}", entry.mark, entry.status].append(entry.region)
    rows = []
    for (month, mark, status), regions in sorted(groups.items()):
        pixels = np.array([region.area for region in regions])
        centres = np.transpose([region.centroid for region in regions])
        hectares = None if pixel_area is None else float(pixels @ pixel_area(*centres)) / 1e4
        name = reviewed.review.name_of(mark)
        rows.append(MonthRow(month, name, status, len(regions), int(pixels.sum()), hectares))
    return rows


def class_marks(reviewed: ReviewedMap) -> list[int]:
    """The mark of every class that is named or on the map, in order."""
    named = range(CHANGED, CHANGED + len(reviewed.review.classes))
    return sorted({*named, *(entry.mark for entry in reviewed.entries)} - {UNCHANGED})


@dataclass(frozen=True, eq=False)
class Accuracy:
    """A map against a truth, or against a judged sample. A figure that is undefined is NaN.

    Attributes
    ----------
    names : "unchanged", then the classes.
    matrix : The confusion matrix in pixels, counted or estimated: a row for each class of the map,
        and a column for each true one.
    hectares_per_pixel : None for an image that is on no map.
    objects : Against a truth: how many regions match a true object, how many regions there are,
        and how many true objects. A match overlaps by more than half of the union.
    margins : From a sample: half the 95% interval of `overall`, `users`, `producers` and `areas`.
        They are NaN until each class of the map has ten judged points.
    basis : What was compared, in words.
    """

    names: tuple[str, ...]
    matrix: Array
    hectares_per_pixel: float | None = None
    objects: tuple[int, int, int] | None = None
    margins: dict[str, Any] = field(default_factory=dict)
    basis: str = ""

    @property
    def overall(self) -> float:
        """The share of the ground that has the right class."""
        return float(ratio(np.trace(self.matrix), self.matrix.sum()))

    @property
    def users(self) -> Array:
        """For each class, the share of what is mapped as it that truly is."""
        return ratio(np.diag(self.matrix), self.matrix.sum(axis=1))

    @property
    def producers(self) -> Array:
        """For each class, the share of it that is mapped as it."""
        return ratio(np.diag(self.matrix), self.matrix.sum(axis=0))

    @property
    def kappa(self) -> float:
        """Cohen's kappa."""
        shares = ratio(self.matrix, self.matrix.sum())
        chance = shares.sum(axis=0) @ shares.sum(axis=1)
        return float(ratio(self.overall - chance, 1 - chance))

    @property
    def class_f1(self) -> Array:
        """The F1 by pixel of each class."""
        return ratio(2 * np.diag(self.matrix), self.matrix.sum(axis=0) + self.matrix.sum(axis=1))

    @property
    def f1(self) -> float:
        """The F1 by pixel of change, whatever its class."""
        matrix = self.matrix
        return float(ratio(2 * matrix[1:, 1:].sum(), matrix[1:].sum() + matrix[:, 1:].sum()))

    @property
    def object_f1(self) -> float:
        """The F1 by object of change, whatever its class."""
        matched, mapped, true = self.objects or (0, 0, 0)
        return float(ratio(2 * matched, mapped + true))

    @property
    def areas(self) -> Array:
        """The true area of each class: in hectares on a map, else in pixels."""
        return self.matrix.sum(axis=0) * (self.hectares_per_pixel or 1)


def ratio(part: Any, whole: Any) -> Array:
    return np.divide(part, np.where(np.greater(whole, 0), whole, np.nan))


def assess(reviewed: ReviewedMap, known: Truth, pixel_area: PixelArea | None = None) -> Accuracy:
    """Compare the map, as it would be exported, with a truth."""
    review, marks, truth = reviewed.review, class_marks(reviewed), known.values
    objects, _ = ndimage.label((truth > 0) & (truth != UNKNOWN), np.ones((3, 3)))
    classes = reviewed.classes()
    regions = reviewed.picture(lambda entry: entry.id if entry.mark >= CHANGED else 0)
    counts, overlaps, ground = np.zeros((256, 256), np.int64), Counter[Any](), 0.0
    for window in blocks(review.shape):
        mapped = classes[window]
        scored = (truth[window] != UNKNOWN) & is_mapped(reviewed, window, mapped)
        pairs = mapped[scored].astype(np.int32) * len(counts) + truth[window][scored]
        counts += np.bincount(pairs, minlength=counts.size).reshape(counts.shape)
        both = (regions[window][scored].astype(np.int64) << 32) + objects[window][scored]
        keys, sizes = np.unique(both[both > 0], return_counts=True)
        overlaps.update(dict(zip(keys.tolist(), sizes.tolist(), strict=True)))
        if pixel_area is not None:
            middle = (np.array([(span.start + span.stop - 1) / 2]) for span in window)
            ground += float(pixel_area(*middle)[0]) * len(pairs)
    if not (total := counts.sum()):
        raise ValueError("The truth says nothing of any pixel that was compared.")

    basis = f"Against the truth on {total:,} {'points' if known.is_points else 'pixels'}"
    if review.has_marks:
        basis += ", marked ones included"
    names = (NO_CHANGE, *map(review.name_of, marks))
    if counts[:, 1].any():  # The truth does not say which class.
        counts = np.add.reduceat(np.add.reduceat(counts, [0, 1], axis=0), [0, 1], axis=1)
        if len(marks) > 1:
            names = NO_CHANGE, "changed"
            basis += "; it does not name the classes, so they are scored as one"
    else:
        counts = counts[np.ix_([0, *marks], [0, *marks])]
    basis = f"{basis}. {known.reading}".strip()
    if known.is_points:  # They are no objects, and how they were sampled is not known.
        return Accuracy(names, counts, basis=basis)
    hectares = None if pixel_area is None else ground / total / 1e4
    return Accuracy(names, counts, hectares, _matches(overlaps), basis=basis)


def is_mapped(reviewed: ReviewedMap, window: Any, classes: Array) -> Array:
    """Where the map says something: the dates were compared, or an outline was accepted."""
    return (classes > 0) | ~np.isnan(read(reviewed.changes.score, window))


def _matches(overlaps: Counter[Any]) -> tuple[int, int, int]:
    """`overlaps` counts the pixels of each (region << 32) + object, where 0 is none."""
    regions, objects = Counter[int](), Counter[int]()
    pairs = [(*divmod(key, 2**32), size) for key, size in overlaps.items()]
    for region, true, size in pairs:
        regions[region] += size
        objects[true] += size
    matched = sum(3 * n > regions[a] + objects[b] for a, b, n in pairs if a and b)
    return matched, len(regions.keys() - {0}), len(objects.keys() - {0})
