"""Where the pixels of an unrectified scene lie: by its control points, or its camera model.

Pixels are (row, column) from the corner of the image, as GDAL counts them.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from napari_proximal._core import Array

Mapping = Callable[[Array], Array]  # Of (n, 2) points.

# The powers of longitude, latitude and height in the twenty terms of an RPC00B polynomial.
_TERMS = "000 100 010 001 110 101 011 200 020 002 111 300 120 102 210 030 012 201 021 003"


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


def number(rpcs: dict[str, str], key: str) -> float:
    """A field of a camera model. Some files follow it with its unit."""
    return float(str(rpcs[key]).split()[0])


def camera(rpcs: dict[str, str]) -> Mapping:
    """Longitudes and latitudes to pixels, at the scene's mean height."""
    start, scale = (
        {axis: number(rpcs, f"{axis}_{end}") for axis in ("LONG", "LAT", "LINE", "SAMP")}
        for end in ("OFF", "SCALE")
    )
    powers = np.array([list(map(int, term)) for term in _TERMS.split()])
    level = powers[:, 2] == 0
    ratios = {
        axis: [
            np.array(rpcs[f"{axis}_{part}_COEFF"].split(), float)[level] for part in ("NUM", "DEN")
        ]
        for axis in ("LINE", "SAMP")
    }

    def project(ground: Array) -> Array:
        east = (wrapped(ground[:, :1], start["LONG"]) - start["LONG"]) / scale["LONG"]
        north = (ground[:, 1:] - start["LAT"]) / scale["LAT"]
        terms = east ** powers[level, 0] * north ** powers[level, 1]
        return np.column_stack(
            [
                terms @ above / (terms @ below) * scale[axis] + start[axis] + 0.5
                for axis, (above, below) in ratios.items()
            ]
        )

    return project


def camera_affine(rpcs: dict[str, str]) -> tuple[float, ...]:
    """The affine transform nearest to a camera model, over the ground that it covers."""
    lines = (
        number(rpcs, f"{axis}_OFF") + number(rpcs, f"{axis}_SCALE") * np.linspace(-1, 1, 5)
        for axis in ("LONG", "LAT")
    )
    ground = np.reshape(np.meshgrid(*lines), (2, -1)).T
    with np.errstate(all="ignore"):
        pixels = camera(rpcs)(ground)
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
