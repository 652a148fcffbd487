"""The records of a run: how a tool's keywords become them, and the result that reports them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any, Self

from napari_proximal._core import Array, History, Settings, ToolResult

MAX_ITER = 2000


@dataclass(frozen=True, kw_only=True)
class Record:
    """Values that belong together, each named as its keyword is. None is still to be estimated."""

    @classmethod
    def of(cls, keywords: Settings) -> Self:
        """From its own keywords. One that the tool does not have keeps its default."""
        return cls(**{f.name: keywords[f.name] for f in fields(cls) if f.name in keywords})

    def settings(self) -> dict[str, Any]:
        """The keywords that give this record again."""
        return {f.name: getattr(self, f.name) for f in fields(self)}


@dataclass(frozen=True, kw_only=True)
class SolverOptions(Record):
    """Which algorithm runs, and when it stops."""

    solver: str = "auto"
    tol: float | None = None
    max_iter: int = MAX_ITER


def numbers_for_each(
    given: Any, count: int, name: str, each: str, nonzero: Callable[[Iterable[float]], bool]
) -> tuple[float, ...] | None:
    """`count` numbers, none negative. `nonzero` says if `all` must be positive, or just `any`."""
    if given is None:
        return None
    try:
        numbers = () if isinstance(given, str) else tuple(float(number) for number in given)
    except (TypeError, ValueError):
        numbers = ()
    is_valid = all(0 <= number < math.inf for number in numbers) and nonzero(numbers)
    if len(numbers) != count or not is_valid:
        raise ValueError(
            f"{name} must be one positive number for each {each} ({count} here), not {given!r}."
        )
    return numbers


@dataclass(frozen=True, eq=False)
class Restoration(ToolResult):
    """A restored image.

    Attributes
    ----------
    image : The result, in the units and the order of axes of the input.
    history : The convergence record; its `status` says how the run ended.
    settings : Every option used, estimates included. Passing them again repeats the run.
    psf : From `deblur`, the kernel that was used or estimated; a list if the channels differ.
    """

    image: Array = field(repr=False)
    history: History
    settings: dict[str, Any]
    psf: Any = field(default=None, repr=False, kw_only=True)

    @property
    def converged(self) -> bool:
        """False if the run was cancelled, diverged or reached `max_iter`."""
        return self.history.status in ("converged", "finished")
