"""What the benchmarks of whole scenes share: their grid, and a timed run of the command."""

import json
import math
import os
import statistics
from typing import Any

import rasterio

from benchmarks._harness import in_fresh_process

PLACE = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 399960, 0, -10, 5400000)}
HEADER = ["Scene", "Seconds", "Seconds a megapixel", "Ratio"]
_RUN = """
import json, time
from benchmarks._harness import peak_memory
from napari_proximal.cli import main
assert main({warm!r}) == 0
began = time.perf_counter()
assert main({words!r}) == 0
print(json.dumps([time.perf_counter() - began, peak_memory()]))
"""


def sides(full: int) -> tuple[int, int]:
    """A scene of a tenth of the pixels, and the full one; PROXIMAL_SCENE_SIDE sets another."""
    side = int(os.environ.get("PROXIMAL_SCENE_SIDE", full))
    return round(side / math.sqrt(10)), side


def timed(warm: list[str], runs: dict[int, list[str]], repeats: int = 1) -> dict[int, list[Any]]:
    """Run the command for each side after `warm`. Give the cells of HEADER, and the peak GiB."""
    rows, paces = {}, []
    for side, words in runs.items():
        script = _RUN.format(warm=warm, words=words)
        times, peaks = zip(
            *(json.loads(in_fresh_process(script)) for _ in range(repeats)), strict=True
        )
        seconds, peak = statistics.median(times), max(peaks)
        paces.append(seconds / side**2 * 1e6)
        ratio = f"{paces[-1] / paces[0]:.2f}" if rows else ""
        rows[side] = [
            f"{side}²",
            f"{seconds:.1f}",
            f"{paces[-1]:.3f}",
            ratio,
            f"{peak / 2**30:.2f}",
        ]
    return rows
