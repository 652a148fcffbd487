"""Connecting Qt's signals and timers without keeping a closed widget alive."""

import inspect
import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer


class Owned(QObject):
    """An object that Qt deletes with its owner. (PyQt's stubs want an owner of the same class.)"""

    def __init__(self, owner: Any) -> None:
        super().__init__(owner)


def plain_slot(slot: Callable[..., Any], *args: Any) -> Callable[..., Any]:
    """Call `slot(*args)` whatever the signal sends. The owner of a method is held weakly."""
    if not inspect.ismethod(slot):
        return lambda *_: slot(*args)
    method = weakref.WeakMethod(slot)
    return lambda *_: (alive := method()) and alive(*args)


def when_destroyed(target: QObject, method: Callable[[], Any]) -> None:
    """Call a method of `target`, which must not touch Qt, when Qt deletes it."""
    slot = plain_slot(method)
    target.destroyed.connect(slot)
    # Held from outside: the garbage collector would otherwise empty the slot along with the
    # widget, and Qt would crash on calling it.
    weakref.finalize(target, id, slot)


def delayed(owner: QObject, slot: Callable[[], Any], milliseconds: int = 0) -> QTimer:
    """A timer that calls `slot` once for each `start`, unless `owner` has gone by then."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(slot)
    return timer
