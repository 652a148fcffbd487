"""Laying a figure out with matplotlib, which nothing else imports.

Positions are whole pixels of the PNG, in which each pixel of an image is a whole square of them.
PDF and SVG hold the images' own pixels, and text as text.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, size_text
from napari_proximal.io._atomic import PathLike, atomic_path
from napari_proximal.io.figures._content import Curves, FigureContent, Picture
from napari_proximal.io.figures._map import Symbol, draw_legend, draw_north_arrow

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")

_MOST_PIXELS = 2**27
_STRIP = 256  # Rows drawn at a time: matplotlib makes several float copies of what it draws.
_PAGE_INCHES, _PANEL_INCHES, _NARROWEST_INCHES, _LEAST_DPI = 7.0, 3.4, 1.2, 200
_FONT, _LINE, _GAP, _KEY, _PLOT = 8, 10, 4, 20, 125  # In points.
_MARK, _PROFILE = "#ffd23f", "#22d3ee"
_INKS = ("#999999", "#0072b2", "#d55e00", "#00875f", "#b4508a", "#8f7700")
_STYLE = {
    "font.size": _FONT,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "image.composite_image": False,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_settings_lock = threading.Lock()  # matplotlib's settings are global.


def write_figure(path: PathLike, content: FigureContent, *, overwrite: bool = False) -> None:
    """Write the figure at full resolution, in the format that the suffix names."""
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise ValueError(f"Save a figure as .png, .pdf or .svg, not as “{Path(path).name}”.")
    check_figure_size(content.shape, len(content.pictures) + content.difference)
    with atomic_path(path, overwrite=overwrite) as draft, _own_settings(content):
        kind = draft.suffix[1:].lower()
        _Page(content, strip=_STRIP if kind == "png" else None).figure.savefig(draft, format=kind)


def check_figure_size(shape: tuple[int, ...], panels: int) -> None:
    if math.prod(shape) * panels > _MOST_PIXELS or max(shape) * min(panels, 3) > 60_000:
        raise ValueError(
            f"{size_text(shape)} pixels are too many for a figure at full resolution. Crop it."
        )


def preview_figure(content: FigureContent, room: tuple[int, int]) -> tuple[Array, Array]:
    """The figure as RGBA bytes within `room`, and each panel's top, left, height and width."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    with _own_settings(content):
        page = _Page(content, interpolation="antialiased")
        shrink = min(room[0] / page.height, room[1] / page.width)
        page.figure.set_dpi(page.dpi * shrink)
        canvas = FigureCanvasAgg(page.figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba()), np.array(page.panels) * shrink


@contextmanager
def _own_settings(content: FigureContent) -> Iterator[None]:
    from matplotlib import style

    labels = [picture.label for picture in content.pictures]
    labels += [symbol.label for symbol in content.outlines.legend] if content.outlines else []
    settings = _STYLE | {"font.family": _families("".join(labels))}
    with _settings_lock, style.context(["default", settings]):
        yield


