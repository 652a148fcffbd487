"""Reading DICOM with pydicom: a file, or the series in a folder. Nothing of the patient is read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._bands import stack_rasters
from napari_proximal.io.rasters._profile import INVERTED_LUT, RGB, UNIT, Profile
from napari_proximal.io.rasters._raster import Raster, check_claim, noted
from napari_proximal.io.rasters.readers._library import Frames, library_raster, reading_header
from napari_proximal.io.rasters.readers._series import Series
from napari_proximal.io.rasters.readers._table import is_dicom

# What pydicom decodes only with plugins that are GPL or large. Archives hold much of it.
_CODECS = {
    uid.JPEGExtended12Bit: "jpeg8_decode",
    uid.JPEGLossless: "jpeg8_decode",
    uid.JPEGLosslessSV1: "jpeg8_decode",
    uid.JPEGLSLossless: "jpegls_decode",
    uid.JPEGLSNearLossless: "jpegls_decode",
}
_UNEVEN = 0.02  # Of the step between slices.


def _header(path: Path) -> Any:
    with reading_header(path):
        return pydicom.dcmread(path, stop_before_pixels=True)


def _frames(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _group(header: Any, name: str, frame: int = 0) -> Any:
    """What describes a frame: one of an enhanced file's groups, or else the header itself."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    groups = (*own, *header.get("SharedFunctionalGroupsSequence", []))
    return next((one[name][0] for one in groups if one.get(name)), header)


def _rescaling(header: Any, frame: int) -> tuple[float, float]:
    group = _group(header, "PixelValueTransformationSequence", frame)
    return float(group.get("RescaleSlope") or 1), float(group.get("RescaleIntercept") or 0)


def _decoded(path: Path, header: Any, frame: int) -> Array:
    syntax = header.file_meta.TransferSyntaxUID
    if syntax not in _CODECS:
        return pixels.pixel_array(
            pydicom.dcmread(path) if syntax.is_deflated else path, index=frame
        )
    data = pydicom.dcmread(path).PixelData
    data = encaps.get_frame(data, frame, number_of_frames=_frames(header))
    values = getattr(imagecodecs, _CODECS[syntax])(data).astype(pixels.utils.pixel_dtype(header))
    unused = header.BitsAllocated - header.BitsStored
    return values << unused >> unused  # The codecs know nothing of a sign.


@contextmanager
def _opened(path: Path) -> Iterator[Frames]:
    header = _header(path)

    def read(place: Shape) -> Array:
        frame = place[0] if place else 0
        values = _decoded(path, header, frame)
        if header.PhotometricInterpretation == "PALETTE COLOR":
            return pixels.apply_color_lut(values, header)[..., :3]
        slope, intercept = _rescaling(header, frame)
        return values if (slope, intercept) == (1, 0) else values * slope + intercept

    yield Frames(read, (_frames(header),) if _frames(header) > 1 else ())


def open_dicom(path: Path, channel_axis: int | None) -> Raster:
    """One file, in the units of its modality, such as Hounsfield's."""
    return _file(path, _header(path))


def _file(path: Path, header: Any) -> Raster:
    with reading_header(path):
        if "Rows" not in header:
            raise ValueError(f"{path} is a DICOM file with no image in it.")
        count, size = _frames(header), (header.Rows, header.Columns)
        _check_readable(path, header)
        is_palette = header.PhotometricInterpretation == "PALETTE COLOR"
        is_colour = is_palette or header.get("SamplesPerPixel") == 3
        measures = _group(header, "PixelMeasuresSequence")
        sizes = measures.get("PixelSpacing") or header.get("ImagerPixelSpacing") or ()
        spacing = {axis: float(size) for axis, size in zip("YX", sizes, strict=False) if size}
        axes = ""
        if count > 1:
            axes, step = _frame_axis(header, measures)
            spacing |= {axes: step} if step else {}
        unit = "HU" if header.get("Modality") == "CT" else header.get("Units")
        profile = Profile(
            spacing=spacing,
            unit="mm" if "X" in spacing else None,
            dialect=None if is_colour else "imagej",
            colours=RGB if is_colour else (),
            luts=(INVERTED_LUT,) if header.PhotometricInterpretation == "MONOCHROME1" else (),
            ranges=_window(header),
            band_tags=({UNIT: unit},) if unit else (),
        )
        shape = (*([count] if axes else []), *size, *([3] if is_colour else []))
        axes += "YXS" if is_colour else "YX"
        return library_raster(path, _opened, axes, shape, _dtype(header, is_palette), profile)


