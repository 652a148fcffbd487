"""Damaging an image on purpose, to try a method where the truth is known."""

from dataclasses import dataclass, field
from io import BytesIO
from typing import Annotated, Any, Literal

import numpy as np
from PIL import Image as Picture

from napari_proximal._core import (
    Array,
    ChannelAxis,
    Image,
    InputImage,
    Option,
    Output,
    Settings,
    Shape,
    ToolResult,
    check_image,
    describe,
    sentence,
    size_text,
    tool,
    unit_of,
    values_text,
)
from napari_proximal.operators import Blur, Decimation, IrregularSampling, make_frame
from napari_proximal.restoration import check_psf, noise_of
from napari_proximal.simulation import _patterns

Damage = Literal[
    "noise", "blur", "holes", "shrink", "views", "irregular", "jpeg", "quantized", "thresholded"
]

# The noise that goes with each damage unless a level is given, as a share of the image's range.
_NOISE_SHARES = {"noise": 0.1, "blur": 0.01, "views": 0.01, "irregular": 0.01, "thresholded": 0.06}
# As a share of the largest value. Finer steps are below the precision of a float.
_FINEST = 1e-16
_SECOND_VIEW_NOISE = 12
_HOLES = {
    "scratches": _patterns.scratches,
    "blobs": _patterns.blobs,
    "pixels": _patterns.lost_pixels,
}


@dataclass(frozen=True, eq=False)
class Degradation(ToolResult):
    """A damaged image.

    Attributes
    ----------
    image : The result, in the units and the order of axes of the input.
    parts : What undoing the damage needs, by name: "psf", "missing", "second view" or
        "displacement".
    jpeg : The compressed file, if the damage is "jpeg".
    settings : Every option used. Passing them again repeats the run.
    """

    image: Array = field(repr=False)
    parts: dict[str, Array] = field(repr=False)
    jpeg: bytes | None = field(repr=False)
    settings: dict[str, Any]


def _for(damage: str | tuple[str, ...], label: str, help: str, **limits: Any) -> Option:
    damages = (damage,) if isinstance(damage, str) else damage
    return Option(label, help, only_if=("damage", damages), **limits)


def _shape_after(settings: Settings, shape: Shape) -> Shape:
    factor = settings["factor"] if settings["damage"] == "shrink" else 1
    return shape[0], *(max(1, round(side / factor)) for side in shape[1:])


def _method(asked: Settings, used: Settings) -> str:
    shown = {
        name: parameter.option.label.lower()
        for name, parameter in describe(degrade).parameters.items()
        if name in used and name != "channel_axis" and np.isscalar(used[name])
        if (rule := parameter.option.only_if) is None or used[rule[0]] in rule[1]
    }
    return sentence("Damage was simulated", values_text(asked, used, **shown))


