"""Single keys, bound for a while."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import ref

from napari.utils.key_bindings import coerce_keybinding


class Keys:
    """Binds keys on the viewer or on layers, and gives them back as they were.

    The selected layer hears a key before the viewer does, so a tool binds its own layers too.
    """

    def __init__(self, actions: Mapping[str, Callable[[], Any]]) -> None:
        self._actions = actions
        self._bound: list[tuple[Any, Any, Any, Any]] = []

    def bind(self, provider: Any) -> None:
        self._bound = [entry for entry in self._bound if entry[0]() is not None]
        for name, action in self._actions.items():
            key = coerce_keybinding(name)
            handler, earlier = _handler(action), provider.keymap.get(key)
            provider.bind_key(key, handler, overwrite=True)
            self._bound.append((ref(provider), key, handler, earlier))

    def release(self) -> None:
        while self._bound:
            reference, key, handler, earlier = self._bound.pop()
            if (provider := reference()) is not None and provider.keymap.get(key) is handler:
                provider.bind_key(key, earlier, overwrite=True)


def _handler(action: Callable[[], Any]) -> Callable[[Any], None]:
    def handle(_provider: Any) -> None:
        action()

    return handle
