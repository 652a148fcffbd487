"""What benchmarks share: data, clocks, memory and tables."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
DATA = Path(os.environ.get("PROXIMAL_DATA", ROOT.parent / "shared" / "data"))
SMALL_PHOTOS = ("airplane", "cameraman", "house", "monarch", "parrot", "peppers", "starfish")
DETAILS = "Details, which the manual leaves out:"  # What follows it in a section is only printed.


def photo(name: str) -> np.ndarray:
    """A test photograph in [0, 1], as float32."""
    return np.asarray(Image.open(DATA / "photos" / f"{name}.png").convert("L"), np.float32) / 255


def psnr(estimate: np.ndarray, truth: np.ndarray, peak: float = 1.0) -> float:
    return float(10 * np.log10(peak**2 / np.mean((estimate - truth) ** 2, dtype=np.float64)))


def seconds(work: Callable[[], Any]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


def best_time(work: Callable[[], Any], repeats: int = 3) -> float:
    return min(seconds(work) for _ in range(repeats))


def in_fresh_process(code: str, **environment: str) -> str:
    """Run Python code in a new interpreter and return the last line it prints."""
    command, env = [sys.executable, "-c", code], os.environ | environment
    done = subprocess.run(command, env=env, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE)
    return done.stdout.splitlines()[-1]


def peak_memory(reset: bool = False) -> int:
    """The most bytes this process has held (Linux). `reset` first forgets the past."""
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
