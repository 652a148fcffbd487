"""Enlarging an image."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from scipy import ndimage

from napari_proximal._core import (
    Array,
    ChannelAxis,
    InputImage,
    Mask,
    MaxIter,
    OnStep,
    Option,
    Settings,
    Shape,
    Start,
    Tol,
    check_image,
    tool,
)
from napari_proximal.operators import Blur, Decimation, Truncation
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._auto import choose_prior, choose_run
from napari_proximal.restoration._checks import check_memory, warm_start
from napari_proximal.restoration._compressed import DEBLOCKED, Deblock, deblocked
from napari_proximal.restoration._methods import psf_method, restoration_method
from napari_proximal.restoration._records import MAX_ITER, Restoration
from napari_proximal.restoration._run import solve_run
from napari_proximal.restoration._traits import blurred, same_shape, solvers_for
from napari_proximal.restoration.noise import GaussianNoise, Survey, measure_noise
from napari_proximal.restoration.physics import Sampled, observe
from napari_proximal.restoration.physics.psf import check_psf

# Undoing a PSF needs some noise level: at least this share of the image's range.
_LEAST_NOISE = 1e-3
# Thin lines are brighter than any source pixel, but more than this share of an edge is a halo.
_OVERSHOOT = 0.05


def _zoomed_shape(settings: Settings, shape: Shape) -> Shape:
    size = (round(settings["factor"] * side) for side in shape[1:])
    return same_shape(settings, (shape[0], *size))


def _shrunk(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the PSF, then onto the source's pixels."""
    sensor = (Truncation if settings["model"] == "fourier" else Decimation)(image.shape, size)
    return sensor(blurred(image, size, settings)) / sensor.gain


def _method(asked: Settings, used: Settings) -> str:
    kept = "pixel means" if used["model"] == "sensor" else "low frequencies"
    done = f"The image was enlarged {used['factor']:g} times, fitting its {kept},"
    parts = DEBLOCKED if used.get("deblock") else "", restoration_method(done, asked, used)
    return " ".join(filter(None, [*parts, psf_method(asked["psf"])]))


