"""Sentinel-2 Level 1C and 2A, as ESA's product specification describes them."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import numpy as np

from napari_proximal.io.rasters._codes import measured_bands
from napari_proximal.io.rasters._raster import Raster, damaged, glimpse, noted
from napari_proximal.io.rasters._roles import SENSORS, band_number
from napari_proximal.io.rasters.readers.products._package import (
    Package,
    described,
    is_archive,
    product,
)

_BAND = re.compile(
    r"(?:L2A_)?(?P<tile>T\d\d[A-Z]{3})_(?P<day>\d{8})T\d{6}_(?P<band>B\d\d|B8A|SCL)"
    r"(?:_(?P<metres>\d\d)m)?\.(?:jp2|tif)"
)
# In the order of the metadata's band_id.
_ORDER = ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12")
_OF_THE_AIR = ("B01", "B09", "B10")
_METADATA, _CLOUDS = re.compile(r"MTD_MSIL(1C|2A)\.xml$"), "MSK_CLASSI_B00.jp2"
# From processing baseline 04.00 on, 1000 is added to every value.
SCALE, OFFSET = 1e-4, -0.1
UNSTATED = (
    "These Sentinel-2 bands lack their MTD_MSIL*.xml, so their darkest values had to tell whether "
    "1000 was added to them."
)


def is_sentinel2(path: Path, start: bytes) -> bool:
    if path.is_dir():
        return (path / "GRANULE").is_dir() or bool(re.fullmatch(r"S2.*\.SAFE", path.name))
    try:
        return is_archive(path) and any("/IMG_DATA/" in name for name in Package(path).names)
    except ValueError:
        return path.name.startswith("S2")  # Opening it says what is wrong.


def open_sentinel2(path: Path, channel_axis: int | None = None) -> Raster:
    """The bands of 10 and 20 m, on the finest grid; then SCL or, in Level 1C, the cloud mask."""
    package = Package(path, "**/*")
    matches = ((name, _BAND.fullmatch(PurePosixPath(name).name)) for name in package.names)
    files = {name: found for name, found in matches if found and "IMG_DATA" in name}
    if len(scenes := {found.group("tile", "day") for found in files.values()}) != 1:
        raise ValueError(
            f"{path} holds {len(scenes)} Sentinel-2 scenes under IMG_DATA, and a product has one. "
            "Check that the download is whole."
        )
    coarsest_first = sorted(files, key=lambda name: -int(files[name]["metres"] or 0))
    finest = {files[name]["band"]: name for name in coarsest_first}
    wanted = [band for band in (*_ORDER, "SCL") if band in finest and band not in _OF_THE_AIR]
    wanted = wanted or list(finest)
    bands = [sentinel2_band(package.raster(finest[band]), package, finest[band]) for band in wanted]
    clouds = [name for name in package.names if name.endswith(_CLOUDS)]
    if "SCL" not in wanted and clouds:  # Its other bands are cirrus and snow.
        opaque = package.raster(clouds[0]).select([0])
        bands.append(described(opaque, "cloud_mask", bands[0].profile.tags["ACQUISITION_DATE"]))
        wanted.append("cloud mask")
    return product(path, bands, wanted)


def sentinel2_band(band: Raster, package: Package, name: str) -> Raster:
    """What the `name` of a file, and its product's metadata, say of it; if it is Sentinel-2's."""
    found = _BAND.fullmatch(PurePosixPath(name).name)
    if found is None or band.bands > 1:
        return band
    day = found["day"]
    taken = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    if found["band"] not in _ORDER:
        return described(band, "scl" if found["band"] == "SCL" else "", taken)
    role = SENSORS["msi"][band_number(found["band"])]
    if band.stored.kind == "f" or band.profile.scales:  # Someone has converted it.
        return described(band, role, taken)
    if (units := _units(package, found["band"])) is None:
        band, units = noted(band, UNSTATED), (SCALE, OFFSET)
    return described(band, role, taken, units, fill=0)


def _units(package: Package, band: str) -> tuple[float, float] | None:
    """From the product's metadata, which may lie in a folder above; or from its name."""
    path = package.path.absolute()
    for holder in (package, *(Package(folder, "MTD_*") for folder in list(path.parents)[:4])):
        if named := [name for name in holder.names if _METADATA.search(name)]:
            return _stated_units(holder, named[0], band)
    baseline = re.search(r"S2._MSIL\w+_N(\d{4})_", str(path))
    return (SCALE, OFFSET if baseline[1] >= "0400" else 0.0) if baseline else None


def _stated_units(package: Package, name: str, band: str) -> tuple[float, float]:
    try:
        elements = list(ElementTree.fromstring(package.text(name).strip()).iter())
        named = [(one.tag.rpartition("}")[2], one) for one in elements]
        units = (one for tag, one in named if re.fullmatch("(.*BOA_)?QUANTIFICATION_VALUE", tag))
        unit = next((float(one.text or "") for one in units), 1 / SCALE)
        added = {
            int(one.attrib["band_id"]): float(one.text or "")
            for tag, one in named
            if tag in ("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET")
        }
        return 1 / unit, (added[_ORDER.index(band)] if added else 0) / unit
    except (ElementTree.ParseError, ValueError, KeyError, ZeroDivisionError) as error:
        cause = f"it has no offset for {band}" if isinstance(error, KeyError) else error
        raise damaged(package.path / name, cause) from error


def without_false_offset(scene: Raster) -> Raster:
    """Drop the offset if it would make ground darker than black: it has been taken off already."""
    profile = scene.profile
    bands = [k for k in measured_bands(scene) if profile.scales[k : k + 1] == (SCALE,)]
    if not bands or OFFSET not in profile.offsets or scene.stack:
        return scene
    few = [k for k in bands if scene.roles[k] in ("blue", "red", "nir")] or bands[:3]
    values = np.ma.masked_equal(glimpse(scene.select(few), (), 256), 0)
    if np.ma.filled((values < 700).mean(axis=(1, 2)), 0).max() < 0.005:
        return scene
    offsets = tuple(0.0 if k in bands else offset for k, offset in enumerate(profile.offsets))
    return replace(scene, profile=replace(profile, offsets=offsets))
