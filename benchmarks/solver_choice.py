"""The measurements behind `solver="auto"`."""

import math
from time import perf_counter

import numpy as np
from skimage import data

from benchmarks._harness import table
from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term, applicable_solvers, solve
from napari_proximal.solvers._auto import fastest_solver

CANDIDATES = ("admm", "primal-dual", "accelerated-dual", "fista", "multilevel-inertial")
SIZE = 192


def problems() -> dict[str, tuple[Problem, np.ndarray]]:
    rng = np.random.default_rng(0)
    image = (data.camera()[None, 40:, 80:][:, : 2 * SIZE : 2, : 2 * SIZE : 2] / 255).astype("f4")
    shape = image.shape

    def noise(sigma):
        return sigma * rng.standard_normal(shape, np.float32)

    def posed(data_term, start, prior, weight, form="analysis", potential="laplace", bounds=()):
        if prior == "tv":
            variation = Term(fn.GroupNorm(weight), op.Gradient(start.shape))
            return Problem(data_term, variation, *bounds), start
        name, _, wavelet = prior.partition(" ")
        frame = op.make_frame(name, start.shape, wavelet=wavelet or None)
        penalty = fn.subband_penalty(frame, potential, weight, sigma=0.03, data=start, form=form)
        if form == "analysis":
            return Problem(data_term, Term(penalty, frame), *bounds), start
        terms = Problem(data_term, *bounds).through(op.Adjoint(frame.dual)).terms
        return Problem(*terms, Term(penalty)), frame(start)

    profile = np.exp(-(np.arange(-6, 7) ** 2) / 8)
    psf = np.outer(profile, profile) / profile.sum() ** 2
    blur, unknown = op.Blur(psf, shape, "reflect"), op.Blur(psf, shape, "auto")
    noisy, blurred = image + noise(0.1), blur(image) + noise(0.01)
    salted = np.where(rng.random(shape) < 0.3, rng.random(shape) < 0.5, image).astype("f4")
    counts = (rng.poisson(30 * image) / 30).astype("f4")
    blurred_counts = (rng.poisson(200 * blur(image)) / 200).astype("f4")
    known = rng.random(shape) < 0.5
    denoise = Term(fn.SquaredDistance(noisy)), noisy
    deblur = Term(fn.SquaredDistance(blurred), blur), blurred
    open_deblur = Term(fn.SquaredDistance(blurred), unknown), unknown.extend(blurred)
    inpaint = (
        Term(fn.SquaredDistance(image, np.where(known, np.inf, 0))),
        np.where(known, image, 0.5),
    )
    masked = Term(fn.SquaredDistance(noisy, known)), np.where(known, noisy, 0.5)
    poisson = Term(fn.KullbackLeibler(blurred_counts), unknown), unknown.extend(blurred_counts)
    gapped = Term(fn.SquaredDistance(blurred, rng.random(shape) < 0.9), unknown), open_deblur[1]
    places = np.indices(shape[1:]).transpose(1, 2, 0) + rng.uniform(-1, 1, (*shape[1:], 2))
    sampling = op.IrregularSampling(shape, places.clip(0, SIZE - 1))
    samples = sampling(image) + noise(0.01)
    scattered = Term(fn.SquaredDistance(samples), sampling), samples
    positive = [Term(fn.Box(0, 1))]
    return {
        "Denoise, TV": posed(*denoise, "tv", 0.1),
        "Denoise, TV, ℓ² ball": posed(Term(fn.Ball(noisy, 0.1 * SIZE)), noisy, "tv", 1),
        "Denoise, wavelet": posed(*denoise, "wavelet", 0.1),
        "Denoise, 9/7": posed(*denoise, "wavelet 9/7", 0.1),
        "Denoise, undecimated": posed(*denoise, "undecimated", 0.07),
        "Denoise, dual-tree": posed(*denoise, "dual-tree", 0.07),
        "Denoise, dual-tree, Huber": posed(*denoise, "dual-tree", 0.07, potential="huber"),
        "Denoise, dual-tree, synthesis": posed(*denoise, "dual-tree", 0.1, "synthesis"),
        "Impulse, dual-tree": posed(Term(fn.AbsoluteDistance(salted)), salted, "dual-tree", 0.8),
        "Poisson, dual-tree": posed(Term(fn.KullbackLeibler(counts)), counts, "dual-tree", 0.15),
        "Inpaint, dual-tree": posed(*inpaint, "dual-tree", 1),
        "Inpaint with noise, wavelet": posed(*masked, "wavelet", 0.07),
        "Deblur, TV": posed(*deblur, "tv", 1e-3),
        "Deblur, wavelet": posed(*deblur, "wavelet", 1e-3),
        "Deblur, 9/7, synthesis": posed(*deblur, "wavelet 9/7", 1e-3, "synthesis"),
        "Deblur, dual-tree, bounded": posed(*deblur, "dual-tree", 1e-3, bounds=positive),
        "Deblur, dual-tree, Huber": posed(*deblur, "dual-tree", 1e-3, potential="huber"),
        "Deblur, dual-tree, synthesis": posed(*deblur, "dual-tree", 2e-3, "synthesis"),
        "Unknown borders, TV": posed(*open_deblur, "tv", 1e-3),
        "Unknown borders, wavelet": posed(*open_deblur, "wavelet", 1e-3),
        "Unknown borders, dual-tree": posed(*open_deblur, "dual-tree", 1e-3),
        "Unknown borders, dual-tree, Huber": posed(
            *open_deblur, "dual-tree", 1e-3, potential="huber"
        ),
        "Unknown borders, dual-tree, synthesis": posed(
            *open_deblur, "dual-tree", 2e-3, "synthesis"
        ),
        "Unknown borders, undecimated": posed(*open_deblur, "undecimated", 1e-3),
        "Unknown borders, gaps, wavelet": posed(*gapped, "wavelet", 1e-3),
        "Unknown borders, gaps, dual-tree": posed(*gapped, "dual-tree", 1e-3),
        "Irregular samples, TV": posed(*scattered, "tv", 5e-3),
        "Irregular samples, wavelet": posed(*scattered, "wavelet", 5e-3),
        "Irregular samples, dual-tree": posed(*scattered, "dual-tree", 5e-3),
        "Unknown borders, Poisson, dual-tree": posed(*poisson, "dual-tree", 0.01, bounds=positive),
    }


