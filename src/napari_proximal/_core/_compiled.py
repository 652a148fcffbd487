"""Compiling kernels and running them on all cores.

Kernels are serial, free of the GIL, and work on a range of rows; `in_parallel` hands the ranges
to a pool of threads. numba's own `parallel=True` is never used: its `workqueue` layer aborts the
process when two tools run at once, and it compiles several times more slowly.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from napari_proximal._core._kernel_cache import stamped

# Everything that helps vectorisation, but NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
# No kernel is passed as a function pointer.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Waking a thread costs about as much as this many elementwise updates.
_WORK_PER_THREAD = 60_000

# glibc gives freed arrays back to the system until it has seen a large one freed, and faulting
# their pages in again can double the time of a solve at 512². This block is never touched.
np.empty(2**25 - 2**16, np.uint8)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, and keep the machine code on disk."""
    return _compile(function, fastmath=_FASTMATH)


def exact_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `kernel`, for formulas whose order of operations guards against cancellation."""
    return _compile(function, fastmath=False)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call. It compiles faster than a `kernel`."""
    return register_jitable(fastmath=_FASTMATH, **_OPTIONS)(function)


def exact_inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `inner`, with the order of operations of an `exact_kernel`."""
    return register_jitable(fastmath=False, **_OPTIONS)(function)


def ufunc_of(formula: Callable[..., float]) -> np.ufunc:
    """Compile a formula of float64 numbers into a ufunc, at once."""
    signature = numba.float64(*[numba.float64] * formula.__code__.co_argcount)
    return _cached(partial(numba.vectorize, [signature]), formula).ufunc


def _compile(function: Callable[..., Any], fastmath: Any) -> Callable[..., Any]:
    return _cached(partial(numba.njit, nogil=True, fastmath=fastmath, **_OPTIONS), function)


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return decorator(cache=True)(stamped(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written to.
        return decorator()(function)


def aligned(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that begin a line of the cache, so that no vector of a kernel straddles two."""
    size = math.prod(shape if isinstance(shape, tuple) else [shape]) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def thread_count() -> int:
    """The cores to use: all of them, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(max(thread_count() - 1, 1), thread_name_prefix="proximal-kernel")


def split(count: int, work: int) -> list[tuple[int, int]]:
    """Cut range(count) into one band for each thread that `work` elementwise updates can feed."""
    bands = max(1, min(thread_count(), count, work // _WORK_PER_THREAD))
    return list(pairwise(count * band // bands for band in range(bands + 1)))


def run_together(function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> list[Any]:
    """Call `function` with each tuple of arguments, on all cores, and return the results."""
    if len(calls) < 2 or thread_count() == 1:
        return [function(*call) for call in calls]
    # Cancelled work stays in the pool's queue for a while, and must not keep its arrays alive.
    waiting = {k: partial(function, *call) for k, call in enumerate(calls)}

    def run(k: int) -> Any:
        return waiting.pop(k)()

    futures = {k: _pool(os.getpid()).submit(run, k) for k in range(1, len(calls))}
    results = {0: run(0)}
    # The caller takes whatever no thread has begun, so it never waits for a busy pool.
    results |= {k: run(k) for k, future in futures.items() if future.cancel()}
    return [results[k] if k in results else futures[k].result() for k in range(len(calls))]


def in_parallel(function: Callable[..., Any], count: int, *args: Any, work: int) -> list[Any]:
    """Call `function(start, stop, *args)` on bands of range(count), and return the results.

    `work` is roughly the number of elementwise updates in all; small jobs stay on one thread.
    """
    return run_together(function, [(start, stop, *args) for start, stop in split(count, work)])
