"""The size of a pixel in the private tags of makers' TIFF files, which tifffile decodes."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Steps = dict[str, tuple[Any, str]]  # The step along each axis, and its unit.

_TESCAN, _GATAN_UNIT, _GATAN_STEP = 50431, 65003, 65009


def _square(size: Any, unit: str) -> Steps:
    return {"X": (size, unit), "Y": (size, unit)}


def _fei(tiff: Any) -> Steps:
    scan = tiff.fei_metadata["Scan"]
    return {"X": (scan["PixelWidth"], "m"), "Y": (scan.get("PixelHeight", scan["PixelWidth"]), "m")}


def _zeiss_sem(tiff: Any) -> Steps:
    about = tiff.sem_metadata
    if "ap_image_pixel_size" in about:
        return _square(*about["ap_image_pixel_size"][1:])
    _, width, unit = about["ap_width"]  # Its "pixel size" is that of a screen 1024 wide.
    return _square(width / tiff.pages.first.imagewidth, unit)


def _tescan(tiff: Any) -> Steps:
    found = re.findall(rb"PixelSize([XY])=([\d.eE+-]+)", tiff.pages.first.tags.valueof(_TESCAN))
    return {axis.decode(): (size.decode(), "m") for axis, size in found}


def _gatan(tiff: Any) -> Steps:
    tags = tiff.pages.first.tags
    return _square(tags[_GATAN_STEP].value, tags[_GATAN_UNIT].value)


def _zeiss_lsm(tiff: Any) -> Steps:
    about = tiff.lsm_metadata
    steps = {axis: (about[f"VoxelSize{axis}"], "m") for axis in "XYZ"}
    return steps | {"T": (about.get("TimeIntervall"), "s")}


def _olympus(tiff: Any) -> Steps:
    return {axis: (tiff.sis_metadata[f"pixelsize{axis.lower()}"], "m") for axis in "XY"}


def _fluoview(tiff: Any) -> Steps:
    listed = tiff.fluoview_metadata["Dimensions"]
    return {name: (step, unit) for name, _, _, step, unit in listed if name in list("XYZT")}


def _metamorph(tiff: Any) -> Steps:
    about = tiff.stk_metadata
    if not about["SpatialCalibration"]:
        return {}
    steps = {axis: (about[f"{axis}Calibration"], about["CalibrationUnits"]) for axis in "XY"}
    return steps | {"Z": (about["ZDistance"][0], about["CalibrationUnits"])}


def _metaseries(tiff: Any) -> Steps:
    about = tiff.metaseries_metadata["PlaneInfo"]
    if not about["spatial-calibration-state"]:
        return {}
    unit = about["spatial-calibration-units"]
    return {axis: (about[f"spatial-calibration-{axis.lower()}"], unit) for axis in "XY"}


def _aperio(tiff: Any) -> Steps:
    found = re.search(r"^Aperio.*\|MPP = ([\d.]+)", tiff.pages.first.description, re.DOTALL)
    return _square(found[1], "µm") if found else {}


_MAKERS: tuple[Callable[[Any], Steps], ...] = (
    *(_fei, _zeiss_sem, _tescan, _gatan, _zeiss_lsm),
    *(_olympus, _fluoview, _metamorph, _metaseries, _aperio),
)


def makers_steps(tiff: Any) -> Steps:
    """What the first maker whose tags are there says; nothing if there is none."""
    for maker in _MAKERS:
        with suppress(TypeError, LookupError, ValueError):  # tifffile gives None for absent tags.
            if "X" in (steps := maker(tiff)):
                return steps
    return {}
