"""Keeping numba's cache from outliving the code that it was compiled from.

numba checks only a kernel's own file, but compiles in the kernels that it calls and the constants
that it reads, wherever they live. It names the cache file after the function's qualified name, so
a digest of those other sources goes into that name.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]


def stamped(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, under a name that changes with anything of ours that it could compile in."""
    digest, seen, waiting = hashlib.sha256(), {function.__module__}, [function.__globals__]
    while waiting:
        for name, value in sorted(waiting.pop().items()):
            if _is_constant(value):
                digest.update(name.encode() + _bytes_of(value))
            elif (home := _home(value)) and home.__name__ not in seen and _compiles(home):
                seen.add(home.__name__)
                digest.update(_source(home))
                waiting.append(vars(home))
    function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    return function


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | np.number | np.ndarray)


def _bytes_of(value: Any) -> bytes:
    if isinstance(value, tuple):
        return b",".join(map(_bytes_of, value))
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def _home(value: Any) -> ModuleType | None:
    """The module of this package that `value` is, or that defines it as a function."""
    if isinstance(value, ModuleType):
        name = value.__name__
    elif callable(value) and not isinstance(value, type):
        name = getattr(value, "__module__", None) or ""
    else:
        return None
    return sys.modules.get(name) if name.partition(".")[0] == _PACKAGE else None


@cache
def _compiles(module: ModuleType) -> bool:
    """Whether the module holds numba, an intrinsic, a kernel or a decorator that makes one."""
    homes = (
        value.__name__ if isinstance(value, ModuleType) else type(value).__module__
        for value in vars(module).values()
    )
    return bool({"inner", "exact_inner"} & vars(module).keys()) or any(
        home.startswith("numba") for home in homes
    )


@cache
def _source(module: ModuleType) -> bytes:
    path = Path(module.__file__ or "")
    return path.read_bytes() if path.is_file() else b""  # A frozen program has no sources.
