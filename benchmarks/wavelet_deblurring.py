"""Wavelet-ℓ¹ deblurring, beside PyProximal's FISTA with PyWavelets."""

import contextlib
from time import perf_counter

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import ProximalGradient

import napari_proximal as px
from benchmarks._harness import seconds, table
from benchmarks._lauga import PSF, SETTING, WEIGHT, Deblurring, deblurring
from benchmarks.speed import ACCURACY, CosineBlur

PATIENCE = 12


class StopError(Exception):
    """Ends the peer's run from its callback."""


def ours(case: Deblurring, **options: float) -> px.Restoration:
    prior = {"prior": "wavelet", "wavelet": "haar", "levels": case.levels, "weight": WEIGHT}
    return px.deblur(case.observed[0], PSF, boundary="reflect", **prior, **options)


def peer(case: Deblurring, optimum: float, patience: float) -> tuple[int, float, float]:
    """Its iterations, seconds and error, once it is accurate or has had `patience` seconds."""
    image = case.observed[0]
    basis = pylops.signalprocessing.DWT2D(image.shape, level=case.levels, dtype=np.float32)
    # The one low-pass coefficient is free in our objective; its penalty here is a constant, nearly.
    prior = pyproximal.Orthogonal(pyproximal.L1(sigma=WEIGHT), basis)
    misfit = pyproximal.L2(Op=CosineBlur(PSF, image.shape), b=image.ravel())
    iteration, spent, error, began = 0, 0.0, np.inf, perf_counter()

    def watch(x: np.ndarray) -> None:
        nonlocal iteration, spent, error, began
        iteration, spent = iteration + 1, spent + perf_counter() - began
        if iteration % 10 == 0 or spent > patience:
            error = case.problem.objective(x.reshape(case.observed.shape)) / optimum - 1
            if error <= ACCURACY or spent > patience:
                raise StopError
        began = perf_counter()

    with contextlib.suppress(StopError):
        options = {"tau": 1.0, "niter": 10_000, "acceleration": "fista", "callback": watch}
        ProximalGradient(misfit, prior, image.ravel(), **options)
    return iteration, spent, error


def race(size: int, lead: float) -> list[str]:
    case = deblurring(size)

    reference = ours(case, tol=0, max_iter=60)
    optimum, history = case.problem.objective(reference.image[None]), reference.history
    checks = zip(history.iteration, history.objective, strict=True)
    needed = next(k for k, value in checks if value <= optimum * (1 + ACCURACY))
    reached = case.problem.objective(ours(case, tol=0, max_iter=needed).image[None])
    assert reached <= optimum * (1 + ACCURACY)
    time = seconds(lambda: ours(case, tol=0, max_iter=needed))
    unaided = seconds(lambda: ours(case))
    iterations, spent, error = peer(case, optimum, lead * time)
    is_done = error <= ACCURACY
    return [
        f"{size}²",
        f"{time:.2f} s ({needed} iterations)",
        f"{unaided:.2f} s",
        f"{spent:.1f} s ({iterations} iterations)"
        + ("" if is_done else f", error still {error:.1e}"),
        f"{'' if is_done else 'over '}{spent / time:.0f}×",
    ]


def run() -> str:
    rows = [race(512, np.inf), race(2048, PATIENCE)]
    header = ["Size", "`px.deblur`", "Stopping by itself", "PyProximal", "Ratio"]
    return f"""## Wavelet deblurring

Time to come within 1e-3 of the optimal objective on the problem of Lauga et al.: {SETTING}. We
run `px.deblur` with its default solver, here ADMM. The peer is PyProximal's FISTA with the step
1/L, a DCT blur on all cores and PyWavelets' transform; the time of checking its error is left out.
At 2048² it needs minutes, so it is stopped at {PATIENCE} times our time.

{table(header, rows)}"""
