"""A plot of named curves that follows napari's theme, and saves as PNG or CSV."""

import csv
import html
import math
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QSizePolicy, QWidget

from napari_proximal._core import Array
from napari_proximal.gui._parts._panel import Panel
from napari_proximal.gui._parts._rows import Note, button, shorten, vertical
from napari_proximal.gui._parts._worker import explain


class _Axis(pg.AxisItem):
    """An axis that labels a log scale sparsely enough for a narrow dock."""

    def tickSpacing(self, low: float, high: float, size: float) -> Any:
        levels = super().tickSpacing(low, high, size)
        counts = self.labelText == "Iteration"
        return [(math.ceil(step), offset) for step, offset in levels] if counts else levels

    def logTickValues(self, low: float, high: float, size: float, _: Any) -> Any:
        if not -300 < low < high < 300:
            return []
        room = max(2, size / (26 if self.orientation in ("left", "right") else 50))
        decades = range(math.floor(low), math.ceil(high) + 1)
        for digits in ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1, 3), (1,)):
            ticks = [k + math.log10(d) for k in decades for d in digits]
            ticks = [tick for tick in ticks if low <= tick <= high]
            if len(ticks) <= room:
                break
        if len(ticks) < 2 and high - low < 1:
            ticks = list(np.linspace(low, high, 5)[1::2])
        return [(1.0, ticks[:: math.ceil(len(ticks) / room) or 1])]

    def logTickStrings(self, values: Any, *_: Any) -> list[str]:
        numbers = (float(f"{10.0**value:.3g}") for value in values)
        return [f"{n:g}".replace("e-0", "e-").replace("e+0", "e") for n in numbers]


