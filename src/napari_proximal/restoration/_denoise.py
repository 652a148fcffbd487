"""Removing noise."""

import math
from typing import Any

from napari_proximal._core import (
    ChannelAxis,
    InputImage,
    MaxIter,
    OnStep,
    Settings,
    Start,
    Tol,
    check_image,
    tool,
)
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._auto import choose_run
from napari_proximal.restoration._checks import check_feasible, sample_weights, warm_start
from napari_proximal.restoration._collar import collar_of
from napari_proximal.restoration._methods import restoration_method
from napari_proximal.restoration._records import MAX_ITER, Restoration
from napari_proximal.restoration._run import advice_if_unchanged, solve_run, warn_if_unchanged
from napari_proximal.restoration._traits import TILED, same_shape, solvers_for
from napari_proximal.restoration.noise import Survey
from napari_proximal.restoration.physics import observe


def _estimate(image: Any, **keywords: Any) -> dict[str, Any]:
    """The settings that denoise would report for `image`, without the solving."""
    checked = check_image(image, keywords["channel_axis"])
    weights = sample_weights(checked, keywords["weight_map"])
    run = choose_run(keywords, Survey(observe(checked.values, weights=weights)))
    if not run.prior.is_convex:
        # A denoiser takes away about as much as its weight, and no more.
        change = (run.prior.weight or 0.0) / (run.prior.contrast or math.inf)
        warn_if_unchanged(change, advice_if_unchanged(keywords, run.noise, run.prior))
    return run.settings()


def _method(asked: Settings, used: Settings) -> str:
    text = restoration_method("The image was denoised", asked, used)
    if not used.get("blend"):
        return text
    is_chosen = asked["blend"] is None
    how = "chosen on the image by the risk estimate of Stein 1981" if is_chosen else "given"
    return f"{text} The result was corrected at five scales, by amounts {how}."


@tool(
    method=_method,
    volumes=True,
    tiling=TILED,
    check=same_shape,
    estimate=_estimate,
    solvers=solvers_for,
)
def denoise(
    image: InputImage,
    *,
    noise: shared.Noise = "auto",
    sigma: shared.Sigma = None,
    smoothing: shared.Smoothing = 1.0,
    prior: shared.Prior = "auto",
    denoiser: shared.Denoiser = None,
    weight: shared.Weight = None,
    blend: shared.Blend = None,
    form: shared.Form = "analysis",
    potential: shared.Potential = "laplace",
    knee: shared.Knee = None,
    fit: shared.Fit = False,
    fit_to: shared.FitTo = None,
    wavelet: shared.Wavelet = None,
    levels: shared.Levels = None,
    varying: shared.Varying = None,
    channel_noise: shared.ChannelNoise = None,
    correlated: shared.Correlated = None,
    spectrum: shared.Spectrum = None,
    noise_curve: shared.NoiseCurve = None,
    together: shared.Together = None,
    channel_mixing: shared.ChannelMixing = None,
    gain: shared.Gain = None,
    offset: shared.Offset = None,
    looks: shared.Looks = None,
    radiometry: shared.Radiometry = None,
    salt_and_pepper: shared.SaltAndPepper = None,
    contrast: shared.Contrast = None,
    constrained: shared.Constrained = None,
    radius: shared.Radius = None,
    weight_map: shared.WeightMap = None,
    lower: shared.Lower = None,
    upper: shared.Upper = None,
    spacing: shared.Spacing = None,
    channel_axis: ChannelAxis = None,
    solver: shared.Solver = "auto",
    tol: Tol = None,
    max_iter: MaxIter = MAX_ITER,
    start: Start = None,
    on_step: OnStep = None,
) -> Restoration:
    """Remove noise from an image.

    With `prior="tv"` and Gaussian noise this minimises exactly ½‖u − f‖² + weight·TV(u) (Rudin,
    Osher and Fatemi 1992). Other noises change the first term, and other priors the second. The
    default prior is BM3D (Dabov and others 2007), with the noise as measured on the image: its
    kind, its spectrum, its change with brightness and its colours. Everything is in the image's
    own units.
    """
    keywords = dict(locals())
    checked = check_image(image, channel_axis)
    earlier = warm_start(start, channel_axis, checked.values.shape)
    weights = sample_weights(checked, weight_map)
    check_feasible(checked.values, weights, lower, upper)
    survey = Survey(observe(checked.values, weights=weights))
    run = choose_run(keywords, survey)
    return solve_run(
        run,
        survey,
        start=earlier,
        collar=collar_of(checked.missing),
        present=checked.restore,
        if_unchanged=advice_if_unchanged(keywords, run.noise, run.prior),
        reports_light=True,
        on_step=on_step,
    )
