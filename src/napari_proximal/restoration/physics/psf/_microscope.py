"""The PSF of a fluorescence microscope, from its optics (Gibson and Lanni 1992).

The amplitude at a distance r from the axis is ∫ J₀(k·NA·ρ·r) exp(i·k·OPD(ρ)) ρ dρ over the pupil,
where k = 2π/λ. The optical path difference is that of a point at some depth in the sample, seen
through a layer of immersion that focusing makes thicker or thinner. Lengths are in µm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse, special

from napari_proximal._core import Array, Shape, size_text, unknown_choice

MICROSCOPES = ("widefield", "confocal", "two-photon")
# Refractive indices.
MEDIA = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
# Up to these apertures most objectives are made for each medium, and beyond them for oil.
_APERTURES = {"air": 0.95, "water": 1.2}
# The planes and the pixels to which a widefield PSF reaches, unless the optics ask for more.
_HAZE = 32, 60
_MOST_VOXELS = 2**26
_LEAST_APERTURE = 0.001


@dataclass(frozen=True)
class _Pupil:
    """Light of one wavelength, between a point in the sample and the objective."""

    na: float
    wavelength: float
    immersion: float
    sample: float
    depth: float

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def depth_of_focus(self) -> float:
        """From the focus to the first dark point on the axis."""
        return self.wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.na**2))

    def intensity(self, radii: Array, defocus: Array) -> Array:
        """By radius and defocus, which is counted from where the sample would match the oil."""
        k = 2 * math.pi / self.wavelength
        turns = k * self.na * (radii.max() + np.abs(defocus).max() + self.depth) / math.pi
        nodes, weights = special.roots_legendre(min(64 + 4 * math.ceil(turns), 4000))
        rho = (nodes + 1) / 2
        sines = (self.na * rho[:, None]) ** 2
        # Past the critical angle the root is imaginary, and the wave dies out in the sample.
        path = self.depth * np.sqrt(self.sample**2 - sines + 0j)
        path = path + (defocus - self.depth) * np.sqrt(self.immersion**2 - sines)
        field = np.exp(1j * k * path) * (rho * weights)[:, None]
        bessel = special.j0(k * self.na * np.outer(radii, rho))
        return np.asarray((bessel @ field.real) ** 2 + (bessel @ field.imag) ** 2)

    def focus(self) -> float:
        """The defocus at which the point is brightest."""
        reach = self.depth * abs(self.immersion / self.sample - 1) * 3
        step = self.depth_of_focus / 50
        count = min(math.ceil(reach / step), 2000)
        trials = np.linspace(-reach, reach, 2 * count + 1)
        return float(trials[self.intensity(np.zeros(1), trials).argmax()])


def microscope_psf(
    spacing: float | Sequence[float],
    *,
    na: float,
    wavelength: float,
    immersion: float | str | None = None,
    kind: str = "widefield",
    sample: float | str | None = None,
    depth: float = 2.0,
    excitation: float | None = None,
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """The PSF of a fluorescence microscope, by the scalar model of Gibson and Lanni (1992).

    It sums to 1, is averaged over each pixel, and has its focus at index `size // 2`. The planes
    go from the coverslip into the sample. All lengths are in µm.

    Parameters
    ----------
    spacing
        The size of a voxel (z, y, x), which gives a 3D PSF; or of a pixel, as (y, x) or one number.
    na
        The numerical aperture of the objective.
    wavelength
        That of the emitted light, such as 0.525.
    immersion
        The refractive index of the immersion, or air, water, silicone, glycerol or oil. None is
        air up to an aperture of 0.95, water up to 1.2, and oil beyond.
    kind : {'widefield', 'confocal', 'two-photon'}
        Two photons excite as the square of the laser's light, and all that is emitted is collected.
    sample
        The refractive index of the sample. None is that of the immersion: no spherical aberration.
    depth
        How far the point lies from the coverslip. It matters only if the two indices differ.
    excitation
        The wavelength of the laser. For a confocal, None is 0.93 times the emitted one.
    pinhole
        The diameter of a confocal's pinhole, in Airy units.
    shape
        The size of the array. None holds the part that matters to a deconvolution.
    """
    if kind not in MICROSCOPES:
        raise ValueError(unknown_choice("kind of microscope", kind, MICROSCOPES))
    pupil = _checked_pupil(na, wavelength, immersion, sample, depth)
    if kind == "two-photon":
        pupil = replace(pupil, wavelength=_light("excitation", excitation))
    steps = _checked_spacing(spacing, pupil)
    pinhole = _number("pinhole", pinhole, "Airy units", most=20)
    size = _usual_shape(pupil, steps, {"confocal": pinhole, "two-photon": 0}.get(kind, math.inf))
    if shape is not None:
        size = _checked_shape(shape, len(steps))
    if math.prod(size) > _MOST_VOXELS:
        raise ValueError(
            f"The PSF would have {size_text(size)} voxels. Is the spacing {spacing} in µm? "
            "If so, give a smaller shape."
        )
    planes = np.arange(size[0]) - size[0] // 2 if len(size) == 3 else np.zeros(1)
    defocus = pupil.focus() - planes * steps[0]
    fine = pupil.airy_radius / 24
    radii, to_pixels = _pixel_means(size[-2:], steps[-2:], fine)
    if kind == "confocal":
        laser = 0.93 * pupil.wavelength if excitation is None else _light("excitation", excitation)
        profile = replace(pupil, wavelength=laser).intensity(radii, defocus)
        profile *= _through_pinhole(pupil, radii, defocus, pinhole * pupil.airy_radius)
    else:
        profile = pupil.intensity(radii, defocus) ** (2 if kind == "two-photon" else 1)
    rows, columns = (np.abs(np.arange(n) - n // 2) for n in size[-2:])
    quadrant = (to_pixels @ profile).T.reshape(len(planes), rows.max() + 1, -1)
    psf = quadrant[:, rows[:, None], columns].reshape(size)
    return np.ascontiguousarray(psf / psf.sum())


def likeliest_immersion(na: float) -> str:
    """The medium for which most objectives of this aperture are made."""
    return next((medium for medium, most in _APERTURES.items() if na <= most), "oil")


def _pixel_means(shape: Shape, steps: Sequence[float], fine: float) -> tuple[Array, Any]:
    """Radii `fine` apart, and the matrix from a profile on them to the pixels of one quadrant."""
    places = []
    for n, step in zip(shape, steps, strict=True):
        count = min(math.ceil(step / (3 * fine)), max(1, 2000 // n))
        within = (np.arange(count) + 0.5) / count - 0.5
        places.append((np.arange(n // 2 + 1)[:, None] + within) * step / fine)
    distance = np.hypot(places[0][:, None, :, None], places[1][None, :, None, :])
    distance = distance.reshape(len(places[0]) * len(places[1]), -1)
    below = distance.astype(int)
    share = (distance - below).ravel()
    pixel = np.repeat(np.arange(len(distance)), distance.shape[1])
    entries = (
        np.r_[1 - share, share],
        (np.r_[pixel, pixel], np.r_[below.ravel(), below.ravel() + 1]),
    )
    return fine * np.arange(below.max() + 2), sparse.csr_array(entries)


def _through_pinhole(pupil: _Pupil, radii: Array, defocus: Array, opening: float) -> Array:
    """The light that a disc of radius `opening` collects from a point at each of `radii`."""
    fine = min(radii[1], max(opening / 8, radii[1] / 8))
    opening = max(opening, 2 * fine)
    rings = np.arange(fine / 2, radii[-1] + opening, fine)
    # The arc of each ring of the point's image that falls within the pinhole.
    apart = np.maximum(radii[:, None], 1e-9)
    cosine = (rings**2 + apart**2 - opening**2) / (2 * rings * apart)
    return np.asarray(rings * np.arccos(cosine.clip(-1, 1)) @ pupil.intensity(rings, defocus))


def _usual_shape(pupil: _Pupil, steps: Sequence[float], pinhole: float) -> Shape:
    """Widefield haze never fades, so it is cut where it is a faint veil. A pinhole ends it."""
    along = min(8, 2 + 2 * pinhole) * pupil.depth_of_focus
    across = min(6, 2 + pinhole) * pupil.airy_radius
    if len(steps) == 3 and pinhole > 2:
        across = max(across, along * min(1, math.tan(math.asin(pupil.na / pupil.immersion))))
    if len(steps) == 3 and math.isinf(pinhole):
        along = max(along, min(4 * along, _HAZE[0] * steps[0]))
        across = max(across, min(4 * across, _HAZE[1] * min(steps[1:])))
    reaches = (along, across, across)[-len(steps) :]
    return tuple(2 * math.ceil(r / step - 1e-9) + 1 for r, step in zip(reaches, steps, strict=True))


def _checked_pupil(na: Any, wavelength: Any, immersion: Any, sample: Any, depth: Any) -> _Pupil:
    aperture = _number("numerical aperture", na)
    oil = _index("immersion", likeliest_immersion(aperture) if immersion is None else immersion)
    if aperture < _LEAST_APERTURE:
        raise ValueError(
            f"The numerical aperture ({aperture:g}) must be at least {_LEAST_APERTURE:g}. It is "
            "written on the objective, after the magnification."
        )
    if aperture >= oil:
        raise ValueError(
            f"The numerical aperture ({aperture:g}) must be below the refractive index of the "
            f"immersion ({oil:g}). Air is 1, water 1.333, glycerol 1.47 and oil 1.515."
        )
    medium = oil if sample is None else _index("sample", sample)
    deep = 0.0 if depth == 0 else _number("depth", depth, "µm", most=1000)
    deep = 0.0 if medium == oil else deep
    return _Pupil(aperture, _light("wavelength", wavelength), oil, medium, deep)


def _number(name: str, value: Any, unit: str = "", most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"The {name} must be one positive number, not {value!r}.")
    if float(value) > most:
        raise ValueError(f"The {name} ({value}) is too large. Give it in {unit}.")
    return float(value)


def _index(name: str, value: Any) -> float:
    if isinstance(value, str):
        if value.lower() not in MEDIA:
            raise ValueError(unknown_choice(name, value, list(MEDIA)))
        return MEDIA[value.lower()]
    index = _number(f"refractive index of the {name}", value)
    if not 1 <= index <= 2:
        raise ValueError(f"The refractive index of the {name} ({index:g}) must be from 1 to 2.")
    return index


def _light(name: str, value: Any) -> float:
    length = _number(name, value)
    if 0.15 <= length <= 3:
        return length
    units = {"nanometres": 1e-3, "metres": 1e6, "millimetres": 1e3, "ångströms": 1e-4}
    hints = (
        f" It seems to be in {unit}: give {length * factor:g}."
        for unit, factor in units.items()
        if 0.15 <= length * factor <= 1.5
    )
    raise ValueError(f"The {name} ({length:g}) must be in µm, from 0.15 to 3.{next(hints, '')}")


def _checked_spacing(spacing: Any, pupil: _Pupil) -> tuple[float, ...]:
    given = np.ravel(np.asarray(spacing, object)).tolist()
    if len(given) not in (1, 2, 3):
        raise ValueError(f"The spacing must be (z, y, x) or (y, x), in µm, not {spacing!r}.")
    steps = tuple(_number("spacing", step) for step in given * (2 if len(given) == 1 else 1))
    too_deep = len(steps) == 3 and steps[0] > 100 * pupil.depth_of_focus
    if too_deep or max(steps[-2:]) > 30 * pupil.airy_radius or min(steps) < pupil.airy_radius / 200:
        raise ValueError(
            f"The spacing ({' × '.join(f'{step:g}' for step in steps)}) does not suit an objective "
            f"that resolves {pupil.airy_radius:.2g} µm. Give it in µm, as measured in the sample."
        )
    return steps


def _checked_shape(shape: Any, axes: int) -> Shape:
    sizes = np.ravel(shape)
    if len(sizes) != axes or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise ValueError(f"The shape must be {axes} whole numbers, as the spacing, not {shape!r}.")
    return tuple(sizes.tolist())
