"""The Noise tab: what the latest run removed, against the noise that it measured."""

from qtpy.QtWidgets import QComboBox

from napari_proximal.gui._frame._removed import RemovedNoise
from napari_proximal.gui._parts import Note, Panel, Plot, narrow, wrapped

_WAITING = "After a run, this shows what it removed beside the noise that it measured."
_TOO_MUCH = 1.1


class NoisePlot(Plot):
    def __init__(self, panel: Panel) -> None:
        super().__init__(panel, "", "")
        self.removed: RemovedNoise | None = None
        self.view.setToolTip(
            wrapped(
                "The data minus the result, and noise of the kind and level that the run measured "
                "or was given. Where the first lies above the second, detail was removed too. "
                "Where it lies below, noise was left to keep detail, as usual at low frequencies."
            )
        )
        self.against = narrow(QComboBox(), ["Spectrum", "By brightness"])
        self.against.setToolTip("What the horizontal axis shows.")
        self.against.currentIndexChanged.connect(self._draw)
        self.toolbar.insertWidget(0, self.against, 100)
        self.reading = Note(faint=True)
        self.layout().insertWidget(0, self.reading)  # type: ignore[union-attr]
        self.layout().insertStretch(1)  # type: ignore[union-attr]
        self.show_removed(None)

    def show_removed(self, removed: RemovedNoise | None, otherwise: str = _WAITING) -> None:
        self.removed = removed
        for widget in (self.view, self.against, self.save_button):
            widget.setVisible(removed is not None)
        if removed is None:
            self.reading.say(otherwise)
        elif removed.ratio > _TOO_MUCH:
            self.reading.say(f"Removed {removed.ratio:.2f}× the noise, so detail too.", "warning")
        else:
            self.reading.say(f"Removed {removed.ratio:.2f}× the noise measured.")
        self._draw()

    def _draw(self) -> None:
        self.clear()
        if self.removed is not None:
            plot = list(self.removed.plots.values())[self.against.currentIndex()]
            self.set_axes(plot.x_label, plot.y_label)
            for name, (x, y) in plot.curves.items():
                self.set_curve(name, x, y)
            self.item.enableAutoRange()
            self.item.setYRange(0, max(y.max(initial=0) for _, y in plot.curves.values()) or 1)
