"""Time to reach the optimum of the total-variation problems, beside the usual tools."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primaldual import PrimalDual
from scipy import fft, ndimage
from skimage.data import camera
from skimage.restoration import denoise_tv_chambolle

import napari_proximal as px
from benchmarks._harness import best_time, table

ACCURACY = 1e-3


@dataclass(frozen=True)
class Race:
    """`ours` and `peer` run a given number of iterations; `auto` stops by itself."""

    work: str
    peer_name: str
    objective: Callable[[np.ndarray], float]
    ours: Callable[..., px.Restoration]
    peer: Callable[[int], np.ndarray]
    optimum: float
    peer_accuracy: float = ACCURACY


def variation(u: np.ndarray) -> float:
    u = u.astype(np.float64)
    down, across = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    return float(np.hypot(down, across).sum())


def fewest_iterations(error: Callable[[int], float], first: int = 16) -> int:
    """The iterations needed to reach ACCURACY, to within 3%. The error falls as a power of them."""
    low, high, guess = 0, None, first
    while high is None or high - low > max(1, 0.03 * high):
        reached = error(guess)
        low, high = (low, guess) if reached <= ACCURACY else (guess, high)
        guess = round(guess * np.clip((max(reached, 1e-9) / ACCURACY) ** 0.6, 0.3, 4))
        margin = max(1, round(0.025 * guess))
        guess = max(low + margin, guess if high is None else min(guess, high - margin))
        guess = guess if high is None or guess < high else (low + high) // 2
        if guess > 20_000:
            raise RuntimeError(f"The error is still {reached:.1e} after {low} iterations.")
    return high


def photograph(size: int = 512) -> np.ndarray:
    return np.pad(camera(), (0, size - 512), "symmetric").astype(np.float32) / 255


def rof(size: int) -> Race:
    f = photograph(size) + np.random.default_rng(0).normal(0, 0.1, (size, size)).astype(np.float32)

    def objective(u: np.ndarray) -> float:
        return np.sum((u - f) ** 2, dtype=np.float64) / 2 + 0.1 * variation(u)

    def ours(**options: float) -> px.Restoration:
        return px.denoise(f, prior="tv", weight=0.1, **options)

    def peer(iterations: int) -> np.ndarray:
        return denoise_tv_chambolle(f, weight=0.1, eps=0, max_num_iter=iterations)

    optimum = objective(ours(tol=1e-5).image)
    return Race(f"ROF, {size}²", "scikit-image", objective, ours, peer, optimum)


class CosineBlur(pylops.LinearOperator):
    """A symmetric blur with reflected borders, by the DCT on all cores."""

    def __init__(self, psf: np.ndarray, shape: tuple[int, int]) -> None:
        corner = np.zeros(shape)
        corner[0, 0] = 1
        response = fft.dctn(ndimage.convolve(corner, psf, mode="reflect")) / fft.dctn(corner)
        self.response = response.astype(np.float32)
        super().__init__(dtype=np.float32, dims=shape, dimsd=shape)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        spectrum = fft.dctn(x.reshape(self.dims), workers=-1) * self.response
        return fft.idctn(spectrum, workers=-1, overwrite_x=True).ravel()

    _rmatvec = _matvec


def deblur() -> Race:
    profile = np.exp(-(np.arange(-6, 7) ** 2) / 8)
    psf = np.outer(profile, profile) / profile.sum() ** 2
    blur, weight = CosineBlur(psf, (512, 512)), 1e-3
    f = blur @ photograph() + np.random.default_rng(0).normal(0, 0.01, blur.dims).astype(np.float32)

    def objective(u: np.ndarray) -> float:
        residual = blur @ u.reshape(f.shape) - f
        return np.sum(residual**2, dtype=np.float64) / 2 + weight * variation(u.reshape(f.shape))

    def ours(**options: float) -> px.Restoration:
        return px.deblur(f, psf, prior="tv", weight=weight, boundary="reflect", **options)

    def primal_dual(iterations: int, tau: float, balance: float) -> np.ndarray:
        """Both terms are dualised; `balance` scales the gradient against the blur."""
        gradient = pylops.Gradient(f.shape, 1 / balance, edge=False, kind="forward", dtype=f.dtype)
        terms = [pyproximal.L2(b=f.ravel()), pyproximal.L21(ndim=2, sigma=weight / balance)]
        return PrimalDual(
            pyproximal.Box(),
            pyproximal.VStack(terms, nn=[f.size, 2 * f.size]),
            pylops.VStack([blur, gradient], dtype=f.dtype),
            f.ravel(),
            tau=tau,
            mu=0.99 / (tau * max(1, 8 * balance**2 + 0.01)),
            niter=iterations,
        )

    grid = [(tau, balance) for tau in (3, 5, 8) for balance in (0.35, 0.5)]
    steps = min(grid, key=lambda steps: objective(primal_dual(60, *steps)))
    optimum = objective(ours(tol=0, max_iter=600).image)
    peer = f"PyProximal (τ = {steps[0]}, gradient scaled by {steps[1]})"
    return Race(
        "TV deblurring, 512²", peer, objective, ours, lambda n: primal_dual(n, *steps), optimum
    )


def tv_l1() -> Race:
    rng = np.random.default_rng(0)
    hit = rng.random((512, 512)) < 0.25
    counts = np.where(hit, 255 * rng.integers(0, 2, hit.shape), camera()).astype(np.uint8)
    f, weight = counts.astype(np.float32), 0.8

    def objective(u: np.ndarray) -> float:
        return np.abs(u - f).sum(dtype=np.float64) + weight * variation(u)

    def ours(**options: float) -> px.Restoration:
        return px.denoise(f, noise="impulse", prior="tv", weight=weight, **options)

    def peer(iterations: int) -> np.ndarray:
        result = np.empty_like(counts)
        cv2.denoise_TVL1([counts], result, 1 / weight, iterations)
        return result

    optimum = objective(ours(tol=1e-5, max_iter=3000).image)
    return Race("TV-ℓ¹ denoising, 512²", "OpenCV", objective, ours, peer, optimum, 3e-3)


def row(race: Race, first: int) -> tuple[list[str], int]:
    def error(u: np.ndarray) -> float:
        return race.objective(u) / race.optimum - 1

    ours = fewest_iterations(lambda n: error(race.ours(tol=0, max_iter=n).image))
    theirs = fewest_iterations(lambda n: error(race.peer(n)) * ACCURACY / race.peer_accuracy, first)
    # In turns, so that a slow spell of the machine falls on both sides.
    turns = [
        (
            best_time(lambda: race.peer(theirs), 1),
            best_time(lambda: race.ours(tol=0, max_iter=ours), 5),
            best_time(lambda: race.ours(tol=ACCURACY), 3),
        )
        for _ in range(2 if "2048" in race.work else 8)
    ]
    their_time, our_time, unaided = np.min(turns, axis=0)
    cells = [race.work, race.peer_name, f"{their_time:.2f} s ({theirs})"]
    cells += [f"{our_time:.3f} s ({ours})", f"**{their_time / our_time:.0f}×**"]
    return [*cells, f"{unaided:.3f} s"], theirs


def run() -> str:
    small, iterations = row(rof(512), 64)
    rows = [small, row(rof(2048), iterations)[0], row(deblur(), 70)[0], row(tv_l1(), 500)[0]]
    header = [
        "Work",
        "Peer",
        "Peer's time",
        "Ours",
        "Faster by",
        "Ours, stopping by itself",
    ]
    return f"""## Speed of total variation

The time to come within {ACCURACY:g} (relative) of the optimal objective, through the public
functions, in float32, warm, best of several in turns. Iterations are in brackets: each side is
given just the number it needs. In the last column we are told only `tol={ACCURACY:g}`.

- ROF: `skimage.data.camera` in [0, 1] (mirrored up to 2048²), noise 0.1, weight 0.1, against
  `denoise_tv_chambolle`.
- Deblurring: a Gaussian of σ = 2 on 13×13, `reflect`, noise 0.01, weight 0.001, against
  `PrimalDual` with a DCT blur on all cores and the best steps of a grid.
- TV-ℓ¹: 25% salt and pepper, weight 0.8, against `denoise_TVL1`. Its 8-bit result levels off near
  {ACCURACY:g}, so it need only reach 0.003, and our lead is at least the one shown.

{table(header, rows)}

Half of the time of deblurring is SciPy's DCT, and its threads meet several times an iteration, so
a busy host slows it most."""
