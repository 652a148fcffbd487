"""A figure from arrays."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise, starmap
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array, History, real_array, size_text, working_dtype
from napari_proximal.io._atomic import PathLike
from napari_proximal.io.figures._content import Curves, FigureContent, Picture, most_detailed
from napari_proximal.io.figures._drawing import write_figure

_RGB = ("red", "lime", "blue")
_STAINS = ("lime", "magenta", "cyan", "yellow", "red", "blue")
# In pixels, counted from the corner of the figure. Each is a point of the plot.
_LONGEST_PROFILE = 1_000_000


def save_figure(
    path: PathLike,
    images: Mapping[str, ArrayLike],
    *,
    channel_axis: int | None = None,
    crop: tuple[slice, slice] | None = None,
    limits: ArrayLike | None = None,
    colormap: str | Sequence[str] | None = None,
    inset: tuple[float, float] | Literal["auto"] | None = "auto",
    magnification: int = 3,
    pixel_size: float | None = None,
    unit: str = "µm",
    difference: bool = False,
    profile: ArrayLike | None = None,
    history: History | None = None,
    overwrite: bool = False,
) -> None:
    """Write images side by side, on one crop and one contrast, as .png, .pdf or .svg.

    No pixel is lost or blended. Points are (row, column) in the largest image, before the crop.

    Parameters
    ----------
    images : Each image under its label, which is plain text. They cover the same ground; a
        coarser one is shown with larger pixels.
    channel_axis : The axis of the channels, in the images that have three axes.
    crop : The rows and columns to show, such as `np.s_[100:400, 200:500]`.
    limits : The values of black and white, or such a pair for each channel. By default 0 and 255
        if the first image has 8 bits, and otherwise all but the extreme 0.1% of every image.
    colormap : A matplotlib colormap or colour, or one for each channel, which are added up. By
        default one channel is grey, and three are red, green and blue.
    inset : The centre of a magnified inset. "auto" takes the last image's most detailed part.
    magnification : How many times the inset is enlarged.
    pixel_size, unit : The side of a pixel, for a scale bar.
    difference : Add a panel of the last image minus the first.
    profile : Two or more points. Adds a plot of each image along the line through them.
    history : A result's `history`. Adds its convergence plot.
    overwrite : Whether an existing file may be replaced.
    """
    if not isinstance(images, Mapping) or not images:
        raise ValueError('Give the images under their labels, as {"Noisy": a, "Denoised": b}.')
    if magnification not in range(2, 101):
        raise ValueError(
            f"magnification must be a whole number from 2 up to 100, not {magnification}."
        )
    if pixel_size is not None and not 0 < pixel_size < np.inf:
        raise ValueError(f"pixel_size must be above zero, not {pixel_size}.")
    arrays = {str(k): real_array(v, f"image “{k}”") for k, v in images.items()}
    planes, corner = _on_one_grid({k: _plane(k, v, channel_axis) for k, v in arrays.items()}, crop)
    if limits is None and next(iter(arrays.values())).dtype == np.uint8:
        limits = 0, 255
    pictures = []
    for label, values in planes.items():
        count = values.shape[-1]
        is_rgb = count == 3 and colormap is None
        pairs = _usual_limits(list(planes.values()), count, is_rgb) if limits is None else limits
        pictures.append(Picture(label, values, _pairs(pairs, count), _palettes(colormap, count)))
    centre: Any = None
    if isinstance(inset, str) and inset == "auto":
        centre = most_detailed(pictures[-1], magnification)
    elif inset is not None:
        centre = _points([inset], 1, 'inset is a (row, column), "auto" or None.')[0] - corner
        if not ((centre >= 0) & (centre < pictures[0].values.shape[:2])).all():
            raise ValueError(f"The inset's centre {inset} lies outside what the figure shows.")
    if profile is not None:
        profile = _points(profile, 2, "profile is two or more points (row, column).") - corner
        if sum(starmap(math.dist, pairwise([(0, 0), *profile]))) > _LONGEST_PROFILE:
            raise ValueError(
                f"The profile's line runs for over {_LONGEST_PROFILE:,} pixels. Give its points "
                "as (row, column) in the image."
            )
    content = FigureContent(
        pictures,
        centre,
        int(magnification),
        None if pixel_size is None else (pixel_size, unit),
        difference,
        profile,
        [] if history is None else [_convergence(history)],
    )
    write_figure(path, content, overwrite=overwrite)


def _plane(label: str, array: Array, channel_axis: int | None) -> Array:
    if array.ndim == 2:
        array = array[..., None]
    elif array.ndim == 3 and channel_axis in range(-3, 3):
        array = np.moveaxis(array, channel_axis or 0, -1)
    else:
        raise ValueError(
            f"“{label}” is {size_text(array.shape)}. A figure shows planes: pass one, or name its "
            "channel_axis."
        )
    return array


def _on_one_grid(planes: dict[str, Array], crop: Any) -> tuple[dict[str, Array], Array]:
    """The crop of each plane at the pixels of the largest, as floats; and the crop's corner."""
    shape = max((plane.shape[:2] for plane in planes.values()), key=np.prod)
    crop = np.s_[:, :] if crop is None else crop
    if np.shape(crop) != (2,) or not all(
        isinstance(s, slice) and s.step in (None, 1) for s in crop
    ):
        raise ValueError(
            "crop is a slice of rows and one of columns, such as np.s_[0:200, 50:250]."
        )
    kept = [np.arange(size)[part] for size, part in zip(shape, crop, strict=True)]
    if not all(map(len, kept)):
        raise ValueError(f"The crop holds no pixel of the images, which are {size_text(shape)}.")
    cropped = {}
    for label, plane in planes.items():
        rows, columns = plane.shape[:2]
        if abs(rows * shape[1] - columns * shape[0]) > max(shape):
            raise ValueError(
                f"“{label}” ({size_text((rows, columns))}) does not have the proportions of the "
                f"largest image ({size_text(shape)}). Crop them to the same ground."
            )
        nearest = [((kept[k] + 0.5) * plane.shape[k] / shape[k]).astype(int) for k in (0, 1)]
        part = plane[np.ix_(*nearest)].astype(working_dtype(plane.dtype))
        cropped[label] = np.ma.filled(part, np.nan)
    return cropped, np.array([kept[0][0], kept[1][0]])


