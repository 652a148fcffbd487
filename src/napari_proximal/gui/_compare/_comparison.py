"""Two layers shown together on the canvas, with one contrast if they are linked."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from napari_proximal._core import Array
from napari_proximal.gui._compare._curtain import Curtain
from napari_proximal.gui._compare._frames import Look, composite, difference, grid_for_view
from napari_proximal.gui._compare._plane import Grid, Plane, common_box
from napari_proximal.gui._compare._screen import COMPOSED, Mode, Screen
from napari_proximal.gui._layers import Overrides, channels_of
from napari_proximal.gui._parts import Owned, Worker, delayed
from napari_proximal.gui._versions import camera_of, view_box, view_events

_LOOK_EVENTS = ("contrast_limits", "gamma", "colormap", "name")
_GEOMETRY_EVENTS = ("data", "scale", "translate", "rotate", "shear", "affine", "units")
# The comparison on show in each viewer: a second one ends the first.
_current: dict[int, "LayerComparison"] = {}


class LayerComparison(Owned):
    """Keeps a picture of two layers in step with them and with the view, until `stop`.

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
        self.pairs: list[tuple[Any, Any]] = []  # The two layers, or all the channels on show.
        self.mode: Mode | None = None
        self.squares = 8
        self.shows_second = False
        self._viewer, self._widget = viewer, parent
        self._worker = Worker(self)
        self._worker.failed.connect(self.said)
        self._curtain = Curtain(viewer, self._compose)
        self._screen: Screen | None = None
        self._links: list[tuple[Any, Any]] = []
        self._asked: Grid | None = None
        self._drawn: tuple[Grid, list[Array]] | None = None
        self._channel_planes: dict[Any, Plane] = {}
        self._has_moved = False
        # Events come in bursts, and some while napari is editing its list of layers.
        self._soon = delayed(self, self._update)
        self.destroyed.connect(partial(_forget, id(viewer), id(self)))

    @property
    def busy(self) -> bool:
        """Whether the canvas has yet to catch up."""
        return self._soon.isActive() or self._worker.busy

    def owns(self, layer: Any) -> bool:
        """Whether `layer` is one of those through which the comparison is seen."""
        return self._screen is not None and layer in self._screen.own

    def show(self, first: Any, second: Any, mode: Mode) -> None:
        """Start, or go on in another mode."""
        is_new = (first, second) != self.layers
        if not is_new and (mode == self.mode or {mode, self.mode} <= set(COMPOSED)):
            self.mode = mode
            self._compose()
            return
        if first is second:
            raise ValueError("Choose two different layers to compare.")
        if (other := _current.get(id(self._viewer), self)) is not self:
            other.stop()
        planes = self._read(first, second)
        self._ground = common_box(*planes)
        self._clear()
        _current[id(self._viewer)] = self
        self.layers, self.planes, self.mode = (first, second), planes, mode
        self.pairs = _channel_pairs(first, second, self._viewer)
        self._screen = Screen(self._viewer, self._widget, self.layers, self.pairs)
        self._read_channels()
        self._watch()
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
            self.layers, self.planes, self.pairs, self.mode = (), (), [], None
            _forget(id(self._viewer), id(self))
            self.stopped.emit()

    def _read(self, first: Any, second: Any) -> tuple[Plane, Plane]:
        if self._viewer.dims.ndisplay != 2:
            raise ValueError("Layers are compared plane by plane. Switch the viewer to 2D.")
        return Plane(first, self._viewer), Plane(second, self._viewer)

    def _read_channels(self) -> None:
        self._channel_planes = {one: Plane(one, self._viewer) for two in self.pairs for one in two}

    def _watch(self) -> None:
        viewer = self._viewer
        self._axes, self._point = self._world_axes(), self._hidden_point()
        watched = [
            (viewer.layers, ("removed",), self._on_view),
            (viewer.dims, ("point", "current_step"), self._on_step),
            (viewer.dims, ("order", "ndisplay", "ndim"), self._on_geometry),
            *((layer, _LOOK_EVENTS, self._on_look) for pair in self.pairs for layer in pair),
            *((layer, _GEOMETRY_EVENTS, self._on_geometry) for layer in self.layers),
        ]
        self._links = [(model.events[n], slot) for model, names, slot in watched for n in names]
        self._links += [(emitter, self._on_view) for emitter in view_events(viewer)]
        for emitter, slot in self._links:
            emitter.connect(slot)
        viewer.mouse_drag_callbacks.append(self._curtain.drag)

    def _clear(self) -> None:
        screen, self._screen = self._screen, None
        if screen is not None:
            self._soon.stop()
            self._worker.drop()
            while self._links:
                emitter, slot = self._links.pop()
                emitter.disconnect(slot)
            self._viewer.mouse_drag_callbacks.remove(self._curtain.drag)
            self._curtain.drawn_at = self._asked = self._drawn = None
            self._has_moved, self._channel_planes = False, {}
            screen.clear()

    def _world_axes(self) -> tuple[Any, ...]:
        """What the comparison's own layers are made for: they are made anew when it changes."""
        dims = self._viewer.dims
        return dims.displayed, dims.ndim, [str(layer.units) for layer in self.layers]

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
            self._on_geometry(event)

    def _on_geometry(self, event: Any) -> None:
        self._has_moved = True
        self._on_look(event)

    def _update(self) -> None:
        if self._screen is None or not self._screen.is_whole:
            return self.stop()
        if self._has_moved and not self._follow_geometry():
            return None
        dot = 1 / (camera_of(self._viewer).zoom * self._widget.devicePixelRatioF())
        first, second = self.planes
        grid = grid_for_view(first, second, view_box(self._viewer), dot, self._asked)
        # A drawing under way is left to finish, or a steady pan would never show one.
        if grid is not self._asked and not self._worker.busy:
            self._asked = grid
            if self.mode == "difference":
                self._worker.start(partial(_draw_difference, self.planes, grid), self._take)
            else:
                sides = [
                    [(self._channel_planes[layer], Look.of(layer)) for layer in side]
                    for side in zip(*self.pairs, strict=True)
                ]
                self._worker.start(partial(_draw, sides, grid), self._take)
        return self._compose()

    def _follow_geometry(self) -> bool:
        """Read the layers again. False if the comparison was restarted or has ended."""
        self._has_moved, self._point = False, self._hidden_point()
        layers, mode = self.layers, self.mode
        try:
            if mode is not None and self._axes != self._world_axes():
                self._clear()
                self.layers = ()
                self.show(layers[0], layers[1], mode)
                return False
            self.planes = self._read(*layers)
            self._read_channels()
            self._ground = common_box(*self.planes)
            problem = ""
        except ValueError as error:
            problem = str(error)
        if self._screen is None:
            self.stop()
        else:
            self.changed.emit()
        self.said.emit(problem)
        return self.mode is not None

    def _take(self, drawn: tuple[Grid, list[Array]]) -> None:
        self._drawn = drawn
        self._update()

    def _compose(self) -> None:
        screen, mode = self._screen, self.mode
        if screen is None or mode is None or self._drawn is None or not screen.is_whole:
            return
        grid, pictures = self._drawn
        setting, x = self.squares if mode == "checkerboard" else int(self.shows_second), None
        if mode == "curtain":  # It stops on the edge of a cell, where the pictures meet.
            column = (self._curtain.position(self._ground) - grid.box[0, 1]) / grid.cell[1]
            setting = int(np.clip(round(column), 0, grid.shape[1]))
            x = grid.box[0, 1] + round(column) * grid.cell[1]
        screen.show(mode, grid, pictures, self._ground, setting)
        screen.show_line(self._curtain, x, self._ground)


