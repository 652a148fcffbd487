"""Estimating a PSF from the blurred image alone: a shake, a defocus, a mild softness or none."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from time import perf_counter
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import ndimage

from napari_proximal._core import (
    Array,
    Callback,
    CancelledError,
    Progress,
    Shape,
    cancels,
    note,
    size_text,
    warn,
)
from napari_proximal.restoration.physics._blurred import unexplained_sigma
from napari_proximal.restoration.physics.psf._edges import edge_widths, fine_detail
from napari_proximal.restoration.physics.psf._free_form import free_form, within
from napari_proximal.restoration.physics.psf._grey import (
    CONTRAST,
    GreyImage,
    spread_of,
    weakest_direction,
)
from napari_proximal.restoration.physics.psf._models import disc, gaussian
from napari_proximal.restoration.physics.psf._round import (
    nearest_disc,
    nearest_gaussian,
    ring_radius,
)
from napari_proximal.restoration.physics.psf._saturation import is_saturated, saturation_level
from napari_proximal.restoration.physics.psf._tone import with_gamma

BlurKind: TypeAlias = Literal["auto", "shake", "defocus", "soft"]
Read: TypeAlias = Callable[[slice, slice], Array]

# In pixels: the sides of the least and the most that is looked at, and of a sample of a scene.
_SMALLEST, _LARGEST, _PATCH = 32, 1600, 512
# Edge widths in pixels. Those of the sharp classic photographs reach the second; no blurred one
# was below the first.
_SHARP, _MAYBE_SHARP = 0.78, 1.2
# The relative distance within which a kernel is taken for a Gaussian or a disc. The nearest of
# Levin's shakes is at 0.34.
_ALIKE = 0.2
# As shares of the contrast. They gave the best results on four of Levin's and four simulated blurs.
_SHAKE_ERROR, _ROUND_ERROR = 0.032, 0.012


@dataclass(frozen=True)
class PsfEstimate:
    """A PSF, with its gamma, the level of saturation (0 for none), and the misfit to expect."""

    psf: Array
    gamma: float
    saturation: float
    error: float


def estimate_psf(
    read: Read,
    shape: Shape,
    *,
    kind: BlurKind = "auto",
    size: int | None = None,
    region: Sequence[float] | None = None,
    gamma: float | None = None,
    saturation: float | None = None,
    on_step: Callback | None = None,
) -> PsfEstimate:
    """Estimate the blur of a scene of `shape` (channels, rows, columns) from a few windows.

    `read(rows, columns)` gives one, channels first, with NaN where it has no data.
    """
    if len(shape) != 3:
        raise ValueError(
            "A PSF can be estimated from a plane, but not from a volume. Give the microscope's "
            "optics or the image of a bead; or, if an axis holds colours, set channel_axis."
        )
    began = perf_counter()

    def report(iteration: int, fraction: float, psf: Array | None = None) -> None:
        now = perf_counter() - began
        if cancels(
            on_step, Progress(iteration, now, fraction, stage="Estimating the blur", psf=psf)
        ):
            raise CancelledError

    channels = read(*_best_window(read, _checked_region(region, shape[1:]), lambda: report(0, 0)))
    for box in ndimage.find_objects(np.isfinite(channels).any(axis=0).astype(np.uint8)):
        if min(part.stop - part.start for part in box) >= _SMALLEST:
            channels = channels[:, *box]  # Without its collar.
    if saturation is None:
        saturation = saturation_level(channels)
    picture = GreyImage.of(channels, is_saturated(channels, saturation))
    part = picture.best_part(1024)
    widths = edge_widths(part)
    if np.count_nonzero(np.isfinite(widths)) < 2:
        where = "image" if region is None else "region"
        raise ValueError(
            f"The {where} is too flat to estimate a blur from: it needs edges in several "
            "directions that stand out of the noise. Choose a part with more detail, or give a PSF."
        )
    psf = None
    if kind != "auto" or np.nanmax(widths) >= _SHARP:
        for iteration, (fraction, psf) in enumerate(free_form(picture, size), start=1):
            report(iteration, 0.85 * fraction, psf)
    if psf is None or (kind == "auto" and _is_sharp(part, widths, psf)):
        warn(
            "The image is sharp already, so only its noise was removed. If a part of it is "
            "blurred, estimate the PSF from that region."
        )
        return PsfEstimate(np.ones((1, 1)), gamma or 1.0, 0.0, 0.0)
    if found := _round_blur(kind, part, widths, psf):
        psf, words = found
        gamma = with_gamma(picture, psf, None)[1] if gamma is None else gamma
    else:
        psf, gamma = with_gamma(picture, psf, gamma)
        psf = _balanced(psf)
        words = f"a shake of {size_text(psf.shape)} pixels"
        if 3 * max(psf.shape) > min(picture.values.shape):
            warn("The blur is large for so few pixels, so its estimate is doubtful.")
    psf = psf if size is None else within(psf, size)
    if gamma != 1:
        words += f", with a gamma of {gamma:g}"
    note(f"The blur is {words}.")
    report(iteration + 1, 1.0, psf)
    error = _misfit(part, psf, _ROUND_ERROR if found else _SHAKE_ERROR)
    return PsfEstimate(psf, gamma, saturation, error * picture.unit / len(channels))


def _misfit(picture: GreyImage, psf: Array, least: float) -> float:
    """Power where the PSF passes none shows a blur that varies, or a sharpening in the camera.

    That power is a low bound and a mean, and what rings is its peak along the edges.
    """
    excess = unexplained_sigma(picture.values[None], psf) ** 2 - picture.noise() ** 2
    return max(least * CONTRAST, 2.5 * math.sqrt(max(excess, 0)))


def _is_sharp(picture: GreyImage, widths: Array, psf: Array) -> bool:
    """A sharp scene may have soft edges, but then it has fine texture too."""
    if np.nanmax(widths) >= _MAYBE_SHARP or spread_of(psf) > 2.5:
        return False
    return bool(np.nanmean(widths) < _SHARP or fine_detail(picture) > 0.035)


def _round_blur(
    kind: BlurKind, picture: GreyImage, widths: Array, psf: Array
) -> tuple[Array, str] | None:
    """The disc or the Gaussian that the kernel stands for, if any, and its description."""
    if kind == "shake":
        return None
    (radius, from_disc), (width, from_gaussian) = nearest_disc(psf), nearest_gaussian(psf)
    ring = ring_radius(picture, radius) if kind != "soft" and from_disc < 3 * _ALIKE else None
    is_disc = ring is not None or (from_disc < min(_ALIKE, from_gaussian) and radius > 2)
    if kind == "defocus" or (kind == "auto" and is_disc):
        return disc(ring or radius), f"a defocus of radius {ring or radius:.1f} pixels"
    if kind == "soft" or from_gaussian < _ALIKE:
        # The kernel's width is a little low for a wide blur, and the edges' a little high.
        width = (width + float(np.nanmean(widths))) / 2
        return gaussian(width, width), f"a softness like a Gaussian of {width:.2f} pixels"
    return None


def _balanced(psf: Array) -> Array:
    """With its centre of mass at the middle sample, so that the result lies over the image."""
    offsets = np.rint(np.subtract(ndimage.center_of_mass(psf), np.array(psf.shape) // 2))
    psf = np.pad(psf, [(max(-2 * step, 0), max(2 * step, 0)) for step in offsets.astype(int)])
    return np.asarray(psf / psf.sum(dtype=np.float64), np.float64)


def _checked_region(region: Any, size: Shape) -> list[range]:
    spans = [range(n) for n in size]
    if region is not None:
        corners = np.ravel(region)
        if (
            corners.shape != (4,)
            or corners.dtype.kind not in "iuf"
            or not np.isfinite(corners).all()
        ):
            raise ValueError(f"The region must be (top, left, bottom, right), not {region!r}.")
        pairs = zip(corners.reshape(2, 2).T.tolist(), size, strict=True)
        spans = [range(max(round(a), 0), min(round(b), n)) for (a, b), n in pairs]
    if min(map(len, spans)) < _SMALLEST:
        what = "The image has" if region is None else "Within the image, the region has"
        raise ValueError(
            f"{what} {size_text(tuple(map(len, spans)))} pixels, too few to estimate a blur from. "
            f"It needs {_SMALLEST} each way, and several times the blur's size. Or give a PSF."
        )
    return spans


def _best_window(read: Read, spans: list[range], report: Callable[[], None]) -> list[slice]:
    """All of a small scene. Of a large one, the surroundings of the best of a few samples."""

    def around(centre: Sequence[int], side: int) -> list[slice]:
        starts = [
            max(min(at - side // 2, span.stop - side), span.start)
            for at, span in zip(centre, spans, strict=True)
        ]
        return [slice(a, min(a + side, span.stop)) for a, span in zip(starts, spans, strict=True)]

    def merit(centre: Sequence[int]) -> float:
        report()
        channels = read(*around(centre, _PATCH))
        picture = GreyImage.of(channels, np.zeros(channels.shape, bool))
        products = picture.shrunk(2).gradient_products()
        strength = float(weakest_direction(*(one.sum() for one in products)))
        return picture.unit * math.sqrt(max(strength, 0))

    def spread(span: range) -> list[int]:
        count = 1 if len(span) <= _LARGEST else min(7, 3 * len(span) // _LARGEST)
        return [span[(2 * k + 1) * len(span) // (2 * count)] for k in range(count)]

    centres = list(product(*map(spread, spans)))
    return around(max(centres, key=merit) if len(centres) > 1 else centres[0], _LARGEST)
