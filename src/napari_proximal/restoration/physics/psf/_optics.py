"""A microscope as a PSF model: "widefield:na=1.4,wavelength=0.525,spacing=0.2/0.065/0.065".

The names are those of `microscope_psf`. Slashes part the axes of the spacing, and the channels of
any other value.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, note, unknown_choice, warn
from napari_proximal.restoration.physics.psf._microscope import (
    MEDIA,
    MICROSCOPES,
    likeliest_immersion,
    microscope_psf,
)

_NAMES = ("na", "wavelength", "spacing", "immersion", "sample", "depth", "excitation", "pinhole")
_NEEDED = {
    "na": ("the numerical aperture", "1.4"),
    "wavelength": ("the emitted wavelength in µm", "0.525"),
    "excitation": ("the laser's wavelength in µm", "0.92"),
    "spacing": ("the voxel size in µm", "0.2/0.065/0.065"),
}
# What has no part in each kind's PSF.
_UNUSED = {
    "widefield": ("excitation", "pinhole"),
    "confocal": (),
    "two-photon": ("wavelength", "pinhole"),
}
_ONLY_OIL_ABOVE = 1.35  # The largest aperture of objectives for silicone or glycerol.
# The most planes of a widefield PSF.
_DEEPEST = 257
_MICRONS = {"nm": 1e-3, "nanometer": 1e-3, "mm": 1e3, "millimeter": 1e3}
_MICRONS |= dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", r"\u00b5m"), 1.0)


def is_optics(psf: Any) -> bool:
    return isinstance(psf, str) and psf.partition(":")[0].strip().lower() in MICROSCOPES


def microns(unit: Any) -> float | None:
    """The µm in a unit of length that a microscope's file may name; None for any other."""
    return _MICRONS.get(str(unit).strip().lower().replace("metre", "meter").removesuffix("s"))


def parse_optics(text: str) -> dict[str, Any]:
    """The kind of microscope, and a tuple for each value that `text` gives."""
    kind, _, rest = (part.strip() for part in text.lower().partition(":"))
    optics: dict[str, Any] = {"kind": kind}
    # A comma that no name follows parts two numbers, as a slash does.
    for item in filter(None, re.split(r"[,;\s]+(?=[a-z_]+\s*=)", rest)):
        name, equals, values = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"Cannot read the PSF {text!r}. Name each value: {_example(kind)}.")
        if name not in _NAMES:
            raise ValueError(unknown_choice("part of the optics", name, _NAMES))
        optics[name] = tuple(_value(name, word) for word in re.split("[/,x×]", values))
    return optics


def optics_text(optics: Mapping[str, Any]) -> str:
    """The model that has these values, each a number or a sequence. None is left out."""
    items = (
        f"{name}={'/'.join(f'{number:.6g}' for number in np.ravel(optics[name]))}"
        for name in _NAMES
        if optics.get(name) is not None
    )
    return f"{optics['kind']}:{','.join(items)}"


def applies(name: str, kind: str) -> bool:
    """Whether a part of the optics shapes the PSF of this kind of microscope."""
    return name not in _UNUSED[kind]


def _light_of(kind: str | None) -> str:
    """The wavelength that sets the size of the PSF."""
    return "excitation" if kind == "two-photon" else "wavelength"


def lacking(optics: Mapping[str, Any]) -> list[str]:
    """The values that have no default, and are not there."""
    needed = "na", _light_of(optics.get("kind")), "spacing"
    return [name for name in needed if optics.get(name) is None]


def doubtful_immersion(optics: Mapping[str, Any]) -> str | None:
    """The likeliest medium, if none is given, others are possible and the PSF's depth shows it."""
    if optics.get("immersion") is not None or np.size(optics["spacing"]) < 3:
        return None
    na = np.ravel(optics["na"])[0]
    return likeliest_immersion(na) if na <= _ONLY_OIL_ABOVE else None


def psfs_from_optics(text: str, space: Shape, channels: int = 1) -> list[Array]:
    """One PSF, or one for each of the `channels`, for an image of the shape `space`."""
    optics, ndim = parse_optics(text), len(space)
    if absent := lacking(optics):
        raise ValueError(
            f"The {optics['kind']} PSF needs {' and '.join(_NEEDED[name][0] for name in absent)}. "
            f"Add {','.join(f'{name}={_NEEDED[name][1]}' for name in absent)}, with your values."
        )
    if ndim == 3:
        _say_what_is_assumed(optics)
    light = optics[_light_of(optics["kind"])]
    if channels > 1 == len(set(light)) and optics["kind"] != "two-photon":
        warn(
            f"All {channels} channels get the PSF of {1000 * light[0]:g} nm. If they differ in "
            "colour, give a wavelength for each."
        )
    optics.setdefault("wavelength", light)
    kind, spacing = optics.pop("kind"), optics.pop("spacing")
    count = max(map(len, optics.values()))
    for name, values in optics.items():
        if len(values) not in (1, count) or (name == "na" and len(values) > 1):
            raise ValueError(
                f"The optics have {len(values)} values of {name}. Give one, or for a wavelength "
                "one for each channel, and write decimals with a point."
            )
    spacing = spacing[1:] if len(spacing) == 3 > ndim else spacing
    psfs = []
    for channel in range(count):
        own = {name: values[channel % len(values)] for name, values in optics.items()}
        psf, planes = microscope_psf(spacing, kind=kind, **own), min(2 * space[0] - 1, _DEEPEST)
        # Each plane must light all the others, or its haze there would be taken for objects.
        if kind == "widefield" and psf.ndim == 3 and len(psf) < planes:
            psf = microscope_psf(spacing, kind=kind, shape=(planes, *psf.shape[1:]), **own)
        psfs.append(psf)
    return psfs


def _say_what_is_assumed(optics: Mapping[str, Any]) -> None:
    if medium := doubtful_immersion(optics):
        warn(f"No immersion is given, so {medium} was assumed. If it is another, add immersion=.")
    if optics["kind"] == "confocal" and "pinhole" not in optics:
        note("No pinhole is given in Airy units, so 1 was assumed.")


def _value(name: str, word: str) -> float:
    if name in ("immersion", "sample") and word.strip() in MEDIA:
        return MEDIA[word.strip()]
    number, unit = re.fullmatch(r"(.*?)([^\W\d]*)\s*", word, re.DOTALL).groups()  # type: ignore[union-attr]
    try:
        return float(number) * (microns(unit) if unit else 1.0)  # type: ignore[operator]
    except (TypeError, ValueError):
        raise ValueError(f"Cannot read {name}={word.strip()} in the optics as a number.") from None


def _example(kind: str) -> str:
    values = (f"{name}={_NEEDED[name][1]}" for name in lacking({"kind": kind}))
    return f"{kind}:{','.join(values)}"