@tool(
    method=_method,
    check=_zoomed_shape,
    forward=_shrunk,
    solvers=partial(solvers_for, selects=True, exact=True),
    exact=True,
)
def zoom(
    image: InputImage,
    factor: Annotated[
        float, Option("Factor", "How many times more pixels each way.", minimum=1, maximum=10_000)
    ] = 2.0,
    *,
    model: Annotated[
        Literal["sensor", "fourier"],
        Option(
            "Keep",
            "What the result shares with its source. sensor: the mean over each source pixel, as "
            "a camera measures it. fourier: the low frequencies, for images cut off in frequency.",
        ),
    ] = "sensor",
    psf: Annotated[
        Any,
        Option(
            "PSF",
            "The blur of the optics, to remove too, in pixels of the result: an array, or a model "
            "such as 'gaussian:1.5'.",
            role="psf",
        ),
    ] = None,
    sigma: Annotated[
        float | None,
        Option(
            "Noise level",
            "At 0, shrinking the result gives the source back. Otherwise noise of this standard "
            "deviation is removed too. None estimates it, as does 0 when there is a PSF.",
            minimum=0,
        ),
    ] = 0.0,
    smoothing: shared.Smoothing = 1.0,
    deblock: Deblock = None,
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
    correlated: shared.Correlated = None,
    spectrum: shared.Spectrum = None,
    together: shared.Together = None,
    channel_mixing: shared.ChannelMixing = None,
    contrast: shared.Contrast = None,
    lower: shared.Lower = None,
    upper: shared.Upper = None,
    channel_axis: ChannelAxis = None,
    solver: shared.Solver = "auto",
    tol: Tol = None,
    max_iter: MaxIter = MAX_ITER,
    start: Start = None,
    on_step: OnStep = None,
) -> Restoration:
    """Enlarge an image, keeping its edges sharp.

    This minimises the prior among the images that shrink to the source (Malgouyres and Guichard
    2002); with noise or a PSF, ½‖Au − f‖² + weight·prior(u), where A blurs and shrinks. The result
    has round(factor × size) pixels each way, and covers the source from edge to edge.
    """
    keywords = dict(locals())
    checked = check_image(image, channel_axis, volumes=False)
    values, size = checked.values, checked.values.shape[1:]
    shape = (len(values), *(round(factor * side) for side in size))
    shape = (shape[0], 1, shape[2]) if checked.is_signal else shape
    chosen = choose_prior(keywords, shape)
    check_memory(shape, values.itemsize, chosen, "Crop the image, or lower the factor.")
    earlier = warm_start(start, channel_axis, shape)
    if deblock is not False and not chosen.is_convex:
        values = deblocked(values, on_step)
    blur = None if psf is None else Blur(check_psf(psf, shape), shape, boundary)
    band = Truncation(shape, size, periodic=boundary == "periodic")
    shrink = Decimation(shape, size) if model == "sensor" else band
    known = np.ones(values.shape, bool) if checked.missing is None else ~checked.missing
    enlarged = replace(checked, missing=None if known.all() else _repeated(~known, shape))

    given = GaussianNoise.of(keywords | {"sigma": sigma or None} if blur else keywords)
    noise = measure_noise(given, values, known, weight is not None)
    if blur and not sigma:
        noise = replace(noise, sigma=max(noise.sigma or 0, _LEAST_NOISE * float(np.ptp(values))))
    is_exact = noise.sigma == 0
    # The operators have norm 1, so they give the source's values and noise times their gain.
    guess, weights = band.adjoint(values * band.gain), known / band.gain
    if isinstance(shrink, Decimation):
        guess = _without_ringing(guess, shrink, values, known, 0.0)
    if is_exact:
        weights = np.where(known, np.float32(np.inf), 0)

    def present(x: Array) -> Array:
        if is_exact and not chosen.is_convex and isinstance(shrink, Decimation):
            x = _without_ringing(x, shrink, values, known, _OVERSHOOT)
        if is_exact:
            x = np.clip(_consistent(x, shrink, values, known), lower, upper)
        return enlarged.restore(x)

    physics = Sampled(shrink, blur)
    survey = Survey(observe(values * band.gain, physics, physics.extend(guess), weights))
    run = choose_run(keywords, survey, noise)
    result = solve_run(run, survey, start=earlier, present=present, on_step=on_step)
    result.settings["deblock"] = bool(deblock) or values is not checked.values
    return result


def _repeated(values: Array, shape: Shape) -> Array:
    """At each pixel of the result, the value of the source pixel that holds its centre."""
    rows, columns = (
        (2 * np.arange(fine) + 1) * coarse // (2 * fine)
        for fine, coarse in zip(shape[1:], values.shape[1:], strict=True)
    )
    return values.take(rows, axis=1).take(columns, axis=2)


def _without_ringing(
    x: Array, shrink: Decimation, values: Array, known: Mask, margin: float
) -> Array:
    """Pull `x` into the range of the source pixels around it, widened by a share `margin`."""
    low, high = ndimage.minimum_filter(values, (1, 3, 3)), ndimage.maximum_filter(values, (1, 3, 3))
    slack = margin * (high - low)
    low, high = _repeated(low - slack, x.shape), _repeated(high + slack, x.shape)
    x = np.clip(x, low, high)
    # Each source pixel gets its mean back from those of its parts that have room to move.
    lack = (values * shrink.gain - shrink(x)) * known
    room = np.where(_repeated(lack > 0, x.shape), high, low) - x
    available = shrink(room)
    share = np.divide(lack, available, out=np.ones_like(lack), where=abs(available) > abs(lack))
    return x + _repeated(np.maximum(share, 0) * known, x.shape) * room


def _consistent(x: Array, shrink: Decimation | Truncation, values: Array, known: Mask) -> Array:
    """The image nearest to `x` that shrinks to `values`: exactly, if AA* = Id."""
    for _ in range(1 if shrink.coisometry else 20):
        x = x + shrink.adjoint((values * shrink.gain - shrink(x)) * known)
    return x
