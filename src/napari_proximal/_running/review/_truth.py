"""A truth on a raster's grid: from an image, from polygons or from labelled points."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, count_text
from napari_proximal._running.review._areas import OnNote, codes_of, placed_on, raster_on
from napari_proximal.change import (
    ANY_CHANGE,
    FIELD,
    OUTSIDE,
    UNKNOWN,
    Codes,
    Review,
    Truth,
    as_truth,
    blocks,
    code_text,
    meaning_of,
    read_legend,
    reading_of,
    stated_codes,
    stated_meaning,
)
from napari_proximal.io import (
    Polygons,
    Profile,
    Raster,
    as_codes,
    burn,
    is_vector_file,
    read_labelled_points,
    read_polygons,
    with_nan,
)

_TABLES = (".csv", ".tsv", ".txt")
_LABEL = re.compile(r"class|label|change|truth|reference|gridcode|^(dn|code|value)$", re.IGNORECASE)
_TWO_VALUES = ({"0", "1"}, {"false", "true"}, {"no", "yes"})
_MOST_COLOURS = 32
_GAP = -(2.0**100)  # A missing code, while NaN stands for the ground that the truth does not reach.


def open_truth(source: Any) -> Raster | Polygons:
    """A file or an array as the codes that it holds."""
    if isinstance(source, Polygons):
        return source
    if is_vector_file(source):
        return read_polygons(source, or_points=True)
    if isinstance(source, str | Path) and Path(source).suffix.lower() in _TABLES:
        return read_labelled_points(Path(source))
    return codes_of(source, "truth")


def truth_on(grid: Raster, source: Any, review: Review, on_note: OnNote, codes: Codes) -> Truth:
    """`codes` are what the user says that the truth's codes mean."""
    source = open_truth(source)
    if isinstance(source, Polygons):
        return _from_features(grid, source, review, on_note, stated_codes(codes))
    is_colour = _is_in_colours(source)
    plane = replace(
        source,
        indexes=(0,),
        stored=np.dtype(np.float32),
        pixels=partial(_one_code, source, is_colour),
        profile=Profile(source.georeference),
        alpha=None,
    )
    tags = {key: text for own in source.profile.band_tags for key, text in own.items()}
    names = {key[6:]: text for key, text in tags.items() if re.fullmatch(r"CLASS_\d+", key)}
    placed = _Placed(raster_on(grid, as_codes(plane), "truth"))
    return as_truth(placed, review, codes, names=names, is_colour=is_colour)


def _is_in_colours(picture: Raster) -> bool:
    """Whether it is drawn in a few colours, which are not all grey."""
    if picture.bands != 3 or picture.stored != np.uint8 or picture.stack:
        return False
    colours = np.empty(0, np.uint32)
    for window in blocks(picture.size):
        colours = np.union1d(colours, _packed(np.ma.getdata(picture.read((), *window))))
        if len(colours) > _MOST_COLOURS:
            return False
    return bool((colours % 0x010101).any())


def _packed(colours: Array) -> Array:
    red, green, blue = colours.astype(np.uint32)
    return red << 16 | green << 8 | blue


