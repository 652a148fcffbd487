"""The contents of a JPEG, and the linear map from a picture to them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators import BlockDCT, Decimation, Operator, deliver
from napari_proximal.restoration._channels import mix_channels

_ROWS, _COLUMNS = np.indices((8, 8)).reshape(2, 64)
_DIAGONALS = _ROWS + _COLUMNS
# The place in the file's zigzag order of each frequency, taken row by row.
ZIGZAG = np.argsort(np.lexsort((np.where(_DIAGONALS % 2, _ROWS, _COLUMNS), _DIAGONALS)))

_LUMA = np.array([0.299, 0.587, 0.114])
_TO_YCBCR = np.array([_LUMA, ([0, 0, 1] - _LUMA) / 1.772, ([1, 0, 0] - _LUMA) / 1.402])


class Component(NamedTuple):
    """One stored channel.

    Attributes
    ----------
    levels : (block rows, block columns, 64) whole numbers: the coefficients divided by `steps`.
    steps : The 64 quantisation steps.
    sampling : How many pixels one sample covers, down and across.
    """

    levels: Array
    steps: Array
    sampling: tuple[int, int]


class Jpeg(NamedTuple):
    """A JPEG. `colours` is "grey", "YCbCr", "RGB", "CMYK" or "YCCK"."""

    size: Shape
    components: list[Component]
    colours: str
    precision: int = 8
    orientation: int = 1

    def to_colours(self) -> Array:
        """The matrix that undoes the change to luma and chroma, if there was one."""
        matrix = np.eye(len(self.components))
        if self.colours in ("YCbCr", "YCCK"):
            matrix[:3, :3] = np.linalg.inv(_TO_YCBCR)
        return matrix

    def pixels(self, planes: Array) -> Array:
        """From stored channels, centred on zero and of padded size, to grey or RGB channels."""
        top = 2**self.precision - 1
        pixels = mix_channels(self.to_colours(), planes[:, : self.size[0], : self.size[1]])
        # The encoder's input was in this range, so the bound is part of what the file says.
        pixels = np.clip(pixels + (top + 1) // 2, 0, top)
        if self.colours == "YCCK":
            pixels[:3] = top - pixels[:3]
        # Inks are stored inverted, as Adobe's programs write them.
        return pixels[:3] * (pixels[3] / top) if len(pixels) == 4 else pixels

    def upright(self, pixels: Array) -> Array:
        """Turn channels-first `pixels` as the orientation tag asks."""
        if self.orientation > 4:
            pixels = pixels.swapaxes(1, 2)
        return np.flip(pixels, [(), (2,), (1, 2), (1,)][(self.orientation - 1) % 4])


class JpegTransform(Operator):
    """From the stored channels at full size to all their blocks, as (blocks, 64).

    Blocks overhang the picture, and what the encoder put there is unknown, so the input is large
    enough to hold them all. A subsampled channel's coefficients are multiplied by the square root
    of its sampling, which makes AA* = Id; `steps` and `centres` are on that scale.
    """

    norm = 1.0
    coisometry = True

    def __init__(self, components: Sequence[Component]) -> None:
        self._stages = []
        for levels, _, (down, across) in components:
            rows, columns = 8 * levels.shape[0], 8 * levels.shape[1]
            decimation = Decimation((1, rows * down, columns * across), (rows, columns))
            self._stages.append((decimation, BlockDCT(decimation.output_shape)))
        extent = np.max([decimation.input_shape[1:] for decimation, _ in self._stages], axis=0)
        counts = [part.levels.size // 64 for part in components]
        self.input_shape = (len(components), *map(int, extent))
        self.output_shape = (sum(counts), 64)
        self._splits = np.cumsum(counts)[:-1]
        steps = [part.steps * math.sqrt(math.prod(part.sampling)) for part in components]
        self.steps = np.repeat(np.array(steps, np.float32), counts, axis=0)
        self.centres = self.steps * np.vstack([part.levels.reshape(-1, 64) for part in components])

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        blocks = []
        for plane, (decimation, dct) in zip(x, self._stages, strict=True):
            part = plane[None, : decimation.input_shape[1], : decimation.input_shape[2]]
            blocks.append(dct(decimation(part) if decimation.gain > 1 else part).reshape(-1, 64))
        return deliver(np.vstack(blocks), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        x = np.zeros(self.input_shape, y.dtype)
        for plane, blocks, (decimation, dct) in zip(x, self.split(y), self._stages, strict=True):
            part = dct.adjoint(blocks.reshape(dct.output_shape))
            part = decimation.adjoint(part) if decimation.gain > 1 else part
            plane[: part.shape[1], : part.shape[2]] = part[0]
        return deliver(x, out)

    def split(self, blocks: Array) -> list[Array]:
        """The blocks of each component."""
        return np.split(blocks, self._splits)


def artefact_level(steps: Array) -> float:
    """The level of a noise that is as visible as what these steps do to 8-bit samples."""
    # Artefacts grow less than in step with the quantisation of the nine lowest frequencies.
    return float(steps.reshape(8, 8)[:3, :3].mean() ** 0.65)


def to_planes(values: Array) -> Array:
    """From channels-first grey or RGB `values`, from 0 to 255, to the channels that are stored."""
    centred = values - 128
    return centred if len(values) == 1 else mix_channels(_TO_YCBCR, centred)


def from_pixels(values: Array, steps: Sequence[Array], sampling: Sequence[tuple[int, int]]) -> Jpeg:
    """Encode channels-first grey or RGB `values`, from 0 to 255."""
    components = []
    for plane, table, factors in zip(to_planes(values), steps, sampling, strict=True):
        padding = np.mod(np.negative(plane.shape), np.multiply(8, factors))
        padded = np.pad(plane, [(0, extra) for extra in padding], "edge")[None]
        decimation = Decimation(padded.shape, tuple(np.floor_divide(padded.shape[1:], factors)))
        blocks = BlockDCT(decimation.output_shape)(decimation(padded) / decimation.gain)[0]
        components.append(Component(np.rint(blocks / table).astype(np.int16), table, factors))
    return Jpeg(values.shape[1:], components, "grey" if len(values) == 1 else "YCbCr")
