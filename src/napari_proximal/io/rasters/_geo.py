"""Where pixels lie on the ground: by a grid, by control points, or by a camera model.

The functions for the last two count (row, column) from the corner of the image, as GDAL does.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array

_WGS84 = 6378137.0, 298.257223563
_PointMap = Callable[[Array], Array]  # Of (n, 2) points.

# GDAL stops at a tenth of a pixel unless it is told otherwise.
_RPC_OPTIONS = {"RPC_PIXEL_ERROR_THRESHOLD": 1e-6, "RPC_MAX_ITERATIONS": 50}


@dataclass(frozen=True)
class Georeference:
    """A grid on a map.

    Attributes
    ----------
    crs : The coordinate system, as WKT or "EPSG:n". None if the file names none.
    transform : (a, b, c, d, e, f): the corner (column, row) of a pixel lies at
        x = a·column + b·row + c, y = d·column + e·row + f.
    control_points : (row, column, x, y, z) of each, for a scene that is not yet rectified.
        Places then follow a spline through them, and `transform` is only their best fit.
    rpcs : The rational polynomial camera model, in GDAL's terms, if there is one.
    by_rpcs : Whether places follow that model, at the scene's mean height, for want of a grid.

    The methods count pixels as napari does: whole numbers are their centres.
    """

    crs: str | None
    transform: tuple[float, ...]
    control_points: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    rpcs: dict[str, str] | None = field(default=None, repr=False, hash=False)
    by_rpcs: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "transform", tuple(map(float, tuple(self.transform)[:6])))
        if self.crs is not None and not isinstance(self.crs, str):
            object.__setattr__(self, "crs", self.crs.to_wkt())

    @property
    def affine(self) -> Any:
        """The transform, as rasterio takes it."""
        from rasterio import Affine

        return Affine(*self.transform)

    @property
    def system(self) -> Any:
        """The coordinate system, as rasterio takes it, or None."""
        return _system(self.crs) if self.crs else None

    @property
    def is_affine(self) -> bool:
        """Whether `transform` places every pixel exactly."""
        return not (self.control_points or self.by_rpcs)

    @property
    def on_globe(self) -> bool:
        """Whether longitudes, latitudes and areas are known, on the Earth or on another body."""
        return figure_of(self) is not None

    @property
    def on_earth(self) -> bool:
        """Whether longitudes, latitudes and areas are known, and are the Earth's."""
        return figure_of(self) == _WGS84

    def to_map(self, rows: ArrayLike, columns: ArrayLike) -> tuple[Array, Array]:
        """The map coordinates (x, y) of pixels."""
        a, b, c, d, e, f = self.transform
        v, u = np.asarray(rows, float) + 0.5, np.asarray(columns, float) + 0.5
        x, y = a * u + b * v + c, d * u + e * v + f
        if spline := self._spline():
            return _unpacked(spline(_packed(v, u)), x)
        if self.by_rpcs and self.rpcs:
            return _unpacked(camera_ground(self.rpcs, _packed(v, u)), x)
        return x, y

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """The (rows, columns) at map coordinates."""
        a, b, c, d, e, f = self.transform
        dx, dy, area = np.asarray(x, float) - c, np.asarray(y, float) - f, a * e - b * d
        v, u = (a * dy - d * dx) / area, (e * dx - b * dy) / area
        if spline := self._spline():
            v, u = _unpacked(solved(spline, _packed(x, y), _packed(v, u), 1), v)
        elif self.by_rpcs and self.rpcs:
            v, u = _unpacked(camera_pixels(self.rpcs, _packed(x, y)), v)
        return v - 0.5, u - 0.5

    def _spline(self) -> _PointMap | None:
        if not self.control_points:
            return None
        points = tuple(map(tuple, self.control_points))
        return spline_through(points, in_degrees(self.crs))

    def to_system(
        self, crs: str | None, rows: ArrayLike, columns: ArrayLike
    ) -> tuple[Array, Array]:
        """The coordinates of pixels in another system."""
        from rasterio.warp import transform

        x, y = self.to_map(rows, columns)
        if crs == self.crs or x.size == 0:
            return x, y
        if not self.on_globe:
            raise ValueError("The image has no coordinate system, so its place is unknown.")
        u, v = transform(self.system, crs, x.ravel(), y.ravel())
        return np.reshape(u, x.shape), np.reshape(v, x.shape)

    def to_lonlat(self, rows: ArrayLike, columns: ArrayLike) -> tuple[Array, Array]:
        """The longitudes, within ±180°, and latitudes of pixels. On the Earth, in WGS 84."""
        radius, flattening = figure = figure_of(self) or _WGS84
        shape = f"+a={radius} +rf={flattening}" if flattening else f"+R={radius}"
        crs = "EPSG:4326" if figure == _WGS84 else f"+proj=longlat {shape}"
        longitudes, latitudes = self.to_system(crs, rows, columns)
        return wrapped(longitudes)[()], np.asarray(latitudes)[()]

    def pixel_area(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The ground area of pixels in square metres, whatever the projection stretches."""
        v, u = np.asarray(rows, float), np.asarray(columns, float)
        down = self.in_space(v + 0.5, u) - self.in_space(v - 0.5, u)
        across = self.in_space(v, u + 0.5) - self.in_space(v, u - 0.5)
        return np.linalg.norm(np.cross(down, across), axis=-1)

    def in_space(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The coordinates of pixels on the globe's ellipsoid, in metres from its centre."""
        lon, lat = np.radians(self.to_lonlat(rows, columns))
        radius, inverse = figure_of(self) or _WGS84
        eccentricity2 = (2 - 1 / inverse) / inverse if inverse else 0
        normal = radius / np.sqrt(1 - eccentricity2 * np.sin(lat) ** 2)
        ring, height = normal * np.cos(lat), normal * (1 - eccentricity2) * np.sin(lat)
        return np.stack([ring * np.cos(lon), ring * np.sin(lon), height], axis=-1)

    def window(self, row: float, column: float) -> "Georeference":
        """The grid of a crop that starts at this pixel."""
        return self._regridded(row, column, 1, 1)

    def zoomed(self, factor: float, across: float | None = None) -> "Georeference":
        """The grid of the same ground with `factor` times as many rows and columns."""
        return self._regridded(0, 0, factor, across or factor)

    def _regridded(self, row: float, column: float, down: float, across: float) -> "Georeference":
        a, b, c, d, e, f = self.transform
        x, y = a * column + b * row + c, d * column + e * row + f
        points = tuple(
            ((v - row) * down, (u - column) * across, *ground)
            for v, u, *ground in self.control_points
        )
        rpcs = dict(self.rpcs) if self.rpcs else None
        if rpcs:
            for axis, start, factor in ("LINE", row, down), ("SAMP", column, across):
                offset, scale = (_field(rpcs, f"{axis}_{end}") for end in ("OFF", "SCALE"))
                rpcs[f"{axis}_OFF"] = repr(float((offset - start + 0.5) * factor - 0.5))
                rpcs[f"{axis}_SCALE"] = repr(float(scale * factor))
        transform = (a / across, b / down, x, d / across, e / down, y)
        return replace(self, transform=transform, control_points=points, rpcs=rpcs)

    def to_json(self) -> dict[str, Any]:
        """Plain values for `json`."""
        return {name: value for name, value in vars(self).items() if value is not False}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Georeference":
        """The inverse of `to_json`."""
        points = tuple(map(tuple, values.get("control_points", ())))
        camera = values.get("rpcs"), values.get("by_rpcs", False)
        return cls(values["crs"], values["transform"], points, *camera)


@lru_cache(64)
def _system(crs: str) -> Any:
    from rasterio.crs import CRS

    return CRS.from_user_input(crs)


def in_degrees(crs: str | None) -> bool:
    """Whether x is a longitude, which comes round every 360."""
    return crs is not None and _system(crs).is_geographic and _system(crs).units_factor[1] > 0.017


def figure_of(place: Georeference) -> tuple[float, float] | None:
    """The radius and inverse flattening of the body that a grid lies on. Every Earth is WGS 84."""
    return _figure(place.crs) if place.crs else None


@lru_cache(64)
def _figure(crs: str) -> tuple[float, float] | None:
    system = _system(crs)
    if not (system.is_projected or system.is_geographic):
        return None
    found = re.search(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([^,]+),([^,\]]+)', system.to_wkt())
    # Some old ellipsoids are in feet.
    if found is None or 6.3e6 < float(found[1]) < 6.45e6 or 2.08e7 < float(found[1]) < 2.1e7:
        return _WGS84
    return float(found[1]), float(found[2])


def _field(rpcs: dict[str, str], key: str) -> float:
    """A number of a camera model. Some files follow it with its unit."""
    return float(str(rpcs[key]).split()[0])


def _packed(first: ArrayLike, second: ArrayLike) -> Array:
    return np.stack(np.broadcast_arrays(first, second), axis=-1).reshape(-1, 2).astype(float)


def _unpacked(points: Array, like: Array) -> tuple[Array, Array]:
    first, second = points.T.reshape(2, *np.shape(like))
    return first, second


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
def spline_through(points: tuple[tuple[float, ...], ...], in_degrees: bool) -> _PointMap | None:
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


def solved(mapping: _PointMap, wanted: Array, guess: Array, step: float) -> Array:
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
