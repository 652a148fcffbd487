"""Reading Nikon ND2 files with nd2. Each position of the stage is a series."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster, noted
from napari_proximal.io.rasters.readers._library import Frames, library_raster, reading_header
from napari_proximal.io.rasters.readers._microscopy import in_microns, plausible_optics, ramp_to


def _loops(file: Any) -> Shape:
    return tuple(length for axis, length in file.sizes.items() if axis not in "CYXS")


@contextmanager
def _opened(path: Path) -> Iterator[Frames]:
    with nd2.ND2File(path) as file:
        loops = _loops(file)

        def read(place: Shape) -> Array:
            frame = file.read_frame(np.ravel_multi_index(place, loops) if loops else 0)
            frame = np.array(frame).reshape(file.shape[len(loops) :])
            return frame[..., ::-1] if "S" in file.sizes else frame  # Blue is stored first.

        yield Frames(read, loops)


def open_nd2(path: Path, channel_axis: int | None) -> Raster:
    """Read the header."""
    with reading_header(path), nd2.ND2File(path) as file:
        axes = "".join(axis if axis in "PTZCYXS" else "Q" for axis in file.sizes)
        profile = _profile(file)
        if "S" in axes:
            profile = replace(profile.for_bands(0), colours=RGB, optics={}, dialect=None)
        raster = library_raster(path, _opened, axes, file.shape, file.dtype, profile)
        planned, taken = math.prod(_loops(file)), file.attributes.sequenceCount
    if taken < planned:
        return noted(
            raster, f"{path} was stopped after {taken} of {planned} frames. The rest are 0."
        )
    return raster


def _profile(file: Any) -> Profile:
    if file.is_legacy or not (channels := file.metadata.channels):
        return Profile(dialect="ome")
    volume, scopes = channels[0].volume, [one.microscope for one in channels]
    sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    steps = {axis: (size, "µm") for axis, size, is_known in sizes if is_known}
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            periods = getattr(loop.parameters, "periods", [loop.parameters])
            if len({one.periodMs for one in periods}) == 1:
                steps["T"] = periods[0].periodDiff.avg or periods[0].periodMs, "ms"
    stated = {
        "na": [one.objectiveNumericalAperture for one in scopes],
        "immersion": [one.immersionRefractiveIndex for one in scopes],
        "objective": [one.objectiveName for one in scopes],
        "kind": [_mode(one.modalityFlags) for one in scopes],
        "wavelength": [one.channel.emissionLambdaNm for one in channels],
        "excitation": [one.channel.excitationLambdaNm for one in channels],
    }
    return replace(
        in_microns(steps),
        dialect="ome",
        band_names=tuple(one.channel.name for one in channels),
        luts=tuple(ramp_to(one.channel.color[:3]) for one in channels),
        optics=plausible_optics(stated),
    )


def _mode(flags: list[str]) -> str:
    """NIS-Elements has no flag for widefield, which is fluorescence on a camera and no more."""
    if set(flags) == {"fluorescence", "camera"}:
        return "widefield"
    return "SIM" if {"SIM", "iSIM"} & set(flags) else " ".join(flags)
