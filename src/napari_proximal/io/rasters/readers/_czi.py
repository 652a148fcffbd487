"""Reading Zeiss CZI files with pylibCZIrw. Each scene is a series, with its tiles put together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely
from pylibCZIrw import czi

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Pixels, Raster, spans_of
from napari_proximal.io.rasters.readers._library import library_raster, reading_header
from napari_proximal.io.rasters.readers._microscopy import in_microns, plausible_optics, ramp_to
from napari_proximal.io.rasters.readers._series import Series

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_OF_A_CHANNEL = {
    "wavelength": "EmissionWavelength",
    "excitation": "ExcitationWavelength",
    "pinhole": "PinholeSizeAiry",
    "pinhole size": "PinholeSize",
    "kind": "AcquisitionMode",
}
_CACHE = czi.CacheOptions(max_memory_usage=2**27)  # Decoded tiles, for the next window.


@dataclass(frozen=True)
class _Scene:
    """`lengths` are those of the axes before the plane, and `box` is (x, y, width, height)."""

    number: int | None
    box: tuple[int, ...]
    lengths: dict[str, int]
    is_colour: bool

    @property
    def shape(self) -> Shape:
        return (*self.lengths.values(), self.box[3], self.box[2], *[3] * self.is_colour)


@dataclass(frozen=True)
class _SceneArray:
    file: Any
    scene: _Scene

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        outer = len(self.scene.lengths)
        spans, kept = spans_of(index, self.scene.shape)
        parts = np.array([self._read(at, *spans[outer:][:2]) for at in product(*spans[:outer])])
        parts = parts[..., ::-1][..., index[-1]] if self.scene.is_colour else parts[..., 0]
        return parts.reshape(*map(len, spans))[kept]

    def _read(self, place: Shape, rows: range, columns: range) -> Array:
        """With a step, from the file's pyramid, whose size is rounded in a way of its own."""
        x, y, *_ = self.scene.box
        height, width = rows.stop - rows.start, columns.stop - columns.start
        block = self.file.read(
            (x + columns.start, y + rows.start, width, height),
            dict(zip(self.scene.lengths, place, strict=True)),
            self.scene.number,
            zoom=1 / min(rows.step, height, width),
        )
        down, across = (
            np.arange(0, side, rows.step) * new // side
            for side, new in zip((height, width), block.shape, strict=False)
        )
        return block if rows.step == 1 else block[down[:, None], across]


@contextmanager
def _opened(scene: _Scene, path: Path) -> Iterator[_SceneArray]:
    with czi.open_czi(str(path), cache_options=_CACHE) as file:
        yield _SceneArray(file, scene)


def open_czi(path: Path, channel_axis: int | None) -> list[Series]:
    """Read the header and the list of tiles."""
    with reading_header(path), czi.open_czi(str(path)) as file:
        bounds, types = file.total_bounding_box_no_pyramid, set(file.pixel_types.values())
        lengths = {axis: bounds[axis][1] for axis in "BVIRHTZC" if bounds.get(axis, (0, 1))[1] > 1}
        if len(colours := {kind.startswith("Bgr") for kind in types}) > 1:
            raise ValueError(f"{path} mixes colour and grey channels. Export those that you want.")
        dtype, is_colour = np.result_type(*(_TYPES[kind] for kind in types)), colours.pop()
        about = ElementTree.fromstring(file.raw_metadata or "<a/>")
        profile = _profile(about)
        if is_colour:
            profile = replace(profile.for_bands(0), colours=RGB, optics={}, dialect=None)
        names = {one.get("Index"): one.get("Name") for one in about.iterfind(".//Scenes/Scene")}
        boxes = file.scenes_bounding_rectangle_no_pyramid
        scenes = [
            _Scene(number, tuple(box), lengths, is_colour)
            for number, box in (boxes or {None: file.total_bounding_rectangle_no_pyramid}).items()
        ]
    return [
        Series(
            names.get(str(one.number)) or "", one.shape, partial(_scene, path, one, dtype, profile)
        )
        for one in scenes
    ]


def _scene(path: Path, scene: _Scene, dtype: Any, profile: Profile) -> Raster:
    axes = "".join(axis if axis in "TZC" else "Q" for axis in scene.lengths) + "YX"
    axes += "S" if scene.is_colour else ""
    raster = library_raster(path, partial(_opened, scene), axes, scene.shape, dtype, profile)
    tiles = _tiles(path, scene)
    raster = replace(raster, has_overviews=max(raster.size) > 4096)
    if shapely.union_all(shapely.box(*tiles.T)).area >= np.prod(raster.size):
        return raster
    pixels, profile = partial(_covered, raster.pixels, tiles), replace(raster.profile, masked=True)
    return replace(raster, pixels=pixels, profile=profile, can_miss=True)


def _tiles(path: Path, scene: _Scene) -> Array:
    """(left, top, right, bottom) of each tile of the first plane, in the scene's pixels."""
    found = []

    def collect(_: int, tile: Any) -> bool:
        box = tile.logicalRect
        found.append((box.x, box.y, box.x + box.w, box.y + box.h))
        return True

    first = dict.fromkeys(scene.lengths, 0) | ({} if scene.number is None else {"S": scene.number})
    with reading_header(path), czi.open_czi(str(path)) as file:
        file.enumerate_subblocks_subset(collect, first or None, scene.box, only_layer0=True)
        if not found:
            raise ValueError("its first plane is not there")
    return np.array(found) - np.tile(scene.box[:2], 2)


def _covered(
    pixels: Pixels, tiles: Array, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    """Between the tiles of a mosaic nothing was recorded."""
    block, (rows, columns, step) = pixels(plane, bands, *window), window
    missing = np.ones(block.shape, bool)
    corner = [columns.start, rows.start] * 2
    for left, top, right, bottom in np.maximum(-((corner - tiles) // step), 0):
        missing[:, top:bottom, left:right] = False
    return np.ma.MaskedArray(block, missing)


def _profile(about: Any) -> Profile:
    steps = {
        one.get("Id"): (one.findtext("Value"), "m")
        for one in about.iterfind(".//Scaling/Items/Distance")
        if one.get("Id") in ("X", "Y", "Z")
    }
    image = "./Metadata/Information/Image"
    steps["T"] = about.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment"), "s"
    channels = about.findall(f"{image}/Dimensions/Channels/Channel")
    shown = about.findall("./Metadata/DisplaySetting/Channels/Channel") or channels
    lenses = about.findall("./Metadata/Information/Instrument/Objectives/Objective")
    used = [one.get("Id") for one in about.iterfind(f"{image}/ObjectiveSettings/ObjectiveRef")]
    lenses = [lens for lens in lenses if lens.get("Id") in used] or lenses
    stated = {key: [one.findtext(tag) for one in channels] for key, tag in _OF_A_CHANNEL.items()}
    stated["na"] = [lens.findtext("LensNA") for lens in lenses]
    stated["objective"] = [lens.get("Name") for lens in lenses]
    stated["immersion"] = [
        about.findtext(f"{image}/ObjectiveSettings/RefractiveIndex")
        or lens.findtext("ImmersionRefractiveIndex")
        or lens.findtext("Immersion")
        for lens in lenses
    ]
    names = tuple(one.get("Name") or "" for one in channels)
    luts = tuple(ramp_to(bytes.fromhex((one.findtext("Color") or "#")[1:][-6:])) for one in shown)
    return replace(
        in_microns(steps),
        dialect="ome",
        band_names=names if any(names) else (),
        luts=luts if any(luts) else (),
        optics=plausible_optics(stated),
    )
