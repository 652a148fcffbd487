"""Table 1 of Carlavan, Weiss and Blanc-Féraud (2010): 13 priors for deblurring Barbara."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

import napari_proximal as px
from benchmarks._harness import DETAILS, photo, psnr, table

BLUR = 0.66
OBSERVED = (25.90, 23.46, 21.23, 19.71, 18.49)
PUBLISHED = {
    ("tv", "analysis"): (27.10, 26.33, 25.38, 24.77, 24.53),
    ("dual-tree", "analysis"): (27.50, 26.70, 25.77, 25.25, 25.16),
    ("curvelet", "analysis"): (27.40, 26.58, 25.49, 25.02, 24.87),
    ("undecimated", "analysis"): (27.69, 26.47, 25.79, 24.78, 24.45),
    ("undecimated+curvelet", "analysis"): (27.58, 26.65, 25.63, 25.02, 24.78),
    ("dual-tree+curvelet", "analysis"): (27.44, 26.65, 25.71, 25.21, 25.12),
    ("undecimated+dual-tree", "analysis"): (27.77, 26.70, 25.72, 25.09, 24.86),
    ("dual-tree", "synthesis"): (27.73, 26.78, 25.83, 25.24, 25.15),
    ("curvelet", "synthesis"): (27.50, 26.55, 25.47, 24.95, 24.78),
    ("undecimated", "synthesis"): (27.60, 26.20, 25.09, 24.33, 23.91),
    ("undecimated+curvelet", "synthesis"): (27.66, 26.56, 25.43, 24.80, 24.50),
    ("dual-tree+curvelet", "synthesis"): (27.77, 26.81, 25.74, 25.14, 24.96),
    ("undecimated+dual-tree", "synthesis"): (27.97, 26.84, 25.58, 24.75, 24.33),
}
PROFILE = np.exp(-(np.arange(-3, 4) ** 2) / (2 * BLUR**2))
PSF = np.outer(PROFILE, PROFILE) / PROFILE.sum() ** 2
RATIO = 1.25  # Between the weights tried.


def degrade(truth: np.ndarray, sigma: float) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal(truth.shape, np.float32)
    return ndimage.convolve(truth, PSF, mode="reflect") + np.float32(sigma) * noise


def deblur(
    observed: np.ndarray, prior: str, form: str, weight: float, **options: Any
) -> px.Restoration:
    wavelet = {"wavelet": "db8"} if "undecimated" in prior else {}
    return px.deblur(
        observed,
        PSF,
        boundary="reflect",
        prior=prior,
        form=form,
        weight=weight,
        **wavelet,
        **options,
    )


def summit(score: Callable[[float], float], weight: float) -> float:
    """Climb in steps of RATIO, then take the top of the parabola through the last three."""
    scores = {k: score(weight * RATIO**k) for k in (-1, 0)}
    while (best := max(scores, key=scores.get)) in (min(scores), max(scores)):
        k = best + (1 if best == max(scores) else -1)
        scores[k] = score(weight * RATIO**k)
    below, top, above = (scores[best + k] for k in (-1, 0, 1))
    return weight * RATIO ** (best + (below - above) / (2 * (below - 2 * top + above)))


def best_weight(truth: np.ndarray, sigma: float, prior: str, form: str, guess: float) -> float:
    """The weight of highest PSNR, sought on a mosaic of a quarter of the image."""
    mosaic = truth.reshape(4, 128, 4, 128)[:, 32:96, :, 32:96].reshape(256, 256)
    observed = degrade(mosaic, sigma)
    return summit(lambda w: psnr(deblur(observed, prior, form, w, tol=1e-2).image, mosaic), guess)


def figures(truth: np.ndarray, sigmas: np.ndarray, prior: str, form: str) -> list[float]:
    scores, weight = [], 0.0
    for previous, sigma in zip([0, *sigmas], sigmas, strict=False):
        first = sigma * (0.15 if prior == "tv" else 0.4 if form == "analysis" else 0.6)
        guess = weight * (sigma / previous) ** 1.5 if weight else first
        weight = best_weight(truth, sigma, prior, form, guess)
        result = deblur(degrade(truth, sigma), prior, form, weight, tol=5e-3)
        if not result.converged:
            raise RuntimeError(f"{prior} in {form} form: {result.history}")
        scores.append(psnr(result.image, truth))
        print(
            prior,
            form,
            f"weight {weight / sigma:.2f} sigma, {scores[-1]:.2f} dB",
            result.history,
            flush=True,
        )
    return scores


def run() -> str:
    truth = photo("barbara")
    sigmas = np.sqrt(10 ** (-np.array(OBSERVED) / 10) - np.mean((degrade(truth, 0) - truth) ** 2))
    ours = np.array([figures(truth, sigmas, *key) for key in PUBLISHED])
    return report(ours, [psnr(degrade(truth, sigma), truth) for sigma in sigmas], sigmas)


def report(ours: np.ndarray, observed: list[float], sigmas: np.ndarray) -> str:
    theirs = np.array(list(PUBLISHED.values()))

    def cells(mine: Any, published: Any, top: Any = (None,) * 5) -> list[str]:
        return [
            f"**{a:.2f}** ({b:.2f})" if a == best else f"{a:.2f} ({b:.2f})"
            for a, b, best in zip(mine, published, top, strict=True)
        ]

    rows = [["Observed", "", *cells(observed, OBSERVED)]]
    for (prior, form), mine, published in zip(PUBLISHED, ours, theirs, strict=True):
        rows.append([f"`{prior}`", form, *cells(mine, published, ours.max(axis=0))])

    def summary(name: str, measure: Callable[[np.ndarray], np.ndarray]) -> list[str]:
        pairs = zip(measure(ours), measure(theirs), strict=True)
        return [name, *(f"{a:+.2f} ({b:+.2f})" for a, b in pairs)]

    findings = [
        summary("Synthesis minus analysis, mean", lambda t: (t[7:] - t[1:7]).mean(axis=0)),
        summary("Best frame minus TV", lambda t: t[1:].max(axis=0) - t[0]),
        summary("Dual-tree minus undecimated, analysis", lambda t: t[1] - t[3]),
        summary("Dual-tree minus curvelet, analysis", lambda t: t[1] - t[2]),
        ["Ours minus published, mean", *(f"{gap:+.2f}" for gap in (ours - theirs).mean(axis=0))],
    ]
    levels = [f"σ² = {sigma**2:.4f}" for sigma in sigmas]
    return f"""## Carlavan, Weiss and Blanc-Féraud (2010): priors for deblurring

Their table 1: Barbara under a 7×7 Gaussian blur and five levels of noise, restored by `px.deblur`
with each prior. PSNR in dB, with the published figure in brackets and our best in bold.

{table(["Prior", "Form", *levels], rows)}

The paper finds that synthesis wins at low noise and analysis at high. Here analysis wins, on
average, at every level. The two can differ because:

- The paper gives no width of the blur (ours is σ = {BLUR} px, with reflected edges), no weights
  (ours have the highest PSNR on a quarter of the image, at `tol=0.005`), and no depths or oriented
  filters (ours are the defaults, with its db8 for `undecimated`).
- Its variances do not give its "observed" row, so we set the noise to match that.
- Its prior is the plain ℓ¹ norm of all coefficients; ours is
  [scaled by subband](priors.md#the-objective).

{DETAILS}

{table(["", *levels], findings)}"""
