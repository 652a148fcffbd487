"""Numbered files as the planes of one stack: cell_t003_z012_ch00.tif."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from pathlib import Path

from napari_proximal.io._held import files_held
from napari_proximal.io.rasters._bands import join_bands, stack_rasters
from napari_proximal.io.rasters._raster import Raster, noted
from napari_proximal.io.rasters.readers._series import Series

# What the word before a number says that it counts. P is a position, S may be, and B is a band.
_WORDS = {
    "Z": "z|slice|plane|section",
    "T": "t|tp|time|frame",
    "C": "c|ch|channel|w",
    "P": "xy|pos|position|series|scene|tile|well",
    "S": "s|m",
    "B": "b|band",
}

Numbers = tuple[int, ...]


def numbered_series(
    paths: Sequence[Path], open_file: Callable[[Path], Raster], wants_bands: bool
) -> list[Series]:
    """A stack for each position. None if the files are bands, by their names or their place."""
    templates = [tuple(re.split(r"\d+", path.name)) for path in paths]
    ((usual, count),) = Counter(templates).most_common(1)
    strays = [path.name for path, one in zip(paths, templates, strict=True) if one != usual]
    axes, files = _numbering([path for path in paths if path.name not in strays])
    if strays and not (set(axes) & set("ZT") and count > 2 * len(strays)):
        return []
    if not set(axes) & set("ZTPQ") or "B" in axes or (wants_bands and axes == "Q"):
        return []
    with files_held() as held:
        first = open_file(next(iter(files.values())))
    if {path.resolve() for path in files.values()} <= {path.resolve() for path in held}:
        return [Series("", first.size, lambda: first)]  # Each file of an OME set stands for all.
    notes = [f"Left out of the stack, by their names: {', '.join(strays)}."] if strays else []

    def stack(axes: str, files: dict[Numbers, Path]) -> Raster:
        return noted(_stack(axes, files, open_file), *notes)

    if first.georeference is not None and not set(axes) & set("ZT"):
        return []
    if "P" not in axes:
        return [Series("", first.size, partial(stack, axes, files))]
    at, positions = axes.index("P"), dict[int, dict[Numbers, Path]]()
    for numbers, path in files.items():
        positions.setdefault(numbers[at], {})[numbers[:at] + numbers[at + 1 :]] = path
    return [
        Series(
            f"position {number}",
            (len(own), *first.size),
            partial(stack, axes.replace("P", ""), own),
        )
        for number, own in sorted(positions.items())
    ]


def _numbering(paths: Sequence[Path]) -> tuple[str, dict[Numbers, Path]]:
    """A letter for each number in which the names differ, and each file by those numbers."""
    parts = [re.split(r"(\d+)", path.name) for path in paths]
    varying = [k for k in range(1, len(parts[0]), 2) if len({int(one[k]) for one in parts}) > 1]
    axes = "".join(_letter(parts[0][k - 1]) for k in varying)
    if set(axes) & set("ZT"):  # Beside planes that are named, s is a stage's position.
        axes = axes.replace("S", "P")
    axes = axes.replace("S", "Q")
    files = {tuple(int(one[k]) for k in varying): p for one, p in zip(parts, paths, strict=True)}
    if len(files) < len(paths):
        return "", {}
    named = [k for k, axis in enumerate(axes) if axis != "Q"]
    by_named = {tuple(numbers[k] for k in named): path for numbers, path in files.items()}
    if len(by_named) == len(files):  # The other numbers are only a counter or a clock.
        axes, files = axes.replace("Q", ""), by_named
    if len(set(axes)) < len(axes):  # Such as the parts of a date.
        is_plain = set(axes) == {"Q"}
        return "Q" if is_plain else "", {(k,): files[at] for k, at in enumerate(sorted(files))}
    return axes, files


def _letter(text: str) -> str:
    word = re.search(r"([A-Z]?[a-z]+|[A-Z]+)[\W_]?$", text)
    found = (axis for axis, words in _WORDS.items() if word and re.fullmatch(words, word[1], re.I))
    return next(found, "Q")


def _stack(axes: str, files: dict[Numbers, Path], open_file: Callable[[Path], Raster]) -> Raster:
    counts = {axis: sorted({numbers[k] for numbers in files}) for k, axis in enumerate(axes)}
    outer = "".join(axis for axis in "QTZ" if axis in axes)
    folder = next(iter(files.values())).parent

    def file_at(place: dict[str, int]) -> Raster:
        if (path := files.get(tuple(place[axis] for axis in axes))) is None:
            numbers = ", ".join(f"{axis.lower()} {place[axis]}".removeprefix("q ") for axis in axes)
            raise ValueError(f"{folder} has no file for {numbers}, so its stack is not whole.")
        return open_file(path)

    def plane_at(numbers: Numbers) -> Raster:
        place = dict(zip(outer, numbers, strict=True))
        if "C" not in axes:
            return file_at(place)
        joined = join_bands([file_at(place | {"C": number}) for number in counts["C"]])
        names = tuple(f"channel {number}" for number in counts["C"])
        return replace(joined, profile=replace(joined.profile, band_names=names))

    planes = [plane_at(numbers) for numbers in product(*(counts[axis] for axis in outer))]
    if not outer:
        return planes[0]
    shape = tuple(len(counts[axis]) for axis in outer)
    stack = stack_rasters(planes, shape, outer)
    for axis in outer:
        numbers = counts[axis]
        steps = [b - a for a, b in pairwise(numbers)]
        if len(set(steps)) > 1:
            gap = numbers[steps.index(max(steps))]
            stack = noted(stack, f"The numbers of the files in {folder} have a gap after {gap}.")
    return replace(stack, profile=stack.profile.for_bands(stack.bands))
