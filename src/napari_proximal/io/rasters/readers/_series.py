"""Files that hold several images: series, positions, scenes, extensions or variables.

One of them is named as `plate.lif#2` or `plate.lif#well B`, wherever a file can be named.
`plate.lif#` asks for the list of them.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_proximal._core import Shape, size_text
from napari_proximal.io._atomic import PathLike
from napari_proximal.io.rasters._raster import Raster, noted
from napari_proximal.io.rasters._views import substack

_MOST_LISTED = 8


@dataclass(frozen=True)
class Series:
    """One image of a file. A minor one, such as a slide's label, is opened only if it is named.

    Nor is it mentioned, if it `is_version`: the same picture in another form.
    """

    title: str
    shape: Shape
    open: Callable[[], Raster]
    is_minor: bool = False
    is_version: bool = False


class SeveralImagesError(ValueError):
    """None of a file's images was chosen. `choices` has a line about each, by its name."""

    def __init__(self, message: str, choices: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.choices = choices or {}


def split_series(source: PathLike) -> tuple[Path, str | None]:
    """The file that a name refers to, and what follows its #, unless that is the file's own."""
    text = os.path.expanduser(source)  # noqa: PTH111 (that of Path raises on "~a.tif")
    if "#" in text and not Path(text).exists():
        for mark in reversed([*re.finditer("#", text)]):
            if mark.start() and Path(text[: mark.start()]).exists():
                return Path(text[: mark.start()]), text[mark.end() :]
    return Path(text), None


def stem_of(source: PathLike) -> str:
    """What to call an image, and what is made of it: plate-2 for plate.ome.tif#2."""
    path, key = split_series(source)
    is_whole = path.is_dir() and path.suffix.lower() != ".zarr"
    stem = path.absolute().name if is_whole else path.stem.removesuffix(".ome")
    return stem if key is None else "-".join([stem, re.sub(r"[^\w .-]", "_", key)])


def chosen_series(path: Path, found: Sequence[Series], key: str | None) -> Raster:
    """Open the series that `key` names by its title or its number, or else the only major one."""
    if not found:
        raise ValueError(f"{path} holds no image.")
    keys = _keys(found)
    if key:
        at = _index(path, found, key)
        return replace(found[at].open(), name=f"{path}#{keys[at]}")
    every = range(len(found))
    major = [at for at in every if not found[at].is_minor] or list(every)
    if key is not None:
        major = sorted(every, key=lambda at: found[at].is_minor)
    if len(major) > 1:
        raise SeveralImagesError(
            f"{path} holds {len(major)} images: {_listed(found, major)}. Name one, as in "
            f"{path}#{major[0] + 1}. A batch takes each in turn.",
            {f"{path}#{keys[at]}": _line(found, at) for at in major},
        )
    raster = found[major[0]].open()
    if not (others := [at for at in every if at != major[0] and not found[at].is_version]):
        return raster
    return noted(
        raster,
        f"Of {path}, this was left out: {_listed(found, others)}. To open it, name it as in "
        f"{path.name}#{others[0] + 1}.",
    )


def by_position(raster: Raster, title: str = "") -> list[Series]:
    """A series for each position of the stage (P), and each tile of a mosaic (M, R)."""
    moving = [k for k, axis in enumerate(raster.axes[:-3]) if axis in "PMR"]
    kept = [k for k in range(len(raster.stack)) if k not in moving]
    shape = (*(raster.stack[k] for k in kept), *raster.size)
    places = list(np.ndindex(*(raster.stack[k] for k in moving)))
    return [
        Series(
            f"{title} position {number}".strip() if places[1:] else title,
            shape,
            partial(substack, raster, kept, place),
        )
        for number, place in enumerate(places, start=1)
    ]


def _keys(found: Sequence[Series]) -> list[str]:
    """Each one's title, if that is unique and can be part of a file's name; or else its number."""
    counts = Counter(one.title.casefold() for one in found)
    return [
        one.title
        if counts[one.title.casefold()] == 1 and re.fullmatch(r"(?!\d+$)\w[\w -]*\b", one.title)
        else str(number)
        for number, one in enumerate(found, start=1)
    ]


def _index(path: Path, found: Sequence[Series], key: str) -> int:
    if key.isdecimal() and 1 <= int(key) <= len(found):
        return int(key) - 1
    named = [at for at, one in enumerate(found) if one.title.casefold() == key.casefold()]
    if len(named) != 1:
        fault = "several images" if named else "no image"
        raise ValueError(
            f"{path} has {fault} called {key!r}. It holds {_listed(found, range(len(found)))}."
        )
    return named[0]


def _line(found: Sequence[Series], at: int) -> str:
    return " ".join(f"#{at + 1} {found[at].title} ({size_text(found[at].shape)})".split())


def _listed(found: Sequence[Series], which: Sequence[int]) -> str:
    lines = ", ".join(_line(found, at) for at in which[:_MOST_LISTED])
    return f"{lines} and {len(which) - _MOST_LISTED} more" if which[_MOST_LISTED:] else lines
