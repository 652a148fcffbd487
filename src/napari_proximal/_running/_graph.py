"""Running one task for each tile, on dask's threads or on a dask.distributed cluster."""

import ctypes
import platform
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import islice
from time import perf_counter, sleep
from typing import Any, TypeAlias

from napari_proximal._core import Callback, CancelledError, Progress, cancels, thread_count
from napari_proximal._running._tiles import Tile

Keep: TypeAlias = Callable[[Tile, Any], Any]

_REPORT_SECONDS = 0.2
_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 120
_STOP: ContextVar[Callable[[], bool] | None] = ContextVar("stop", default=None)


def stop_requested(progress: Progress) -> bool:
    """An `on_step` for use inside a task: true once the run it is part of is cancelled."""
    is_stopped = _STOP.get()
    return is_stopped is not None and is_stopped()


def run_tiles(
    work: Callable[[Tile], Any],
    tiles: Sequence[Tile],
    keep: Keep = lambda tile, result: result,
    scheduler: Any = None,
    on_step: Callback | None = None,
    stage: str = "Working on tiles",
    workers: int | None = None,
) -> list[Any]:
    """`keep(tile, work(tile))` for each tile. `keep` runs in this process.

    `scheduler` is the address of a dask.distributed scheduler, or a `Client`. Without one,
    `workers` local threads do the work, and call `keep` and `on_step` one at a time.
    """
    began, kept = perf_counter(), dict[int, Any]()

    def take(index: int, result: Any) -> None:
        kept[index] = keep(tiles[index], result)

    def report() -> bool:
        progress = Progress(len(kept), perf_counter() - began, len(kept) / len(tiles), stage=stage)
        return cancels(on_step, progress)

    if scheduler is None:
        _on_threads(work, tiles, take, report, workers or thread_count())
    else:
        with _connected(scheduler) as client:
            _on_cluster(work, tiles, take, report, client)
    return [kept[index] for index in range(len(tiles))]


def _on_threads(
    work: Callable[[Tile], Any],
    tiles: Sequence[Tile],
    take: Callable[[int, Any], None],
    report: Callable[[], bool],
    workers: int,
) -> None:
    from dask.threaded import get

    stop, lock = threading.Event(), threading.Lock()
    # An error that passes through dask ends in a reference cycle, which keeps the run's stores.
    errors: list[Exception] = []

    def is_stopped() -> bool:
        with lock:
            if not stop.is_set() and report():
                stop.set()
        return stop.is_set()

    def task(index: int) -> None:
        if stop.is_set():
            return
        try:
            result = work(tiles[index])
            with lock:
                if not stop.is_set():  # A tile that was stopped is unfinished.
                    take(index, result)
            if is_stopped():
                raise CancelledError
        except Exception as error:
            errors.append(error)
            stop.set()

    # dask breaks ties by descending key, so the keys count down to run the tiles in order.
    graph = {f"tile-{len(tiles) - k:08}": (partial(task, k),) for k in range(len(tiles))}
    with futures.ThreadPoolExecutor(workers, "proximal-tile", _STOP.set, (is_stopped,)) as pool:
        try:
            get(graph, list(graph), pool=pool)
        finally:
            stop.set()
    if platform.libc_ver()[0] == "glibc":
        # It keeps what a thread has freed for that thread, so later work would come on top.
        ctypes.CDLL(None).malloc_trim(0)
    if errors:
        del errors[1:]
        raise errors.pop()


def _on_cluster(
    work: Callable[[Tile], Any],
    tiles: Sequence[Tile],
    take: Callable[[int, Any], None],
    report: Callable[[], bool],
    client: Any,
) -> None:
    from distributed import KilledWorker

    # `work` may hold a scene. As a task it is sent once, and unlike scattered data it outlives
    # a worker.
    shared = client.submit(partial(lambda held: held, work), pure=False)
    waiting, running, worker_seen = enumerate(tiles), dict[Any, int](), perf_counter()
    try:
        while True:
            if threads := sum(client.nthreads().values()):
                worker_seen = perf_counter()
            elif perf_counter() - worker_seen > _NO_WORKER_SECONDS:
                raise ValueError("The cluster has no workers. Start some with `dask worker`.")
            # Results wait on the workers until they are fetched, so start only a few ahead.
            for index, tile in islice(waiting, max(2 * threads + 1 - len(running), 0)):
                running[client.submit(partial(_call, tile), shared, pure=False)] = index
            if not running:
                return
            deadline = perf_counter() + _REPORT_SECONDS
            while perf_counter() < deadline and not any(future.done() for future in running):
                sleep(0.01)
            for future in [future for future in running if future.done()]:
                try:
                    result = future.result(timeout=_CONNECT_SECONDS)
                except TimeoutError:  # Lost with its worker; it is being computed again.
                    continue
                take(running.pop(future), result)
            if report():
                raise CancelledError
    except KilledWorker as error:
        raise ValueError(
            "A tile has killed several workers in turn. Give them more memory, or choose a "
            "smaller tile."
        ) from error
    except Exception as error:
        if client.status != "running" or isinstance(error, futures.CancelledError):
            raise ValueError("The connection to the dask scheduler was lost.") from error
        raise
    finally:
        if client.status == "running":
            client.cancel([*running, shared])


def _call(tile: Tile, work: Callable[[Tile], Any]) -> Any:
    return work(tile)


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    with ExitStack() as stack:
        try:
            if isinstance(scheduler, str):
                from distributed import Client

                own = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                scheduler = stack.enter_context(own)
        except ImportError as error:
            raise ValueError(
                "A scheduler needs dask.distributed: pip install distributed."
            ) from error
        except (OSError, ValueError) as error:
            raise ValueError(
                f"No dask scheduler answers at {scheduler}. Check the address (tcp://host:port)."
            ) from error
        yield scheduler
