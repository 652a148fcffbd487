"""What a figure shows, apart from how it is laid out."""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter

from napari_proximal._core import Array
from napari_proximal.io.figures._map import Bars, Outlines

Point: TypeAlias = tuple[float, float]

_SIGNED = ((5, 48, 97), (67, 147, 195), (247, 247, 247), (214, 96, 77), (103, 0, 31))
_INSET_SHARE = 0.42  # Of the shorter side.
_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0, "km": 1e3}
_OTHER_METRES = {"um": 1e-6, "μm": 1e-6, "cm": 1e-2}


@dataclass(frozen=True, eq=False)
class Picture:
    """One panel: (rows, columns, channels) values, shown as the sum of each channel's colours.

    Each channel has its limits, and a palette of RGB rows from 0 to 255 that spans them.
    """

    label: str
    values: Array
    limits: list[tuple[float, float]]
    palettes: list[Array]

    def paint(self) -> Array:
        """RGBA bytes. A pixel that is missing in every channel is transparent."""
        colours = np.zeros((*self.values.shape[:-1], 4), np.uint16)
        for index, ((low, high), palette) in enumerate(
            zip(self.limits, self.palettes, strict=True)
        ):
            level = (self.values[..., index] - low) * ((len(palette) - 1) / (high - low))
            shades = np.nan_to_num(level + 0.5).clip(0, len(palette) - 1).astype(np.uint16)
            colours[..., :3] += palette.astype(np.uint8)[shades]
            colours[..., 3] |= np.uint8(255) * ~np.isnan(level)
        return colours.clip(max=255).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Curves:
    """A plot: the (x, y) of each named curve."""

    x_label: str
    y_label: str
    curves: dict[str, tuple[Array, Array]]
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True, eq=False)
class FigureContent:
    """Pictures of one size, and what goes with them. Points are (row, column).

    `pixel` is the side of a pixel and its unit; without it there is no scale bar. `north` is a step
    of (rows, columns), for an arrow. `outlines` lie on every picture.
    """

    pictures: list[Picture]
    inset: Point | None = None
    magnification: int = 3
    pixel: tuple[float, str] | None = None
    difference: bool = False
    profile: Array | None = None
    plots: list[Curves] = field(default_factory=list)
    outlines: Outlines | None = None
    north: Point | None = None
    caption: str = ""
    chart: Bars | None = None

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.pictures[0].values.shape[:2]
        return rows, columns

    def inset_box(self) -> tuple[int, int, int] | None:
        """The top, left and side of what the inset magnifies."""
        side = inset_side(self.shape, self.magnification)
        if self.inset is None or side < 2:
            return None
        corner = np.clip(np.add(self.inset, 0.5 - side / 2), 0, np.subtract(self.shape, side))
        return round(corner[0]), round(corner[1]), side

    def scale_bar(self) -> tuple[float, str] | None:
        """A round length of at most a quarter of the width: in pixels, and in words."""
        if self.pixel is None:
            return None
        size, unit = self.pixel
        if metres := (_METRES | _OTHER_METRES).get(unit):
            widest = size * metres * self.shape[1] / 4
            unit = max(
                (u for u in _METRES if _METRES[u] <= widest), key=_METRES.__getitem__, default="nm"
            )
            size *= metres / _METRES[unit]
        most = size * self.shape[1] / 4 * (1 + 1e-9)
        decade = 10.0 ** math.floor(math.log10(most))
        length = max(digit * decade for digit in (1, 2, 5) if digit * decade <= most)
        return length / size, f"{length:g} {unit}"

    def difference_picture(self) -> Picture:
        """The last picture minus the first. Of several channels, the one that differs most."""
        if len(self.pictures) < 2:
            raise ValueError("A difference needs two images.")
        first, last = self.pictures[0], self.pictures[-1]
        counts = first.values.shape[-1], last.values.shape[-1]
        if counts[0] != counts[1] and min(counts) > 1:
            raise ValueError(
                f"“{first.label}” has {counts[0]} channels and “{last.label}” has {counts[1]}, "
                "so they have no difference."
            )
        change = last.values - first.values
        high, low = (np.asarray(f.reduce(change, axis=-1)) for f in (np.fmax, np.fmin))
        change = np.where(high >= -low, high, low)
        sizes = np.abs(change[np.isfinite(change)])
        reach = float(np.quantile(sizes, 0.995) or sizes.max() or 1) if sizes.size else 1.0
        reach = float(f"{reach:.2g}")
        stops = np.linspace(0, 1, len(_SIGNED))
        palette = [np.interp(np.linspace(0, 1, 255), stops, ink) for ink in np.transpose(_SIGNED)]
        label = "Difference" if len(self.pictures) == 2 else f"{last.label} − {first.label}"
        return Picture(label, change[..., None], [(-reach, reach)], [np.transpose(palette).round()])

    def profile_curves(self, path: Array) -> Curves:
        """The mean of each picture's channels along a path, at its nearest pixels."""
        ends = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
        distance = np.linspace(0, ends[-1], max(round(ends[-1]) + 1, 2))
        at = np.round([np.interp(distance, ends, along) for along in path.T]).astype(int)
        inside = ((at.T >= 0) & (self.shape > at.T)).all(axis=1)
        if not inside.any():
            raise ValueError("The profile's line lies outside the figure's crop.")
        size, unit = self.pixel or (1, "px")
        curves: dict[str, tuple[Array, Array]] = {}
        for picture in self.pictures:
            name = picture.label
            while name in curves:
                name += " "
            curves[name] = size * distance[inside], picture.values[*at[:, inside]].mean(axis=-1)
        return Curves(f"Distance along the line ({unit})", "Value", curves)


def inset_side(shape: tuple[int, ...], magnification: int) -> int:
    return int(_INSET_SHARE * min(shape[:2]) / magnification)


def most_detailed(picture: Picture, magnification: int) -> Point:
    """The centre of the inset that would show the most edges."""
    step = -(-max(picture.values.shape[:2]) // 512)
    small = Picture("", picture.values[::step, ::step], picture.limits, picture.palettes).paint()
    if min(small.shape[:2]) < 2:
        return 0, 0
    grey = np.where(small[..., 3], small[..., :3].mean(axis=-1), np.nan)
    edges = np.nan_to_num(np.hypot(*np.gradient(grey)))
    detail = uniform_filter(edges, max(inset_side(grey.shape, magnification), 1), mode="constant")
    row, column = np.unravel_index(np.argmax(detail), detail.shape)
    return float(row * step), float(column * step)