class Plot(QWidget):
    """Named curves on shared axes. `clicked` gives the name and index of a point."""

    clicked = Signal(str, int)

    def __init__(
        self, panel: Panel, x_label: str, y_label: str, log_x: bool = False, log_y: bool = False
    ) -> None:
        super().__init__()
        self._panel = panel
        self.curves: dict[str, tuple[Array, Array]] = {}
        self._items: dict[str, pg.PlotDataItem] = {}
        self._shades: dict[str, int] = {}
        # Items are reused and never left to the garbage collector, which may run in any thread.
        self._spare: list[pg.PlotDataItem] = []
        axes = {side: _Axis(side) for side in ("left", "bottom", "right")}
        self.view = pg.PlotWidget(axisItems=axes, enableMenu=False)
        self.view.setMinimumHeight(110)
        self.view.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        self.view.setStyleSheet("padding: 0; border: none")
        self.item = self.view.getPlotItem()
        self.item.hideButtons()
        self.item.hideAxis("right")
        self.item.setMouseEnabled(False, False)
        self.item.showGrid(x=True, y=True, alpha=0.12)
        self.item.layout.setContentsMargins(0, 6, 8, 2)
        for axis in axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0, tickLength=3)
        self.legend = Note()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.toolbar = QHBoxLayout()
        self.toolbar.setSpacing(4)
        self.toolbar.addStretch(1)
        self.save_button = button(
            "Save plot…", "Save the plot as PNG, or its numbers as CSV.", self._ask
        )
        self.toolbar.addWidget(self.save_button)
        vertical(self, self.view, self.legend, self.toolbar, grows=self.view).setSpacing(2)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.set_axes(x_label, y_label, log_x, log_y)
        panel.theme_changed.connect(self.follow_theme)
        self._show_legend()

    def sizeHint(self) -> QSize:
        return QSize(300, 150)

    def set_axes(
        self, x_label: str, y_label: str, log_x: bool = False, log_y: bool = False
    ) -> None:
        self.labels, self._logs = (x_label, y_label), (log_x, log_y)
        self.item.setLogMode(log_x, log_y)
        self.follow_theme()

    def set_curve(self, name: str, x: Any, y: Any, points: bool = False) -> None:
        """Add a curve, or replace the one of that name. `points` marks each point."""
        x, y = np.array(x, dtype=float), np.array(y, dtype=float)
        self.curves[name] = x, y
        if name not in self._items:
            item = self._items[name] = self._spare.pop() if self._spare else self._new_item()
            self._shades[name] = min(set(range(len(self._items))) - set(self._shades.values()))
            item.setVisible(True)
            self._paint(name)
            self._show_legend()
        shown = [
            np.where(np.isfinite(values) & ((values > 0) | (not log)), values, np.nan)
            for values, log in zip((x, y), self._logs, strict=True)
        ]
        count = np.count_nonzero(np.isfinite(shown[0] + shown[1]))
        symbol = "o" if points or count == 1 else None
        self._items[name].setData(*(shown if count else ([], [])), symbol=symbol, connect="finite")

    def remove_curve(self, name: str) -> None:
        if name in self._items:
            item = self._items.pop(name)
            item.setData([], [])
            item.setVisible(False)
            self._spare.append(item)
            del self.curves[name], self._shades[name]
            self._show_legend()

    def clear(self) -> None:
        for name in list(self._items):
            self.remove_curve(name)

    def colour_of(self, name: str) -> str:
        palette = self._panel.colours.curves
        return palette[self._shades[name] % len(palette)]

    def snapshot(self) -> Any:
        """The plot, as a figure takes it."""
        from napari_proximal.io import Curves

        return Curves(*self.labels, dict(self.curves), *self._logs)

    def table(self) -> list[list[Any]]:
        """The rows of the CSV file."""
        rows: list[list[Any]] = [["curve", *self.labels]]
        for name, (x, y) in self.curves.items():
            rows += [[name, *point] for point in zip(x.tolist(), y.tolist(), strict=True)]
        return rows

    def save(self, path: str | Path) -> None:
        """Write the picture (.png) or the numbers (.csv)."""
        from napari_proximal.io import atomic_path

        path = Path(path)
        if path.suffix.lower() not in (".png", ".csv"):
            raise ValueError(f"Save the plot as .png or .csv, not as “{path.name}”.")
        with atomic_path(path, overwrite=True) as draft:
            if path.suffix.lower() == ".csv":
                with draft.open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file).writerows(self.table())
                return
            area = self.view.geometry()
            if not self.legend.isHidden():
                area = area.united(self.legend.geometry())
            if not self.grab(area).save(str(draft), "PNG"):
                raise OSError(f"Could not write {path}.")

    def follow_theme(self) -> None:
        colours = self._panel.colours
        self.view.setBackground(colours.background)
        for side, label in zip(("bottom", "left"), self.labels, strict=True):
            self.item.setLabel(side, label, color=colours.faint)
        for side in ("bottom", "left", "right"):
            self.item.getAxis(side).setPen(colours.faint)
            self.item.getAxis(side).setTextPen(colours.faint)
        for name in self._items:
            self._paint(name)
        self._show_legend()

    def _new_item(self) -> pg.PlotDataItem:
        item = self.item.plot(antialias=True, symbolSize=7, symbol=None)
        item.sigPointsClicked.connect(self._report_click)
        return item

    def _report_click(self, item: Any, points: Any, _: Any = None) -> None:
        name = next(name for name, shown in self._items.items() if shown is item)
        self.clicked.emit(name, int(points[0].index()))

    def _paint(self, name: str) -> None:
        item, colour = self._items[name], self.colour_of(name)
        item.setPen(colour, width=2)
        item.setSymbolPen(None)
        item.setSymbolBrush(colour)

    def _show_legend(self) -> None:
        short = {n: shorten(n, self._items, lambda text: len(text) <= 40) for n in self._items}
        entries = [
            f'<nobr><b style="color: {self.colour_of(name)}">━</b>&nbsp;{html.escape(text)}</nobr>'
            for name, text in short.items()
        ]
        self.legend.say(" &nbsp; ".join(entries) if len(entries) > 1 else "")
        self.save_button.setEnabled(bool(entries))

    def _ask(self) -> None:
        kinds = "Picture (*.png);;Numbers (*.csv)"
        name, kind = QFileDialog.getSaveFileName(self, "Save the plot", "", kinds)
        if name:
            try:
                self.save(name if Path(name).suffix else name + kind[-5:-1])
            except (ValueError, OSError) as error:
                self.legend.fail(html.escape(explain(error)))
