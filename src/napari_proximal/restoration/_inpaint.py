"""Filling holes."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from napari_proximal._core import (
    Array,
    ChannelAxis,
    History,
    Image,
    InputImage,
    Mask,
    MaxIter,
    NotTileableError,
    OnStep,
    Option,
    Settings,
    Start,
    Tol,
    check_image,
    note,
    real_array,
    size_text,
    tool,
    warn,
    working_dtype,
)
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._auto import choose_prior, choose_run
from napari_proximal.restoration._checks import warm_start
from napari_proximal.restoration._collar import collar_of, holes_of, outside_of
from napari_proximal.restoration._dust import find_dust
from napari_proximal.restoration._methods import restoration_method
from napari_proximal.restoration._records import MAX_ITER, Restoration, SolverOptions
from napari_proximal.restoration._regrain import with_grain
from napari_proximal.restoration._run import Run, solve_run
from napari_proximal.restoration._smooth_fill import fill_smoothly
from napari_proximal.restoration._traits import TILED_AROUND_HOLES, same_shape, solvers_for
from napari_proximal.restoration.noise import GaussianNoise, Survey, measure_noise
from napari_proximal.restoration.physics import Direct, observe


def _check_tiles(settings: Settings) -> None:
    if settings["dust"] != "none":
        raise NotTileableError("Dust is told from the scene by the whole image.")
    TILED_AROUND_HOLES.check(settings)


def _method(asked: Settings, used: Settings) -> str:
    done = "Missing pixels were filled"
    if used["dust"] != "none":
        done = "Dust and scratches were found as narrow, opaque, isolated marks, and filled"
    grain = " Grain from other parts of the image was added to the fill." if used["grain"] else ""
    return restoration_method(done, asked, used) + grain


@tool(
    check=same_shape,
    tiling=replace(TILED_AROUND_HOLES, check=_check_tiles),
    solvers=partial(solvers_for, holes=True, exact=True),
    exact=True,
    method=_method,
)
def inpaint(
    image: InputImage,
    missing: Annotated[
        Any,
        Option(
            "Holes",
            "True, or any label but 0, where a pixel is unknown. NaN and masked pixels are filled "
            "with or without it; but with it, a nodata collar around the scene stays missing.",
            role="mask",
        ),
    ] = None,
    *,
    dust: Annotated[
        Literal["none", "auto", "light", "dark"],
        Option(
            "Dust",
            "Also find dust, hairs and scratches of this shade on a scan, and fill them.",
            advanced=True,
        ),
    ] = "none",
    grain: Annotated[
        bool,
        Option("Grain", "Give the fill the grain of its surroundings, copied from quiet places."),
    ] = False,
    sigma: Annotated[
        float | None,
        Option(
            "Noise level",
            "At 0, known pixels stay exactly as they are. Otherwise noise of this standard "
            "deviation is removed from them too; None estimates it.",
            minimum=0,
        ),
    ] = 0.0,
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
    """Fill holes, scratches and missing data from what surrounds them.

    This minimises the prior among the images that equal the known pixels; with a noise level,
    ½‖u − f‖² over the known pixels + weight·prior(u). The default prior starts from the smoothest
    fill, then carries edges and textures across from similar blocks nearby.
    """
    keywords = dict(locals())
    if dust != "none":
        missing = _with_dust(image, missing, channel_axis, dust)
    image, named = _without_holes(image, missing, channel_axis)
    checked = check_image(image, channel_axis, volumes=False)
    values, holes = checked.values, checked.missing
    chosen = choose_prior(keywords, values.shape)
    earlier = warm_start(start, channel_axis, values.shape)
    whole = replace(checked, missing=None)
    known = measured = None if holes is None else ~holes
    if holes is not None:
        _check_channels(holes)
        whole = replace(checked, missing=_left_missing(checked, holes, named))
        if (far := collar_of(whole.missing)) is not None:
            holes, known = holes & ~far, ~holes | far
        fill_smoothly(values, holes, on_step)
    noise = measure_noise(GaussianNoise.of(keywords), values, measured, weight is not None)
    if noise.sigma:
        data = observe(values, weights=known)
    elif holes is None:
        settings = Run(noise, Direct(), chosen, SolverOptions.of(keywords)).settings()
        return Restoration(whole.restore(values), History(), settings)
    else:
        data = observe(values.copy(), weights=np.where(holes, 0, np.float32(np.inf)))
        if tol is None and chosen.is_convex:
            # Most of the objective lies outside the holes, and cannot fall.
            keywords["tol"] = max(1e-3 * float(holes.mean()), 1e-6)

    def present(x: Array) -> Array:
        if noise.sigma or holes is None:
            return whole.restore(x)
        x = np.where(holes, x, values)
        return whole.restore(with_grain(x, holes) if grain else x)

    survey = Survey(data)
    run = choose_run(keywords, survey, noise)
    return solve_run(run, survey, start=earlier, present=present, on_step=on_step)


def _with_dust(image: Any, missing: Any, channel_axis: int | None, shade: Any) -> Mask:
    """The holes that were named, and the dust."""
    rest, named = _without_holes(image, missing, channel_axis)
    found = find_dust(rest, channel_axis=channel_axis, shade=None if shade == "auto" else shade)
    note(found.summary())
    if found.count and not found.is_certain:
        warn("The marks do not lie as dirt does, and may be part of the scene. Compare the result.")
    marks = found.mask if channel_axis is None else np.expand_dims(found.mask, channel_axis)
    return np.broadcast_to(marks, rest.shape) | (False if named is None else named)


def _left_missing(image: Image, missing: Mask, named: Mask | None) -> Mask | None:
    """The collar around the scene, if a mask says that the holes are elsewhere."""
    if named is None:
        if (outside := outside_of(missing)) is not None:
            warn(
                f"Missing ground that reaches the frame, {outside.mean():.0%} of the image, was "
                "filled too. If it is a collar around the scene, give a mask of just the gaps."
            )
        return None
    marks = np.zeros_like(missing)
    image.arrange(marks)[...] = named
    if not (outside := missing & ~holes_of(missing, marks)).any():
        return None
    note("The nodata collar is not in the mask, and stays missing.")
    return outside


def _without_holes(image: Any, missing: Any, channel_axis: int | None) -> tuple[Array, Mask | None]:
    """The image with NaN in the holes, so that nothing they held is looked at; and those holes."""
    array = real_array(image, "image")
    if missing is None:
        return array, None
    marks = np.ma.filled(real_array(missing, "mask"), 0)
    holes: Mask = (marks != 0) & ~np.isnan(marks)
    if channel_axis is not None and -array.ndim <= channel_axis < array.ndim:
        is_plane = holes.shape == tuple(np.delete(array.shape, channel_axis))
        holes = (
            np.broadcast_to(np.expand_dims(holes, channel_axis), array.shape) if is_plane else holes
        )
    if holes.shape != array.shape:
        is_colour = channel_axis is None and holes.ndim == array.ndim - 1
        raise ValueError(
            f"The mask ({size_text(marks.shape)}) does not have the shape of the image "
            f"({size_text(array.shape)}). "
            + (
                "Set channel_axis if the image has colours."
                if is_colour
                else "Paint it on this image."
            )
        )
    if holes.all():
        raise ValueError(
            "The mask hides every pixel, so there is nothing to fill from. It must be true (or "
            "painted) only in the holes."
        )
    result = array.astype(working_dtype(array.dtype))
    np.ma.getdata(result)[holes] = np.nan
    return result, holes


def _check_channels(holes: Mask) -> None:
    if (empty := np.flatnonzero(holes.all(axis=(1, 2)))).size:
        raise ValueError(
            f"Channel {empty[0]} has no known pixel, so there is nothing to fill it from. "
            "Leave it out."
        )
