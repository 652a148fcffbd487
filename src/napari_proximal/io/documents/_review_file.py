"""A review on disk: a ZIP archive of one JSON document and a few plain arrays."""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change import Lesson, Patch, Review
from napari_proximal.io._atomic import PathLike, atomic_path
from napari_proximal.io.documents import _review_steps as steps
from napari_proximal.io.rasters import Georeference

SUFFIX = ".review"
_FORMAT, _VERSION = "napari-proximal review", 1
_DOCUMENT = "review.json"
_DATES = ("before", "after")
_LESSONS = ("lesson", "applied")


@dataclass(frozen=True, eq=False)
class SavedDate:
    """How to find a date again. `pixels`, if kept, has its channels last."""

    name: str
    shape: tuple[int, ...]
    fingerprint: str
    path: Path | None = None
    georeference: Georeference | None = None
    contrast: tuple[float, ...] | None = None
    rgb: bool = False
    pixels: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class SavedReview:
    """All that a review file holds.

    `settings` are those of `detect_changes`, the alignment included, with no array among them.
    `lesson` is what this review taught, and `applied` what it took over from another pair.
    """

    dates: tuple[SavedDate, ...]
    settings: dict[str, Any]
    review: Review
    alignment: str = ""
    exclude: Patch | None = None
    tie_points: Array | None = None
    lesson: Lesson | None = None
    applied: Lesson | None = None


def fingerprint(pixels: Any) -> str:
    """Tell one date from another by the middle of it, whatever type holds its values."""
    middle = tuple(slice(max(size // 2 - 256, 0), size // 2 + 256) for size in pixels.shape[:2])
    values = np.ma.filled(np.asanyarray(pixels[middle]).astype("<f4"), np.nan)
    return hashlib.sha256(np.nan_to_num(values).tobytes()).hexdigest()[:32]


def save_review(path: PathLike, saved: SavedReview, *, overwrite: bool = False) -> None:
    """Write `saved`, whole or not at all."""
    folder, arrays = Path(path).absolute().parent, dict(_arrays(saved))
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        **{key: _describe(date, folder) for key, date in zip(_DATES, saved.dates, strict=True)},
        "settings": saved.settings,
        "alignment": saved.alignment,
        "tie_points": saved.tie_points,
        "shape": saved.review.shape,
        "exclude": saved.exclude and steps.write_patch(saved.exclude),
        "steps": list(map(steps.write_step, saved.review.steps)),
        "undone": list(map(steps.write_step, saved.review.undone)),
        "arrays": list(arrays),
    }
    text = json.dumps(document, default=lambda array: array.tolist(), allow_nan=False)
    with atomic_path(path, overwrite=overwrite) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(_DOCUMENT, text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _arrays(saved: SavedReview) -> Iterator[tuple[str, Array]]:
    for key, date in zip(_DATES, saved.dates, strict=True):
        if date.pixels is not None:
            yield key, date.pixels
    for key in _LESSONS:
        if (lesson := getattr(saved, key)) is not None:
            yield from ((f"{key}/{name}", array) for name, array in lesson.to_arrays().items())


def _describe(date: SavedDate, folder: Path) -> dict[str, Any]:
    paths = []
    if date.path is not None:
        paths = [date.path.absolute().as_posix()]
        if date.path.absolute().drive == folder.drive:  # First, for a folder that is moved whole.
            paths.insert(0, Path(os.path.relpath(date.path, folder)).as_posix())
    return {
        **{key: getattr(date, key) for key in ("name", "shape", "fingerprint", "contrast", "rgb")},
        "paths": paths,
        "georeference": date.georeference and date.georeference.to_json(),
    }


def load_review(path: PathLike) -> SavedReview:
    """Read a review, or say in one line why it cannot be."""
    path = Path(path)
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            is_review = isinstance(document, dict) and document.get("format") == _FORMAT
            if is_review and document["version"] == _VERSION:
                return _read(document, archive, path.absolute().parent)
            version = document["version"] if is_review else None
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"{path} is not a review, or it is cut off or damaged.") from error
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} is not a review, or it is damaged ({cause}).") from error
    if version is None:
        raise ValueError(f"{path} is not a review. Choose a {SUFFIX} file from Detect changes.")
    raise ValueError(
        f"{path} has format version {version!r}, and this release reads version {_VERSION}. "
        "Update napari-proximal."
    )


def _read(document: dict[str, Any], archive: zipfile.ZipFile, folder: Path) -> SavedReview:
    arrays = {name: _read_array(archive, f"{name}.npy") for name in document["arrays"]}
    dates = tuple(
        replace(_read_date(document[key], folder), pixels=arrays.get(key)) for key in _DATES
    )
    if any(date.pixels is not None and date.pixels.shape != date.shape for date in dates):
        raise ValueError("a stored date has the wrong size")
    rows, columns = shape = steps.whole_numbers(document["shape"], 2)
    if not (0 < rows <= dates[0].shape[0] and 0 < columns <= dates[0].shape[1]):
        raise ValueError("its marks do not fit its first date")
    done, undone = (
        tuple(steps.read_step(step, shape) for step in document[key]) for key in ("steps", "undone")
    )
    lessons = {}
    for key in _LESSONS:
        parts = {n.partition("/")[2]: a for n, a in arrays.items() if n.startswith(f"{key}/")}
        lessons[key] = Lesson.from_arrays(parts) if parts else None
    points, exclude = document["tie_points"], document["exclude"]
    return SavedReview(
        dates=dates,
        settings={
            k: tuple(v) if isinstance(v, list) else v for k, v in document["settings"].items()
        },
        review=Review((rows, columns), done, undone),
        alignment=str(document["alignment"]),
        exclude=None if exclude is None else steps.read_patch(exclude, dates[0].shape),
        tie_points=None if points is None else np.array(points, float).reshape(-1, 4),
        **lessons,
    )


def _read_date(values: dict[str, Any], folder: Path) -> SavedDate:
    paths = [Path(os.path.normpath(folder / path)) for path in values["paths"]]
    place, contrast = values["georeference"], values["contrast"]
    return SavedDate(
        name=str(values["name"]),
        shape=steps.whole_numbers(values["shape"], 3 if len(values["shape"]) > 2 else 2),
        fingerprint=str(values["fingerprint"]),
        path=next((path for path in paths if os.path.lexists(path)), paths[-1] if paths else None),
        georeference=None if place is None else Georeference.from_json(place),
        contrast=None if contrast is None else (float(contrast[0]), float(contrast[1])),
        rgb=bool(values["rgb"]),
    )


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    # Read whole, so that the checksum is checked before the header is believed.
    with io.BytesIO(data := archive.read(name)) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError(f"{name} is not an array of numbers")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
