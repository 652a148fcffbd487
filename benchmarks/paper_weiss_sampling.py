"""Two experiments of Weiss's thesis (2008): figures 5.10 and 5.11."""

import numpy as np
from scipy import ndimage, optimize

import napari_proximal as px
from benchmarks._harness import photo, table
from benchmarks._snr import aerial_town, noisy_to, snr
from napari_proximal.functions import Laplace, SquaredDistance
from napari_proximal.operators import Adjoint, Operator, deliver, make_frame
from napari_proximal.simulation._patterns import displacement_field
from napari_proximal.solvers import Problem, Term, solve


def irregular_sampling() -> str:
    truth, rng = aerial_town(), np.random.default_rng(0)
    blurred, grid = ndimage.gaussian_filter(truth, 0.8), np.indices(truth.shape)
    field, noise = displacement_field(truth.shape, 1, rng), rng.normal(0, 2, truth.shape)

    def taken(jitter: float) -> np.ndarray:
        # By splines, which is not the interpolation that `resample` assumes.
        values = ndimage.map_coordinates(blurred, grid + jitter * field, mode="reflect")
        return (values + noise).astype(np.float32)

    jitter = optimize.brentq(lambda jitter: snr(taken(jitter), truth) - 15.6, 0, 10, xtol=0.01)
    observed, stated = taken(jitter), jitter * field
    misplaced = rng.random(truth.shape) < 0.02
    stated[:, misplaced] += rng.normal(0, 3, (2, np.count_nonzero(misplaced)))

    def restored(prior: str) -> str:
        options = {"displacement": True, "psf": "gaussian:0.8", "noise": "impulse"}
        return f"{snr(px.resample(observed, stated, prior=prior, **options).image, truth):.1f}"

    rows = [
        ("Degraded", "15.6", f"{snr(observed, truth):.1f}"),
        ("ℓ¹ data term, total variation", "24.1", restored("tv")),
        ("ℓ¹ data term, dual-tree complex wavelets", "24.4", restored("dual-tree")),
        ('`prior="auto"`', "", restored("auto")),
    ]
    return f"""### Irregular sampling with blur and registration errors

The thesis gives neither its image nor its settings. We take a 256² aerial image, a Gaussian blur
of 0.8 pixel, noise of 2 grey levels, and the smooth displacement that gives the published SNR
({jitter:.1f} pixels RMS). For 2% of the samples, the stated position is wrong by about 3 pixels.
Each result is `resample(..., noise="impulse")` with its estimated weight. Unlike the thesis, that
also leaves out the samples that it recognises as outliers.

{table(("SNR in dB", "Published", "Ours"), rows)}"""


class ShiftedHaar(Operator):
    """Five levels of Haar wavelets at four shifts, scaled to a Parseval frame."""

    norm, isometry = 1.0, True
    shifts = ((0, 0), (1, 0), (0, 1), (1, 1))

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.basis = make_frame("wavelet", shape, wavelet="haar", levels=5, periodic=True)
        self.input_shape, self.output_shape = shape, (4, *self.basis.output_shape)

    def __call__(self, x, out=None):
        parts = [self.basis(np.roll(x, shift, (1, 2))) for shift in self.shifts]
        return deliver(np.array(parts) / 2, out)

    def adjoint(self, y, out=None):
        parts = zip(map(self.basis.adjoint, y), np.negative(self.shifts), strict=True)
        return deliver(sum(np.roll(x, shift, (1, 2)) for x, shift in parts) / 2, out)


def analysis_and_synthesis() -> str:
    truth = 255 * photo("peppers")[None]
    noisy, sigma = noisy_to(24.61, truth, truth)
    frame, data = ShiftedHaar(truth.shape), SquaredDistance(noisy)

    def analysis(weight: float) -> np.ndarray:
        return solve(Problem(Term(data), Term(Laplace(weight), frame)), noisy, tol=1e-4).x

    def synthesis(weight: float) -> np.ndarray:
        problem = Problem(Term(data, Adjoint(frame)), Term(Laplace(weight)))
        return frame.adjoint(solve(problem, frame(noisy), tol=1e-4).x)

    def at_residual(form, share: float) -> str:
        def excess(weight: float) -> float:
            return float(np.std(form(weight) - noisy)) - share * sigma

        weight = optimize.brentq(excess, 0.1 * sigma, 1.5 * sigma, rtol=0.005)
        return f"{snr(form(weight), truth):.2f}"

    rows = [
        ("Noisy", "24.61", *[f"{snr(noisy, truth):.2f}"] * 2),
        ("Analysis", "31.10", at_residual(analysis, 1), at_residual(analysis, 0.8)),
        ("Synthesis", "29.79", at_residual(synthesis, 1), at_residual(synthesis, 0.8)),
    ]
    header = ("SNR in dB", "Published", "Ours, residual σ", "Ours, residual 0.8σ")
    return f"""### Analysis against synthesis

Denoising with the ℓ¹ norm on five levels of Haar wavelets at four shifts, with the weights set so
that both forms leave residuals of equal norm. The thesis gives neither that norm nor the name of
its image; we take Peppers (256²), with σ = {sigma:.1f}.

{table(header, rows)}"""


def run() -> str:
    return f"""## Weiss 2008: irregular sampling, and analysis against synthesis

The SNR is 20·log₁₀(‖truth‖ / ‖error‖).

{irregular_sampling()}

{analysis_and_synthesis()}
"""
