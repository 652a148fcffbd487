"""The size of a pixel or a voxel as a user types it, for an image whose file does not say."""

import re
from dataclasses import dataclass, replace

from napari_proximal.io.rasters._axes import depth_axis
from napari_proximal.io.rasters._profile import Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters._units import converted, is_length, unit_named

_FINEST_PRINT = 2.54 / 1201  # cm


@dataclass(frozen=True)
class PixelSize:
    """The steps along (y, x) or (z, y, x), in a unit of length."""

    steps: tuple[float, ...]
    unit: str

    @classmethod
    def read(cls, text: str) -> "PixelSize":
        """From "30 cm", "0,13 um" or "0.3 × 0.13 × 0.13 µm"."""
        found = re.fullmatch(r"(.*[\d.])\s*([^\W\d]+)", text.strip())
        numbers, unit = found.groups() if found else ("", "")
        # A comma with no space after it is a decimal mark, unless there is a point or another.
        is_decimal = "." not in numbers and not re.search(r",\d+,", numbers)
        words = re.split(r",\s+|[;/x×\s]+" if is_decimal else r"[,;/x×\s]+", numbers)
        try:
            steps = tuple(float(word.replace(",", ".")) for word in filter(None, words))
        except ValueError:
            steps = ()
        if not (1 <= len(steps) <= 3 and all(1e-15 < s < 1e15 for s in steps) and is_length(unit)):
            raise ValueError(
                f"Cannot read the pixel size {text!r}. Give a number and a unit, such as 30 cm, or "
                "z, y and x, such as 0.3/0.13/0.13 um."
            )
        if unit_named(unit) in ("cm", "inch"):  # In a file these mean a printer's resolution.
            steps, unit = tuple(converted(step, unit, "m") or 0.0 for step in steps), "m"
        return cls(steps * 2 if len(steps) == 1 else steps, str(unit_named(unit)))

    @classmethod
    def of(cls, profile: Profile) -> "PixelSize | None":
        """That of an image which is on no map, if it has one that is no mere print resolution."""
        steps = tuple(profile.spacing.get(axis, 0.0) for axis in "YX")
        is_mapped = profile.georeference is not None and profile.georeference.on_globe
        if is_mapped or not all(steps) or not is_length(profile.unit) or is_print_size(profile):
            return None
        return cls(steps, str(profile.unit))

    @property
    def square_metres(self) -> float:
        """The area of a pixel."""
        return self.steps[-2] * self.steps[-1] * (converted(1, self.unit, "m") or 0) ** 2

    def in_centimetres(self) -> dict[str, float]:
        """The spacing of a plane, in the unit that a TIFF file's own resolution has."""
        steps = (converted(step, self.unit, "cm") or 0.0 for step in self.steps[-2:])
        return dict(zip("YX", steps, strict=True))

    def given_to(self, raster: Raster) -> Raster:
        """The raster with this size. A step in depth makes unnamed planes those of a volume."""
        profile = raster.profile
        if profile.georeference is not None and profile.georeference.on_globe:
            raise ValueError(f"{raster.name} is on a map, which gives the size of its pixels.")
        spacing = {axis: size for axis, size in profile.spacing.items() if axis == "T"}
        if depth := converted(profile.spacing.get("Z", 0), profile.unit, self.unit):
            spacing["Z"] = depth
        spacing |= dict(zip("XYZ", self.steps[::-1], strict=False))
        axes = list(raster.axes[:-3])
        if len(self.steps) == 3 and axes and axes[at := depth_axis("".join(axes))] != "T":
            axes[at] = "Z"
        profile = replace(profile, spacing=spacing, unit=self.unit, axes="".join(axes))
        return replace(raster, profile=profile)

    def __str__(self) -> str:
        steps = self.steps[:1] if self.steps == self.steps[:1] * 2 else self.steps
        return f"{' × '.join(f'{step:.6g}' for step in steps)} {self.unit}"


def is_print_size(profile: Profile) -> bool:
    """Whether its pixel size is only a resolution for a printer or a screen."""
    is_coarse = profile.spacing.get("X", 0) > _FINEST_PRINT and not profile.dialect
    return profile.unit == "inch" or (profile.unit == "cm" and is_coarse)
