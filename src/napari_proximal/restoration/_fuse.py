"""One image from several views of a scene."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from napari_proximal._core import (
    Array,
    ChannelAxis,
    Image,
    MaxIter,
    OnStep,
    Option,
    Settings,
    Shape,
    Start,
    Tol,
    check_image,
    size_text,
    tool,
)
from napari_proximal.operators import Blur
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._auto import choose_run
from napari_proximal.restoration._checks import warm_start
from napari_proximal.restoration._methods import psf_method, restoration_method
from napari_proximal.restoration._records import MAX_ITER, Restoration, numbers_for_each
from napari_proximal.restoration._run import solve_run
from napari_proximal.restoration._traits import blurred, solvers_for
from napari_proximal.restoration.noise import GaussianNoise, Survey, measure_noise
from napari_proximal.restoration.physics import Views, observe
from napari_proximal.restoration.physics.psf import check_psf, same_size

# A view counts as having at least this share of its range as noise, so that its weight is finite.
_LEAST_NOISE = 1e-4


def _first_view(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the first of several PSFs."""
    return blurred(image, size, {**settings, "psf": settings["psfs"][0]})


def _method(asked: Settings, used: Settings) -> str:
    done = "The views were fused by solving one inverse problem"
    return f"{restoration_method(done, asked, used)} {psf_method(asked['psfs'])}".strip()


@tool(method=_method, forward=_first_view, solvers=partial(solvers_for, blurs=True))
def fuse(
    images: Annotated[
        Any, Option("Views", "Aligned images of one scene, in the same units.", role="images")
    ],
    psfs: Annotated[
        Any,
        Option(
            "PSFs",
            "The blur of each view: an array, a model such as 'gaussian:1.5', or None if it is "
            "sharp.",
            role="psfs",
        ),
    ] = None,
    *,
    sigmas: Annotated[
        tuple[float, ...] | None,
        Option(
            "Noise levels",
            "The standard deviation of the noise in each view. Estimated if not given.",
        ),
    ] = None,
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
    """Combine several views of one scene, each with its own blur and noise.

    This minimises Σ ½(σ/σₖ)²‖Aₖu − fₖ‖² + weight·prior(u), where σ is the lowest noise level
    (Chaux and others 2007), so each view counts most for the detail that it shows best. A pixel is
    missing in the result only if it is missing in every view.
    """
    keywords = dict(locals())
    views = _check_views(images, channel_axis)
    shape = views[0].values.shape
    blurs = [Blur(psf, shape, boundary) for psf in _check_psfs(psfs, len(views), shape)]
    earlier = warm_start(start, channel_axis, shape)
    known = [np.ones(shape, bool) if view.missing is None else ~view.missing for view in views]
    noise, noises = _noises(GaussianNoise.of(keywords), sigmas, views, known, weight is not None)
    weights = [mask * np.float32(min(noises) / n) for mask, n in zip(known, noises, strict=True)]

    # Where no view is known, the tiny share leaves the mean of their nearest known values.
    shares = [trust**2 + np.float32(1e-12) for trust in weights]
    total = sum(shares)
    guess = np.sum([v.values * (s / total) for v, s in zip(views, shares, strict=True)], axis=0)
    unseen = ~np.any(known, axis=0)
    layout = replace(views[0], missing=unseen if unseen.any() else None)
    if blurs[0].psf.size == 1:  # Views that are all sharp tell no more than their weighted mean.
        data = observe(guess, weights=np.sqrt(total) * ~unseen)
    else:
        physics = Views(tuple(blurs))
        samples = physics.operator.join([view.values for view in views])
        data = observe(samples, physics, physics.extend(guess), physics.operator.join(weights))
    survey = Survey(data)
    run = choose_run(keywords, survey, noise)
    result = solve_run(run, survey, start=earlier, present=layout.restore, on_step=on_step)
    result.settings["sigmas"] = noises
    return result


def _check_views(images: Any, channel_axis: int | None) -> list[Image]:
    is_stack = getattr(images, "ndim", 0) == 3 + (channel_axis is not None)
    if not (is_stack or isinstance(images, list | tuple)) or len(images) == 0:
        raise ValueError("Give the views as a list of images. For a single one, use deblur.")
    views = [
        check_image(view, channel_axis, name=f"view {number}", volumes=False)
        for number, view in enumerate(images, 1)
    ]
    for number, view in enumerate(views, 1):
        if view.values.shape != views[0].values.shape:
            raise ValueError(
                f"View {number} ({size_text(np.shape(images[number - 1]))}) does not have the "
                f"shape of view 1 ({size_text(np.shape(images[0]))}). Align and crop them first."
            )
    return views


def _check_psfs(psfs: Any, count: int, shape: Shape) -> list[Array]:
    """One kernel for each view, all padded to one size so that they see the same scene."""
    if not (isinstance(psfs, list | tuple) or getattr(psfs, "ndim", 0) == 3):
        psfs = [psfs] * count
    if len(psfs) != count:
        raise ValueError(
            f"The number of PSFs ({len(psfs)}) is not that of the views ({count}). Give one for "
            "each, with None for a sharp view."
        )
    # Views may be registered by the places of their PSFs.
    kernels = [
        np.ones((1, 1)) if psf is None else check_psf(psf, shape, may_move=False) for psf in psfs
    ]
    return same_size(kernels, 2)


def _noises(
    given: GaussianNoise, sigmas: Any, views: list[Image], known: list[Array], has_weight: bool
) -> tuple[GaussianNoise, tuple[float, ...]]:
    """The noise of the view that counts most, and the level of each."""
    if sigmas is not None:
        stated = numbers_for_each(sigmas, len(views), "sigmas", "view", lambda _: True)
        levels = _floored(stated, views)
        best = int(np.argmin(levels))
        given = replace(given, sigma=levels[best])
        return measure_noise(given, views[best].values, known[best], has_weight), levels
    pairs = zip(views, known, strict=True)
    found = [measure_noise(given, view.values, mask, has_weight) for view, mask in pairs]
    # Views are weighed by the noise that matters, whatever their spectra.
    white_levels = [one.white_level for one in found]
    best = int(np.argmin(white_levels))
    share = (found[best].sigma or 0.0) / white_levels[best] if white_levels[best] else 1.0
    levels = _floored([share * level for level in white_levels], views)
    return replace(found[best], sigma=min(levels)), levels


def _floored(levels: Any, views: list[Image]) -> tuple[float, ...]:
    extent = max(float(np.ptp(view.values)) or float(np.abs(view.values).max()) for view in views)
    return tuple(np.maximum(levels, _LEAST_NOISE * (extent or 1.0)).tolist())
