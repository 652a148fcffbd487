"""Removing a blur, known or not."""

from dataclasses import replace
from functools import partial
from typing import Any

from napari_proximal._core import (
    Array,
    ChannelAxis,
    InputImage,
    MaxIter,
    OnStep,
    Output,
    Settings,
    Start,
    Tol,
    check_image,
    tool,
)
from napari_proximal.operators import Blur
from napari_proximal.restoration import _blind as blind
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._auto import choose_run
from napari_proximal.restoration._checks import sample_weights, warm_start
from napari_proximal.restoration._collar import collar_of
from napari_proximal.restoration._records import MAX_ITER
from napari_proximal.restoration._restore import advice_if_unchanged, restore
from napari_proximal.restoration._result import Restoration
from napari_proximal.restoration._traits import TILED, blurred, same_shape, solvers_for
from napari_proximal.restoration.noise import Survey
from napari_proximal.restoration.physics import Blurred, observe
from napari_proximal.restoration.physics.psf import check_psf, check_width, highlights


def _surveyed(values: Array, weights: Array | None, keywords: Settings) -> tuple[Blur, Survey]:
    """The blur and the data, for keywords that `blind.completed` has filled in."""
    blur = Blur(check_psf(keywords["psf"], values.shape), values.shape, keywords["boundary"])
    physics = Blurred(blur, gamma=keywords["gamma"], psf_error=keywords["psf_error"])
    return blur, Survey(observe(values, physics, physics.extend(values), weights))


def _estimate(image: Any, **keywords: Any) -> dict[str, Any]:
    """The settings that deblur would report for `image`, and its PSF, without the solving."""
    checked = check_image(image, keywords["channel_axis"])
    weights = sample_weights(checked, keywords["weight_map"])
    found = blind.completed(checked.values, weights, keywords)
    _, survey = _surveyed(checked.values, weights, keywords | found)
    return choose_run(keywords | found, survey).settings() | found


@tool(
    outputs=(Output("image"), Output("psf", "psf")),
    volumes=True,
    check=same_shape,
    forward=blurred,
    tiling=TILED,
    estimate=_estimate,
    survey=blind.survey,
    solvers=partial(solvers_for, blurs=True),
)
def deblur(
    image: InputImage,
    psf: blind.Psf = None,
    *,
    noise: shared.Noise = "auto",
    sigma: shared.Sigma = None,
    smoothing: shared.Smoothing = 1.0,
    blur: blind.Kind = "auto",
    psf_size: blind.Size = None,
    psf_region: blind.Region = None,
    gamma: blind.Gamma = None,
    saturation: blind.Saturation = None,
    psf_error: blind.Error = None,
    boundary: shared.Boundary = "auto",
    prior: shared.BlurPrior = "auto",
    denoiser: shared.Denoiser = None,
    weight: shared.Weight = None,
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
    steps: shared.Steps = None,
    background: shared.Background = None,
    channel_weights: shared.ChannelWeights = None,
    spacing: shared.Spacing = None,
    channel_axis: ChannelAxis = None,
    solver: shared.Solver = "auto",
    tol: Tol = None,
    max_iter: MaxIter = MAX_ITER,
    start: Start = None,
    on_step: OnStep = None,
) -> Restoration:
    """Remove the blur and the noise from an image, with its PSF or without.

    With `prior="tv"` and Gaussian noise this minimises exactly ½‖Au − f‖² + weight·TV(u), where A
    convolves with the PSF as `scipy.ndimage.convolve` does. Other noises change the first term,
    and other priors the second. The default prior alternates between fitting the data and the
    default denoiser. Everything is in the image's own units.

    With no PSF, one is estimated from the image, and returned as `.psf`.
    """
    keywords = dict(locals())
    checked = check_image(image, channel_axis)
    earlier = warm_start(start, channel_axis, checked.values.shape)
    weights = sample_weights(checked, weight_map)
    keywords |= blind.completed(checked.values, weights, keywords)
    operator, survey = _surveyed(checked.values, weights, keywords)
    side = max(operator.psf.shape)
    if not isinstance(psf, str | None):
        check_width(checked.values, operator.psf)
    run = choose_run(keywords, survey)
    result = restore(
        run,
        survey,
        start=earlier,
        collar=collar_of(checked.missing, side),
        clipped=highlights(checked.values, keywords["saturation"], side),
        present=checked.restore,
        if_unchanged=advice_if_unchanged(keywords, run.noise, run.prior),
        on_step=on_step,
    )
    result.settings["saturation"] = keywords["saturation"]
    is_shared = operator.kernels is operator.psf
    return replace(result, psf=operator.psf if is_shared else list(operator.kernels))
