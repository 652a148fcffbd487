"""Small products, laid out as USGS, ESA and STAC catalogues deliver them, of a felled forest."""

import json

import numpy as np
import rasterio
import rasterio.shutil
from PIL import Image
from scipy import ndimage

SIDE = 96
_ROLES = ("coastal", "blue", "green", "red", "nir", "swir1", "swir2")
FOREST = dict(zip(_ROLES, (0.02, 0.025, 0.05, 0.03, 0.35, 0.15, 0.06), strict=True))
SOIL = dict(zip(_ROLES, (0.08, 0.1, 0.14, 0.2, 0.26, 0.36, 0.3), strict=True))
D_NDVI = (0.26 - 0.2) / (0.26 + 0.2) - (0.35 - 0.03) / (0.35 + 0.03)
FELLED, CLOUD = np.zeros((2, SIDE, SIDE), bool)
FELLED[18:42, 24:48] = CLOUD[60:84, 54:90] = True
TM = {1: "blue", 2: "green", 3: "red", 4: "nir", 5: "swir1", 7: "swir2"}
OLI = {1: "coastal", 2: "blue", 3: "green", 4: "red", 5: "nir", 6: "swir1", 7: "swir2"}
MSI = {"B01": "coastal", "B02": "blue", "B03": "green", "B04": "red", "B08": "nir"}
MSI |= {"B8A": "nir", "B11": "swir1", "B12": "swir2"}
_METRES = {"B01": 60, "B8A": 20, "B11": 20, "B12": 20, "SCL": 20}
_TEXTURE = 1 + 0.6 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=FELLED.shape), 2)


def reflectance(role, later, cloudy=True):
    """On the `later` date a square is felled, and a cloud lies elsewhere."""
    ground = np.where(FELLED & later, SOIL.get(role, 0.3), FOREST.get(role, 0.3)) * _TEXTURE
    noise = np.random.default_rng([later, *role.encode()]).normal(0, 0.001, ground.shape)
    return np.where(CLOUD & later & cloudy, 0.7, ground) + noise


def geotiff(path, values, names=(), metres=30, palette=None, tags=None, **options):
    values = np.reshape(values, (-1, *np.shape(values)[-2:]))
    count, rows, columns = values.shape
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(metres, 0, 399960, 0, -metres, 54e5)}
    path.parent.mkdir(parents=True, exist_ok=True)
    layout = columns, rows, count
    with rasterio.open(path, "w", "GTiff", *layout, dtype=values.dtype, **place | options) as file:
        if palette:
            file.write_colormap(1, palette)
        file.write(values)
        for band, name in enumerate(names, 1):
            file.set_band_description(band, name)
            file.update_tags(band, **tags or {})
    return path


def stack(path, bands, later, add=0, **options):
    """One file of counts, from the role of each band's name."""
    counts = [np.rint(1e4 * reflectance(role, later, False) + add) for role in bands.values()]
    return geotiff(path, np.array(counts, np.uint16), list(bands), **options)


def landsat(parent, later, craft="LC08", level=2):
    day, prefix = "20210716" if later else "20030714", "SR_" if level == 2 else ""
    name = f"{craft}_{'L2SP' if level == 2 else 'L1TP'}_199026_{day}_20210912_02_T1"
    folder, roles, sun = parent / name, OLI if craft == "LC08" else TM, 30
    # Older sensors have a gain for each band.
    first = {k: (2e-5 * (1 + k / 10 * (roles is TM)), -0.1) for k in roles}
    for number, role in roles.items():
        scale, offset = (2.75e-5, -0.2) if level == 2 else 2 * np.array(first[number])
        counts = np.rint((reflectance(role, later) - offset) / scale).astype(np.uint16)
        counts[:, :3] = 0
        geotiff(folder / f"{name}_{prefix}B{number}.TIF", counts, nodata=0)
    flags = np.where(CLOUD & later, 22280, 21824).astype(np.uint16)
    flags[:, :3] = 1
    geotiff(folder / f"{name}_QA_PIXEL.TIF", flags, nodata=1)
    for other in ("QA_RADSAT", "ST_QA", "ST_B10" if roles is OLI else "ST_B6"):
        geotiff(folder / f"{name}_{other}.TIF", np.zeros_like(flags))
    Image.new("RGB", (32, 32), "green").save(folder / f"{name}_thumb_small.jpeg")
    groups = {"LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": dict.fromkeys(roles, (2.75e-5, -0.2))}
    groups = (groups if level == 2 else {}) | {"LEVEL1_RADIOMETRIC_RESCALING": first}
    lines = ["GROUP = LANDSAT_METADATA_FILE", f"    SUN_ELEVATION = {sun:.8f}"]
    for group, units in groups.items():
        lines.append(f"  GROUP = {group}")
        lines += [f"    REFLECTANCE_MULT_BAND_{k} = {v[0]:.4E}" for k, v in units.items()]
        lines += [f"    REFLECTANCE_ADD_BAND_{k} = {v[1]:.6f}" for k, v in units.items()]
        lines.append(f"  END_GROUP = {group}")
    text = "\n".join([*lines, "END_GROUP = LANDSAT_METADATA_FILE", "END", ""])
    (folder / f"{name}_MTL.txt").write_text(text)
    return folder