@tool(
    check=_shape_after,
    outputs=(Output("image"), Output("parts", "parts"), Output("jpeg", "jpeg")),
    volumes=True,
    method=_method,
)
def degrade(
    image: InputImage,
    *,
    damage: Annotated[
        Damage,
        Option(
            "Damage",
            "What happens to the image, besides noise. views gives a blurred view and a sharp, "
            "much noisier one; irregular takes each pixel a little away from its place; quantized "
            "and thresholded act on wavelet coefficients.",
        ),
    ] = "noise",
    noise: Annotated[
        Literal["gaussian", "impulse", "uniform", "poisson", "speckle"],
        Option("Noise", "The kind of noise. impulse is salt and pepper."),
    ] = "gaussian",
    sigma: Annotated[
        float | None,
        Option(
            "Noise level",
            "The standard deviation of the noise, in the image's units. If not given, a level "
            "that is usual with this damage.",
            minimum=0,
            only_if=("noise", ("gaussian", "uniform", "impulse")),
        ),
    ] = None,
    density: Annotated[
        float,
        Option(
            "Wrong pixels",
            "The share of values that impulse noise replaces.",
            minimum=0,
            maximum=1,
            only_if=("noise", ("impulse",)),
        ),
    ] = 0.4,
    gain: Annotated[
        float | None,
        Option(
            "Gain",
            "Image units for each photon. If not given, the brightest pixel gets 50 photons.",
            positive=True,
            only_if=("noise", ("poisson",)),
        ),
    ] = None,
    looks: Annotated[
        float,
        Option(
            "Looks",
            "Speckle multiplies intensities by a factor of mean 1 and variance 1/looks.",
            positive=True,
            only_if=("noise", ("speckle",)),
        ),
    ] = 4.0,
    psf: Annotated[
        Any,
        Option(
            "PSF",
            "A blur that comes before the rest: an array, or a model such as 'disc:3'. If not "
            "given, blur and views use 'gaussian:1.5'.",
            role="psf",
        ),
    ] = None,
    holes: Annotated[
        Literal["scratches", "blobs", "pixels"], _for("holes", "Holes", "The shape of the holes.")
    ] = "scratches",
    share: Annotated[
        float, _for("holes", "Lost share", "The share of pixels lost.", minimum=0, maximum=0.99)
    ] = 0.15,
    factor: Annotated[
        float, _for("shrink", "Factor", "How many times wider the new pixels are.", minimum=1)
    ] = 2.0,
    jitter: Annotated[
        float, _for("irregular", "Jitter", "The RMS displacement, in pixels.", minimum=0)
    ] = 1.0,
    quality: Annotated[
        int, _for("jpeg", "Quality", "The JPEG quality, from 1 to 100.", minimum=1, maximum=100)
    ] = 15,
    step: Annotated[
        float | None,
        _for(
            ("quantized", "thresholded"),
            "Step",
            "The quantisation step, or the hard threshold, in the image's units. If not given, "
            "a fifth of the range, or three times the noise level.",
            positive=True,
        ),
    ] = None,
    wavelet: Annotated[
        str, _for(("quantized", "thresholded"), "Wavelet", "The wavelet basis.", advanced=True)
    ] = "9/7",
    levels: Annotated[
        int,
        _for(("quantized", "thresholded"), "Levels", "Its scales.", advanced=True, minimum=1),
    ] = 4,
    seed: Annotated[int, Option("Seed", "The same seed gives the same damage.", minimum=0)] = 0,
    channel_axis: ChannelAxis = None,
) -> Degradation:
    """Damage an image in a known, repeatable way, to try a method where the truth is known.

    The order is a camera's: blur (with the image mirrored at its frame), sampling, noise, then
    compression or lost pixels. Holes are NaN. Nothing is clipped, except by JPEG.
    """
    checked = check_image(image, channel_axis, volumes=damage in ("noise", "blur", "views"))
    values, size = checked.values, checked.values.shape[1:]
    low, high = float(values.min()), float(values.max())
    extent = high - low or abs(high) or 1.0
    least = _FINEST * max(abs(low), abs(high))
    for name, given in (("gain", gain), ("step", step)):
        if given is not None and given < least:
            raise ValueError(f"{name} must be at least {least:.3g} for this image, not {given:g}.")
    rng = np.random.default_rng(seed)
    parts: dict[str, Array] = {}
    file = None
    amounts = {"noise": noise, "sigma": sigma, "gain": gain, "looks": looks, "density": density}
    added = noise_of(amounts).typical(low, high, _NOISE_SHARES.get(damage, 0))
    sigma = added.sigma or 0.0

    if psf is None and damage in ("blur", "views"):
        psf = "gaussian:1.5"
    if psf is not None:
        parts["psf"] = check_psf(psf, values.shape)
        values = Blur(parts["psf"], values.shape, "reflect")(values)
    if damage == "shrink":
        values, checked = _shrink(values, checked, factor)
    elif damage == "irregular":
        values, parts["displacement"] = _shake(values, jitter, rng)
    values = added.simulate(values, rng)

    if damage == "views":
        second = added.amplified(_SECOND_VIEW_NOISE).simulate(checked.values, rng)
        parts["second view"] = checked.restore(second)
    elif damage == "holes":
        missing = _HOLES[holes](size, share, rng)
        values[:, missing] = np.nan
        parts["missing"] = missing[0] if checked.is_signal else missing
    elif damage == "jpeg":
        values, file = _compress(values, quality, low, high)
    elif damage in ("quantized", "thresholded"):
        step = step or (3 * sigma if damage == "thresholded" and sigma else extent / 5)
        values = _coarsen(values, damage, step, wavelet, levels)
    settings = added.settings() | {"psf": psf, "step": step}
    return Degradation(checked.restore(values), parts, file, settings)


def _shrink(values: Array, checked: Image, factor: float) -> tuple[Array, Image]:
    size: Shape = tuple(max(1, round(side / factor)) for side in values.shape[1:])
    sensor = Decimation(values.shape, size)
    small = sensor(values) / sensor.gain
    missing = None if checked.missing is None else sensor(checked.missing.astype(np.float32)) > 0
    return small, Image(small, missing, checked.channel_axis, checked.is_signal, checked.was_masked)


def _shake(values: Array, jitter: float, rng: np.random.Generator) -> tuple[Array, Array]:
    grid = np.indices(values.shape[1:], np.float32)
    positions = grid + _patterns.displacement_field(values.shape[1:], jitter, rng)
    positions = np.clip(positions, 0, grid[:, -1:, -1:])
    return IrregularSampling(values.shape, np.moveaxis(positions, 0, -1))(values), positions - grid


def _compress(values: Array, quality: int, low: float, high: float) -> tuple[Array, bytes]:
    if len(values) not in (1, 3) or max(values.shape) > 65500:
        raise ValueError(
            "JPEG holds grey or RGB images of up to 65500 pixels a side, not "
            f"{len(values)} bands of {size_text(values.shape[1:])}. Pass one band, or three."
        )
    if low >= 0 and 0.1 < high <= 255:
        low, high = 0, 1 if high <= 1 else 255
    level = (high - low) / 255 or 1.0
    pixels = np.clip(np.rint((values - low) / level), 0, 255).astype(np.uint8)
    file = BytesIO()
    picture = Picture.fromarray(pixels[0] if len(pixels) == 1 else np.moveaxis(pixels, 0, 2))
    picture.save(file, "JPEG", quality=quality)
    decoded = np.moveaxis(np.atleast_3d(np.asarray(Picture.open(file))), 2, 0).astype(values.dtype)
    return decoded * level + low, file.getvalue()


def _coarsen(values: Array, damage: str, step: float, wavelet: str, levels: int) -> Array:
    frame = make_frame("wavelet", values.shape, wavelet=wavelet, levels=levels)
    unit = unit_of(values)
    coefficients, step = frame(values / unit), step / unit
    if damage == "quantized":
        coefficients = step * np.rint(coefficients / step)
    else:
        for details in (band.of(coefficients) for band in frame.subbands if not band.lowpass):
            details[np.abs(details) < step] = 0
    return frame.synthesize(coefficients) * unit
