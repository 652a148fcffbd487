"""Removing a blur, known or not."""

from dataclasses import replace
from functools import partial

from napari_proximal._core import (
    ChannelAxis,
    InputImage,
    MaxIter,
    OnStep,
    Output,
    Start,
    Tol,
    check_image,
    tool,
)
from napari_proximal.operators import Blur
from napari_proximal.restoration import _blind as blind
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._checks import sample_weights, warm_start
from napari_proximal.restoration._collar import collar_of
from napari_proximal.restoration._forward import blurred, same_shape
from napari_proximal.restoration._model import MAX_ITER, Model
from napari_proximal.restoration._planning import solvers_for
from napari_proximal.restoration._reach import TILED
from napari_proximal.restoration._restore import restore
from napari_proximal.restoration._result import Restoration
from napari_proximal.restoration.psf import check_psf, check_width, highlights


@tool(
    outputs=(Output("image"), Output("psf", "psf")),
    volumes=True,
    check=same_shape,
    forward=blurred,
    tiling=TILED,
    estimate=blind.estimate,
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
    options = dict(locals())
    checked = check_image(image, channel_axis)
    shape = checked.values.shape
    earlier = warm_start(start, channel_axis, shape)
    weights = sample_weights(checked, weight_map)
    options |= blind.completed(checked.values, weights, options)
    operator = Blur(check_psf(options["psf"], shape), shape, boundary)
    side = max(operator.psf.shape)
    if not isinstance(psf, str | None):
        check_width(checked.values, operator.psf)
    result = restore(
        checked.values,
        operator,
        Model.of(options),
        guess=operator.extend(checked.values),
        start=None if earlier is None else operator.extend(earlier),
        weights=weights,
        collar=collar_of(checked.missing, side),
        clipped=highlights(checked.values, options["saturation"], side),
        present=lambda x: checked.restore(operator.crop(x)),
        on_step=on_step,
    )
    result.settings["saturation"] = options["saturation"]
    is_shared = operator.kernels is operator.psf
    return replace(result, psf=operator.psf if is_shared else list(operator.kernels))
