"""Finding a collar: a fill around a scene, which nothing declares to be missing."""

import numpy as np

from napari_proximal._core._types import Array, Mask

# What programs fill with, besides 0, the ends of a type and huge floats.
_FILLS = (-1, -99, -999, -9999, -99999, -999999, -999.9, -9999.9, -32767, -32768, 9999, 32767)


def is_fill(pixel: Array) -> bool:
    """Whether all the bands of a pixel hold one of the values that programs fill with."""
    if np.ma.is_masked(pixel) or not np.isfinite(pixel[0]) or (pixel != pixel[0]).any():
        return False
    value, dtype = float(pixel[0]), pixel.dtype
    ends = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (65535,)
    return abs(value) > 1e19 or bool(np.isclose(value, (0, *_FILLS, *ends), 1e-6, 0).any())


def likely_fill(bands: Array, convex: bool = True) -> tuple[float, float] | None:
    """The value and the share of a fill that reaches in from a corner and ends abruptly.

    Clipped shadows, a blown sky and calm water are flat too, but the image fades into them.
    `bands` is (bands, rows, columns), and may be thinned out. With `convex`, what the fill leaves
    must be so, as a turned or padded picture is; a scene on a map may be cut to any outline.
    """
    from scipy import ndimage

    values = np.ma.getdata(bands)
    corners = (bands[:, row, column] for row in (0, -1) for column in (0, -1))
    for value in sorted({corner[0] for corner in corners if is_fill(corner)}):
        known = (~np.ma.getmaskarray(bands) & np.isfinite(values)).all(axis=0)
        filled = (values == value).all(axis=0) & known
        parts = ndimage.label(filled)[0]
        outer = np.concatenate([parts[[0, -1]].ravel(), parts[:, [0, -1]].ravel()])
        collar, ground = filled & np.isin(parts, outer), known & ~filled
        if collar.mean() < 0.005 or collar.sum() < 0.9 * filled.sum() or ground.mean() < 0.02:
            continue
        distance = np.abs(values[:, ground] / 4 - np.float64(value) / 4).max(axis=0)
        rim = distance[ndimage.binary_dilation(collar)[ground]]
        is_abrupt = rim.size and np.quantile(rim, 0.25) > 0.5 * np.quantile(distance, 0.25)
        # Masks, maps of classes and objects on an empty background must not be taken for a collar.
        if is_abrupt and np.unique(values[0, ground]).size > 24 and _is_whole(~collar, convex):
            return float(value), float(collar.mean())
    return None


def _is_whole(footprint: Mask, convex: bool) -> bool:
    from scipy import ndimage
    from skimage.morphology import convex_hull_image

    if convex:
        return bool(footprint.sum() > 0.95 * convex_hull_image(footprint).sum())
    sizes = np.bincount(ndimage.label(footprint, np.ones((3, 3)))[0].ravel())[1:]
    return bool(sizes.max() > 0.25 * sizes.sum())
