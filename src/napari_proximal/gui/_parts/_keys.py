"""Single keys, bound for a while."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

from napari.utils.key_bindings import coerce_keybinding

# Two widgets may bind one key, and let go of it in either order.
_covered: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
_released: WeakSet[Any] = WeakSet()


class Keys:
    """Binds keys on the viewer or on layers, and gives them back as they were.

    The selected layer gets a key before the viewer does, so a tool binds its own layers too.
    """

    def __init__(self, actions: Mapping[str, Callable[[], Any]]) -> None:
        self._actions = actions
        self._bound: list[tuple[Any, Any, Any]] = []

    def bind(self, provider: Any) -> None:
        for name, action in self._actions.items():
            key, handler = coerce_keybinding(name), _handler(action)
            _covered[handler] = provider.keymap.get(key)
            provider.bind_key(key, handler, overwrite=True)
            self._bound.append((ref(provider), key, handler))

    def release(self) -> None:
        while self._bound:
            reference, key, handler = self._bound.pop()
            _released.add(handler)
            provider = reference()
            while provider is not None and (top := provider.keymap.get(key)) in _released:
                provider.bind_key(key, _covered[top], overwrite=True)


def _handler(action: Callable[[], Any]) -> Callable[[Any], None]:
    def handle(_provider: Any) -> None:
        action()

    return handle
