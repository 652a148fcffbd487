"""Destripe, whose angle may be drawn."""

from typing import Any

import numpy as np

from napari_proximal.gui._frame import SolverWidget
from napari_proximal.gui._layers import Drawing, drawn_line, read_layer
from napari_proximal.gui._parts import add_row, button

_REACH = 512  # Pixels around the line, in which its angle is made exact.


class Destripe(SolverWidget):
    tool_name, suffix = "destripe", "destriped"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._angle: Any = self.form.controls["angle"]
        purpose = "Draw a line along a stripe. The exact angle is found near it."
        self.draw = button("Draw along a stripe", purpose, self._start_drawing)
        below = self.form.rows.getWidgetPosition(self._angle.native)[0] + 1
        add_row(self.form.rows, "", self.draw, purpose, below)
        self.line = Drawing(self, "Stripe", "add_line")
        self.line.drawn.connect(self._measure)

    def _start_drawing(self) -> None:
        with self.bar.reporting():
            if self.image.layer is None:
                raise ValueError("Choose an image first.")
            self.line.start(read_layer(self.image.layer, self.viewer))
            self.bar.say("Draw a line along one of the stripes.")

    def _measure(self) -> None:
        from napari_proximal.restoration import angle_along

        if self.image.layer is None:
            return
        with self.bar.reporting():
            source = read_layer(self.image.layer, self.viewer)
            line = drawn_line(self.line.layer, source)
            centre = np.clip(line.mean(axis=0), 0, source.shape[-2:]).astype(int)
            rows, columns = (slice(max(at - _REACH, 0), at + _REACH) for at in centre)
            part = source.crop((rows, columns))
            self.worker.start(
                lambda _: angle_along(part.array(), line, part.channel_axis), self._show_angle
            )

    def _show_angle(self, angle: float) -> None:
        self._angle.set(angle)
        self.line.remove()
        self.bar.say(f"The stripes run at {angle:g}°. Press Run.")
