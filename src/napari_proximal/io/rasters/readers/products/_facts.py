"""What a product's naming says of files and bands that have left their product."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_proximal.io.rasters._codes import as_codes, palette_as_meant
from napari_proximal.io.rasters._raster import Raster, glimpse
from napari_proximal.io.rasters._roles import by_sensor, code_named
from napari_proximal.io.rasters.readers.products._landsat import (
    SURFACE_REFLECTANCE,
    landsat_band,
    without_false_units,
)
from napari_proximal.io.rasters.readers.products._package import Package
from napari_proximal.io.rasters.readers.products._sentinel2 import (
    SCALE,
    UNSTATED,
    sentinel2_band,
    without_false_offset,
)


def with_file_facts(raster: Raster, codes: bool | None) -> Raster:
    """One file, as its name describes it. `codes` is that of `open_raster`."""
    path = Path(raster.name)
    role = code_named(path.stem) if raster.georeference and codes is not False else ""
    raster = palette_as_meant(raster, bool(role) or codes)
    if role and raster.bands == 1:
        raster = replace(raster, profile=raster.profile.with_roles([role]))
    for describe in (landsat_band, sentinel2_band) if codes is not False else ():
        raster = describe(raster, Package(path.parent), path.name)
    return as_codes(raster) if codes or (role and raster.bands == 1) else raster


def with_band_facts(raster: Raster) -> Raster:
    """All the bands of an image, as their names and tags describe them."""
    profile = raster.profile
    if UNSTATED in raster.notes:
        return without_false_offset(raster)
    tags = profile.band_tags or ({},) * raster.bands
    names = [own.get("BANDNAME", name) for own, name in zip(tags, profile.band_names, strict=False)]
    sensor = (
        text for key, text in profile.tags.items() if "sensor" in key.lower() or "SPACECRAFT" in key
    )
    numbered = by_sensor(names, " ".join([Path(raster.name).name, *sensor]))
    if any(numbered):  # Stated, since fewer bands or another name may no longer tell the sensor.
        own = replace(profile, colours=()).roles
        profile = profile.with_roles([old or new for old, new in zip(own, numbered, strict=True)])
    if not profile.scales and any(units := _units(raster)):
        scales, offsets = zip(*(one or (1.0, 0.0) for one in units), strict=True)
        profile = replace(profile, scales=scales, offsets=offsets)
    return without_false_units(replace(raster, profile=profile))


def _units(raster: Raster) -> list[tuple[float, float] | None]:
    """By the tags that GDAL takes from Sentinel-2, or by the names of Landsat's Level 2."""
    profile = raster.profile
    units: list[tuple[float, float] | None] = [None] * raster.bands
    for band, tags in enumerate(profile.band_tags):
        with suppress(KeyError, ValueError):
            added = float(tags.get("BOA_ADD_OFFSET") or tags["RADIO_ADD_OFFSET"])
            units[band] = SCALE, added * SCALE
    surface = [k for k, name in enumerate(profile.band_names) if "SR_B" in name.upper()]
    units = [SURFACE_REFLECTANCE if k in surface else one for k, one in enumerate(units)]
    scaled = [k for k, one in enumerate(units) if one]
    if not scaled or raster.stack:
        return []
    # Names and tags outlive a conversion to reflectances.
    values = np.ma.masked_invalid(glimpse(raster.select(scaled[-1:]), (), 128)).compressed()
    return units if values.size and values.max() > 100 else []
