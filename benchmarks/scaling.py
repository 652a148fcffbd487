"""Time and memory against image size, the gain from more cores, and the cost of starting."""

import json
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
from skimage.data import camera

import napari_proximal as px
from benchmarks._harness import best_time, in_fresh_process, peak_memory, seconds, table

SIZES = (512, 2048, 4096)
PSF = np.outer(*[np.exp(-(np.arange(-6, 7) ** 2) / 8)] * 2)
WORK: dict[str, Callable[[np.ndarray], Any]] = {
    "ROF": lambda f: px.denoise(f, prior="tv", weight=0.1),
    "Default denoise": lambda f: px.denoise(f),
    "TV deblurring": lambda f: px.deblur(
        f, PSF, prior="tv", weight=1e-3, boundary="reflect", tol=0, max_iter=25
    ),
}


def noisy(size: int) -> np.ndarray:
    image = np.random.default_rng(0).standard_normal((size, size), np.float32)
    image *= 25.5
    image += np.pad(camera(), (0, max(size - 512, 0)), "symmetric")[:size, :size]
    image /= 255
    return image


def measure(work: str, size: int) -> None:
    """Print the time of a call, and the most memory it adds, in float32 copies of the image."""
    WORK[work](noisy(128))
    image = noisy(size)
    before = peak_memory(reset=True)
    first = seconds(lambda: WORK[work](image))
    copies = (peak_memory() - before) / image.nbytes
    time = min(first, best_time(lambda: WORK[work](image), 3)) if first < 3 else first
    print(json.dumps([time, copies]))


def measured(work: str, size: int, **environment: str) -> list[float]:
    code = f"from benchmarks.scaling import measure; measure({work!r}, {size})"
    return json.loads(in_fresh_process(code, **environment))


def gain(work: str) -> float:
    """One core's time over that of all, measured in turns."""
    turns = [
        (measured(work, 1024, NUMBA_NUM_THREADS="1")[0], measured(work, 1024)[0]) for _ in range(2)
    ]
    alone, together = np.min(turns, axis=0)
    return alone / together


def timed_code(code: str, **environment: str) -> float:
    clock = f"from time import perf_counter as now; began = now(); {code}; print(now() - began)"
    return float(in_fresh_process(clock, **environment))


def run() -> str:
    figures = {(work, size): measured(work, size) for work in WORK for size in SIZES}
    sizes = [
        [f"{size}²", *("{:.3f} s, {:.1f} copies".format(*figures[work, size]) for work in WORK)]
        for size in SIZES
    ]
    sizes.append(["Gain from all cores, 1024²", *(f"{gain(work):.2f}×" for work in WORK)])

    starts = [
        [f"`{code}`", f"{min(timed_code(code) for _ in range(3)):.3f} s"]
        for code in (
            "import napari_proximal",
            "from napari_proximal import denoise",
            "from skimage.restoration import denoise_tv_chambolle",
        )
    ]
    for work in WORK:
        call = f"from benchmarks.scaling import WORK, noisy; WORK[{work!r}](noisy(512))"
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (timed_code(call, NUMBA_CACHE_DIR=cache) for _ in range(2))
        starts.append([f"{work}, first call of a process at 512²", f"{warm:.1f} s ({cold:.1f} s)"])
    return f"""## Size, cores and starting

Each cell is a new process: the time of a warm call, and the most memory that the call adds, result
included, in float32 copies of `skimage.data.camera`, mirrored, with noise 0.1. ROF runs to
`tol=0.001`; deblurring runs 25 iterations. A call over 3 s is timed once, and pays for the first
touch of fresh memory.

{table(["Size", *WORK], sizes)}

A first call includes its imports and loading the kernels. In brackets, the very first on a machine,
which compiles them.

{table(["Starting", "Time"], starts)}"""