def _msi_band(band, later, add):
    step = _METRES.get(band, 10) // 10
    if band == "SCL":
        return np.where(CLOUD & later, 9, 4).astype(np.uint8)[::step, ::step]
    fine = reflectance(MSI[band], later).reshape(SIDE // step, step, -1, step)
    return np.rint(1e4 * fine.mean(axis=(1, 3)) + add).astype(np.uint16)


def safe(parent, later):
    """Level 2A. The later date is of a baseline that adds 1000."""
    day, baseline = ("20230716", "N0509") if later else ("20200714", "N0214")
    folder = parent / f"S2A_MSIL2A_{day}T105031_{baseline}_R051_T31UDQ_{day}T125500.SAFE"
    granule, listed = f"GRANULE/L2A_T31UDQ_A025800_{day}T105500", []
    for band in (*MSI, "SCL"):
        metres = _METRES.get(band, 10)
        listed.append(f"{granule}/IMG_DATA/R{metres}m/T31UDQ_{day}T105031_{band}_{metres}m")
        draft = geotiff(
            folder / f"{listed[-1]}.tif", _msi_band(band, later, 1000 * later), (), metres
        )
        lossless = {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True}
        rasterio.shutil.copy(draft, draft.with_suffix(".jp2"), **lossless)
        draft.unlink()
    files = "".join(f"<IMAGE_FILE>{name}</IMAGE_FILE>" for name in listed)
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{k}">-1000</BOA_ADD_OFFSET>' for k in range(13))
    (folder / "MTD_MSIL2A.xml").write_text(f"""<?xml version="1.0" encoding="UTF-8"?>
<n1:Level-2A_User_Product
xmlns:n1="https://psd-14.sentinel2.eo.esa.int/PSD/User_Product_Level-2A.xsd">
<n1:General_Info><Product_Info><PRODUCT_TYPE>S2MSI2A</PRODUCT_TYPE>
<PRODUCT_URI>{folder.name}</PRODUCT_URI>
<Query_Options><PRODUCT_FORMAT>SAFE_COMPACT</PRODUCT_FORMAT></Query_Options>
<Product_Organisation><Granule_List><Granule granuleIdentifier="a">{files}</Granule></Granule_List>
</Product_Organisation></Product_Info><Product_Image_Characteristics><QUANTIFICATION_VALUES_LIST>
<BOA_QUANTIFICATION_VALUE unit="none">10000</BOA_QUANTIFICATION_VALUE>
<AOT_QUANTIFICATION_VALUE unit="none">1000.0</AOT_QUANTIFICATION_VALUE></QUANTIFICATION_VALUES_LIST>
<BOA_ADD_OFFSET_VALUES_LIST>{offsets if later else ""}</BOA_ADD_OFFSET_VALUES_LIST>
</Product_Image_Characteristics></n1:General_Info></n1:Level-2A_User_Product>""")
    sizes = "".join(
        f'<Size resolution="{m}"><NROWS>{SIDE * 10 // m}</NROWS>'
        f"<NCOLS>{SIDE * 10 // m}</NCOLS></Size>"
        f'<Geoposition resolution="{m}"><ULX>399960</ULX><ULY>5400000</ULY></Geoposition>'
        for m in (10, 20, 60)
    )
    (folder / granule / "MTD_TL.xml").write_text(
        "<Level-2A_Tile_ID><Geometric_Info><Tile_Geocoding><HORIZONTAL_CS_CODE>EPSG:32631"
        f"</HORIZONTAL_CS_CODE>{sizes}</Tile_Geocoding></Geometric_Info></Level-2A_Tile_ID>"
    )
    return folder


def stac(parent, later, add=1000, version="1.0.0"):
    """An item with links to a server, and the assets downloaded beside it. It states an offset."""
    folder, assets = parent / f"item-{int(later)}", {}
    for band in ("B08", "B04", "SCL", "B02", "B11"):
        geotiff(folder / f"{band}.tif", _msi_band(band, later, add), (), _METRES.get(band, 10))
        asset = {"href": f"https://example.invalid/tiles/{band}.tif", "roles": ["data"]}
        name = {"swir1": "swir16"}.get(role := MSI.get(band, "scl"), role)
        if band != "SCL" and version == "1.0.0":
            asset["eo:bands"] = [{"name": band, "common_name": name}]
            asset["raster:bands"] = [{"nodata": 0, "scale": 0.0001, "offset": -0.1}]
        elif band != "SCL":
            asset["bands"] = [{"name": band, "eo:common_name": name}]
            asset |= {"nodata": 0, "raster:scale": 0.0001, "raster:offset": -0.1}
        assets[name if version == "1.0.0" else f"{band}_10m"] = asset
    assets["green"] = {"href": "https://example.invalid/tiles/B03.tif"}
    taken = "2023-07-16T10:50:31Z" if later else "2022-07-14T10:50:31Z"
    item = {
        "type": "Feature",
        "stac_version": version,
        "id": "a",
        "properties": {"datetime": taken},
    }
    (folder / "item.json").write_text(json.dumps(item | {"assets": assets}, indent=1))
    return folder / "item.json"
