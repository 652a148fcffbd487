"""The notes and warnings that come with a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar


@dataclass(frozen=True, eq=False, kw_only=True)
class Remarks:
    """The sentences that come with every result.

    Attributes
    ----------
    notes : What the run found or assumed.
    warnings : Why the result may not be what was wanted, and what to try.
    """

    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)


R = TypeVar("R", bound=Remarks)
_COLLECTED: ContextVar[list[Remarks] | None] = ContextVar("remarks", default=None)


def note(text: str) -> None:
    """Add to the notes of the tool that is running in this thread."""
    pass_on(Remarks(notes=(text,)))


def warn(text: str) -> None:
    """Add to the warnings of the tool that is running in this thread."""
    pass_on(Remarks(warnings=(text,)))


def pass_on(result: Any) -> None:
    """Repeat the notes and warnings of another result."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(with_remarks(Remarks(), result))


@contextmanager
def listening() -> Iterator[list[Remarks]]:
    """Collect what is noted and warned of. A tool that is called meanwhile keeps its own."""
    collected: list[Remarks] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def with_remarks(result: R, *others: Remarks) -> R:
    """Put the sentences of `others` before those of `result`, each once."""
    for kind in ("notes", "warnings"):
        texts = (text for one in (*others, result) for text in getattr(one, kind, ()))
        object.__setattr__(result, kind, tuple(dict.fromkeys(texts)))
    return result
