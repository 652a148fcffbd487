"""JPEG's cells."""

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_proximal._core import Array, Shape
from napari_proximal.operators import Decimation
from napari_proximal.restoration.codecs._cells import Cells
from napari_proximal.restoration.codecs._jpeg import Jpeg, JpegTransform, artefact_level


def jpeg_cells(jpeg: Jpeg, scale: float = 1.0) -> Cells:
    """The cells of a JPEG, for an image of its stored channels. The user sees it over `scale`."""
    transform = JpegTransform(jpeg.components)
    unit = 2.0 ** (jpeg.precision - 8)
    levels = np.array([unit * artefact_level(part.steps / unit) for part in jpeg.components])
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
