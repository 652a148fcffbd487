"""Two layers shown together on the canvas."""

from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from napari.layers import Image
from napari.utils import Colormap
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QWidget

from napari_proximal._core.types import Array
from napari_proximal.gui._compare import _frames, _stage
from napari_proximal.gui._compare._caption import Caption
from napari_proximal.gui._compare._curtain import Curtain
from napari_proximal.gui._compare._plane import Grid, Plane, common_box
from napari_proximal.gui._drawing import keeping_selection
from napari_proximal.gui._layer_choice import TEMPORARY
from napari_proximal.gui._regions import camera_of
from napari_proximal.gui._worker import Worker

Mode: TypeAlias = Literal["curtain", "flicker", "checkerboard", "difference", "side by side"]

_SIGNED = Colormap(["#053061", "#4393c3", "#f7f7f7", "#d6604d", "#67001f"], name="blue-white-red")
_LOOK_EVENTS = ("contrast_limits", "gamma", "colormap")
_GROUND_EVENTS = ("data", "scale", "translate", "rotate", "shear", "affine", "units")
# The comparison on show in each viewer: a second one ends the first.
_current: dict[int, "Comparison"] = {}


class Comparison(QObject):
    """Hides two layers and shows a picture made of both, until `stop` puts everything back.

    `changed` fires when the pixels to compare are other ones, `said` with what stands in the way
    (or nothing), and `stopped` when the comparison ends, for whatever reason.
    """

    changed = Signal()
    said = Signal(str)
    stopped = Signal()

    def __init__(self, viewer: Any, parent: QWidget) -> None:
        super().__init__(parent)
        self.layers: tuple[Any, ...] = ()
        self.planes: tuple[Plane, ...] = ()
        self.mode: Mode | None = None
        self.squares = 8
        self.shows_second = False
        self.caption = Caption(parent)
        self._viewer, self._widget = viewer, parent
        self._worker = Worker(parent)
        self._worker.failed.connect(self.said)
        self._curtain = Curtain(viewer, self._compose)
        self._loan = _stage.Loan()
        self._links: list[tuple[Any, Any]] = []
        self._own: list[Any] = []
        self._selected: list[Any] = []
        self._covers_others = True
        self._asked: Grid | None = None
        self._drawn: tuple[Grid, list[Array]] | None = None
        self._shown: Any = None
        self._ground_moved = False
        # Events come in bursts, and some while napari is editing its list of layers.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._update)

    @property
    def busy(self) -> bool:
        """Whether the canvas has yet to catch up."""
        return self._soon.isActive() or self._worker.busy

    def show(self, first: Any, second: Any, mode: Mode, *, covers_others: bool = True) -> None:
        """Start, or go on in another mode. Unless `covers_others`, higher layers stay on top."""
        if (first, second) == self.layers and mode == self.mode:
            return
        if first is second:
            raise ValueError("Choose two different layers to compare.")
        other = _current.get(id(self._viewer))
        if other is not None and other is not self:
            other.stop()
        planes = self._read(first, second)
        self._ground = common_box(*planes)
        is_new = (first, second) != self.layers
        self._clear()
        _current[id(self._viewer)] = self
        self.layers, self.planes, self.mode = (first, second), planes, mode
        self._covers_others = covers_others
        self._set_stage()
        self._update()
        if is_new:
            self.changed.emit()

    def flip(self) -> None:
        """In flicker mode, show the other layer."""
        self.shows_second = not self.shows_second
        self._compose()

    def set_squares(self, count: int) -> None:
        self.squares = count
        self._compose()

    def stop(self) -> None:
        if self.mode is not None:
            self._clear()
            self.layers, self.planes, self.mode = (), (), None
            del _current[id(self._viewer)]
            self.stopped.emit()

    def _read(self, first: Any, second: Any) -> tuple[Plane, Plane]:
        if self._viewer.dims.ndisplay != 2:
            raise ValueError("Layers are compared plane by plane. Switch the viewer to 2D.")
        return Plane(first, self._viewer), Plane(second, self._viewer)

    def _set_stage(self) -> None:
        viewer, apart = self._viewer, self.mode == "side by side"
        self._selected = list(viewer.layers.selection)
        self._axes = viewer.dims.displayed, viewer.dims.ndim
        self._loan.set(_stage.grid_mode_of(viewer), enabled=False)
        for layer in viewer.layers:
            if layer in self.layers or (apart and not layer.metadata.get(TEMPORARY)):
                self._loan.set(layer, visible=False)
        camera = camera_of(viewer)
        self._listen(camera.events, ("center", "zoom"), self._on_view)
        self._listen(viewer.layers.events, ("removed",), self._on_view)
        if hasattr(viewer, "canvas"):
            self._listen(viewer.canvas.events, ("size",), self._on_view)
        self._listen(viewer.dims.events, ("point", "current_step"), self._on_step)
        self._listen(viewer.dims.events, ("order", "ndisplay", "ndim"), self._on_ground)
        self._point = self._hidden_point()
        for layer in self.layers:
            self._listen(layer.events, _LOOK_EVENTS, self._on_look)
            self._listen(layer.events, _GROUND_EVENTS, self._on_ground)
        viewer.mouse_drag_callbacks.append(self._curtain.drag)

    def _clear(self) -> None:
        if self.mode is None:
            return
        viewer = self._viewer
        self._soon.stop()
        self._worker.drop()
        while self._links:
            emitter, callback = self._links.pop()
            emitter.disconnect(callback)
        if self._curtain.drag in viewer.mouse_drag_callbacks:
            viewer.mouse_drag_callbacks.remove(self._curtain.drag)
        self._curtain.hide()
        self.caption.clear()
        selected = [layer for layer in viewer.layers.selection if layer not in self._own]
        _stage.grid_mode_of(viewer).enabled = False
        while self._own:
            if (layer := self._own.pop()) in viewer.layers:
                viewer.layers.remove(layer)
        self._loan.give_back()
        _stage.select(viewer, selected or self._selected)
        self._asked = self._drawn = self._shown = None
        self._ground_moved = False

    def _listen(self, events: Any, names: tuple[str, ...], callback: Any) -> None:
        for name in names:
            events[name].connect(callback)
            self._links.append((events[name], callback))

    def _hidden_point(self) -> list[float]:
        dims = self._viewer.dims
        return [dims.point[axis] for axis in dims.not_displayed]

    def _on_view(self, _event: Any) -> None:
        self._soon.start()

    def _on_look(self, _event: Any) -> None:
        self._asked = None
        self._soon.start()

    def _on_step(self, event: Any) -> None:
        if self._hidden_point() != self._point:
            self._on_ground(event)

    def _on_ground(self, event: Any) -> None:
        self._ground_moved = True
        self._on_look(event)

    def _update(self) -> None:
        viewer = self._viewer
        if any(layer not in viewer.layers for layer in (*self.layers, *self._own)):
            return self.stop()
        if self._ground_moved and not self._follow_ground():
            return None
        dot = 1 / (camera_of(viewer).zoom * self._widget.devicePixelRatioF())
        first, second = self.planes
        grid = _frames.grid_for_view(first, second, _stage.view_box(viewer), dot, self._asked)
        # A drawing under way is left to finish, or a steady pan would never show one.
        if grid is not self._asked and not self._worker.busy:
            self._asked = grid
            looks = None if self.mode == "difference" else list(map(_frames.Look.of, self.layers))
            self._worker.start(partial(_draw, self.planes, looks, grid), self._take)
        return self._compose()

    def _follow_ground(self) -> bool:
        """Read the layers again. Tell whether the stage that is set still serves."""
        self._ground_moved, self._point = False, self._hidden_point()
        layers, mode, dims = self.layers, self.mode, self._viewer.dims
        try:
            if mode is not None and self._axes != (dims.displayed, dims.ndim):
                self.stop()
                self.show(layers[0], layers[1], mode, covers_others=self._covers_others)
                return False
            self.planes = self._read(*layers)
            self._ground = common_box(*self.planes)
        except ValueError as error:
            self.said.emit(str(error))
        else:
            self.said.emit("")
            self.changed.emit()
        return self.mode is not None

    def _take(self, drawn: tuple[Grid, list[Array]]) -> None:
        self._drawn, self._shown = drawn, None
        self._compose()
        self._soon.start()

    def _compose(self) -> None:
        if self._drawn is None or any(layer not in self._viewer.layers for layer in self._own):
            return
        grid, pictures = self._drawn
        first, second = (layer.name for layer in self.layers)
        state: Any = True
        caption = first, second
        if self.mode == "curtain":
            edge = grid.box[0, 1]
            state = round((self._curtain.position(self._ground) - edge) / grid.cell[1])
        elif self.mode == "flicker":
            state, caption = self.shows_second, (second if self.shows_second else first, "")
        elif self.mode == "checkerboard":
            state, caption = self.squares, (f"Top left square: {first}", f"Next square: {second}")
        elif self.mode == "difference":
            caption = f"{second} − {first}", ""
        if state != self._shown:
            self._shown = state
            self._display(grid, self._arrange(grid, pictures, state))
            self.caption.show(*caption)
        if self.mode == "curtain":
            x = edge + state * grid.cell[1]
            self._curtain.draw(self._own[-1], _stage.Placement(self._viewer), x, self._ground)

    def _arrange(self, grid: Grid, pictures: list[Array], state: int) -> list[Array]:
        if self.mode == "curtain":
            cut = max(state, 0)
            return [np.concatenate([pictures[0][:, :cut], pictures[1][:, cut:]], axis=1)]
        if self.mode == "flicker":
            return [pictures[state]]
        if self.mode == "checkerboard":
            side = (self._ground[1] - self._ground[0]).max() / state
            return [_frames.checkerboard(pictures[0], pictures[1], grid, self._ground[0], side)]
        return pictures

    def _display(self, grid: Grid, pictures: list[Array]) -> None:
        placement = _stage.Placement(self._viewer)
        scale, translate = placement.scale(grid.cell), placement.positions(grid.origin)
        if not self._own:
            return self._add_layers(placement, pictures, scale=scale, translate=translate)
        for layer, picture in zip(self._own, pictures, strict=False):
            if (layer.translate != translate).any() or (layer.scale != scale).any():
                layer.scale, layer.translate = scale, translate
            layer.data = placement.array(picture)
        return None

    def _add_layers(self, placement: _stage.Placement, pictures: list[Array], **place: Any) -> None:
        viewer, apart = self._viewer, self.mode == "side by side"
        look: dict[str, Any] = {"rgb": True}
        if self.mode == "difference":
            limit = _frames.spread(pictures[0])
            look = {"rgb": False, "colormap": _SIGNED, "contrast_limits": (-limit, limit)}
        names = ["Left", "Right"] if apart else ["Comparison" if look["rgb"] else "Difference"]
        self._own = [
            Image(placement.array(picture), name=name, **look, **place, **placement.units)
            for name, picture in zip(names, pictures, strict=True)
        ]
        if self.mode == "curtain":
            self._own.append(self._curtain.new_layer(placement))
        under = [
            index
            for index, layer in enumerate(viewer.layers)
            if layer in self.layers or (self._covers_others and isinstance(layer, Image))
        ]
        # In a grid, older napari counts hidden layers too: the first two places are the sure ones.
        for index, layer in enumerate(self._own, 0 if apart else max(under) + 1):
            layer.metadata[TEMPORARY] = True
            with keeping_selection(viewer):
                viewer.layers.insert(
                    index if isinstance(layer, Image) else len(viewer.layers), layer
                )
        if self.mode == "difference":
            _stage.select(viewer, self._own)  # Its values and its contrast are then at hand.
        if apart:
            view = _stage.view_box(viewer)
            self._loan.set(_stage.grid_mode_of(viewer), shape=(1, 2), stride=1, spacing=4)
            _stage.grid_mode_of(viewer).enabled = True
            if (view[0] <= self._ground[0]).all() and (view[1] >= self._ground[1]).all():
                self._loan.remember(camera_of(viewer), "zoom", "center")
                viewer.reset_view()


def _draw(
    planes: tuple[Plane, ...], looks: list[_frames.Look] | None, grid: Grid, _job: Any
) -> tuple[Grid, list[Array]]:
    if looks is None:
        return grid, [_frames.difference(*(plane.sample(grid) for plane in planes))]
    return grid, [look.paint(plane.sample(grid)) for look, plane in zip(looks, planes, strict=True)]