def _check_readable(path: Path, header: Any) -> None:
    syntax = header.file_meta.TransferSyntaxUID
    if not syntax.is_compressed and not syntax.is_deflated:
        needed = pixels.utils.get_expected_length(header)
        check_claim(str(path), (header.Rows, header.Columns), needed, path.stat().st_size)
    elif syntax in uid.MPEGTransferSyntaxes:
        raise ValueError(f"{path} holds a video ({syntax.name}). Export its frames.")


def _dtype(header: Any, is_palette: bool) -> np.dtype[Any]:
    """Whole numbers stay so, in a type that holds them once they are rescaled."""
    if is_palette:
        return pixels.apply_color_lut(np.zeros((1, 1), np.uint8), header).dtype
    if "BitsStored" not in header:
        return np.dtype(f"f{header.BitsAllocated // 8}")
    stored = pixels.utils.pixel_dtype(header)
    lines = {_rescaling(header, frame) for frame in range(_frames(header))}
    if lines == {(1, 0)}:
        return stored
    is_shifted = all(
        slope == 1 and abs(shift) <= 2**14 and shift % 1 == 0 for slope, shift in lines
    )
    return np.dtype("i2" if is_shifted and header.BitsStored <= 14 else "f4")


def _window(header: Any) -> tuple[tuple[float, float], ...]:
    group = _group(header, "FrameVOILUTSequence")
    if group.get("WindowCenter") is None or not group.get("WindowWidth"):
        return ()
    centre, width = (float(np.ravel(group.get(f"Window{end}"))[0]) for end in ("Center", "Width"))
    return ((centre - width / 2, centre + width / 2),)


def _frame_axis(header: Any, measures: Any) -> tuple[str, float | None]:
    if header.get("FrameTime"):
        return "T", float(header.FrameTime) / 1000
    depths = [_depth(header, frame) for frame in range(_frames(header))]
    if step := _even_step(depths) or abs(float(measures.get("SpacingBetweenSlices") or 0)):
        return "Z", step
    return "Q", None


def _depth(header: Any, frame: int = 0) -> float:
    """How far a slice lies along its normal, in mm; 0 if that is not said."""
    corner = _group(header, "PlanePositionSequence", frame).get("ImagePositionPatient")
    axes = _group(header, "PlaneOrientationSequence", frame).get("ImageOrientationPatient")
    if not corner or not axes:
        return 0.0
    across, down = np.reshape(np.array(axes, float), (2, 3))
    return round(float(np.cross(across, down) @ np.array(corner, float)), 3)


def _even_step(depths: Sequence[float]) -> float | None:
    steps = np.diff(depths)
    step = abs(float(steps.mean()))
    return float(f"{step:.6g}") if step and np.ptp(steps) <= _UNEVEN * step + 0.011 else None


def open_dicom_folder(path: Path, channel_axis: int | None) -> list[Series]:
    """The slices of each series make a stack, in the order of their places and not their names."""
    groups: dict[Any, list[tuple[Path, Any]]] = {}
    for file in filter(
        is_dicom, sorted(path.glob("**/*" if (path / "DICOMDIR").exists() else "*"))
    ):
        if "Rows" in (header := _header(file)):
            axes = tuple(np.round(np.array(header.get("ImageOrientationPatient") or (), float), 2))
            like = header.get("SeriesInstanceUID"), header.Rows, header.Columns, axes
            groups.setdefault(like if _frames(header) == 1 else file, []).append((file, header))
    found = []
    for files in groups.values():
        file, header = files[0]
        title = str(header.get("SeriesDescription") or "") if files[1:] else file.stem
        shape = len(files) * _frames(header), header.Rows, header.Columns
        found.append(Series(title, shape, partial(_volume, path, files)))
    return found


def _volume(folder: Path, files: list[tuple[Path, Any]]) -> Raster:
    files = sorted(files, key=lambda one: (_depth(one[1]), int(one[1].get("InstanceNumber") or 0)))
    planes = [_file(*one) for one in files]
    if len(planes) == 1:
        return planes[0]
    depths, counts = np.unique([_depth(header) for _, header in files], return_counts=True)
    if len(depths) == 1 or np.ptp(counts):
        return replace(stack_rasters(planes), name=str(folder))
    repeats = int(counts[0])  # Times, or echoes.
    planes = [plane for turn in range(repeats) for plane in planes[turn::repeats]]
    shape, axes = ((repeats, len(depths)), "QZ") if repeats > 1 else ((len(depths),), "Z")
    stack = replace(stack_rasters(planes, shape, axes), name=str(folder))
    if (step := _even_step(depths.tolist())) is None:
        return noted(stack, f"The slices in {folder} are unevenly spaced. Is one missing?")
    spacing = stack.profile.spacing | {"Z": step}
    return replace(stack, profile=replace(stack.profile, spacing=spacing, unit="mm"))
