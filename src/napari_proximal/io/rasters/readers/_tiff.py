"""Reading TIFF files: stacks with tifffile; single, placed or converted pages with GDAL."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_proximal._core import Array, Shape, check_memory
from napari_proximal.io._held import HeldFile
from napari_proximal.io._sidecars import files_of
from napari_proximal.io.rasters._arrays import FileArray, array_raster, bare_raster, split_alpha
from napari_proximal.io.rasters._bands import stack_rasters
from napari_proximal.io.rasters._missing import with_alpha_mask, with_nodata
from napari_proximal.io.rasters._profile import (
    INVERTED_LUT,
    PROVENANCE,
    PROVENANCE_CODE,
    RGB,
    Profile,
)
from napari_proximal.io.rasters._raster import (
    Raster,
    check_claim,
    check_length,
    check_size,
    damaged,
    noted,
)
from napari_proximal.io.rasters.readers._appearance import (
    colour_table,
    through_palette,
    unpremultiplied,
    upright,
    with_levels,
)
from napari_proximal.io.rasters.readers._gdal import at_page, open_gdal
from napari_proximal.io.rasters.readers._makers_tiff import makers_steps
from napari_proximal.io.rasters.readers._microscopy import imagej_profile
from napari_proximal.io.rasters.readers._picture import fitting_icc, tiff_exif
from napari_proximal.io.rasters.readers._series import Series

# The most that each compression can do: none, LZW, deflate (twice), PackBits, Zstandard.
_BEST_RATIOS = {1: 4, 5: 2048, 8: 1032, 32946: 1032, 32773: 128, 50000: 32768}
_PHOTOMETRIC = tifffile.PHOTOMETRIC
_CONVERTED = (_PHOTOMETRIC.SEPARATED, _PHOTOMETRIC.CIELAB, _PHOTOMETRIC.YCBCR)
_RAW = (_PHOTOMETRIC.CFA, _PHOTOMETRIC.LINEAR_RAW)
_ASSOCIATED, _UNASSOCIATED = 1, 2
_EXIF, _ICC = 34665, 34675
# Pixel scale, tie points, transformation, geographic keys, RPCs and nodata.
_GDAL_TAGS = (33550, 33922, 34264, 34735, 50844, 42113)


@dataclass(frozen=True)
class _SeriesArray:
    """Series of a file, decoded as they are indexed. Several of them make one more axis."""

    file: HeldFile
    name: str
    numbers: list[int]
    shape: Shape
    dtype: np.dtype[Any]
    chunk_mode: str

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        if len(self.numbers) == 1:
            return self._read(self.numbers[0], index)
        chosen = self.numbers[index[0]]
        if isinstance(chosen, list):
            return np.stack([self._read(number, index[1:]) for number in chosen])
        return self._read(chosen, index[1:])

    def _read(self, number: int, index: tuple[Any, ...]) -> Array:
        with self.file.reading() as path, _complaints():
            try:
                opened = self.file.handle(None, lambda: _OpenSeries(path))
                return opened.array(number, self.chunk_mode)[index]
            except (ValueError, RuntimeError, OSError) as error:  # A codec's is a RuntimeError.
                raise damaged(self.name, error) from error


class _OpenSeries:
    """An open file, and the zarr array of each series that has been read from it."""

    def __init__(self, path: Path) -> None:
        self._tiff = tifffile.TiffFile(path)
        self._arrays: dict[int, Any] = {}

    def array(self, number: int, chunk_mode: str) -> Any:
        import zarr

        if number not in self._arrays:
            store = self._tiff.aszarr(series=number, level=0, chunkmode=chunk_mode, maxworkers=1)
            self._arrays[number] = zarr.open_array(store, mode="r")
        return self._arrays[number]

    def close(self) -> None:
        for array in self._arrays.values():
            array.store.close()
        self._tiff.close()


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs the damage it meets and goes on. Collect that instead of printing it."""
    found: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            found.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield found
    finally:
        logger.removeFilter(collect)