def _one_code(
    source: Raster, is_colour: bool, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    values = with_nan(source.pixels(plane, source.indexes, *window)).astype(np.float32)
    # A GIS hides the background of a mask by declaring it nodata, and so does a collar.
    if source.profile.nodata == 0:
        values = np.nan_to_num(values)
    is_missing = np.isnan(values).any(axis=0)
    if source.alpha is not None:
        is_missing |= source.alpha.pixels(plane, source.alpha.indexes, *window)[0] == 0
    codes = _packed(np.nan_to_num(values)) if is_colour else values.max(axis=0)
    return np.where(is_missing, _GAP, codes).astype(np.float32)[None]


class _Placed:
    """A raster of `_one_code`, as `as_truth` takes it."""

    def __init__(self, raster: Raster) -> None:
        self._raster, self.shape = raster, raster.size

    def __getitem__(self, window: Any) -> Array:
        codes = self._raster.floats(*window)[0]
        return np.where(codes == _GAP, np.nan, np.where(np.isnan(codes), np.inf, codes))


def _from_features(
    grid: Raster, features: Polygons, review: Review, on_note: OnNote, stated: dict[str, str]
) -> Truth:
    placed, is_points = placed_on(grid, features, on_note), features.is_points
    field = _label_field(features, review, stated.pop(FIELD, None))
    outside = stated.pop(OUTSIDE, None)
    if field is None:
        subject, labels, legend = (
            features.name,
            ["inside"] * len(placed.shapes),
            {"inside": ANY_CHANGE},
        )
    else:
        subject = f"The field “{field}” of {features.name}"
        labels = [code_text(fields[field]) for fields in placed.fields]
        found = sorted({code_text(fields[field]) for fields in features.fields})
        legend = read_legend(found, stated, review, outlines_changes=not is_points)
    meanings = [legend[label] for label in labels]
    if is_points:
        if off := len(features.shapes) - len(placed.shapes):
            on_note(f"{off:,} of the {len(features.shapes):,} points lie off the map.")
        values = _dotted(placed, meanings, grid.size, on_note)
    else:
        # If unchanged ground is outlined too, the ground outside every polygon is unknown.
        usual = UNKNOWN if 0 in legend.values() else 0
        legend[OUTSIDE] = usual if outside is None else stated_meaning(outside, review)
        values = burn(zip(placed.shapes, meanings, strict=True), grid.size, legend[OUTSIDE])
    return Truth(values, legend, reading_of(legend, review, subject), is_points, field)


def _label_field(features: Polygons, review: Review, stated: str | None) -> str | None:
    """The field whose values are words that have a meaning, or else whose name says so."""
    columns = {
        key: {code_text(fields[key]) for fields in features.fields} for key in features.fields[0]
    }
    if stated is not None:
        named = [key for key in columns if key.casefold() == stated.casefold()]
        if named or (stated.casefold() == "none" and not features.is_points):
            return stated if stated in named else next(iter(named), None)
        raise ValueError(f"{features.name} has no field {stated!r}, only {', '.join(columns)}.")
    words = {
        key: sum(
            meaning_of(code, review) not in (None, UNKNOWN) for code in codes if _is_word(code)
        )
        for key, codes in columns.items()
    }
    if any(words.values()):
        return max(words, key=words.__getitem__)
    whole = [key for key, codes in columns.items() if not any("." in code for code in codes)]
    likely = [key for key in whole if _LABEL.search(key)]
    if features.is_points and not likely:
        likely = [key for key in columns if not re.fullmatch(r"\W*|\w*id|index", key.lower())]
    if len(likely) == 1:
        return likely[0]
    likely = likely or [
        key for key in whole if columns[key] in _TWO_VALUES and "id" not in key.lower()
    ]
    if likely:
        way_out = "" if features.is_points else f", or {FIELD}=none if every polygon is a change"
        raise ValueError(
            f"It is not clear which field of {features.name} holds the truth: {', '.join(likely)}. "
            f"Set its codes to {FIELD}={likely[0]}{way_out}."
        )
    if features.is_points:
        raise ValueError(f"The points of {features.name} need a field that says which changed.")
    return None


def _is_word(code: str) -> bool:
    return any(letter.isalpha() for letter in code)


def _dotted(points: Polygons, meanings: list[int], size: Shape, on_note: OnNote) -> Array:
    import shapely

    values, said = np.full(size, UNKNOWN, np.uint8), dict[tuple[int, int], set[int]]()
    places, owners = shapely.get_coordinates(points.shapes, return_index=True)
    for (x, y), owner in zip(np.floor(places).astype(int).tolist(), owners, strict=True):
        if 0 <= y < size[0] and 0 <= x < size[1] and meanings[owner] != UNKNOWN:
            said.setdefault((y, x), set()).add(meanings[owner])
    for place, own in said.items():
        values[place] = min(own) if len(own) == 1 else UNKNOWN
    if disputed := sum(len(own) > 1 for own in said.values()):
        on_note(f"Points disagree in {count_text(disputed, 'pixel')}, which are not scored.")
    return values
