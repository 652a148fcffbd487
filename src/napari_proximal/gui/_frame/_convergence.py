"""The live convergence plot."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox

from napari_proximal._core import Progress
from napari_proximal.gui._parts import Panel, Plot, check_box, delayed, wrapped

_COLUMNS = ("iteration", "seconds", "objective", "error", "psnr")
_FEW = 8  # Up to this many points are marked, or a line would suggest that more were measured.


@dataclass
class _Trace:
    """The measurements of one run. Its stages follow one another on both horizontal axes."""

    rows: list[list[float]] = field(default_factory=list)
    last: Progress | None = None
    before: tuple[float, float] = (0, 0)

    def add(self, progress: Progress) -> None:
        last = self.last
        if last and (progress.iteration, progress.time) == (last.iteration, last.time):
            return  # A repeated report, sent only so that the run can be cancelled.
        if last and (progress.stage != last.stage or progress.iteration <= last.iteration):
            self.before = self.rows[-1][0], self.rows[-1][1]
            self.rows.append([*self.before, math.nan, math.nan, math.nan])
        at = self.before[0] + progress.iteration, self.before[1] + progress.time
        self.rows.append([*at, progress.objective, progress.error, math.nan])
        self.last = progress

    def column(self, name: str) -> Any:
        return np.array([row[_COLUMNS.index(name)] for row in self.rows], dtype=float)


class ConvergencePlot(Plot):
    """How far each run is from its optimum, by iteration or by time, and its PSNR if known."""

    def __init__(self, panel: Panel) -> None:
        self.runs: dict[str, _Trace] = {}
        self.most_kept = 8
        self._psnr_view: Any = None
        super().__init__(panel, "Iteration", "Relative error", log_y=True)
        self.view.setToolTip(
            wrapped(
                "How far the objective is from its optimum; the run stops at the tolerance. A "
                "run that first searches for its weight shows a piece for each trial. The "
                "auto prior plans its passes ahead, and shows how much each changed the image."
            )
        )
        self.against = QComboBox()
        self.against.addItems(["By iteration", "By time"])
        self.against.setToolTip("What the horizontal axis counts.")
        self.keep = check_box("Keep curves", "Leave the curves of earlier runs on the plot, named.")
        self.toolbar.insertWidget(0, self.against)
        self.toolbar.insertWidget(1, self.keep)
        self.against.currentIndexChanged.connect(self._change_axis)

        self._psnr_view = pg.ViewBox(enableMenu=False, enableMouse=False)
        self.psnr_curve = pg.PlotDataItem(antialias=True)
        self._psnr_view.addItem(self.psnr_curve)
        self.item.scene().addItem(self._psnr_view)
        self.item.getAxis("right").linkToView(self._psnr_view)
        self.item.getAxis("right").setGrid(False)
        self._psnr_view.setXLink(self.item)
        self.item.vb.sigResized.connect(self._fit_psnr_view)
        self._timer = delayed(self, self.redraw, 200)
        self.follow_theme()
        self.item.setRange(xRange=(0, 100), yRange=(-4, 0))

    def begin(self, name: str) -> None:
        """Start a new curve. Earlier ones go, unless the user keeps them."""
        self.redraw()
        earlier = [key for key, run in self.runs.items() if run.rows]
        kept = earlier[1 - self.most_kept :] if self.keep.isChecked() else []
        for key in set(self.runs) - set(kept):
            del self.runs[key]
            self.remove_curve(key)
        self.runs[self._unique(name)] = _Trace()

    def rename(self, name: str) -> None:
        """Name the current curve, once the run's estimates are known."""
        old, run = self.runs.popitem()
        self.remove_curve(old)
        self.runs[self._unique(name)] = run
        self.redraw()

    def add(self, progress: Progress) -> None:
        """Extend the current curve."""
        if self.runs and not math.isnan(progress.objective):
            self._current().add(progress)
            if not self._timer.isActive():
                self._timer.start()

    def add_psnr(self, psnr: float) -> None:
        """Give the PSNR of the latest point."""
        if self.runs and self._current().rows:
            self._current().rows[-1][-1] = psnr

    def table(self) -> list[list[Any]]:
        rows: list[list[Any]] = [["run", *_COLUMNS]]
        for name, run in self.runs.items():
            measured = (row for row in run.rows if not math.isnan(row[2]))
            rows += [[name, *("" if math.isnan(v) else v for v in row)] for row in measured]
        return rows

    def redraw(self) -> None:
        along = _COLUMNS[self.against.currentIndex()]
        for name, run in self.runs.items():
            if run.rows:
                self.set_curve(name, run.column(along), self.errors(run), len(run.rows) <= _FEW)
                self.item.enableAutoRange()
        run = self._current() if self.runs else _Trace()
        known = np.isfinite(run.column("psnr"))
        self.psnr_curve.setData(run.column(along)[known], run.column("psnr")[known])
        self.item.showAxis("right", bool(known.any()))
        self.item.getAxis("right").setLogMode(False, False)

    def errors(self, run: _Trace) -> Any:
        """What is plotted of a run."""
        return run.column("error")

    def follow_theme(self) -> None:
        super().follow_theme()
        if self._psnr_view is not None:
            colour = self._panel.colours.text
            self.psnr_curve.setPen(colour, width=1, style=Qt.PenStyle.DashLine)
            self.item.getAxis("right").setLabel("PSNR (dB), dashed", color=colour)

    def _current(self) -> _Trace:
        return next(reversed(self.runs.values()))

    def _unique(self, name: str) -> str:
        names = (name if n == 1 else f"{name} ({n})" for n in range(1, len(self.runs) + 2))
        return next(candidate for candidate in names if candidate not in self.runs)

    def _change_axis(self) -> None:
        label = ("Iteration", "Seconds")[self.against.currentIndex()]
        self.set_axes(label, self.labels[1], log_y=True)
        self.redraw()

    def _fit_psnr_view(self) -> None:
        self._psnr_view.setGeometry(self.item.vb.sceneBoundingRect())
        self._psnr_view.linkedViewChanged(self.item.vb, self._psnr_view.XAxis)
