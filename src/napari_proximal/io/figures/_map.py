"""What makes a figure a map: outlines, a legend, a north arrow, a projection, and bars of area."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import shapely

from napari_proximal._core import Array
from napari_proximal.io.rasters import Georeference, gdal_session

_MOST_TICKS, _LETTERS_ACROSS = 10, 90
_DASHES = (0, (3, 2.5))


@dataclass(frozen=True)
class Symbol:
    """A line of the legend. What is pending is dashed and pale, and what is accepted filled."""

    label: str
    colour: str
    is_pending: bool = False

    def style(self) -> dict[str, Any]:
        face = self.colour, 0.35 if self.is_pending else 0.85
        line = _DASHES if self.is_pending else "solid"
        return {"facecolor": face, "edgecolor": "black", "linestyle": line, "linewidth": 0.6}


@dataclass(frozen=True, eq=False)
class Outlines:
    """Shapely polygons under their symbols: x is the column and y the row, from the corner."""

    shapes: dict[Symbol, Array]
    legend: list[Symbol]

    def moved(self, to: Callable[[Array], Array]) -> "Outlines":
        """`to` carries the centres of pixels, as (row, column), to another grid."""

        def carry(corners: Array) -> Array:
            return to(corners[:, ::-1] - 0.5)[:, ::-1] + 0.5

        return replace(
            self, shapes={k: shapely.transform(v, carry) for k, v in self.shapes.items()}
        )

    def draw(self, axes: Any) -> None:
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        for symbol, shapes in self.shapes.items():
            rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
            points, ring = shapely.get_coordinates(rings, return_index=True)
            codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
            path, style = Path(points - 0.5, codes), symbol.style()
            # add_patch would visit every vertex, to widen limits that are fixed.
            if symbol.is_pending:  # Its colour shows between the dashes, on any ground.
                axes.add_artist(PathPatch(path, fill=False, edgecolor=symbol.colour, linewidth=1.5))
            axes.add_artist(PathPatch(path, **style))


@dataclass(frozen=True, eq=False)
class Bars:
    """Stacked bars: for each symbol, its height at each of the `labels`."""

    labels: list[str]
    y_label: str
    heights: dict[Symbol, Array]

    def draw(self, axes: Any) -> None:
        places, bottom = np.arange(len(self.labels)), np.zeros(len(self.labels))
        for symbol, heights in self.heights.items():
            own = heights > 0
            axes.bar(places[own], heights[own], 0.8, bottom[own], **symbol.style())
            bottom = bottom + heights
        needed = math.ceil(len(places) / _MOST_TICKS)
        every = next((n for n in (1, 2, 3, 6) if n >= needed), 12 * math.ceil(needed / 12))
        labels = self.labels[::every]
        wrap = partial(fill, width=_LETTERS_ACROSS // len(labels), max_lines=2, placeholder="…")
        axes.set_xticks(places[::every], list(map(wrap, labels)))
        axes.set(ylabel=self.y_label, xlim=(-0.7, len(places) - 0.3))
        axes.set_ylim(0, 1.05 * bottom.max(initial=0) or 1)
        axes.tick_params(width=0.5)


def draw_legend(figure: Any, symbols: Sequence[Symbol], at: Any, columns: int) -> None:
    from matplotlib.patches import Patch

    keys = [Patch(**symbol.style()) for symbol in symbols]
    legend = figure.legend(
        keys, ["x"] * len(keys), loc="upper left", bbox_to_anchor=at, ncols=columns, frameon=False,
        borderpad=0, borderaxespad=0, labelspacing=0.25, handlelength=1.6, columnspacing=1.4,
    )  # fmt: skip
    for text, symbol in zip(legend.get_texts(), symbols, strict=True):
        text.set_text(symbol.label)  # legend() may drop a name that begins with "_".


def draw_north_arrow(axes: Any, north: tuple[float, float], is_left: bool) -> None:
    """In an upper corner. `north` is a step of (rows, columns)."""
    from matplotlib.offsetbox import AnchoredOffsetbox, DrawingArea
    from matplotlib.patches import Polygon
    from matplotlib.text import Text

    up = np.array([north[1], -north[0]]) / math.hypot(*north)
    across, area = np.array([up[1], -up[0]]), DrawingArea(26, 26)
    dart = np.array([(0, 4), (4, -11), (0, -8), (-4, -11)]) @ [across, up] + 13
    area.add_artist(Polygon(dart, facecolor="white", linewidth=0, gid="north-arrow"))
    x, y = 13 + 8.5 * up
    area.add_artist(Text(x, y, "N", color="white", ha="center", va="center_baseline"))
    box = AnchoredOffsetbox(f"upper {'left' if is_left else 'right'}", child=area, pad=0.15)
    box.patch.set(facecolor="black", alpha=0.55, linewidth=0)
    axes.add_artist(box)


def north_at(grid: Georeference, row: float, column: float) -> tuple[float, float]:
    """True north at a pixel, as a step of (rows, columns)."""
    with gdal_session():
        east, north = grid.to_lonlat(row + np.array([0, 1, 0]), column + np.array([0, 0, 1]))
    eastward, northward = (east[1:] - east[0] + 180) % 360 - 180, north[1:] - north[0]
    down, across = np.linalg.lstsq([eastward, northward], [0, 1])[0]
    return float(down), float(across)


def projection_of(grid: Georeference) -> str:
    """A sentence, such as "Projection: WGS 84 / UTM zone 31N (EPSG:32631)"."""
    with gdal_session():
        code, found = grid.system.to_authority(), re.search('"(.*?)"', grid.system.to_wkt())
        name = found[1] if found and found[1] not in ("unknown", "unnamed") else None
        name = name or grid.system.to_proj4()
    name += f" ({':'.join(code)})" if code else ""
    return f"Projection: {name}." if grid.is_affine else f"Not rectified; placed in {name}."
