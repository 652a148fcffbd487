"""Landsat Collection 2, as USGS's product guides describe it."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from napari_proximal.io.rasters._raster import Raster, damaged, glimpse, noted
from napari_proximal.io.rasters._roles import SENSORS
from napari_proximal.io.rasters.readers.products._package import (
    Package,
    described,
    is_archive,
    product,
)

_ID = r"(?P<id>L[COTE]0(?P<craft>[45789])_L(?P<level>[12])\w\w_\d{6}_(?P<day>\d{8})_\d{8}_02_\w\w)"
_BAND = re.compile(rf"{_ID}_(?P<band>(?:S[RT]_)?B(?P<number>\d+)|QA_PIXEL)\.TIFF?", re.IGNORECASE)
# Scale and offset, the same in every scene.
SURFACE_REFLECTANCE, _SURFACE_TEMPERATURE, _OLI = (2.75e-5, -0.2), (0.00341802, 149.0), (2e-5, -0.1)
# These see the air, or heat, or have a grid of their own.
_LEFT_OUT = ("pan", "cirrus", "thermal", "thermal2")


def is_landsat(path: Path, start: bytes) -> bool:
    """Whether a folder or an archive holds the bands of one scene."""
    if not (path.is_dir() or is_archive(path)):
        return False
    try:
        names = Package(path).names
    except ValueError:
        return bool(re.match(_ID, path.name))  # Opening it says what is wrong.
    files = _band_files(names)
    if len(files) < 2 or len(scenes := {found["id"] for found in files.values()}) > 1:
        return False
    scene = scenes.pop()
    others = [name for name in names if name.lower().endswith(".tif") and scene not in name]
    return not others or any(f"{scene}_MTL" in name for name in names)


def open_landsat(path: Path, channel_axis: int | None = None) -> Raster:
    """The reflective bands of 30 m, and then QA_PIXEL."""
    package = Package(path)
    files = _band_files(package.names)
    names = sorted(files, key=lambda name: int(files[name]["number"] or 99))
    reflective = [name for name in names if _role(files[name]) not in _LEFT_OUT]
    names = reflective if any(files[name]["number"] for name in reflective) else names
    bands = [landsat_band(package.raster(name), package, name) for name in names]
    scene = product(path, bands, [files[name]["band"].upper() for name in names])
    if "qa_pixel" not in scene.roles and any("_MTL" in name for name in package.names):
        return noted(scene, f"{path.name} has no QA_PIXEL file, so its clouds are not known.")
    return scene


def landsat_band(band: Raster, package: Package, name: str) -> Raster:
    """What the `name` of a file, and the MTL beside it, say of it; if it is Landsat's."""
    found = _BAND.fullmatch(PurePosixPath(name).name)
    if found is None or band.bands > 1:
        return band
    day = found["day"]
    role, taken = _role(found), f"{day[:4]}-{day[4:6]}-{day[6:]}"
    if role == "qa_pixel" or band.stored.kind == "f":  # Someone has converted it.
        return described(band, role, taken)
    return described(band, role, taken, _units(package, found), fill=0)


def without_false_units(scene: Raster) -> Raster:
    """Drop Landsat's scale and offset if they make most of a band darker than black."""
    profile = scene.profile
    units = list(zip(profile.scales, profile.offsets, strict=False))
    bands = [band for band, one in enumerate(units) if one in (SURFACE_REFLECTANCE, _OLI)]
    if not bands or scene.stack:
        return scene
    band = next((band for band in bands if scene.roles[band] == "red"), bands[0])
    values = np.ma.masked_invalid(glimpse(scene.select([band]), (), 128)).compressed()
    values, (scale, offset) = values[values != 0], units[band]
    if not values.size or np.median(values) * scale + offset > offset / 4:
        return scene
    note = f"{scene.name} is too dark for Landsat's scale and offset, so it was taken as converted."
    return noted(replace(scene, profile=replace(profile, scales=(), offsets=())), note)


def _band_files(names: list[str]) -> dict[str, re.Match[str]]:
    return {name: found for name in names if (found := _BAND.fullmatch(PurePosixPath(name).name))}


def _role(found: re.Match[str]) -> str:
    if not found["number"]:
        return "qa_pixel"
    return SENSORS["oli" if found["craft"] in "89" else "tm"].get(found["number"], "")


def _units(package: Package, found: re.Match[str]) -> tuple[float, float] | None:
    """To reflectance: at the surface in Level 2, and at the top of the atmosphere in Level 1."""
    is_thermal, is_surface = _role(found).startswith("thermal"), found["level"] == "2"
    if is_thermal:
        return _SURFACE_TEMPERATURE if is_surface else None
    forms = [f"{found['id']}_MTL.{ending}".upper() for ending in ("txt", "xml", "json")]
    named = [name for form in forms for name in package.names if name.upper().endswith(form)]
    if not named:
        return SURFACE_REFLECTANCE if is_surface else _OLI if found["craft"] in "89" else None
    text, where = package.text(named[0]), package.path / named[0]
    # Level 2 repeats Level 1's keys, with their old values, in a group of their own.
    group = (
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if is_surface else "LEVEL1_RADIOMETRIC_RESCALING"
    )
    own = text.partition(group)[2].partition(group)[0]
    scale, offset = (
        _number(own, f"REFLECTANCE_{key}_BAND_{found['number']}", where) for key in ("MULT", "ADD")
    )
    sun = 90.0
    if not is_surface and "SUN_ELEVATION" in text:
        sun = _number(text, "SUN_ELEVATION", where)
    light = math.sin(math.radians(sun)) if sun > 0 else 1
    return scale / light, offset / light


def _number(text: str, key: str, where: Path) -> float:
    """From KEY = 1, "KEY": "1" or <KEY>1</KEY>."""
    found = re.search(rf"\b{key}\b[\s\"]*[=:>][\s\"]*([^\s\"<]*)", text)
    with suppress(ValueError):
        if found and math.isfinite(number := float(found[1].rstrip(","))):
            return number
    raise damaged(where, f"it has no number for {key}")
