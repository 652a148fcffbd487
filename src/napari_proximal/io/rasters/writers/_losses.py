"""What a file did not keep, found by reading its header back."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from napari_proximal.io._sidecars import stem_sidecars
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._profile import COLOUR_KEY, GREY_LUT, PROVENANCE, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters._regrid import carry
from napari_proximal.io.rasters._units import converted

# These say how a file is laid out or shown, and nothing of what it shows.
_TRIVIAL = re.compile(
    rf"TIFFTAG_(?!ARTIST|COPYRIGHT)|AREA_OR_POINT|{COLOUR_KEY}|{PROVENANCE}|"
    r"mode$|fps$|c\d$|.*[uU]nits?$"
)
_PLAIN = {
    "cf": "the calibration of values",
    "Info": "ImageJ's Info",
    "TIFFTAG_ARTIST": "artist",
    "TIFFTAG_COPYRIGHT": "copyright",
}


class LossError(ValueError):
    """A file was not written, because of what its `notes` say."""

    def __init__(self, notes: list[str]) -> None:
        super().__init__(notes)
        self.notes = notes

    def __str__(self) -> str:
        return " ".join(["Nothing was written.", *self.notes])


def same_place(one: Georeference | None, other: Georeference | None, size: tuple[int, int]) -> bool:
    """Whether two georeferences put every corner within a hundredth of a pixel."""
    if one is None or other is None or one.on_globe != other.on_globe:
        return one == other
    corners = np.reshape(np.meshgrid([0, size[0]], [0, size[1]]), (2, -1))
    if one.on_globe:
        found = carry(one, other, corners, size)
    else:
        found = np.array(other.to_pixel(*one.to_map(*corners)))
    return bool(np.abs(found - corners).max() < 0.01)


def losses(path: Path, meant: Raster, found: Raster) -> list[str]:
    """Notes on the metadata of `meant` that is not in `path`, which reads as `found`."""
    notes, lost = [], _lost(meant.profile, found.profile)
    if not same_place(meant.georeference, found.georeference, meant.size):
        if found.georeference is None:
            lost.insert(0, "the georeferencing")
        else:
            others = ", ".join(file.name for file in stem_sidecars(path)) or "the format"
            notes.append(f"{path.name} is given a place that is not its own, by {others}.")
    if lost:
        listed = f"{', '.join(lost[:-1])} and {lost[-1]}" if lost[1:] else lost[0]
        notes.append(f"{path.name} could not keep {listed}.")
    return notes


def _lost(had: Profile, has: Profile) -> list[str]:
    def coloured(profile: Profile) -> bool:
        return any(lut not in (None, GREY_LUT) for lut in profile.luts)

    def rpcs(profile: Profile) -> bool:
        return bool(profile.georeference and profile.georeference.rpcs)

    lengths = {axis: size for axis, size in had.spacing.items() if axis in had.axes + "YX"}
    interval = lengths.pop("T", None)
    is_measured = had.georeference is None and had.unit != "inch"
    checks = {
        "the camera model (RPCs)": rpcs(had) and has.georeference and not rpcs(has),
        "the pixel size": is_measured and not all(_keeps(had, has, axis) for axis in lengths),
        "the time between frames": interval and "T" not in has.spacing,
        "the band names": any(had.band_names) and not any(has.band_names),
        "the scale and offset of values": had.scales and not has.scales,
        "the channels' colours": coloured(had) and not coloured(has),
        "the display ranges": any(had.ranges) and not any(has.ranges) and has.dialect,
        "the microscope's optics": set(had.optics) - set(has.optics),
        "the colour profile": had.icc and not has.icc,
        "the camera's Exif record": had.exif and not has.exif,
    }
    kept = {_bare(key) for key in _keys(has)}
    tags = [_PLAIN.get(key, key.replace("_", " ")) for key in _keys(had) if _bare(key) not in kept]
    if tags:
        more = "…" if len(tags) > 4 else ""
        checks[f"other metadata ({', '.join(tags[:4])}{more})"] = True
    return [name for name, is_lost in checks.items() if is_lost]


def _keeps(had: Profile, has: Profile, axis: str) -> bool:
    if had.unit in (None, "pixel") and had.spacing[axis] == 1:
        return True
    size = converted(has.spacing.get(axis, 0), has.unit or "pixel", had.unit or "pixel")
    return bool(np.isclose(size or 0, had.spacing[axis], rtol=1e-3, atol=0))


def _keys(profile: Profile) -> Iterable[str]:
    keys = dict.fromkeys(key for tags in (*profile.band_tags, profile.tags) for key in tags)
    return [key for key in keys if not _TRIVIAL.match(key)]


def _bare(key: str) -> str:
    return re.sub(r"[\W_]", "", key).lower()
