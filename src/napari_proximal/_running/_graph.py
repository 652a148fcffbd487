"""Running one task for each tile, on dask's threads or on a dask.distributed cluster."""

import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from time import perf_counter, sleep
from typing import Any, TypeAlias, TypeVar

from napari_proximal._core import Callback, CancelledError, Progress, cancels, thread_count
from napari_proximal._running._tiles import Tile

R = TypeVar("R")
# Yields (index of a tile, result) as tasks end, and None while it waits for one.
Arrivals: TypeAlias = Generator[tuple[int, Any] | None, None, None]

_PATIENCE = 0.2
_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 120
_STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def stop_requested(progress: Progress) -> bool:
    """An `on_step` for use inside a task: true once the run it is part of has been given up."""
    stop = _STOP.get()
    return stop is not None and stop.is_set()


def run_tiles(
    work: Callable[[Tile], R],
    tiles: Sequence[Tile],
    *,
    scheduler: Any = None,
    on_step: Callback | None = None,
    stage: str = "Working on tiles",
    workers: int | None = None,
) -> Iterator[tuple[Tile, R]]:
    """Yield each tile with `work(tile)`, as they finish. Only a few are in memory at a time.

    `scheduler` is the address of a dask.distributed scheduler, or a `Client`. Without one,
    `workers` local threads do the work.
    """
    if scheduler is None:
        arrivals = _on_threads(work, tiles, workers or thread_count())
    else:
        arrivals = _on_cluster(work, tiles, scheduler)
    began, done = perf_counter(), 0
    with closing(arrivals):
        for arrival in arrivals:
            if arrival is not None:
                done += 1
                yield tiles[arrival[0]], arrival[1]
            progress = Progress(done, perf_counter() - began, done / len(tiles), stage=stage)
            if cancels(on_step, progress):
                raise CancelledError


def _tasks(work: Callable[[Tile], Any], tiles: Sequence[Tile]) -> list[Any]:
    """The graph: `work`, which may be large, is one node that every task depends on."""
    import dask

    name = f"tile-{uuid.uuid4().hex}"
    shared = dask.delayed(_Opaque(work), name=f"work-{name}", traverse=False)
    call = dask.delayed(_call, pure=False)
    # Of tasks that are otherwise equal, dask starts with the last name.
    return [
        call(shared, _Opaque(tile), dask_key_name=f"{name}-{len(tiles) - index:08}")
        for index, tile in enumerate(tiles)
    ]


class _Opaque:
    """Keeps dask from looking inside a value."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(work: _Opaque, tile: _Opaque) -> list[Any]:
    # In a list, from which the result can be taken while dask still holds on to it.
    return [work.value(tile.value)]


def _on_threads(work: Callable[[Tile], Any], tiles: Sequence[Tile], workers: int) -> Arrivals:
    import dask

    tasks = _tasks(work, tiles)
    indexes = {task.key: index for index, task in enumerate(tasks)}
    finished: queue.Queue[tuple[int, Any]] = queue.Queue(maxsize=1)
    stop = threading.Event()

    def hand_over(key: Any, result: Any, *_: Any) -> None:
        while key in indexes and result:
            if stop.is_set():
                raise CancelledError
            with suppress(queue.Full):
                finished.put((indexes[key], result[0]), timeout=_PATIENCE)
                result.clear()

    def compute(pool: ThreadPoolExecutor) -> None:
        _STOP.set(stop)  # dask may hand this thread's context on to its tasks.
        hooks = [(None, None, None, hand_over, None)]
        dask.compute(*tasks, scheduler="threads", pool=pool, callbacks=hooks, optimize_graph=False)

    with (
        ThreadPoolExecutor(workers, "proximal-tile", _STOP.set, (stop,)) as pool,
        ThreadPoolExecutor(1, "proximal-scene") as driver,
    ):
        run = driver.submit(compute, pool)
        try:
            for _ in tasks:
                while (arrival := _next(finished)) is None:
                    if run.done():
                        run.result()
                    yield None
                yield arrival
        finally:
            stop.set()


def _next(finished: "queue.Queue[Any]") -> Any:
    try:
        return finished.get(timeout=_PATIENCE)
    except queue.Empty:
        return None


def _on_cluster(work: Callable[[Tile], Any], tiles: Sequence[Tile], scheduler: Any) -> Arrivals:
    with ExitStack() as stack:
        client = _connect(scheduler, stack)
        stack.enter_context(_while_connected(client))
        from distributed import KilledWorker

        waiting = enumerate(_tasks(work, tiles))
        running: dict[Any, int] = {}
        stack.callback(lambda: client.cancel(list(running)))
        staffed = perf_counter()
        while True:
            if threads := sum(client.nthreads().values()):
                staffed = perf_counter()
            elif perf_counter() - staffed > _NO_WORKER_SECONDS:
                raise ValueError("The cluster has no workers. Start some with `dask worker`.")
            # Results wait on the workers until they are fetched, so start only a few ahead.
            for index, task in islice(waiting, max(2 * threads + 1 - len(running), 0)):
                running[client.compute(task, optimize_graph=False)] = index
            if not running:
                return
            patience = perf_counter() + _PATIENCE
            while perf_counter() < patience and not any(future.done() for future in running):
                sleep(0.01)
            for future in [future for future in running if future.done()]:
                try:
                    result = future.result(timeout=_CONNECT_SECONDS)
                except TimeoutError:  # Lost with its worker; it is being computed again.
                    continue
                except KilledWorker as error:
                    raise ValueError(
                        "A tile has killed several workers in turn. Give them more memory, or "
                        "choose a smaller tile."
                    ) from error
                yield running.pop(future), result[0]
            yield None


@contextmanager
def _while_connected(client: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if client.status != "running" or isinstance(error, futures.CancelledError):
            raise ValueError("The connection to the dask scheduler was lost.") from error
        raise


def _connect(scheduler: Any, stack: ExitStack) -> Any:
    if not isinstance(scheduler, str):
        return scheduler
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("A scheduler needs dask.distributed: pip install distributed.") from error
    try:
        return stack.enter_context(
            Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        )
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No dask scheduler answers at {scheduler}. Check the address (tcp://host:port)."
        ) from error
