"""Shortening long names so that they can still be told apart."""

from collections.abc import Callable, Iterable
from itertools import groupby
from os.path import commonprefix


def shorten(name: str, others: Iterable[str], fits: Callable[[str], bool]) -> str:
    """As much of `name` as fits, around its two ends and where it differs from similar names."""
    if fits(name):
        return name
    shared = (commonprefix([name, other]) for other in others if other != name)  # noqa: RUF071
    differences = sorted(set(map(len, shared)))
    # A suffix such as "denoised" says more than the start of a long file name.
    anchors = [(0, 2), (len(name) - 1, 0.6), *((at, 1) for at in differences[-2:])]
    ranked = sorted(range(len(name)), key=lambda i: min(abs(i - at) * k for at, k in anchors))
    for count in reversed(range(len(name))):
        kept = set(ranked[:count])
        runs = groupby(range(len(name)), kept.__contains__)
        text = "".join("".join(name[i] for i in run) if is_kept else "…" for is_kept, run in runs)
        if fits(text):
            return text
    return "…"
