"""Which of two images is the earlier. The command and the window both ask here."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from napari_proximal.io import Profile, date_in_metadata, date_in_name, without_dates

TRUTH = re.compile(r"truth|(?<![a-z])(gt|labels?|reference)(?![a-z])", re.IGNORECASE)

_EVENT = r"(?:event|fire|flood|storm|quake|disaster|change)?"
_SIDE = re.compile(rf"(?P<before>before|pre{_EVENT})|after|post{_EVENT}")
# These also occur by chance, as in New York or Landsat's tier T1, so a date overrules them.
_HINTS = {"old": 1, "first": 1, "earlier": 1, "new": 2, "second": 2, "later": 2}
_NUMBERED = re.compile(r"(?<![a-z\d])(?:t|time|date)(\d\d?)(?![a-z\d])", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_A-Za-z]+")


class Named(NamedTuple):
    """An image by the names of its folders and then its own, with a way to its metadata."""

    names: tuple[str, ...]
    profile: Callable[[], Profile] = Profile


class Order(NamedTuple):
    """Whether two images were given the earlier first, and how that is known."""

    is_kept: bool
    reason: str


def order_of(one: Named, other: Named) -> Order | None:
    """By names, then by metadata; None if neither tells. Doubtful dates raise a ValueError."""
    differing = [(a, b) for a, b in zip(one.names[::-1], other.names[::-1], strict=False) if a != b]
    by_word = next(filter(None, (side_of([b]) - side_of([a]) for a, b in differing)), 0)
    try:
        dates = (_gap(date_in_name(a), date_in_name(b)) for a, b in differing)
        by_date = next(filter(None, dates), 0)
    except ValueError:
        if not by_word:
            raise
        by_date = 0
    if by_word * by_date < 0:
        raise ValueError("The dates in their names say one order and the words the other.")
    if by_date:
        return Order(by_date > 0, "by the dates in their names")
    if by_word := by_word or next(filter(None, (_hint(a, b) for a, b in differing)), 0):
        return Order(by_word > 0, "by their names")
    if gap := _gap(date_in_metadata(one.profile()), date_in_metadata(other.profile())):
        return Order(gap > 0, "by the dates in their metadata")
    return None


def side_of(names: Sequence[str]) -> int:
    """-1 for names that say before, 1 for those that say after, and else 0."""
    found = filter(None, (_SIDE.fullmatch(word) for name in names for word in _words(name)))
    return sum({-1 if one["before"] else 1 for one in found})


@lru_cache(maxsize=4096)
def scene_of(name: str, keep_dates: bool = False) -> tuple[str, ...]:
    """The words of a name, less those that tell its time."""
    words = _words(_NUMBERED.sub(" ", name if keep_dates else without_dates(name)))
    return tuple(word for word in words if word not in _HINTS and not _SIDE.fullmatch(word))


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]


def _gap(one: tuple[int, ...] | None, other: tuple[int, ...] | None) -> int:
    """Above zero if `other` is the later, as far as both are stated."""
    return next((b - a for a, b in zip(one or (), other or (), strict=False) if a != b), 0)


def _hint(one: str, other: str) -> int:
    if {one, other} == {"A", "B"}:  # The folders of change benchmarks such as LEVIR-CD.
        return 1 if one == "A" else -1
    own = [set(_words(one)) - set(_words(other)), set(_words(other)) - set(_words(one))]
    ranks = [tuple(sorted(_HINTS[word] for word in words if word in _HINTS)) for words in own]
    numbers = [tuple(map(int, _NUMBERED.findall(name))) for name in (one, other)]
    return _gap(*numbers) or _gap(*ranks)
