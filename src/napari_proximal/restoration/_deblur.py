"""Removing a known blur."""

from functools import partial

from napari_proximal._core import (
    ChannelAxis,
    InputImage,
    MaxIter,
    OnStep,
    Start,
    Tol,
    check_image,
    tool,
)
from napari_proximal.operators import Blur
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._checks import sample_weights, warm_start
from napari_proximal.restoration._collar import collar_of
from napari_proximal.restoration._forward import blurred, same_shape
from napari_proximal.restoration._model import MAX_ITER, Model
from napari_proximal.restoration._planning import estimate_settings, solvers_for
from napari_proximal.restoration._reach import TILED
from napari_proximal.restoration._restore import restore
from napari_proximal.restoration._result import Restoration
from napari_proximal.restoration.psf import check_psf


@tool(
    volumes=True,
    check=same_shape,
    forward=blurred,
    tiling=TILED,
    estimate=estimate_settings,
    solvers=partial(solvers_for, blurs=True),
)
def deblur(
    image: InputImage,
    psf: shared.Psf,
    *,
    noise: shared.Noise = "gaussian",
    sigma: shared.Sigma = None,
    smoothing: shared.Smoothing = 1.0,
    boundary: shared.Boundary = "auto",
    prior: shared.Prior = "auto",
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
    gain: shared.Gain = None,
    offset: shared.Offset = None,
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
    """Remove a known blur, and the noise, from an image.

    With `prior="tv"` and Gaussian noise this minimises exactly ½‖Au − f‖² + weight·TV(u), where A
    convolves with the PSF as `scipy.ndimage.convolve` does. Other noises change the first term,
    and other priors the second. The default prior alternates between fitting the data and the
    default denoiser. Everything is in the image's own units.
    """
    model = Model.of(locals())
    checked = check_image(image, channel_axis)
    shape = checked.values.shape
    blur = Blur(check_psf(psf, shape), shape, boundary)
    earlier = warm_start(start, channel_axis, shape)
    return restore(
        checked.values,
        blur,
        model,
        guess=blur.extend(checked.values),
        start=None if earlier is None else blur.extend(earlier),
        weights=sample_weights(checked, weight_map),
        collar=collar_of(checked.missing, max(blur.psf.shape)),
        present=lambda x: checked.restore(blur.crop(x)),
        on_step=on_step,
    )