def race(problem: Problem, start: np.ndarray) -> dict[str, float]:
    """Seconds until each candidate stops; infinite if it takes over twice as long as auto's."""
    chosen, times, values = fastest_solver(problem), {}, {}
    for solver in dict.fromkeys((chosen, *CANDIDATES)):
        if solver not in applicable_solvers(problem):
            continue
        solve(problem, start, solver=solver, tol=0, max_iter=2)
        began, patience = perf_counter(), 2 * times.get(chosen, 5)
        solution = solve(
            problem,
            start,
            solver=solver,
            max_iter=3000,
            on_step=lambda progress, patience=patience: progress.time > patience,
        )
        times[solver] = perf_counter() - began if solution.converged else math.inf
        values[solver] = solution.history.objective[-1]
    # A solver that stopped early has not won.
    fair = {name: values[name] <= 1.003 * min(values.values()) for name in times}
    return {name: time if fair[name] else math.inf for name, time in times.items()}


def run() -> str:
    rows, ratios = [], []
    for name, (problem, start) in problems().items():
        times, chosen = race(problem, start), fastest_solver(problem)
        ratios.append(times[chosen] / min(times.values()))
        cells = {s: f"{1000 * t:.0f}" if t < math.inf else "slower" for s, t in times.items()}
        cells[chosen] = f"**{cells[chosen]}**"
        rows.append([name, *(cells.get(solver, "") for solver in CANDIDATES)])
    print('Milliseconds; auto in bold; "slower" is twice its time, or 0.3% above the optimum.')
    print(table(["Problem", *CANDIDATES], rows))
    return f"""## The choice of solver

Five solvers race to the default tolerance on a {SIZE}² photograph, with many priors, noises and
operators. Auto's choice is the fastest on {ratios.count(1)} of {len(ratios)} problems, and
at worst takes {max(ratios):.1f} times as long as the fastest. The command prints every time."""
