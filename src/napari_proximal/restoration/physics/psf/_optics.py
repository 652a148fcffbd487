"""A microscope as a PSF model: "widefield:na=1.4,wavelength=0.525,spacing=0.2/0.065/0.065".

The names are those of `microscope_psf`. Slashes part the axes of the spacing, and the channels of
any other value.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_proximal._core import Array, unknown_choice
from napari_proximal.restoration.physics.psf._microscope import MEDIA, MICROSCOPES, microscope_psf

_NAMES = ("na", "wavelength", "spacing", "immersion", "sample", "depth", "excitation", "pinhole")
_NEEDED = {
    "na": ("the numerical aperture", "1.4"),
    "wavelength": ("the emitted wavelength in µm", "0.525"),
    "spacing": ("the voxel size in µm", "0.2/0.065/0.065"),
}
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
    return f"{optics.get('kind', MICROSCOPES[0])}:{','.join(items)}"


def lacking(optics: Mapping[str, Any]) -> list[str]:
    """The values that have no default, and are not there."""
    return [name for name in _NEEDED if optics.get(name) is None]


def psfs_from_optics(text: str, ndim: int) -> list[Array]:
    """One PSF, or one for each channel, with at most `ndim` axes."""
    optics = parse_optics(text)
    if absent := lacking(optics):
        raise ValueError(
            f"The {optics['kind']} PSF needs {' and '.join(_NEEDED[name][0] for name in absent)}. "
            f"Add {','.join(f'{name}={_NEEDED[name][1]}' for name in absent)}, with your values."
        )
    kind, spacing = optics.pop("kind"), optics.pop("spacing")
    count = max(map(len, optics.values()))
    for name, values in optics.items():
        if len(values) not in (1, count) or (name == "na" and len(values) > 1):
            raise ValueError(
                f"The optics have {len(values)} values of {name}. Give one, or for a wavelength "
                "one for each channel, and write decimals with a point."
            )
    spacing = spacing[1:] if len(spacing) == 3 > ndim else spacing
    return [
        microscope_psf(spacing, kind=kind, **{k: v[channel % len(v)] for k, v in optics.items()})
        for channel in range(count)
    ]


def _value(name: str, word: str) -> float:
    if name in ("immersion", "sample") and word.strip() in MEDIA:
        return MEDIA[word.strip()]
    number, unit = re.fullmatch(r"(.*?)([^\W\d]*)\s*", word, re.DOTALL).groups()  # type: ignore[union-attr]
    try:
        return float(number) * (microns(unit) if unit else 1.0)  # type: ignore[operator]
    except (TypeError, ValueError):
        raise ValueError(f"Cannot read {name}={word.strip()} in the optics as a number.") from None


def _example(kind: str) -> str:
    return f"{kind}:{','.join(f'{name}={value}' for name, (_, value) in _NEEDED.items())}"