def _forget(viewer: int, comparison: int, *_: Any) -> None:
    if id(_current.get(viewer)) == comparison:
        del _current[viewer]


def _channel_pairs(first: Any, second: Any, viewer: Any) -> list[tuple[Any, Any]]:
    """The same channel of two images brings their other channels along, but for hidden ones."""
    ones, others = channels_of(first, viewer), channels_of(second, viewer)
    if len(ones) != len(others) or ones.index(first) != others.index(second) or second in ones:
        return [(first, second)]
    pairs = zip(ones, others, strict=True)
    return [(a, b) for a, b in pairs if a is first or a.visible or b.visible]


def _draw(sides: list[list[tuple[Plane, Look]]], grid: Grid, _job: Any) -> tuple[Grid, list[Array]]:
    return grid, [
        composite([look.paint(plane.sample(grid)) for plane, look in side]) for side in sides
    ]


def _draw_difference(planes: tuple[Plane, ...], grid: Grid, _job: Any) -> tuple[Grid, list[Array]]:
    return grid, [difference(*(plane.sample(grid) for plane in planes))]


def have_like_ranges(first: Any, second: Any) -> bool:
    """Whether one contrast can show both layers: bytes beside values in [0, 1] cannot."""
    lows, highs = zip(first.contrast_limits, second.contrast_limits, strict=True)
    return bool(min(highs) - max(lows) > 0.1 * (max(highs) - min(lows)))


class ContrastLink:
    """Gives two layers the span of their limits and the first's gamma; each then follows."""

    def __init__(self, first: Any, second: Any) -> None:
        self._layers = first, second
        self._overrides = Overrides()
        self._copying = False
        for layer in self._layers:
            # Limits first: setting them may widen the range.
            self._overrides.remember(layer, "contrast_limits", "contrast_limits_range", "gamma")
            layer.events.contrast_limits.connect(self._follow)
            layer.events.gamma.connect(self._follow)
        lows, highs = zip(first.contrast_limits, second.contrast_limits, strict=True)
        first.contrast_limits = min(lows), max(highs)
        self._copy(first, second)

    def release(self) -> None:
        for layer in self._layers:
            layer.events.contrast_limits.disconnect(self._follow)
            layer.events.gamma.disconnect(self._follow)
        self._overrides.restore()

    def _follow(self, event: Any) -> None:
        if not self._copying:
            self._copy(*self._layers[:: 1 if event.source is self._layers[0] else -1])

    def _copy(self, leader: Any, follower: Any) -> None:
        self._copying = True
        try:
            follower.contrast_limits = leader.contrast_limits
            follower.gamma = leader.gamma
        finally:
            self._copying = False
