"""Reading Leica LIF files with liffile. Each image, and each tile of a mosaic, is a series."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import liffile
from PIL import ImageColor

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import check_length
from napari_proximal.io.rasters.readers._library import Frames, library_raster, reading_header
from napari_proximal.io.rasters.readers._microscopy import (
    in_microns,
    number,
    plausible_optics,
    ramp_to,
)
from napari_proximal.io.rasters.readers._series import Series, by_position

# The attributes of LAS X's settings, which LAS AF has as records of the same names.
_SETTINGS = {
    "na": ("NumericalAperture",),
    "immersion": ("RefractionIndex",),
    "objective": ("ObjectiveName", "Objective"),
    "pinhole": ("PinholeAiry", "dblPinholeAiry"),
}


@contextmanager
def _opened(at: int, path: Path) -> Iterator[Frames]:
    with liffile.LifFile(path) as file:
        image: Any = file.images[at]
        outer = {a: n for a, n in image.sizes.items() if a not in image.frames.frame_sizes}

        def read(place: Shape) -> Array:
            return image.frame(**dict(zip(outer, place, strict=True)))

        yield Frames(read, tuple(outer.values()), kept=outer.get("C", 1))


def open_lif(path: Path, channel_axis: int | None) -> list[Series]:
    """Read the header. Photon streams (FLIM), lines and spectra are no images, and are left out."""
    with reading_header(path), liffile.LifFile(path) as file:
        return [
            series
            for at, image in enumerate(file.images)
            if not image.is_flim and "X" in image.sizes and {"Y", "Z"} & image.sizes.keys()
            for series in _series(path, at, image)
        ]


def _series(path: Path, at: int, image: Any) -> list[Series]:
    axes, profile = "".join(a if a in list("MTZCYXS") else "Q" for a in image.dims), _profile(image)
    if "Y" not in axes:  # A vertical section.
        spacing = {axis.replace("Z", "Y"): size for axis, size in profile.spacing.items()}
        axes, profile = axes.replace("Z", "Y"), replace(profile, spacing=spacing, optics={})
    if "S" in axes and image.sizes["S"] == 3:
        profile = replace(profile.for_bands(0), colours=RGB, optics={}, dialect=None)
    raster = library_raster(path, partial(_opened, at), axes, image.shape, image.dtype, profile)
    found = by_position(raster, image.path.replace("/", " "))
    with suppress(KeyError, ValueError):
        check_length(path, image.memory_block.offset + image.nbytes)
        return found
    # The images before the cut can still be read.
    return [replace(one, open=partial(_cut_off, path, one.title)) for one in found]


def _cut_off(path: Path, title: str) -> NoReturn:
    raise ValueError(f"{path} is cut off before the end of {title}.")


def _profile(image: Any) -> Profile:
    about = image.xml_element.find("./Data/Image")
    steps = {
        axis: ((places[1] - places[0]), "s" if axis == "T" else "m")
        for axis, places in image.coords.items()
        if axis in ("X", "Y", "Z", "T") and len(places) > 1
    }
    channels = about.findall("./ImageDescription/Channels/ChannelDescription")
    channels.sort(key=lambda one: int(one.get("BytesInc")))
    colours = [one.get("LUTName", "").lower() for one in channels]
    named = [ImageColor.getrgb(name) if name in ImageColor.colormap else () for name in colours]
    # The web's green and grey are half as bright as a microscope's.
    luts = [[255 * (part > 0) for part in colour] for colour in named]
    optics = plausible_optics(_stated(about, len(channels)))
    return replace(in_microns(steps), dialect="ome", luts=tuple(map(ramp_to, luts)), optics=optics)


def _stated(about: Any, channels: int) -> dict[str, list[Any]]:
    confocal = about.find("./Attachment/ATLConfocalSettingDefinition")
    camera = about.find("./Attachment/ATLCameraSettingDefinition")
    records = (*about.iter("FilterSettingRecord"), *about.iter("ScannerSettingRecord"))
    settings = {
        one.get("Attribute") or one.get("Identifier"): one.get("Variant") for one in records
    }
    for definition in confocal, camera:
        settings |= {} if definition is None else definition.attrib
    stated = {
        key: [settings[n] for n in names if n in settings] for key, names in _SETTINGS.items()
    }
    stated["pinhole"] = stated["pinhole"][:1] * channels
    if camera is not None:
        filters = camera.findall(".//WideFieldChannelInfo")
        stated["wavelength"] = [one.get("EmissionWavelength") for one in filters]
        stated["kind"] = ["widefield" if any(map(number, stated["wavelength"])) else ""]
    elif confocal is not None:
        scans = about.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
        lights = [light for scan in scans or [confocal] for light in _lights(scan)]
        stated["wavelength"] = [emitted for emitted, _ in lights]
        stated["excitation"] = [laser for _, laser in lights]
        stated["kind"] = ["STED" if settings.get("IsSTEDActive") == "1" else "confocal"]
    return stated


def _lights(scan: Any) -> Iterator[tuple[float | None, float | None]]:
    """For each active detector of a scan, the middle of its band and the laser that excites it."""
    bands = {band.get("Channel"): band for band in scan.iter("MultiBand")}
    lines = (one for one in scan.iter("LaserLineSetting") if number(one.get("IntensityDev")))
    lasers = [number(one.get("LaserLine")) or 0.0 for one in lines]
    for detector in scan.iterfind("./DetectorList/Detector[@IsActive='1']"):
        if (band := bands.get(detector.get("Channel"))) is None:  # Transmitted light.
            yield None, None
        else:
            low, high = (number(band.get(end)) or 0.0 for end in ("LeftWorld", "RightWorld"))
            below = [laser for laser in lasers if laser < low]
            yield (low + high) / 2, max(below or lasers, default=None)
