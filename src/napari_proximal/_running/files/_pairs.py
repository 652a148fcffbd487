"""Making pairs of dates out of files and folders."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from napari_proximal._running.files._order import TRUTH, Named, Order, order_of, scene_of, side_of
from napari_proximal.io import Profile, expand, open_raster

_AS_GIVEN = Order(True, "as given")
_ADVICE = (
    "Put dates, or words such as before and after, in their names; or give two folders with "
    "equal names in them; or name the files in BEFORE AFTER pairs."
)


class FilePair(NamedTuple):
    """Two files, and how their order is known."""

    before: str
    after: str
    reason: str

    def __str__(self) -> str:
        return f"{self.before}, then {self.after} ({self.reason})"


@dataclass(frozen=True)
class _Candidate:
    name: str
    argument: int
    # Its folders below those that all files share, then its stem.
    names: tuple[str, ...]
    is_typed: bool

    def profile(self) -> Profile:
        # An order that was typed is not second-guessed. The job reports a file that is unreadable.
        with suppress(ValueError):
            return Profile() if self.is_typed else open_raster(self.name).profile
        return Profile()


# What the two files of a pair may have in common, the likeliest first.
_PAIRING_KEYS: tuple[Callable[[tuple[str, ...]], Hashable], ...] = (
    lambda names: (*map(scene_of, names[:-1]), names[-1]),
    lambda names: (names[:-1], scene_of(names[-1], keep_dates=True)),
    lambda names: tuple(map(scene_of, names)),
    lambda names: names[-1],
    lambda names: scene_of(names[-1]),
    lambda names: names[:-1],
)


def pair_up(arguments: list[str]) -> tuple[list[FilePair], list[str]]:
    """The pairs among files, folders and patterns; and warnings. What is in doubt is refused."""
    files = _files(arguments)
    if all(file.is_typed for file in files):
        return _typed_pairs(files)
    files = list({file.name: file for file in files}.values())
    truths = [f for f in files if not f.is_typed and TRUTH.search(" ".join(f.names))]
    warnings = []
    if 0 < len(truths) < len(files) - 1:
        files = [file for file in files if file not in truths]
        warnings.append(f"Left out, as truth rather than dates: {_some(truths)}.")
    groups = _grouped(files)
    if odd := [file for group in groups if len(group) != 2 for file in group]:
        raise ValueError(f"Cannot tell what to pair with {_some(odd)}. {_ADVICE}")
    return [_pair(one, other) for one, other in groups], warnings


def _typed_pairs(files: list[_Candidate]) -> tuple[list[FilePair], list[str]]:
    """A shell sorts what a pattern stands for, so names count for more than places in the line."""
    if len(files) % 2:
        raise ValueError(
            f"This recipe takes its files in BEFORE AFTER pairs, and there are {len(files)}."
        )
    groups = _grouped(files)
    if all(len(group) == 2 for group in groups):
        with suppress(ValueError):
            pairs = [_pair(one, other) for one, other in groups]
            if all(pair.reason != _AS_GIVEN.reason for pair in pairs):
                return pairs, []
    pairs = [_pair(one, other) for one, other in zip(files[::2], files[1::2], strict=True)]
    half, names = len(files) // 2, [file.names[-1] for file in files]
    if half > 1 and names[:half] == names[half:] and len(set(names)) == half:
        return pairs, ["Files are paired as typed. To pair equal names, give the two folders."]
    return pairs, []


def _grouped(files: list[_Candidate]) -> list[list[_Candidate]]:
    """By the key that leaves the fewest files unpaired, or paired with their own side."""
    ways = []
    for key in _PAIRING_KEYS:
        groups = defaultdict(list)
        for file in files:
            groups[key(file.names)].append(file)
        ways.append(list(groups.values()))
    if len(files) == 2:
        return [files]
    return min(ways, key=lambda way: sum(len(g) for g in way if len(g) != 2 or _on_one_side(*g)))


def _on_one_side(one: _Candidate, other: _Candidate) -> bool:
    return side_of(one.names) == side_of(other.names) != 0


def _pair(one: _Candidate, other: _Candidate) -> FilePair:
    start = f"Cannot tell which of {one.name} and {other.name} is the earlier."
    try:
        order = order_of(Named(one.names, one.profile), Named(other.names, other.profile))
    except ValueError as error:
        raise ValueError(f"{start} {error}") from error
    if order is None and (one.argument == other.argument or _on_one_side(one, other)):
        raise ValueError(f"{start} {_ADVICE}")
    is_kept, reason = order or _AS_GIVEN
    before, after = (one, other) if is_kept else (other, one)
    return FilePair(before.name, after.name, reason)


def _files(arguments: list[str]) -> list[_Candidate]:
    found = [(name, at) for at, argument in enumerate(arguments) for name in images_in(argument)]
    paths = [Path(name if Path(name).exists() else name.split(",")[0]) for name, _ in found]
    parts = [(*Path(os.path.abspath(path)).parent.parts, path.stem) for path in paths]  # noqa: PTH100
    shared = len(os.path.commonprefix([one[:-1] for one in parts]))  # noqa: RUF071
    counts = Counter(at for _, at in found)
    return [
        _Candidate(name, at, one[shared:], counts[at] == 1 and Path(name) == Path(arguments[at]))
        for (name, at), one in zip(found, parts, strict=True)
    ]


def images_in(argument: str) -> list[str]:
    """The images of a folder or a pattern, or else of the folders in it. a,b,c are one's bands."""
    if "," in argument and not Path(argument).exists():
        return [argument]
    try:
        found = expand(argument)
    except ValueError:
        found = [path for path in [Path(argument)] if path.is_dir()]
        found = sorted(p for folder in found for p in folder.iterdir() if p.is_dir())
    images: list[Path] = []
    for path in found:
        with suppress(ValueError):
            images += expand(path) if not path.name.startswith(".") or path.is_file() else []
    # A name that stands for nothing is listed with the other failures.
    return list(map(str, images)) or [argument]


def _some(files: list[_Candidate]) -> str:
    names = ", ".join(file.name for file in files[:4])
    return f"{names} and {len(files) - 4} more" if len(files) > 4 else names
