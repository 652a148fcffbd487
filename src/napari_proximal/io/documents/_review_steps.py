"""The steps of a review as plain JSON values, and back."""

import math
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from napari_proximal._core import Shape
from napari_proximal.change import (
    CHANGED,
    DIRECTIONS,
    UNTOUCHED,
    Outline,
    Patch,
    Point,
    Region,
    Sample,
    Step,
    checked_classes,
)

_REGION = ("area", "score", "direction", "centroid", "point")
_LAST_MARK = CHANGED + 8


def write_patch(patch: Patch) -> dict[str, Any]:
    return {"box": patch.box, "values": patch.values.tolist(), "lengths": patch.lengths.tolist()}


def write_step(step: Step) -> dict[str, Any]:
    sample = step.sample
    parts = {
        "do": step.action,
        "patch": step.patch and write_patch(step.patch),
        "put": list(map(_write_outline, step.put)),
        "drop": step.drop,
        "notes": step.notes,
        "classes": step.classes,
        "sample": sample and vars(sample) | {"sizes": list(sample.sizes.items())},
        "answers": step.answers,
    }
    return {key: value for key, value in parts.items() if value}


def _write_outline(outline: Outline) -> dict[str, Any]:
    region = outline.region
    when = {"date": str(region.date), "size": region.size, "confirmed": region.confirmed}
    return {
        "id": outline.id,
        "mark": outline.mark,
        **{key: getattr(outline.region, key) for key in _REGION},
        **(when if region.date else {}),
        **write_patch(outline.patch),
        "polygon": None if outline.polygon is None else outline.polygon.wkb_hex,
        "fields": outline.fields,
    }


def whole_numbers(values: Any, count: int | None = None) -> tuple[int, ...]:
    numbers = tuple(int(value) for value in values)
    if list(numbers) != values or min(numbers) < 0 or count not in (None, len(numbers)):
        raise ValueError(f"{str(values)[:40]} is not a list of {count or 'some'} whole numbers")
    return numbers


def read_patch(values: dict[str, Any], shape: Shape) -> Patch:
    top, left, bottom, right = whole_numbers(values["box"], 4)
    marks, lengths = whole_numbers(values["values"]), whole_numbers(values["lengths"])
    if not (top < bottom <= shape[0] and left < right <= shape[1]):
        raise ValueError("some marks lie outside the image")
    fills_box = len(marks) == len(lengths) and sum(lengths) == (bottom - top) * (right - left)
    if not fills_box or max(marks) > UNTOUCHED or min(marks) == UNTOUCHED or not min(lengths):
        raise ValueError("some marks do not fit their box")
    return Patch((top, left, bottom, right), np.array(marks, np.uint8), np.array(lengths))


def read_steps(documents: list[dict[str, Any]], shape: Shape) -> list[Step]:
    """Steps in the order in which they were taken."""
    steps, points = [], 0
    for values in documents:
        sample = _read_sample(values["sample"], shape) if "sample" in values else None
        points = len(sample.points) if sample else points
        answers = [whole_numbers(answer, 2) for answer in values.get("answers", ())]
        if any(index >= points or mark > _LAST_MARK for index, mark in answers):
            raise ValueError("an answer does not fit its sample")
        step = Step(
            action=str(values["do"]),
            patch=read_patch(values["patch"], shape) if "patch" in values else None,
            put=tuple(_read_outline(outline, shape) for outline in values.get("put", ())),
            drop=whole_numbers(values["drop"]) if "drop" in values else (),
            notes=tuple((read_point(at, shape), str(text)) for at, text in values.get("notes", ())),
            classes=checked_classes(values["classes"]) if "classes" in values else None,
            sample=sample,
            answers=tuple((index, mark) for index, mark in answers),
        )
        steps.append(step)
    return steps


def read_region(values: dict[str, Any], id: int, patch: Patch, shape: Shape) -> Region:
    if values["direction"] not in DIRECTIONS:
        raise ValueError(f"the direction {values['direction']!r} is unknown")
    row, column, score = map(float, (*values["centroid"], values["score"]))
    if not math.isfinite(row + column + score):
        raise ValueError("a region has no place or no score")
    point = read_point(values["point"], shape)
    region = Region(id, patch.area, score, values["direction"], (row, column), patch.box, point)
    if "date" not in values:
        return region
    day, size = date.fromisoformat(values["date"]), float(values["size"])
    return replace(region, date=day, size=size, confirmed=bool(values["confirmed"]))


def _read_outline(values: dict[str, Any], shape: Shape) -> Outline:
    id, mark = whole_numbers([values["id"], values["mark"]], 2)
    polygon, fields, patch = values["polygon"], values["fields"], read_patch(values, shape)
    if not (0 < id < 2**31 and mark < UNTOUCHED and (mark or fields is not None)):
        raise ValueError("an outline has an impossible ID or mark")
    if polygon is not None:
        import shapely

        if shapely.get_type_id(polygon := shapely.from_wkb(polygon, "ignore")) not in (3, 6):
            raise ValueError("an outline's polygon cannot be read")
    fields = None if fields is None else dict(fields)
    return Outline(read_region(values, id, patch, shape), patch, mark, polygon, fields)


def _read_sample(values: dict[str, Any], shape: Shape) -> Sample:
    points = [read_point(point, shape) for point in values["points"]]
    strata = whole_numbers(values["strata"], len(points))
    sizes = {pair[0]: pair[1] for pair in (whole_numbers(pair, 2) for pair in values["sizes"])}
    if set(strata) != set(sizes):
        raise ValueError("a sample does not fit its strata")
    return Sample(np.array(points), np.array(strata), sizes)


def read_point(values: Any, shape: Shape) -> Point:
    row, column = whole_numbers(values, 2)
    if row >= shape[0] or column >= shape[1]:
        raise ValueError("a point lies outside the image")
    return row, column
