"""The two experiments of Chaux, Combettes, Pesquet and Wajs (2007)."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, optimize

import napari_proximal as px
from benchmarks._harness import IMAGES, photo, table
from benchmarks._snr import aerial_town, noisy_to, snr
from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term, solve

ITERATIONS = 140
STEPS = {"forward-backward": 12.7, "gradient": 4.10}


def two_views() -> str:
    truth, psf = 255 * photo("boat"), np.full((5, 5), 1 / 25)
    blurred, first = noisy_to(18.5, ndimage.convolve(truth, psf, mode="wrap"), truth)
    sharp, second = noisy_to(5.89, truth, truth, seed=1)
    fuse = partial(px.fuse, [blurred, sharp], [psf, None], boundary="periodic")
    model = {"prior": "wavelet", "wavelet": "9/7", "form": "synthesis", "potential": "huber"}
    # With fitted potentials, this weight gives the most probable image.
    paper = partial(fuse, sigmas=(first, second), weight=first, **model)
    frame = op.make_frame("wavelet", (1, *truth.shape), wavelet="9/7")
    synthesis, blur = op.Adjoint(frame.dual), op.Blur(psf, frame.input_shape, "periodic")
    # The paper's steps are for the negative logarithm of the posterior, so that is the objective.
    posterior = Problem(
        Term(fn.SquaredDistance(blurred[None], 1 / first), op.compose(blur, synthesis)),
        Term(fn.SquaredDistance(sharp[None], 1 / second), synthesis),
        Term(fn.subband_penalty(frame, "huber", 1 / first, sigma=first, reference=truth[None])),
    )
    run = partial(solve, posterior, frame(blurred[None]), tol=0, max_iter=ITERATIONS)
    longest = 1.99 / sum(term.function.lipschitz * term.norm**2 for term in posterior.terms)
    steps = STEPS | {"gradient": min(STEPS["gradient"], longest)}
    runs = {solver: run(solver=solver, step=step, relaxation=1) for solver, step in steps.items()}
    rows = [
        ("The two views", "18.5, 5.89", f"{snr(blurred, truth):.1f}, {snr(sharp, truth):.2f}"),
        (
            "9/7 wavelets, Huber fitted to the clean image",
            "23.9",
            f"{snr(synthesis(runs['forward-backward'].x)[0], truth):.1f}",
        ),
        ("The same, fitted to the views alone", "", f"{snr(paper(fit=True).image, truth):.1f}"),
        ("`fuse` at its defaults", "", f"{snr(fuse().image, truth):.1f}"),
    ]
    return f"""### Boat from two views

The paper gives the SNR of each view, but not its blur or noise, nor how the Huber parameters were
set. We take a periodic 5×5 box blur for the first view and none for the second, and the noise that
gives the published SNRs (σ = {first:.1f} and {second:.1f}).

{table(("SNR in dB", "Published", "Ours"), rows)}

The result depends on how the first view's error divides between blur and noise.

{race({name: result.history for name, result in runs.items()}, steps["gradient"])}"""


def race(histories: dict[str, px.History], step: float) -> str:
    figure = Figure(figsize=(5.5, 3.2), layout="constrained")
    axes = figure.subplots(
        subplot_kw={"xlabel": "Iterations", "ylabel": "Objective / its lowest value"}
    )
    lowest = min(min(history.objective) for history in histories.values())
    needed = {}
    for name, history in histories.items():
        ratios = np.array(history.objective) / lowest
        axes.plot(history.iteration, ratios, label=name)
        near = np.compress(ratios < 1.001, history.iteration)
        needed[name] = near[0] if len(near) else f"more than {ITERATIONS}"
    axes.legend(frameon=False)
    axes.grid(alpha=0.3)
    figure.savefig(IMAGES / "chaux.png", dpi=90)
    fast, slow = needed.values()
    return f"""The paper finds forward-backward faster than gradient descent, because its step
is not limited by the curvature of the potentials. Here forward-backward is within 0.1% of the
lowest objective by iteration {fast}, and gradient descent by {slow}. Forward-backward
takes the paper's step, 12.7, with no relaxation. Gradient descent takes {step:.2f}: the paper's
4.10, or 1.99/L where the fitted potentials allow no more.

![The objective of forward-backward and of gradient descent](images/chaux.png)"""


def on_a_frame() -> str:
    truth, sigma = aerial_town(), 3.0

    def degraded(width: float) -> np.ndarray:
        return px.degrade(truth, psf=f"gaussian:{width}", sigma=sigma).image

    width = optimize.brentq(lambda width: snr(degraded(width), truth) - 12.5, 0.3, 8, xtol=0.01)
    observed = degraded(width)
    deblur = partial(px.deblur, observed, f"gaussian:{width}", boundary="reflect")
    model = {"prior": "m-band", "form": "synthesis", "potential": "maximum-entropy"}
    paper = partial(deblur, sigma=sigma, weight=sigma, **model)
    frame = op.make_frame("m-band", (1, *truth.shape))
    synthesis = op.Adjoint(frame.dual)
    blur = op.Blur(
        px.degrade(truth, psf=f"gaussian:{width}").parts["psf"], frame.input_shape, "reflect"
    )
    prior = fn.subband_penalty(
        frame, "maximum-entropy", sigma, sigma=sigma, reference=truth[None], form="synthesis"
    )
    problem = Problem(
        Term(fn.SquaredDistance(observed[None]), op.compose(blur, synthesis)), Term(prior)
    )
    published = solve(problem, frame(observed[None]), solver="forward-backward", step=0.995)
    rows = [
        ("Degraded", "12.5", f"{snr(observed, truth):.1f}"),
        (
            "4-band dual-tree, maximum entropy fitted to the clean image",
            "15.7",
            f"{snr(synthesis(published.x)[0], truth):.1f}",
        ),
        ("The same, fitted to the data alone", "", f"{snr(paper(fit=True).image, truth):.1f}"),
        ("`deblur` at its defaults", "", f"{snr(deblur().image, truth):.1f}"),
    ]
    return f"""### Deblurring on the 4-band dual-tree

The paper's SPOT 5 image of Marseille is not public, and its blur is not given. We take a 256²
aerial image of houses, noise of {sigma:g} grey levels, and the Gaussian blur that gives the
published SNR ({width:.1f} pixels). Only the order of the gain can be compared.
The second row is by forward-backward with the paper's step, 0.995.

{table(("SNR in dB", "Published", "Ours"), rows)}"""


def run() -> str:
    return f"""## Chaux and others 2007: potentials on frame coefficients

The SNR is 20·log₁₀(‖truth‖ / ‖error‖).

{two_views()}

{on_a_frame()}
"""
