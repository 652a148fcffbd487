"""Suiting a PSF to an image, by what their files say of the optics and the pixels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_proximal._core import note, warn
from napari_proximal.io import Profile, converted
from napari_proximal.restoration import psf as psfs

# In µm. A larger pixel is that of a printer's default resolution, not of a microscope.
_LARGEST_PIXEL = 30


def voxel_of(profile: Profile) -> tuple[float, ...]:
    """The size in µm of a voxel (z, y, x) or a pixel (y, x); empty if the file does not tell."""
    sizes = [converted(profile.spacing.get(axis, 0.0), profile.unit, "µm") or 0.0 for axis in "ZYX"]
    if not 0 < min(sizes[1:]) <= max(sizes[1:]) < _LARGEST_PIXEL:
        return ()
    return tuple(sizes if sizes[0] else sizes[1:])


def optics_of(profile: Profile) -> dict[str, Any]:
    """The arguments of a microscope's PSF that a file states."""
    known = {name: v for name, v in profile.optics.items() if None not in np.ravel(v).tolist()}
    return known | ({"spacing": voxel} if (voxel := voxel_of(profile)) else {})


def with_optics(psf: Any, profile: Profile) -> Any:
    """A microscope's model with what it leaves out taken from the file; any other PSF as it is."""
    if not psfs.is_optics(psf):
        return psf
    given = psfs.parse_optics(psf)
    stated, kind = optics_of(profile), given["kind"]
    if stated.get("kind", kind) != kind:
        warn(f"The file says that the microscope was {stated['kind']}, and the PSF is {kind}.")
    taken = {
        name: v for name, v in stated.items() if name not in given and psfs.applies(name, kind)
    }
    if taken:
        values = psfs.optics_text(taken | {"kind": kind}).partition(":")[2]
        note(f"The file gave {values.replace(',', ', ')}.")
    return psfs.optics_text(given | taken)


def with_own_optics(psf: Any, stated: dict[str, Any]) -> Any:
    """A microscope's model from a recipe, with what an image states in place of its values."""
    if isinstance(psf, list):
        return [with_own_optics(one, stated) for one in psf]
    if not psfs.is_optics(psf):
        return psf
    given = psfs.parse_optics(psf)
    kind = stated["kind"] if stated.get("kind") in psfs.MICROSCOPES else given["kind"]
    own = stated | {"kind": kind}
    own = {name: value for name, value in own.items() if psfs.applies(name, kind)}
    if "spacing" in own.keys() & given:  # Their number says whether planes or volumes are meant.
        own["spacing"] = (*given["spacing"][: -len(own["spacing"])], *own["spacing"])
        own["spacing"] = own["spacing"][-len(given["spacing"]) :]
    old, new = psfs.optics_text(given), psfs.optics_text(given | own)
    if psfs.optics_text(given | {name: own[name] for name in own.keys() & given}) != old:
        warn(f"The image's own optics were used, {new}, and not the recipe's {old}.")
    return psf if new == old else new


def for_own_optics(settings: dict[str, Any], profile: Profile) -> dict[str, Any]:
    """A recipe's settings, which were made on another image, for the optics of this one."""
    settings, voxel, made_on = dict(settings), voxel_of(profile), recipe_voxel(settings)
    for name in settings.keys() & {"psf", "psfs"}:
        settings[name] = with_own_optics(settings[name], optics_of(profile))
        settings[name] = on_voxels(settings[name], made_on, voxel)
    if made_on and len(voxel) == 3:
        settings["spacing"] = voxel
    return settings


def recipe_voxel(settings: dict[str, Any]) -> tuple[float, ...]:
    """The voxel in µm of the volume that a recipe was made on; empty if it has mere ratios."""
    sizes: list[float] = list(settings.get("spacing") or ())
    if len(sizes) != 3 or sizes[-1] == 1:
        return ()
    unit = "µm" if sizes[-1] < _LARGEST_PIXEL else "nm"
    return voxel_of(Profile(spacing=dict(zip("ZYX", sizes, strict=True)), unit=unit))


def doubt_about(optics: dict[str, Any]) -> str | None:
    """Why no model can be chosen for a fluorescence microscope's file, though it has optics."""
    may_fluoresce = "wavelength" in optics or len(optics.get("spacing", ())) == 3
    if (kind := optics.get("kind")) is None and "na" in optics and may_fluoresce:
        return "The file does not say whether the microscope was widefield, confocal or two-photon."
    if kind not in (None, "transmitted light", *psfs.MICROSCOPES):
        return f"The file says that the microscope was {kind}, whose PSF has no model here."
    return None


def stated_psf(profile: Profile) -> str | None:
    """The model of a file's microscope. What a fluorescence microscope leaves out is asked for."""
    optics, otherwise = optics_of(profile), "or --psf none to estimate the blur of each plane."
    kind = optics.get("kind")
    if doubt := doubt_about(optics):
        way = "a measured PSF" if kind else "that word"
        raise ValueError(f"{doubt} Give --psf and {way}, {otherwise}")
    if kind not in psfs.MICROSCOPES or "na" not in optics:
        return None
    absent = psfs.lacking(optics) or (["immersion"] if psfs.doubtful_immersion(optics) else [])
    if absent:
        each = " for each channel" if "wavelength" in absent and profile.band_names[1:] else ""
        raise ValueError(
            f"The file does not state the {' or '.join(absent)}{each}. Give --psf "
            f"{kind}:{','.join(f'{name}=…' for name in absent)} with your values, {otherwise}"
        )
    return psfs.optics_text({name: v for name, v in optics.items() if psfs.applies(name, kind)})


def on_voxels(psf: Any, own: Sequence[float], wanted: Sequence[float]) -> Any:
    """A PSF, or a list of them, that was measured on voxels of size `own`, on the `wanted` ones."""
    if isinstance(psf, list):
        return [on_voxels(one, own, wanted) for one in psf]
    if isinstance(psf, str):
        return psf
    axes = min(len(own), len(wanted), np.ndim(psf))
    if not axes or np.allclose(own[-axes:], wanted[-axes:], rtol=0.02):
        return psf
    old, new = (" × ".join(f"{size:.3g}" for size in sizes[-axes:]) for sizes in (own, wanted))
    ratios = np.divide(wanted[-axes:], own[-axes:])
    if ratios.max() > 10 or ratios.min() < 0.1:
        raise ValueError(
            f"The PSF has pixels of {old} µm and the image of {new} µm, which is too far apart. "
            "Correct the pixel size of one."
        )
    note(f"The PSF was resampled from its pixels of {old} µm to the image's {new} µm.")
    kernel = np.asarray(psf, np.float64)
    if not (np.isfinite(kernel).all() and kernel.any()):
        return psf  # The tool says what is wrong with it.
    return psfs.rescaled(psfs.mended(kernel), ratios.tolist())