@contextmanager
def _checked(path: Path) -> Iterator[Any]:
    try:
        with _complaints() as complaints, tifffile.TiffFile(path) as tiff:
            check_size(str(path), tiff.pages.first.shape)
            _check_length(tiff.pages.first, path)
            if not tiff.series:
                raise damaged(path, "no image in it")
            if any(one.keyframe.photometric in _RAW for one in tiff.series):
                raise ValueError(f"{path} is a camera raw file. Give it its ending, such as .dng.")
            if lost := [text for text in complaints if "offset" in text or "corrupt" in text]:
                raise damaged(path, lost[0])
            yield tiff
    except Exception as error:  # A damaged header can fail in any way.
        if isinstance(error, ValueError) and str(path) in str(error):
            raise
        cause = "no image in it" if isinstance(error, IndexError) else error
        raise damaged(path, cause) from error


def open_tiff(path: Path, channel_axis: int | None) -> Raster | list[Series]:
    """Read the header of any TIFF file. Of several sizes, the largest is its image."""
    with _checked(path) as tiff:
        groups = _images(tiff)
        if len(groups) == 1:
            return _open_series(tiff, groups[0], path, channel_axis)
        largest = [max((tiff.series[k] for k in group), key=_size) for group in groups]
        main = max(largest, key=_size)
        return [
            Series(
                one.name or "",
                one.shape,
                partial(_open_group, path, group, channel_axis),
                is_minor=one.size < main.size,
            )
            for group, one in zip(groups, largest, strict=True)
        ]


def _size(series: Any) -> int:
    return series.size


def _images(tiff: Any) -> list[list[int]]:
    """The series that make each image. Pages that were appended one by one are each a series."""
    largest, groups = max(tiff.series, key=_size), dict[Any, list[int]]()
    for number, one in enumerate(tiff.series):
        if one is largest or not one.keyframe.subfiletype & 0b101:
            size = one.keyframe.imagelength, one.keyframe.imagewidth
            like = size if one.kind == "generic" else (one.shape, one.dtype)
            groups.setdefault(number if one.kind == "ome" else like, []).append(number)
    return list(groups.values())


def _open_group(path: Path, numbers: list[int], channel_axis: int | None) -> Raster:
    with _checked(path) as tiff:
        return _open_series(tiff, numbers, path, channel_axis)


def _open_series(tiff: Any, numbers: list[int], path: Path, channel_axis: int | None) -> Raster:
    parts = [tiff.series[number] for number in numbers]
    largest = max(parts, key=_size)
    if tiff.is_ome:
        from napari_proximal.io.rasters.readers._ome import ome_profile

        known, notes = ome_profile(tiff.ome_metadata, numbers[0])
    else:
        known, notes = imagej_profile(
            tiff.imagej_metadata or {}, largest.keyframe, makers_steps(tiff)
        )
    notes = [f"{path}: {note}" for note in notes]
    shape, axes = largest.shape, largest.axes
    if len(parts) > 1:
        shape, axes = (len(parts), *shape), "Q" + axes
    pages = [page for part in parts for page in part] if known.dialect is None else []
    is_mixed = largest.kind == "generic" and len(parts) > 1
    if is_mixed:  # tifffile sorts such pages by their encoding, which loses their order.
        pages = sorted((page for part in parts for page in part), key=lambda page: page.index)
        shape, axes = (len(pages), *largest.keyframe.shape), "Q" + largest.keyframe.axes
    check_size(str(path), shape)
    first = largest.keyframe
    lead = len(shape) - first.ndim
    if math.prod(shape) == first.size and first.imagedepth == 1:
        raster = _shown(next(_stored([first], path)), first, known.dialect is None)
    elif lead and pages and None not in pages and (is_mixed or _vary(pages)):
        pages = [page.aspage() for page in pages]
        planes = list(map(_shown, _stored(pages, path), pages))
        raster = _stack_pages(planes, shape[:lead], axes[:lead].replace("C", "Q"))
    else:
        raster = _open_stack(tiff, parts, shape, axes, path, channel_axis)
        raster = _placed_as(raster, first, path)
    return noted(_described(raster, known, first), *notes)


def _vary(pages: list[Any]) -> bool:
    """Whether any page asks for more than its values, or has a place or nodata."""
    return any(_is_styled(page) or _is_placed(page) for page in (one.aspage() for one in pages))


