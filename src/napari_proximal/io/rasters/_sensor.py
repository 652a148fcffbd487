"""Where the pixels of an unrectified scene lie: by its control points, or its camera model.

Pixels are (row, column) from the corner of the image, as GDAL counts them.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from napari_proximal._core import Array

Mapping = Callable[[Array], Array]  # Of (n, 2) points.

# GDAL stops at a tenth of a pixel unless it is told otherwise.
_RPC_OPTIONS = {"RPC_PIXEL_ERROR_THRESHOLD": 1e-6, "RPC_MAX_ITERATIONS": 50}


def wrapped(longitudes: Array, centre: float = 0) -> Array:
    """The same meridians, within half a turn of `centre`."""
    with np.errstate(invalid="ignore"):
        beyond = np.abs(longitudes - centre) > 180 + 1e-9
        return np.where(beyond, (longitudes - centre + 180) % 360 - 180 + centre, longitudes)


def best_affine(pixels: Array, ground: Array) -> tuple[tuple[float, ...], float]:
    """The affine transform nearest to these pairs, and its worst error on the ground."""
    design = np.column_stack([pixels[:, ::-1], np.ones(len(pixels))])
    fit = np.linalg.lstsq(design, ground)[0]
    return tuple(fit.T.ravel().tolist()), float(np.abs(design @ fit - ground).max())


def tied(points: tuple[tuple[float, ...], ...], in_degrees: bool) -> tuple[Array, Array]:
    """The pixels and places of control points, with no jump where longitudes pass 180°."""
    table = np.array(points)
    table = table[np.unique(table[:, :2], axis=0, return_index=True)[1]]
    pixels, ground = table[:, :2], table[:, 2:4]
    if in_degrees:
        joined = np.column_stack([wrapped(ground[:, 0], ground[0, 0]), ground[:, 1]])
        ground = min(ground, joined, key=lambda one: best_affine(pixels, one)[1])
    return pixels, ground


@lru_cache(16)
def spline_through(points: tuple[tuple[float, ...], ...], in_degrees: bool) -> Mapping | None:
    """Pixels to the ground by a thin-plate spline; None if the points lie on one line."""
    from scipy.interpolate import RBFInterpolator

    pixels, ground = tied(points, in_degrees)
    centre, reach = pixels.mean(axis=0), np.ptp(pixels) or 1
    v, u = ((pixels - centre) / reach).T
    terms = np.column_stack([u**0, u, v, u * u, u * v, v * v])
    # A swath bends, so a quadratic trend carries on past the last point better than a plane.
    bends = len(u) >= 9 and np.linalg.cond(terms) < 1e3
    if np.linalg.matrix_rank(terms[:, :3]) < 3:
        return None
    spline = RBFInterpolator(
        np.column_stack([v, u]), ground, neighbors=100 if len(u) > 3000 else None, degree=1 + bends
    )
    return lambda at: spline((at - centre) / reach)


def camera_pixels(rpcs: dict[str, str], ground: Array) -> Array:
    """The pixels at longitudes and latitudes, at the scene's mean height."""
    from rasterio.transform import RPCTransformer

    model = camera_model(rpcs)
    east, north = wrapped(ground[:, 0], model.long_off), ground[:, 1]
    with RPCTransformer(model) as camera:
        return np.column_stack(camera.rowcol(east, north, model.height_off, op=np.positive))


def camera_ground(rpcs: dict[str, str], pixels: Array) -> Array:
    """The inverse of `camera_pixels`; NaN where there is none."""
    from rasterio.errors import TransformWarning
    from rasterio.transform import RPCTransformer

    model = camera_model(rpcs)
    with (
        warnings.catch_warnings(action="ignore", category=TransformWarning),
        RPCTransformer(model, **_RPC_OPTIONS) as camera,
    ):
        ground = np.column_stack(camera.xy(*pixels.T, model.height_off, offset="ul"))
    return np.where(np.isfinite(ground), ground, np.nan)


def camera_model(rpcs: dict[str, str]) -> Any:
    """rasterio's record of a camera model, from GDAL's metadata."""
    from rasterio.rpc import RPC

    return RPC.from_gdal(rpcs)


def camera_affine(rpcs: dict[str, str]) -> tuple[float, ...]:
    """The affine transform nearest to a camera model, over the ground that it covers."""
    model, steps = camera_model(rpcs), np.linspace(-1, 1, 5)
    lines = model.long_off + model.long_scale * steps, model.lat_off + model.lat_scale * steps
    ground = np.reshape(np.meshgrid(*lines), (2, -1)).T
    pixels = camera_pixels(rpcs, ground)
    if not np.isfinite(pixels).all():
        raise ValueError("The camera model is degenerate.")
    return best_affine(pixels, ground)[0]


def solved(mapping: Mapping, wanted: Array, guess: Array, step: float) -> Array:
    """The points that `mapping` sends to `wanted`, by Newton's method; NaN where it finds none.

    `step` is about a pixel, in the units of `guess`.
    """
    at, left = guess.copy(), np.flatnonzero(np.isfinite(guess).all(axis=1))
    with np.errstate(all="ignore"):
        for _ in range(20):
            if not left.size:
                break
            here = mapping(at[left])
            (a, c), (b, d) = (((mapping(at[left] + h) - here) / step).T for h in step * np.eye(2))
            p, q = (wanted[left] - here).T
            move = np.column_stack([d * p - b * q, a * q - c * p]) / (a * d - b * c)[:, None]
            at[left] += move
            left = left[np.abs(move).max(axis=1) > 1e-5 * step]
    at[left] = np.nan
    return at
