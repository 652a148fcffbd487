"""JPEG's cells: from a file's own tables, or from tables recognised in decoded pixels."""

import math
from functools import cache
from io import BytesIO

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_proximal._core import Array, Shape
from napari_proximal.operators import BlockDCT, Decimation
from napari_proximal.restoration.codecs._cells import Cells
from napari_proximal.restoration.codecs._jpeg import Jpeg, JpegTransform, from_pixels, to_planes

# Above this quality, the steps are lost in the rounding of the pixels.
_BEST = 97
_CLEAR_FIT = 0.4


def jpeg_cells(jpeg: Jpeg, scale: float = 1.0) -> Cells:
    """The cells of a JPEG, for an image of its stored channels. The user sees it over `scale`."""
    transform = JpegTransform(jpeg.components)
    # Artefacts grow less than in step with the quantisation of the nine lowest frequencies.
    unit = 2.0 ** (jpeg.precision - 8)
    coarseness = np.array([part.steps.reshape(8, 8)[:3, :3].mean() for part in jpeg.components])
    levels = unit * (coarseness / unit) ** 0.65
    has_luma = jpeg.colours in ("YCbCr", "YCCK")
    decoded = transform.adjoint(transform.centres)
    sampling = jpeg.components[-1].sampling
    if jpeg.colours == "YCbCr" and jpeg.components[0].sampling == (1, 1) and sampling != (1, 1):
        _sharpen_chroma(decoded, jpeg.size, sampling, float(levels[0]))
        decoded += transform.adjoint(transform.centres - transform(decoded))
    return Cells(
        transform,
        transform.adjoint,
        transform.centres,
        transform.steps / 2,
        decoded,
        float(levels[0]),
        tuple((levels / levels[0]).tolist()) if has_luma else None,
        jpeg.to_colours() / scale,
        2 ** (jpeg.precision - 1) / scale,
    )


def _sharpen_chroma(planes: Array, size: Shape, sampling: tuple[int, int], noise: float) -> None:
    """Give subsampled chroma the fine detail of the luma, as far as they vary together nearby."""
    rows, columns = (-(-side // factor) for side, factor in zip(size, sampling, strict=True))
    fine = planes[:, : rows * sampling[0], : columns * sampling[1]]
    sensor = Decimation(fine.shape, (rows, columns))
    coarse = sensor(fine) / sensor.gain

    def nearby(x: Array) -> Array:
        return ndimage.gaussian_filter(x, 1, axes=(1, 2))

    def enlarged(x: Array) -> Array:
        size = fine.shape[:0:-1]
        return np.array(
            [Image.fromarray(plane).resize(size, Image.Resampling.BICUBIC) for plane in x]
        )

    detail = coarse - nearby(coarse)
    moments = nearby(detail * detail[0])
    slopes = moments[1:] / (moments[0] + 2 * noise**2 + 10)
    smooth = enlarged(coarse)
    fine[1:] = smooth[1:] + enlarged(slopes) * (fine[0] - smooth[0])


@cache
def _standard_tables(quality: int) -> tuple[Array, ...]:
    """The luma and chroma steps that libjpeg, and so most programs, use at a quality."""
    file = BytesIO()
    Image.new("RGB", (8, 8)).save(file, "JPEG", quality=quality)
    tables = Image.open(file).quantization  # type: ignore[attr-defined]
    return np.float32(tables[0]), np.float32(tables[1])  # type: ignore[return-value]


def find_quality(values: Array) -> int | None:
    """The standard quality at which grey or RGB `values`, from 0 to 255, were compressed."""
    luma = _coefficients(values)[0]
    fits = [_lattice_fit(luma, _standard_tables(quality)[0]) for quality in range(1, _BEST + 1)]
    return int(np.argmax(fits)) + 1 if max(fits) > _CLEAR_FIT else None


def reencode(values: Array, quality: int) -> Jpeg:
    """The JPEG of this quality that decodes to `values`."""
    luma, chroma = _standard_tables(quality)
    if len(values) == 1:
        return from_pixels(values, [luma], [(1, 1)])
    is_full = _lattice_fit(_coefficients(values)[1:, :, 1:], chroma[1:]) > _CLEAR_FIT
    sampling = (1, 1) if is_full else (2, 2)
    return from_pixels(values, [luma, chroma, chroma], [(1, 1), sampling, sampling])


def _coefficients(values: Array) -> Array:
    """(channels, blocks, 64) for at most about 2000 whole blocks, from all over the image."""
    rows, columns = (np.arange(side // 8 * 8).reshape(-1, 8) for side in values.shape[1:])
    if not rows.size or not columns.size:
        return np.zeros((len(values), 0, 64))
    stride = math.ceil(math.sqrt(len(rows) * len(columns) / 2000))
    part = values[:, rows[::stride].reshape(-1, 1), columns[::stride].ravel()]
    return BlockDCT(part.shape)(to_planes(part)).reshape(len(values), -1, 64)


def _lattice_fit(coefficients: Array, steps: Array) -> float:
    """Near 1 if the coefficients are multiples of `steps`, and near 0 if they fall anywhere.

    Zeros are multiples of anything, so only what rounding the pixels cannot explain counts.
    """
    telling = np.abs(coefficients) > np.maximum(2, steps / 8)
    phases = (coefficients / steps)[telling]
    agreement = np.where(np.abs(phases) > 0.5, np.cos(2 * np.pi * phases), 0)
    # Where steps are 1 or 2, rounding noise lowers the agreement, so divisors of the truth lose.
    return float(agreement.sum() / (len(phases) + 20))
