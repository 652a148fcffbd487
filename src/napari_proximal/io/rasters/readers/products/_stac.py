"""A STAC item whose assets are on this computer. Nothing is downloaded."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

from napari_proximal.io._text import read_text
from napari_proximal.io.rasters._codes import code_bands
from napari_proximal.io.rasters._raster import Raster, damaged, noted
from napari_proximal.io.rasters._roles import ROLE, code_named, roles_of
from napari_proximal.io.rasters.readers.products._landsat import landsat_band
from napari_proximal.io.rasters.readers.products._package import Package, described, product
from napari_proximal.io.rasters.readers.products._sentinel2 import (
    OFFSET,
    SCALE,
    without_false_offset,
)

_LARGEST_ITEM = 2**22
_MOST_BANDS = 32  # More are a spectrometer's, which are all kept.
_IMAGES = (".tif", ".tiff", ".jp2")
_ORDER = (
    *("coastal", "blue", "green", "yellow", "red", "rededge1", "rededge2", "rededge3"),
    *("nir", "nir08", "swir1", "swir2"),
)
_PREVIEWS = {"thumbnail", "overview", "visual", "preview"}
# As from the makers' own products: these see the air, or heat, or have a grid of their own.
_LEFT_OUT = ("", "pan", "cirrus", "nir09", "thermal", "thermal2", "codes")


def is_stac_item(path: Path, start: bytes) -> bool:
    """An item's file, or a folder with one item and some of its assets."""
    if not path.is_dir():
        return _is_item(path)
    with suppress(ValueError, AttributeError, TypeError):
        return bool((item := _item_in(path)) and _local_assets(item, _load(item)))
    return False


def _is_item(path: Path) -> bool:
    with suppress(ValueError, OSError):
        if path.suffix.lower() in (".json", ".geojson") and path.stat().st_size < _LARGEST_ITEM:
            return '"stac_version"' in read_text(path)
    return False


def _item_in(folder: Path) -> Path | None:
    files = [file for file in folder.glob("*.json") if not file.name.startswith(".")]
    items = list(filter(_is_item, files)) if len(files) < 8 else []
    return items[0] if len(items) == 1 else None


def open_stac_item(path: Path, channel_axis: int | None = None) -> Raster:
    """The assets that are bands, and then the quality band."""
    file = (_item_in(path) if path.is_dir() else None) or path
    item = _load(file)
    try:
        assets = _local_assets(file, item)
        bands = [band for key in assets for band in _bands(item, key, assets[key])]
    except (AttributeError, TypeError, KeyError, IndexError, ArithmeticError) as error:
        raise damaged(file, f"an asset is not as STAC describes it: {error}") from error
    if not bands:
        raise ValueError(
            f"None of the assets of {file.name} is on this computer. Download them into its folder."
        )
    platform = " ".join(str(item["properties"].get(key, "")) for key in ("platform", "instruments"))
    names = [band.profile.band_names[0] for band in bands]
    tags = [(band.profile.band_tags or ({},))[0] for band in bands]
    colours = [band.profile.colours[0] for band in bands]
    microns = [(*band.profile.wavelengths, None)[0] for band in bands]
    roles = roles_of(names, tags, microns, colours, f"{platform} {item.get('id')}")
    kept = [k for k, role in enumerate(roles) if role not in _LEFT_OUT]
    if len(kept) < 3 or len(bands) > _MOST_BANDS:
        kept = list(range(len(bands)))
    chosen = [described(bands[k], roles[k], None) for k in kept]
    if len(bands) <= _MOST_BANDS:
        chosen.sort(key=lambda band: (bool(code_bands(band)), _place(band.roles[0])))
    scene = product(path, chosen, [band.profile.band_names[0] for band in chosen])
    checked = without_false_offset(scene)
    if checked is not scene:
        return noted(
            checked, f"The offset that {file.name} states is not in its values, and is ignored."
        )
    return scene


def _place(role: str) -> int:
    return _ORDER.index(role) if role in _ORDER else len(_ORDER)