def _families(text: str) -> list[str]:
    """matplotlib's own font, then those installed that have the characters it lacks."""
    from matplotlib.font_manager import findfont, fontManager, get_font

    def lacked(file: str, characters: set[str]) -> set[str]:
        return {c for c in characters if not get_font(file).get_char_index(ord(c))}

    families = ["DejaVu Sans"]
    missing = lacked(findfont(families[0]), set(filter(str.isprintable, text)))
    for font in fontManager.ttflist if missing else ():
        if "Last Resort" not in font.name and (left := lacked(font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    return families


class _Page:
    def __init__(
        self, content: FigureContent, interpolation: str = "none", strip: int | None = None
    ) -> None:
        from matplotlib.figure import Figure

        self._content, self._interpolation, self._strip = content, interpolation, strip
        pictures = list(content.pictures)
        if content.difference:
            pictures.append(content.difference_picture())
        plots = content.plots
        if content.profile is not None:
            plots = [content.profile_curves(content.profile), *plots]
        columns = 2 if len(pictures) == 4 else min(len(pictures), 3)
        inches = min(_PAGE_INCHES if content.outlines else _PANEL_INCHES, _PAGE_INCHES / columns)
        longest = max(content.shape[1], content.shape[0] / 1.5)
        self._zoom = math.ceil(_LEAST_DPI * inches / longest)
        self.dpi = round(self._zoom * longest / inches)
        tall, wide = (self._zoom * side for side in content.shape)
        gap, cell = self._dots(_GAP), max(wide, round(_NARROWEST_INCHES * self.dpi))

        self.figure = Figure(dpi=self.dpi)
        labels = [self._wrap(picture.label, cell) for picture in pictures]
        heading = self._dots(_LINE) * max(map(len, labels))
        pitch = heading + tall + 2 * gap
        below = math.ceil(len(pictures) / columns) * pitch
        if content.difference:
            below += self._dots(_KEY)
        self.width = max(columns * (cell + gap) + gap, round(_PANEL_INCHES * self.dpi) * len(plots))
        if content.outlines:  # The legend and the chart need a page, however narrow the map.
            self.width = max(self.width, round(_PAGE_INCHES * self.dpi))
        symbols, legend_columns = self._legend()
        legend_top, below = (
            below,
            below + self._dots(_LINE + 1) * -(-len(symbols) // legend_columns),
        )
        caption = self._wrap(content.caption, self.width - 2 * gap) if content.caption else []
        caption_top, below = below + gap, below + self._dots(_LINE + 2) * len(caption)
        chart_top, below = below + 3 * gap, below + (self._dots(_PLOT) if content.chart else 0)
        share = self.width // max(len(plots), 1)
        legends = [
            ["\n".join(self._wrap(name, share - self._dots(76))) for name in plot.curves]
            for plot in plots
        ]
        legends = [names if len(names) > 1 else [] for names in legends]
        legend_lines = max((len("\n".join(names).splitlines()) for names in legends), default=0)
        below += self._dots(_LINE) * legend_lines
        self.height = below + gap + (self._dots(_PLOT) if plots else 0)
        self.figure.set_size_inches((self.width + 1e-6) / self.dpi, (self.height + 1e-6) / self.dpi)

        self.panels: list[tuple[int, int, int, int]] = []
        margin = (self.width - columns * (cell + gap) + gap + cell - wide) // 2
        for index, (picture, lines) in enumerate(zip(pictures, labels, strict=True)):
            row, column = divmod(index, columns)
            top, left = row * pitch + heading + 2 * gap, margin + column * (cell + gap)
            self.panels.append((top, left, tall, wide))
            where = (left + wide / 2) / self.width, 1 - (top - gap / 2) / self.height
            self.figure.text(*where, "\n".join(lines), ha="center", va="bottom")
            self._draw_panel(picture, top, left, is_first=index == 0)
        if content.difference:
            self._draw_key(pictures[-1], *self.panels[-1])
        start = gap / self.width
        if symbols:
            draw_legend(
                self.figure, symbols, (start, 1 - (legend_top + gap) / self.height), legend_columns
            )
        if caption:
            self.figure.text(start, 1 - caption_top / self.height, "\n".join(caption), va="top")
        if content.chart:
            size = self._dots(_PLOT - 38), self.width - self._dots(64)
            content.chart.draw(self._axes(chart_top, self._dots(48), *size))
        for index, (curves, names) in enumerate(zip(plots, legends, strict=True)):
            left, top = index * share + self._dots(44), below + self._dots(6)
            axes = self._axes(top, left, self._dots(_PLOT - 34), share - self._dots(52))
            self._draw_plot(axes, curves, names)

    def _legend(self) -> tuple[list[Symbol], int]:
        """The symbols with labels that fit, and in how many columns."""
        if not (self._content.outlines and (symbols := self._content.outlines.legend)):
            return [], 1
        for columns in range(min(len(symbols), 6), 0, -1):
            room = self.width // columns - self._dots(32)
            labels = [self._wrap(symbol.label, room) for symbol in symbols]
            if all(len(lines) == 1 for lines in labels):
                break
        cut = (lines[0] + ("…" if lines[1:] else "") for lines in labels)
        return [replace(one, label=text) for one, text in zip(symbols, cut, strict=True)], columns

    def _dots(self, points: float) -> int:
        return round(points * self.dpi / 72)

    def _axes(self, top: int, left: int, height: int, width: int) -> Any:
        box = np.array([left, self.height - top - height, width, height])
        return self.figure.add_axes(tuple(box / ([self.width, self.height] * 2)))

    def _wrap(self, label: str, room: int) -> list[str]:
        """Lines that fit, broken after a space or an underscore where there is one."""
        from matplotlib.font_manager import FontProperties
        from matplotlib.textpath import text_to_path

        def fits(text: str) -> bool:
            points = text_to_path.get_text_width_height_descent(text, FontProperties(), False)[0]
            return self._dots(points) <= 0.96 * room

        lines = []
        for rest in label.splitlines():
            while not fits(rest) and len(rest) > 1:
                end = next(n for n in range(2, len(rest) + 1) if not fits(rest[:n])) - 1
                end = max(map(rest[:end].rfind, " _")) + 1 or end
                lines.append(rest[:end].rstrip())
                rest = rest[end:]
            lines.append(rest)
        return lines or [""]

    def _show(self, colours: Array, top: int, left: int, zoom: int, how: str = "none") -> Any:
        axes = self._axes(top, left, zoom * colours.shape[0], zoom * colours.shape[1])
        (rows, columns), strip = colours.shape[:2], self._strip or len(colours)
        for row in range(0, rows, strip):
            extent = np.array([0, columns, min(row + strip, rows), row]) - 0.5
            axes.imshow(colours[row : row + strip], interpolation=how, aspect="auto", extent=extent)
        axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5), autoscale_on=False)
        axes.set_axis_off()
        return axes

    def _draw_panel(self, picture: Picture, top: int, left: int, is_first: bool) -> None:
        from matplotlib.patches import Rectangle

        content, colours, zoom = self._content, picture.paint(), self._zoom
        rows, columns = content.shape
        axes = self._show(colours, top, left, zoom, self._interpolation)
        bar_is_left, arrow_is_left = True, False
        if content.outlines:
            content.outlines.draw(axes)
        if is_first and content.profile is not None:
            axes.plot(*content.profile.T[::-1], color=_PROFILE, linewidth=0.7)
        if box := content.inset_box():
            row, column, side = box
            outline = {"fill": False, "edgecolor": _MARK, "linewidth": 0.8}
            axes.add_patch(Rectangle((column - 0.5, row - 0.5), side, side, **outline))  # type: ignore[arg-type]
            shown = side * content.magnification
            # In the corner that is farthest from what it magnifies.
            is_low, is_right = 2 * row + side <= rows, 2 * column + side <= columns
            part = colours[row : row + side, column : column + side]
            inset = self._show(
                np.where(part[..., 3:], part, np.uint8(255)),  # Its gaps must not show the panel.
                top + zoom * (rows - shown) if is_low else top,
                left + zoom * (columns - shown) if is_right else left,
                zoom * content.magnification,
            )
            inset.add_patch(Rectangle((-0.5, -0.5), side, side, clip_on=False, **outline))  # type: ignore[arg-type]
            bar_is_left, arrow_is_left = is_right == is_low, is_right and not is_low
        if is_first and content.north:
            draw_north_arrow(axes, content.north, arrow_is_left)
        if is_first and (bar := content.scale_bar()):
            self._draw_scale_bar(axes, *bar, "lower left" if bar_is_left else "lower right")

    def _draw_scale_bar(self, axes: Any, length: float, text: str, corner: str) -> None:
        from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

        thickness = self._dots(2) / self._zoom
        bar = AnchoredSizeBar(
            axes.transData, length, text, corner, pad=0.3, borderpad=0.4, color="white",
            size_vertical=thickness, label_top=True, fill_bar=True,
        )  # fmt: skip
        bar.size_bar.get_children()[0].set(linewidth=0, gid="scale-bar")
        bar.patch.set(facecolor="black", alpha=0.55, linewidth=0)
        axes.add_artist(bar)

    def _draw_key(self, picture: Picture, top: int, left: int, height: int, width: int) -> None:
        (low, high), under = picture.limits[0], top + height + self._dots(3)
        axes = self._axes(under, left + width // 5, self._dots(4), width * 3 // 5)
        axes.imshow(picture.palettes[0][None] / 255, aspect="auto", extent=(low, high, 0, 1))
        axes.set_xticks([low, 0, high], [f"−{high:g}", "0", f"+{high:g}"])
        axes.set_yticks([])
        axes.set_frame_on(False)
        axes.tick_params(length=2, width=0.5, pad=1)

    def _draw_plot(self, axes: Any, plot: Curves, names: list[str]) -> None:
        from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

        inks = _INKS[1:] if len(plot.curves) == 1 else _INKS
        lines = [
            axes.plot(
                x, y, color=inks[n % len(inks)], linewidth=0.9, marker="." if len(x) < 9 else ""
            )[0]
            for n, (x, y) in enumerate(plot.curves.values())
        ]
        axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
        axes.tick_params(which="both", width=0.5)
        for name, is_log in (("x", plot.log_x), ("y", plot.log_y)):
            if is_log:
                axes.set(**{f"{name}scale": "log"})
                axis = getattr(axes, f"{name}axis")
                low, high = axis.get_view_interval()
                digits = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
                axis.set_major_locator(LogLocator(subs=tuple(digits)))
                # matplotlib's own labels are formulas, which plain text would spell out.
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
        if names:
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
            legend = axes.legend(
                lines, ["x"] * len(lines), frameon=False, labelspacing=0.2, **place
            )
            for text, name in zip(legend.get_texts(), names, strict=True):
                text.set_text(name)  # legend() may drop a name that begins with "_".
