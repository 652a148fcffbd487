"""Changing the user's layers and viewer for a while, and putting them back."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Overrides:
    """Sets attributes of the user's objects, and remembers what they were."""

    def __init__(self) -> None:
        self._originals: dict[tuple[int, str], tuple[Any, Any]] = {}

    def set(self, owner: Any, **values: Any) -> None:
        self.remember(owner, *values)
        for name, value in values.items():
            setattr(owner, name, value)

    def remember(self, owner: Any, *names: str) -> None:
        for name in names:
            self._originals.setdefault((id(owner), name), (owner, getattr(owner, name)))

    def restore(self) -> None:
        originals, self._originals = self._originals, {}
        for (_, name), (owner, value) in originals.items():
            setattr(owner, name, value)


def select(viewer: Any, layers: list[Any]) -> None:
    """Select those of `layers` that are still there, if any."""
    present = {layer for layer in layers if layer in viewer.layers}
    if present and present != set(viewer.layers.selection):
        viewer.layers.selection = present


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """Leave the user's selection, and so their drawing tool, as it is."""
    selected = list(viewer.layers.selection)
    yield
    select(viewer, selected)