def _load(file: Path) -> dict[str, Any]:
    try:
        item = json.loads(read_text(file))
    except (json.JSONDecodeError, RecursionError) as error:
        raise damaged(file, error) from error
    parts = (item.get(key) if isinstance(item, dict) else None for key in ("assets", "properties"))
    if not all(isinstance(part, dict) for part in parts):
        raise ValueError(
            f"{file} is no STAC item. Of a catalogue or a search, name one item's file."
        )
    return item


def _local_assets(file: Path, item: dict[str, Any]) -> dict[str, Path]:
    """Each image's file: where its link points or, once downloaded, beside the item."""
    found: dict[str, Path] = {}
    for key, asset in item["assets"].items():
        link = urlsplit(str(asset.get("href", "")).replace("\\", "/"))
        named = PurePosixPath(unquote(link.path))
        if named.suffix.lower() not in _IMAGES or _PREVIEWS & {key, *(asset.get("roles") or ())}:
            continue
        places = [] if link.netloc else [file.parent / link.path, file.parent / named]
        places += [file.parent / named.name, file.parent / f"{Path(key).name}{named.suffix}"]
        place = next((one for one in places if one.is_file()), None)
        if place is not None and place not in found.values():
            found[key] = place
    # An item may offer a band again, as "red-jp2" or "B04_20m".
    plain: dict[str, str] = {}
    for key in sorted(found):
        plain.setdefault(re.sub(r"[-_](jp2|\d+m)$", "", key), key)
    return {key: place for key, place in found.items() if key in plain.values()}


def _bands(item: dict[str, Any], key: str, file: Path) -> list[Raster]:
    """Each band of an asset, with what STAC 1.0 or 1.1 says of it."""
    properties, asset, package = item["properties"], item["assets"][key], Package(file.parent)
    whole, bands = package.raster(file.name), []
    taken = _in_utc(properties.get("datetime") or properties.get("start_datetime"))
    for k in range(whole.bands):
        facts = {name.rpartition(":")[2]: value for name, value in asset.items()}
        for listed in filter(None, map(asset.get, ("eo:bands", "raster:bands", "bands"))):
            own = listed[k] if k < len(listed) else {}
            facts |= {name.rpartition(":")[2]: value for name, value in own.items()}
        name = key if whole.bands == 1 else str(facts.get("name", f"{key} {k + 1}"))
        code = code_named(key) or code_named(str(facts.get("name", ""))) or code_named(file.stem)
        stated = {
            ROLE: code or ("codes" if {"classes", "bitfields"} & set(facts) else None),
            "common_name": facts.get("common_name"),
            "wavelength": facts.get("center_wavelength"),
        }
        tags = {tag: str(value) for tag, value in stated.items() if value}
        band = whole.select([k])
        band = replace(band, profile=replace(band.profile, band_names=(name,), band_tags=(tags,)))
        fill = facts["nodata"] if isinstance(facts.get("nodata"), int | float) else None
        units = None if ROLE in tags else _units(properties, facts, band)
        band = described(band, tags.get(ROLE, ""), taken, units, fill)
        bands.append(band if units or ROLE in tags else landsat_band(band, package, file.name))
    return bands


def _in_utc(time: Any) -> str | None:
    with suppress(ValueError, TypeError):
        taken = datetime.fromisoformat(time)
        return (taken.astimezone(UTC) if taken.tzinfo else taken).isoformat()
    return None


def _number(value: Any) -> float:
    with suppress(ValueError, TypeError):
        if math.isfinite(number := float(value)):
            return number
    raise TypeError(f"{value!r} is not a number")


def _units(
    properties: dict[str, Any], facts: dict[str, Any], band: Raster
) -> tuple[float, float] | None:
    baseline = properties.get("s2:processing_baseline")
    if "scale" in facts or "offset" in facts:
        scale, offset = _number(facts.get("scale", 1)), _number(facts.get("offset", 0))
    elif baseline and band.stored.kind != "f":
        scale, offset = SCALE, OFFSET if _number(baseline) >= 4 else 0
    else:
        return None
    # Earth Search takes the offset off the values, and still lists it.
    return scale, 0.0 if properties.get("earthsearch:boa_offset_applied") else offset