def _usual_limits(planes: list[Array], count: int, is_rgb: bool) -> list[tuple[float, float]]:
    def span(parts: list[Array]) -> tuple[float, float]:
        known = [part[np.isfinite(part)] for part in parts]
        for tail in (0.001, 0):
            ends = [np.quantile(k, (tail, 1 - tail)) for k in known if k.size] or [np.zeros(2)]
            if (low := np.min(ends)) < (high := np.max(ends)):
                return low, high
        return low - (abs(low) or 1), high + (abs(high) or 1)

    if is_rgb or len({plane.shape[-1] for plane in planes}) > 1:
        return [span(planes)]
    return [span([plane[..., channel] for plane in planes]) for channel in range(count)]


def _pairs(limits: Any, count: int) -> list[tuple[float, float]]:
    message = f"limits is (low, high) with low below high, or one such pair for each of {count}."
    pairs = _points(limits if np.ndim(limits) > 1 else [limits], 1, message)
    if len(pairs) not in (1, count) or (pairs[:, 0] >= pairs[:, 1]).any():
        raise ValueError(message)
    return [(low, high) for low, high in np.broadcast_to(pairs, (count, 2)).tolist()]


def _palettes(colormap: str | Sequence[str] | None, count: int) -> list[Array]:
    from matplotlib import colormaps, colors

    if colormap is None:
        colormap = {1: ("white",), 3: _RGB}.get(count, _STAINS[:count])
    names = [colormap] if isinstance(colormap, str) else list(colormap)
    if len(names) != count:
        raise ValueError(f"An image has {count} channels. Give colormap as many names.")
    palettes, ramp = [], np.linspace(0, 1, 256)
    for name in names:
        if name in colormaps:
            palettes.append(colormaps[name](ramp)[:, :3])
        elif colors.is_color_like(name):
            palettes.append(np.outer(ramp, colors.to_rgb("lime" if name == "green" else name)))
        else:
            raise ValueError(f"“{name}” is neither a matplotlib colormap nor a colour.")
    return [np.round(255 * palette) for palette in palettes]


def _points(points: Any, fewest: int, message: str) -> Array:
    try:
        array = np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if array.shape[1:] != (2,) or len(array) < fewest or not np.isfinite(array).all():
        raise ValueError(message)
    return array


def _convergence(history: History) -> Curves:
    errors = np.array(history.error, float)
    known = np.isfinite(errors) & (errors > 0)
    if not known.any():
        raise ValueError("This history has no measured error, so there is no convergence to plot.")
    curve = np.array(history.iteration)[known], errors[known]
    return Curves("Iteration", "Relative error", {"": curve}, log_y=True)
