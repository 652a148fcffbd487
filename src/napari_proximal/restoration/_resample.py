"""From irregular samples to a grid."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from napari_proximal._core import (
    Array,
    ChannelAxis,
    MaxIter,
    OnStep,
    Option,
    Settings,
    Shape,
    Start,
    Tol,
    tool,
)
from napari_proximal.operators import Blur, IrregularSampling
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._auto import choose_prior, choose_run
from napari_proximal.restoration._checks import check_memory, warm_start
from napari_proximal.restoration._methods import psf_method, restoration_method
from napari_proximal.restoration._records import MAX_ITER, Restoration
from napari_proximal.restoration._run import solve_run
from napari_proximal.restoration._scattered import ScatteredSamples, check_samples
from napari_proximal.restoration._traits import blurred, same_shape, solvers_for
from napari_proximal.restoration.noise import GaussianNoise, Survey, noise_kind
from napari_proximal.restoration.physics import Sampled, observe
from napari_proximal.restoration.physics.psf import check_psf

# No interpolation is exact, so the estimated noise is at least this share of the range.
_LEAST_NOISE = 2e-3


def _resampled_shape(settings: Settings, shape: Shape) -> Shape:
    return same_shape(settings, (shape[0], *map(int, settings["shape"] or shape[1:])))


def _sampled(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the PSF, then read at the positions."""
    places = settings["positions"]
    if places.ndim > 2:
        field = places if places.shape[0] == 2 else np.moveaxis(places, -1, 0)
        offsets = np.indices(field.shape[1:]) if settings.get("displacement") else 0
        places = np.moveaxis(field + offsets, 0, -1)
    inside = np.clip(places, 0, np.subtract(image.shape[1:], 1))
    return IrregularSampling(image.shape, inside)(blurred(image, size, settings))


def _method(asked: Settings, used: Settings) -> str:
    done = "Irregular samples were put on a regular grid (Weiss 2008)"
    return f"{restoration_method(done, asked, used)} {psf_method(asked['psf'])}".strip()


@tool(
    method=_method,
    check=_resampled_shape,
    forward=_sampled,
    solvers=partial(solvers_for, blurs=True),
)
def resample(
    values: Annotated[
        Any,
        Option(
            "Values",
            "What was measured: N values, N×channels, or an image whose pixels are out of place.",
            role="values",
        ),
    ],
    positions: Annotated[
        Any,
        Option(
            "Positions",
            "Where, as (row, column) in pixels of the result: N×2, or 2×H×W for an image.",
            role="positions",
        ),
    ],
    shape: Annotated[
        tuple[int, int] | None,
        Option(
            "Size",
            "Rows and columns of the result; samples outside are left out. If not given, the "
            "size of the image, or the least that holds all samples.",
        ),
    ] = None,
    *,
    displacement: Annotated[
        bool,
        Option("Displacement", "The positions of an image are offsets from each pixel's place."),
    ] = False,
    psf: Annotated[
        Any,
        Option(
            "PSF",
            "A blur that came before the sampling, to remove too: an array, or a model such as "
            "'gaussian:1.5'.",
            role="psf",
        ),
    ] = None,
    noise: Annotated[
        Literal["gaussian", "impulse"],
        Option("Noise", "gaussian: ordinary grain. impulse: some samples are plain wrong."),
    ] = "gaussian",
    sigma: shared.Sigma = None,
    smoothing: shared.Smoothing = 1.0,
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
    """Rebuild an image on a regular grid from samples taken anywhere.

    This minimises ½‖SAu − f‖² + weight·prior(u), where A blurs and S reads the image at the
    positions; with outliers, ‖SAu − f‖₁ instead (Weiss 2008). Pixel (i, j) of the result is at
    position (i, j).
    """
    keywords = dict(locals())
    samples = check_samples(values, positions, displacement, channel_axis)
    size = _check_size(shape, samples)
    grid = (len(samples.values), *size)
    chosen, kind = choose_prior(keywords, grid), noise_kind(keywords)
    advice = "Positions are in pixels of the result: scale them down, or give a smaller shape."
    check_memory(grid, samples.values.itemsize, chosen, advice)
    samples = samples.within(size)
    blur = None if psf is None else Blur(check_psf(psf, grid), grid, "auto")
    earlier = warm_start(start, samples.layout.channel_axis, grid)
    usable, errors = samples.known, None
    if kind.has_outliers:
        wrong, errors = samples.expected_errors(on_step)
        usable = usable & ~wrong
    if sigma is None:
        least = _LEAST_NOISE * float(np.ptp(samples.values[usable]))
        sigma = max(samples.noise_level(usable), least)
    weights = usable.astype(np.float64)
    if errors is not None and not chosen.is_convex:  # The weights stand for the outliers.
        kind = GaussianNoise
        weights /= np.sqrt(1 + errors / sigma**2) if sigma else 1
    guess = samples.on_grid(size, usable, on_step)
    if contrast is None and not chosen.is_convex:
        # Between sparse samples nothing is known, and strong thresholds would invent edges there.
        density = min(1.0, float(usable.sum() / guess.size))
        keywords["contrast"] = float(guess.std(dtype=np.float64)) * density**0.6
    physics = Sampled(IrregularSampling(grid, samples.positions), blur)
    trust = None if errors is None and usable.all() else weights
    survey = Survey(observe(samples.values, physics, physics.extend(guess), trust))
    run = choose_run(keywords, survey, kind(sigma=sigma))
    result = solve_run(run, survey, start=earlier, present=samples.layout.restore, on_step=on_step)
    result.settings["noise"] = noise
    return result


def _check_size(shape: Any, samples: ScatteredSamples) -> Shape:
    if shape is not None:
        size = np.asarray(shape)
        is_pair = size.shape == (2,) and size.dtype.kind in "iuf" and np.isfinite(size).all()
        if not is_pair or (size < 1).any() or (size % 1).any():
            raise ValueError(f"shape must be two whole numbers, rows and columns, not {shape!r}.")
        return int(size[0]), int(size[1])
    if samples.size is not None:
        return samples.size
    places = samples.positions[np.isfinite(samples.positions).all(axis=1)]
    if (least := places.min(initial=0)) < -0.5:
        raise ValueError(
            f"Positions go down to {least:g}, but the grid starts at 0. Shift them, or give a "
            "shape to leave those samples out."
        )
    return tuple(int(last + 0.5) + 1 for last in places.max(axis=0, initial=0))
