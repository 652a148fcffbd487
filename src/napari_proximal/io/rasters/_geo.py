"""Where pixels lie on the ground."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array


@dataclass(frozen=True)
class Georeference:
    """A grid on a map.

    Attributes
    ----------
    crs : The coordinate system, as WKT or "EPSG:n". None if the file names none.
    transform : (a, b, c, d, e, f): the corner (column, row) of a pixel lies at
        x = a·column + b·row + c, y = d·column + e·row + f.
    control_points : (row, column, x, y, z) of each, for a scene that is not yet rectified.
        `transform` is then their best fit.
    rpcs : The rational polynomial camera model, in GDAL's terms, if there is one.

    The methods count pixels as napari does: whole numbers are their centres.
    """

    crs: str | None
    transform: tuple[float, ...]
    control_points: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    rpcs: dict[str, str] | None = field(default=None, repr=False, hash=False)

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
        from rasterio.crs import CRS

        return CRS.from_user_input(self.crs) if self.crs else None

    @property
    def on_earth(self) -> bool:
        """Whether longitudes, latitudes and areas are known."""
        system = self.system
        return system is not None and bool(system.is_projected or system.is_geographic)

    def to_map(self, rows: ArrayLike, columns: ArrayLike) -> tuple[Array, Array]:
        """The map coordinates (x, y) of pixels."""
        a, b, c, d, e, f = self.transform
        v, u = np.asarray(rows, float) + 0.5, np.asarray(columns, float) + 0.5
        return a * u + b * v + c, d * u + e * v + f

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """The (rows, columns) at map coordinates."""
        a, b, c, d, e, f = self.transform
        dx, dy, area = np.asarray(x, float) - c, np.asarray(y, float) - f, a * e - b * d
        return (a * dy - d * dx) / area - 0.5, (e * dx - b * dy) / area - 0.5

    def to_system(
        self, crs: str | None, rows: ArrayLike, columns: ArrayLike
    ) -> tuple[Array, Array]:
        """The coordinates of pixels in another system."""
        from rasterio.warp import transform

        x, y = self.to_map(rows, columns)
        if crs == self.crs or x.size == 0:
            return x, y
        if not self.on_earth:
            raise ValueError("The image has no coordinate system, so its place is unknown.")
        u, v = transform(self.system, crs, x.ravel(), y.ravel())
        return np.reshape(u, x.shape), np.reshape(v, x.shape)

    def to_lonlat(self, rows: ArrayLike, columns: ArrayLike) -> tuple[Array, Array]:
        """The WGS 84 longitudes and latitudes of pixels."""
        return self.to_system("EPSG:4326", rows, columns)

    def pixel_area(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The ground area of pixels in square metres, whatever the projection stretches."""
        v, u = np.asarray(rows, float), np.asarray(columns, float)
        down = self.in_space(v + 0.5, u) - self.in_space(v - 0.5, u)
        across = self.in_space(v, u + 0.5) - self.in_space(v, u - 0.5)
        return np.linalg.norm(np.cross(down, across), axis=-1)

    def in_space(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The earth-centred coordinates of pixels on the WGS 84 ellipsoid, in metres."""
        lon, lat = np.radians(self.to_lonlat(rows, columns))
        radius, eccentricity2 = 6378137.0, 6.69437999014e-3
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
                rpcs[f"{axis}_OFF"] = repr(
                    (float(rpcs[f"{axis}_OFF"]) - start + 0.5) * factor - 0.5
                )
                rpcs[f"{axis}_SCALE"] = repr(float(rpcs[f"{axis}_SCALE"]) * factor)
        transform = (a / across, b / down, x, d / across, e / down, y)
        return replace(self, transform=transform, control_points=points, rpcs=rpcs)

    def to_json(self) -> dict[str, Any]:
        """Plain values for `json`."""
        return dict(vars(self))

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Georeference":
        """The inverse of `to_json`."""
        points = tuple(map(tuple, values.get("control_points", ())))
        return cls(values["crs"], values["transform"], points, values.get("rpcs"))