def _is_styled(page: Any) -> bool:
    return (
        page.photometric not in (_PHOTOMETRIC.MINISBLACK, _PHOTOMETRIC.RGB)
        or np.min(page.bitspersample) < 8
        or page.tags.valueof("Orientation", 1) != 1
        or bool({_ASSOCIATED, _UNASSOCIATED} & set(page.extrasamples))
    )


def _is_placed(page: Any) -> bool:
    return any(code in page.tags for code in _GDAL_TAGS)


def _stored(pages: list[Any], path: Path) -> Iterator[Raster]:
    """The values in each page. GDAL is slow to open one, and most are like the last."""
    kinds: dict[str, Raster] = {}
    for page in pages:
        _check_length(page, path)
        offset = 0 if page.offset == page.parent.pages.first.offset else page.offset
        kind = repr([page.hash, *(page.tags.valueof(code) for code in _GDAL_TAGS)])
        if kind not in kinds:
            kinds[kind] = open_gdal(path, page=offset, as_stored=True)
        yield at_page(kinds[kind], offset)


def _shown(raster: Raster, page: Any, is_picture: bool = True) -> Raster:
    """One page, as its tags ask. A microscope's palette or polarity is only a way to show it."""
    path = raster.name
    on_map, bits = raster.georeference is not None, int(np.max(page.bitspersample))
    if page.photometric == _PHOTOMETRIC.PALETTE:
        if is_picture and raster.bands == 1:
            table = colour_table(page.colormap)
            raster = through_palette(raster, np.vstack([table, np.full_like(table[0], 255)]))
    elif page.photometric in _CONVERTED and raster.profile.colours == RGB:
        raster = replace(raster, alpha=None)  # GDAL makes one up as it converts.
        if page.photometric == _PHOTOMETRIC.CIELAB or (
            _ICC in page.tags and page.photometric == _PHOTOMETRIC.SEPARATED
        ):
            raster = noted(raster, f"{path} was turned into RGB without a colour profile.")
    else:
        white_is_zero = page.photometric == _PHOTOMETRIC.MINISWHITE
        raster = with_levels(raster, bits, white_is_zero, is_picture and not on_map)
        if white_is_zero and bits == 1 and page.parent.is_shaped:
            raster = noted(raster, f"{path} stores True as black. It is read as it is shown.")
    if _ASSOCIATED in page.extrasamples:
        raster = unpremultiplied(raster)
    if on_map:  # GIS ignore the orientation, and the place counts pixels as they are stored.
        return with_alpha_mask(raster)
    return upright(raster, page.tags.valueof("Orientation"))


def _stack_pages(planes: list[Raster], shape: Shape, axes: str) -> Raster:
    first = planes[0]
    if len({plane.georeference for plane in planes} - {None}) > 1:
        note = f"The pages of {first.name} lie in different places, so none is given to the stack."
        planes = [replace(one, profile=replace(one.profile, georeference=None)) for one in planes]
        planes[0] = noted(planes[0], note)
    if len({plane.size for plane in planes}) > 1:
        note = f"Pages of {first.name} that are turned another way than the first were left out."
        planes = [noted(plane, note) for plane in planes if plane.size == first.size]
        shape, axes = (len(planes),), "Q"
    return stack_rasters(planes, shape, axes)


def _placed_as(raster: Raster, page: Any, path: Path) -> Raster:
    """Give a stack the place and the nodata of its first page."""
    if not _is_placed(page) and len(files_of(path)) == 1:
        return raster
    first = open_gdal(path, as_stored=True).profile
    raster = replace(raster, profile=replace(raster.profile, georeference=first.georeference))
    return with_alpha_mask(raster if first.nodata is None else with_nodata(raster, first.nodata))


