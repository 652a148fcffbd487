"""The steps of a review as plain JSON values, and back."""

from typing import Any

import numpy as np

from napari_proximal._core import Shape
from napari_proximal.change import UNTOUCHED, Decision, Patch, Point, Region, Remark, Step, Stroke

_REGION = ("area", "score", "direction", "centroid", "point")


def write_patch(patch: Patch) -> dict[str, Any]:
    return {"box": patch.box, "values": patch.values.tolist(), "lengths": patch.lengths.tolist()}


def write_step(step: Step) -> dict[str, Any]:
    if isinstance(step, Remark):
        return {"do": "note", "point": step.point, "text": step.text, "replaces": step.replaces}
    if isinstance(step, Stroke):
        return {"do": "paint", **write_patch(step.patch)}
    region = {key: getattr(step.region, key) for key in _REGION}
    return {"do": "accept" if step.accepted else "reject", **region, **write_patch(step.patch)}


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
    if not fills_box or max(marks) > UNTOUCHED or min(marks) == UNTOUCHED:
        raise ValueError("some marks do not fit their box")
    return Patch((top, left, bottom, right), np.array(marks, np.uint8), np.array(lengths))


def read_step(values: dict[str, Any], shape: Shape) -> Step:
    action = values["do"]
    if action == "note":
        replaced = tuple(_read_point(point, shape) for point in values["replaces"])
        return Remark(_read_point(values["point"], shape), str(values["text"]), replaced)
    if action not in ("paint", "accept", "reject"):
        raise ValueError(f"the step {action!r} is unknown")
    patch = read_patch(values, shape)
    if action == "paint":
        return Stroke(patch)
    if values["direction"] not in ("appeared", "disappeared"):
        raise ValueError(f"the direction {values['direction']!r} is unknown")
    row, column = map(float, values["centroid"])
    region = Region(
        label=0,
        area=int(values["area"]),
        score=float(values["score"]),
        direction=values["direction"],
        centroid=(row, column),
        bbox=patch.box,
        point=_read_point(values["point"], shape),
    )
    return Decision(patch, region, action == "accept")


def _read_point(values: Any, shape: Shape) -> Point:
    row, column = whole_numbers(values, 2)
    if row >= shape[0] or column >= shape[1]:
        raise ValueError("a point lies outside the image")
    return row, column
