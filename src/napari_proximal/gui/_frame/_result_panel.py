"""A panel whose Run adds layers, and what can be done with those: compare, save, export."""

from typing import Any

from qtpy.QtWidgets import QWidget

from napari_proximal.gui._frame._results import (
    add_results,
    compare_with_source,
    has_source,
    is_result,
    lineage,
)
from napari_proximal.gui._layers import LayerData, channels_of
from napari_proximal.gui._parts import Panel, RunBar, Worker, button, explain, row


class ResultPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._latest: Any = None
        self.worker = Worker(self)
        self.bar = RunBar(self.worker)
        self.bar.run.clicked.connect(self.run)
        self.bar.buttons.addWidget(self.manual_button())
        self.footer.addWidget(self.bar)

    def run(self) -> None:
        raise NotImplementedError

    def add_actions(self, recipes: QWidget) -> None:
        """Add the row of buttons under Run, which ends with this menu."""
        self.compare = button(
            "Compare",
            "Drag a curtain between the selected result (or else the latest) and its source.",
            self._compare,
        )
        self.save = button(
            "Save…",
            "Save the selected result (or else the latest), with all its channels.",
            self._save,
        )
        self.figure = button(
            "Figure…",
            "Export the selected result (or else the latest) beside its source, with an inset and "
            "a scale bar, as PNG, PDF or SVG.",
            self._export_figure,
        )
        ResultPanel._enable_actions(self)  # A subclass has yet to make its own buttons.
        self.actions_row = row(self.compare, self.save, self.figure, recipes)
        self.footer.addWidget(self.actions_row)
        self.listen(self.viewer.layers.selection.events.active, self._enable_actions)
        self.listen(self.viewer.layers.events.removed, self._notice_removal)

    def add_layers(self, layers: list[LayerData], origin: Any, draft: Any = None) -> list[Any]:
        """Add results that came from the layer `origin` refers to. The last is the main one."""
        added = add_results(self.viewer, layers, origin, draft)
        self._latest = added[-1]
        self._enable_actions()
        return added

    def release(self) -> None:
        super().release()
        self._latest = None

    def _result(self) -> Any:
        selected = self.viewer.layers.selection.active
        return selected if has_source(selected) or is_result(selected) else self._latest

    def _compare(self) -> None:
        with self.bar.reporting():
            compare_with_source(self.viewer, self._result())

    def _save(self) -> None:
        from napari_proximal.gui._files import ask_to_save

        try:
            if report := ask_to_save(self, channels_of(self._result(), self.viewer)):
                self.bar.add(report)
        except (ValueError, OSError, MemoryError) as error:
            self.bar.add(explain(error), "error")

    def plots_of(self, result: Any) -> dict[str, Any]:
        """The plots that a figure of `result` may include, by name."""
        return {}

    def _export_figure(self) -> None:
        from napari_proximal.gui._compare import FigureDialog

        with self.bar.reporting():
            result = self._result()
            FigureDialog(
                self, lineage(self.viewer, result)[-3:], plots=self.plots_of(result)
            ).open()

    def _notice_removal(self, event: Any) -> None:
        if event.value is self._latest:
            self._latest = None
        self._enable_actions()

    def _enable_actions(self, _: Any = None) -> None:
        result = self._result()
        self.compare.setEnabled(has_source(result))
        for action in (self.save, self.figure):
            action.setEnabled(result is not None)
