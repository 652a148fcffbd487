"""Two menus that depend on the rest of the model: unions of frames, and the solvers that apply."""

from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QMenu

from napari_proximal._catalog import find_tool
from napari_proximal.gui._frame._form import MenuControl, spell
from napari_proximal.gui._parts import Owned, Worker, button, row

if TYPE_CHECKING:
    from napari_proximal.gui._frame._tool_widget import ToolWidget


def _is_frame(name: str) -> bool:
    from napari_proximal.restoration import prior_kind

    return prior_kind(name).is_frame


class ModelMenus(Owned):
    """Finds the solvers that accept the current options, and offers only those in `solver`."""

    solvers_found = Signal(list)

    def __init__(self, panel: "ToolWidget", solver: Any = None) -> None:
        super().__init__(panel)
        self._panel, self._solver = panel, solver
        self._asked: Any = None
        self.worker = Worker(self)
        self._prior: Any = panel.form.controls.get("prior")
        if isinstance(self._prior, MenuControl):
            self._add_unions()
        panel.form.changed.connect(self.refresh)
        panel.data_changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        try:
            options = self._panel.form.values()
        except ValueError:
            return  # Run will say what is wrong.
        if "weight_map" in self._panel.inputs:
            control: Any = self._panel.inputs["weight_map"]
            options["weight_map"] = None if control.choice.layer is None else True
        for name in ("smoothing", "solver", "tol", "max_iter"):
            options.pop(name, None)
        problem = self._panel.problem_name(), options
        if problem != self._asked:
            self._asked, find = problem, find_tool(problem[0]).solvers
            self.worker.start(lambda _: find(options) if find else [], self._offer)

    def _offer(self, names: list[str]) -> None:
        if isinstance(self._solver, MenuControl):
            chosen = self._solver.get()
            self._solver.offer(["auto", *names])
            if chosen != self._solver.get():
                self._panel.bar.say(
                    f"{spell(chosen)} cannot solve this problem, so Solver is back on Auto.",
                    "warning",
                )
        self.solvers_found.emit(names)

    def _add_unions(self) -> None:
        self.join = button("+", "Join several frames into one prior.")
        self.join.setFixedWidth(26)
        self.frames = QMenu(self.join)
        self.join.setMenu(self.frames)
        for name in filter(_is_frame, self._prior.offered):
            if action := self.frames.addAction(spell(name)):
                action.setCheckable(True)
                action.setData(name)
        self.frames.aboutToShow.connect(self._tick_frames)
        self.frames.triggered.connect(self._toggle_frame)
        native = self._prior.native
        for rows in (self._panel.form.rows, self._panel.form.advanced.rows):
            if rows.indexOf(native) >= 0:
                holder: Any = row(self.join)
                rows.replaceWidget(native, holder)
                holder.layout().insertWidget(0, native, 1)
                self._prior.native = holder

    def _tick_frames(self) -> None:
        for action in self.frames.actions():
            action.setChecked(action.data() in self._prior.get().split("+"))

    def _toggle_frame(self, action: Any) -> None:
        names = list(filter(_is_frame, self._prior.get().split("+")))
        toggled = action.data()
        names = (
            [name for name in names if name != toggled] if toggled in names else [*names, toggled]
        )
        self._prior.set("+".join(names) or "auto")