def _described(raster: Raster, known: Profile, page: Any) -> Raster:
    """Add what the tags and the description say to what reading the pixels found."""
    own, known = raster.profile, known.for_bands(raster.bands)
    added: dict[str, Any] = {
        name: getattr(own, name) or getattr(known, name)
        for name in ("band_names", "scales", "offsets", "luts", "ranges", "band_tags", "optics")
    }
    if own.georeference is None:
        is_turned = raster.size != (page.imagelength, page.imagewidth)
        swap = {"X": "Y", "Y": "X"} if is_turned else {}
        spacing = {swap.get(axis, axis): size for axis, size in known.spacing.items()}
        added |= {"spacing": spacing, "unit": known.unit}
    elif "T" in known.spacing:
        added["spacing"] = {"T": known.spacing["T"]}
    if added["luts"] == (INVERTED_LUT,) and raster.stored.kind == "u" and own.shades is None:
        added["shades"] = np.iinfo(raster.stored).max, 0
    icc = fitting_icc(page.tags.valueof(_ICC), raster)
    if _EXIF in page.tags:
        added["exif"] = tiff_exif(Path(page.parent.filehandle.path))
    tags = own.tags | known.tags
    if isinstance(history := page.tags.valueof(PROVENANCE_CODE), str):
        tags[PROVENANCE] = history
    profile = replace(own, **added, dialect=known.dialect, tags=tags, icc=icc)
    return replace(raster, profile=profile)


def _check_length(page: Any, path: Path) -> None:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    needed, held = max(ends, default=0), page.parent.filehandle.size
    if held < needed:
        raise ValueError(f"{path} is cut off: it has {held:,} of at least {needed:,} bytes.")
    if len(page.dataoffsets) < math.prod(page.keyframe.chunked):  # GDAL would make up the rest.
        check_claim(str(path), page.shape, math.inf, held)
    ratio = _BEST_RATIOS.get(page.keyframe.compression)
    if ratio and all(page.databytecounts):  # An empty block costs nothing.
        check_claim(
            str(path), page.shape, page.size / 8 / ratio * np.min(page.keyframe.bitspersample), held
        )


def _open_stack(
    tiff: Any, parts: list[Any], shape: Shape, axes: str, path: Path, channel_axis: int | None
) -> Raster:
    series, name = parts[0], str(path)
    first = series.keyframe
    array: Any
    if series.dataoffset is not None and len(parts) == 1:
        dtype = np.dtype(series.parent.byteorder + series.dtype.char)
        array = FileArray(Path(first.parent.filehandle.path), series.dataoffset, shape, dtype)
        check_length(array.path, array.offset + math.prod(shape) * dtype.itemsize)
    else:
        pages = [page for part in parts for page in part]
        if any(page is None for page in pages):
            raise ValueError(f"{path} is cut off: some planes of its stack are missing.")
        _check_length(pages[-1], path)
        # zarr's cost for each chunk outweighs that of decoding a strip, but not a tile.
        mode = "strile" if first.is_tiled else "page"
        if mode == "page":
            check_memory(name, first.nbytes)
        files = {Path(page.parent.filehandle.path) for page in pages} - {path.resolve()}
        chosen = set(map(id, parts))
        numbers = [k for k, one in enumerate(tiff.series) if id(one) in chosen]
        array = _SeriesArray(
            HeldFile(path, sorted(files)), name, numbers, shape, series.dtype, mode
        )
    if not set(axes) & set("TZCS"):
        return bare_raster(array, name, channel_axis, Profile())
    if "S" in axes:  # Samples are the bands; channels of colour pictures are then one more axis.
        axes = axes.replace("C", "Q").replace("S", "C")
    raster = array_raster(array, axes, name, Profile())
    is_colour = first.photometric in (_PHOTOMETRIC.RGB, _PHOTOMETRIC.YCBCR)
    if raster.bands > 1 and first.extrasamples[-1:] in ((_ASSOCIATED,), (_UNASSOCIATED,)):
        raster = split_alpha(raster)
    if is_colour and raster.bands == 3:
        raster = replace(raster, profile=replace(raster.profile, colours=RGB))
    return unpremultiplied(raster) if _ASSOCIATED in first.extrasamples else raster


def is_plain_tiff(path: Path) -> bool:
    """Whether napari would show this file rightly, whichever codecs are installed."""
    with _complaints(), tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        plain = page.compression in (1, 8, 32946) and page.predictor in (1, 2)
        return plain and page.bitspersample in (8, 16, 32, 64) and not _is_styled(page)
