"""Deconvolving simulated widefield stacks: quality and memory, beside Richardson-Lucy."""

import math

import numpy as np
from scipy import fft

import napari_proximal as px
from benchmarks._harness import in_fresh_process, table
from benchmarks._stacks import KINDS, Stack, stack

SPACING, OPTICS = (0.2, 0.11, 0.11), {"na": 1.3, "wavelength": 0.6}
SMALL, LARGE = (24, 58, 58), (32, 128, 128)
MEMORY = """
import numpy as np, napari_proximal as px
from benchmarks._harness import peak_memory
from benchmarks.volumes import large
case = large()
px.deblur(case.image[:8, :32, :32], case.psf[16:-16, 30:-30, 30:-30], steps=2)
before = peak_memory(reset=True)
px.deblur(case.image, case.psf)
print((peak_memory() - before) / 4 / case.image.size)
"""


def large() -> Stack:
    return stack("filaments", 300, px.microscope_psf(SPACING, **OPTICS), SPACING, LARGE, seed=1)


def classical_at_best(case: Stack, offset: float = 100) -> float:
    """The plain iteration on the stack with its edges repeated, stopped by looking at the truth."""
    margins = [(k // 2,) * 2 for k in case.psf.shape]
    frame = tuple(slice(m, -m) for m, _ in margins)
    counts, psf = np.pad(np.maximum(case.image - offset, 0), margins, "edge"), case.psf.astype("f4")
    response = fft.rfftn(
        np.roll(
            np.pad(psf, [(0, n - 1) for n in case.image.shape]), [-m for m, _ in margins], (0, 1, 2)
        )
    )
    x, best = counts + 1, -math.inf
    for _ in range(400):
        mean = fft.irfftn(fft.rfftn(x) * response, x.shape)
        x *= np.maximum(
            fft.irfftn(fft.rfftn(counts / np.maximum(mean, 1e-3)) * response.conj(), x.shape), 0
        )
        if (score := case.psnr(x[frame] + offset)) < best + 1e-3:
            break
        best = score
    return best


def accelerated_at_best(case: Stack) -> float:
    """Ours, with its unknown borders and background, stopped by looking at the truth."""
    scores = []

    def watch(progress: px.Progress) -> bool:
        if progress.preview:
            scores.append(case.psnr(progress.preview()))
        return bool(scores) and scores[-1] < max(scores) - 0.1

    px.deblur(case.image, case.psf, prior="richardson-lucy", steps=150, on_step=watch)
    return max(scores)


def quality() -> str:
    psf, rows = px.microscope_psf(SPACING, **OPTICS, shape=(25, 39, 39)), []
    for seed, (kind, photons) in enumerate((k, p) for k in KINDS for p in (50, 1000)):
        case = stack(kind, photons, psf, SPACING, SMALL, seed=100 + seed)
        runs = {"noise": "gaussian", "prior": "tv"}, {"prior": "richardson-lucy"}, {}
        results = [px.deblur(case.image, psf, **run).image for run in runs]
        tv, plain, default = map(case.psnr, results)
        light = results[-1].mean() / case.truth.mean()
        peers = classical_at_best(case), accelerated_at_best(case)
        rows.append(
            [f"{kind}, {photons}", case.psnr(case.image), tv, *peers, plain, default, light]
        )
        print(rows[-1], flush=True)
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    header = ["Stack, photons", "Input", "`tv`", "Plain RL, best step", "Our RL, best step"]
    cells = [[name, *(f"{score:.2f}" for score in scores)] for name, *scores in rows]
    return table([*header, "Our RL", "Default", "Light"], cells)


def run() -> str:
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays as redlionfish

    case = large()
    ours = px.deblur(case.image, case.psf).image
    theirs = redlionfish(case.image, case.psf.astype(np.float32), niter=50, method="cpu")
    size, light = "×".join(map(str, case.psf.shape)), ours.mean() / case.truth.mean()
    copies = float(in_fresh_process(MEMORY))
    return f"""## Fluorescence stacks

Simulated widefield stacks of 24×58×58 (NA 1.3), cut from a scene that goes on past the frame, with
Poisson and read noise. Only the PSF is given; the steps were tuned on these, the weight not. PSNR
in dB. Plain Richardson-Lucy (RL) gets the camera's offset and repeated edges. Light is the
default's mean over the truth's.

{quality()}

On filaments in 32×128×128, under a PSF of {size}, the default scores {case.psnr(ours):.2f} and
50 steps of RedLionfish {case.psnr(theirs):.2f}. Even haze passes for background there, so the light
is {light:.2f}. The default holds {copies:.0f} float32 copies of that stack at its peak."""
