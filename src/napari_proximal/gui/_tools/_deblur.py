"""Deblur: with no PSF at hand, it is estimated, and shown as it forms."""

from typing import Any

from napari_proximal._core import Progress
from napari_proximal._running import Outcome
from napari_proximal.gui._frame import PsfPicker, SolverWidget, Task
from napari_proximal.gui._layers import VOLUMES, Drawing, drawn_window


class Deblur(SolverWidget):
    tool_name, suffix = "deblur", "deblurred"
    spoilt_by = ("denoise",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        picker = self.inputs["psf"]
        assert isinstance(picker, PsfPicker)
        self.picker = picker
        self._was_3d = False
        self.region = Drawing(self, "Region of the estimate", "add_rectangle")
        self.region.drawn.connect(self._take_region)
        self.region.dismissed.connect(self._forget_region)
        picker.region.toggled.connect(self._ask_region)
        picker.changed.connect(self._follow_psf)
        self.image.choice.changed.connect(self._follow_image)
        self.worker.progressed.connect(self._show_estimate_so_far)
        self._follow_psf()

    def run(self) -> None:
        self.picker.scale_image()
        super().run()

    def show_result(self, task: Task, outcome: Outcome, layers: list[Any]) -> None:
        if outcome.asked.get("psf") is None:
            self.picker.show_estimate(outcome.extras.get("psf"))

    def _show_estimate_so_far(self, progress: Progress) -> None:
        if progress.psf is not None:
            self.picker.show_estimate(progress.psf, is_final=progress.fraction == 1)

    def _follow_psf(self) -> None:
        """Switch to a volume when the PSF becomes 3D. The user may switch back."""
        is_3d, stack = self.picker.is_3d, self.image.stack
        if is_3d and not self._was_3d and stack.findData("volume") >= 0:
            self._was_3d = True
            stack.setCurrentIndex(stack.findData("volume"))
        self._was_3d = is_3d
        if self.picker.kind.currentData() != "estimate":
            self._forget_region()
        elif stack.currentData() in VOLUMES:  # Only a plane's blur can be estimated.
            stack.setCurrentIndex(stack.findData("planes"))

    def _follow_image(self) -> None:
        self._was_3d = False
        self._forget_region()
        self._follow_psf()

    def _ask_region(self, is_on: bool) -> None:
        if not is_on:
            self.region.remove()
            self.form.set_values({"psf_region": None})
            self.picker.note.say("")
            return
        with self.bar.reporting():
            self.region.start(self.image.source(one_plane=True))
            self.picker.note.say("Draw a rectangle round edges that should be sharp.")
        self.picker.region.setChecked(self.region.layer is not None)

    def _forget_region(self) -> None:
        self.picker.region.setChecked(False)

    def _take_region(self) -> None:
        with self.bar.reporting():
            rows, columns = drawn_window(self.region.layer, self.image.source(one_plane=True))
            corners = rows.start, columns.start, rows.stop, columns.stop
            self.form.set_values({"psf_region": corners})
            size = f"{rows.stop - rows.start}×{columns.stop - columns.start}"
            self.picker.note.say(f"The blur will be estimated from {size} pixels.")
