"""Saving, loading and copying the settings of a widget or of a result."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QApplication,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QMenu,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from napari_proximal._catalog import find_tool
from napari_proximal._core import Tool, methods_of
from napari_proximal.gui._frame._folder import NAME, RunOnFolder
from napari_proximal.gui._frame._results import RECIPE_FILTER, chain_of, is_result
from napari_proximal.gui._layers import record_of
from napari_proximal.gui._parts import Panel, RunBar, add_action, bring_up, wrapped
from napari_proximal.io import Chain, Recipe


class MethodsDialog(QDialog):
    """A paragraph for a paper, to edit and to copy."""

    def __init__(self, parent: QWidget, paragraph: str) -> None:
        super().__init__(parent)
        self.setWindowTitle("Methods")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.text = QPlainTextEdit(paragraph)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        self.copy = QPushButton("Copy")
        self.copy.clicked.connect(self._copy)
        buttons.addButton(self.copy, QDialogButtonBox.ButtonRole.ActionRole)
        column = QVBoxLayout(self)
        column.addWidget(self.text)
        column.addWidget(buttons)
        self.resize(620, 360)

    def _copy(self) -> None:
        self.text.selectAll()
        self.text.copy()


class StepsButton(QPushButton):
    """A menu for the steps that made the selected result. `planned` gives those of the panel."""

    def __init__(self, panel: Panel, planned: Callable[[], Chain]) -> None:
        super().__init__("Recipe ▾")
        self._panel, self._planned = panel, planned
        self.setToolTip(wrapped("Save the steps, describe them, or run them on a folder."))
        self.entries = QMenu(self)
        self._add_entries()
        self.entries.aboutToShow.connect(self._enable_entries)
        self.setMenu(self.entries)

    def save_steps(self, path: str | Path) -> None:
        """Save all the steps that made the selected result, as one recipe."""
        with self._bar.reporting():
            chain = chain_of(self._selected)
            chain.save(path, overwrite=True)
            self._bar.add(f"Saved {Path(path).name}: {chain}.")

    def show_methods(self) -> MethodsDialog:
        """Open a paragraph on how the selected result was made."""
        dialog = MethodsDialog(self, methods_of(record_of(self._selected).steps))
        dialog.open()
        return dialog

    def run_on_folder(self) -> None:
        """Hand over the steps of the selected result, or else those of this panel."""
        with self._bar.reporting():
            chain = chain_of(self._selected) if self._has_steps else self._planned()
            bring_up(self._panel.viewer, NAME, RunOnFolder).set_chain(chain)

    @property
    def _bar(self) -> Any:
        return self._panel.findChild(RunBar)

    @property
    def _selected(self) -> Any:
        return self._panel.viewer.layers.selection.active

    @property
    def _has_steps(self) -> bool:
        return self._selected is not None and bool(record_of(self._selected).steps)

    def _add_entries(self) -> None:
        self.steps_entry = add_action(self.entries, "Save these steps…", self._ask_save_steps)
        self.methods_entry = add_action(self.entries, "Methods…", self.show_methods)
        add_action(self.entries, f"{NAME}…", self.run_on_folder)

    def _enable_entries(self) -> None:
        self.steps_entry.setEnabled(self._has_steps)
        self.methods_entry.setEnabled(self._has_steps)

    def _ask_save_steps(self) -> None:
        suggestion = "-".join(step.tool for step in record_of(self._selected).steps) + ".json"
        name, _ = QFileDialog.getSaveFileName(self, "Save the steps", suggestion, RECIPE_FILTER)
        if name:
            self.save_steps(name)


class RecipeButton(StepsButton):
    """A menu for the widget's settings, and for those of the selected result.

    `get_settings` gives the tool's keyword arguments, and `set_settings` takes them. `get_files`
    gives the file that each data argument was read from, where there is one; `stack` is the menu of
    ways to take a stack. Messages go to the panel's RunBar.
    """

    def __init__(
        self,
        panel: Panel,
        tool: Tool,
        get_settings: Callable[[], dict[str, Any]],
        set_settings: Callable[[Mapping[str, Any]], None],
        get_files: Callable[[], dict[str, str]] = dict,
        stack: QComboBox | None = None,
    ) -> None:
        super().__init__(panel, lambda: Chain([self.recipe()]))
        self.tool, self._stack = tool, stack
        self._get, self._set, self._get_files = get_settings, set_settings, get_files
        self.setToolTip(
            wrapped(
                "Save or load settings, copy them as Python or a command, or run them on a folder."
            )
        )

    def _add_entries(self) -> None:
        add_action(self.entries, "Load recipe…", self._ask_load)
        self._add_exports(self.entries, of_result=False)
        self.entries.addSeparator()
        self.result_entries = QMenu("Of the selected result", self.entries)
        self.entries.addMenu(self.result_entries)
        self._add_exports(self.result_entries, of_result=True)
        add_action(self.entries, "Back to the defaults", self.reset)
        self.entries.addSeparator()
        super()._add_entries()

    def recipe(self, of_result: bool = False) -> Recipe:
        if not of_result:
            stack = self._stack.currentData() if self._stack is not None else None
            stack = (stack or "").removeprefix("one ")
            stack = stack if stack in ("volume", "frames", "bands") else "planes"
            return Recipe(self.tool.name, self._get(), stack)
        if not is_result(layer := self._selected):
            raise ValueError("Select a layer that one of Proximal's tools made.")
        made = record_of(layer)
        return Recipe(str(made.tool), layer.metadata["settings"], made.stack)

    def save(self, path: str | Path, of_result: bool = False) -> None:
        with self._bar.reporting():
            self.recipe(of_result).save(path, overwrite=True)
            self._bar.add(f"Saved {Path(path).name}.")

    def load(self, path: str | Path) -> None:
        with self._bar.reporting():
            chain = Chain.load(path)
            recipe = next((s for s in chain.steps if s.tool == self.tool.name), chain.steps[0])
            if recipe.tool != self.tool.name:
                wanted = recipe.tool.replace("_", " ").capitalize()
                raise ValueError(f"{Path(path).name} is a recipe for {wanted}. Load it there.")
            self.take(recipe)
            part = f"the {recipe.tool} step of " if len(chain.steps) > 1 else ""
            self._bar.say(f"Loaded {part}{Path(path).name}.")

    def take(self, recipe: Recipe) -> None:
        """Show a recipe of this tool in the widget."""
        self._set(self._defaults() | recipe.settings)
        stack = self._stack
        if stack is not None and recipe.stack != "planes" and stack.findData(recipe.stack) >= 0:
            stack.setCurrentIndex(stack.findData(recipe.stack))

    def reset(self) -> None:
        with self._bar.reporting():
            self._set({k: v for k, v in self._defaults().items() if not self._is_data(k)})

    def copy_python(self, of_result: bool = False) -> None:
        with self._bar.reporting():
            self._copy(self.recipe(of_result).python_call())

    def copy_command(self, of_result: bool = False) -> None:
        with self._bar.reporting():
            files = {} if of_result else self._get_files()
            recipe = self.recipe(of_result)
            names = [parameter.name for parameter in find_tool(recipe.tool).subjects]
            if names == ["images"]:
                names = [
                    f"view{n + 1}" for n in range(max(len(recipe.settings.get("psfs") or ()), 2))
                ]
            inputs = [files.pop(name, name.upper()) for name in names if name != "positions"]
            if recipe.settings.get("displacement"):
                files.setdefault("positions", "POSITIONS_FILE")
            self._copy(recipe.command_line(inputs, files=files))

    def _is_data(self, name: str) -> bool:
        return self.tool.parameters[name].option.role is not None

    def _defaults(self) -> dict[str, Any]:
        parameters = self.tool.parameters.values()
        optional = (p for p in parameters if p.keyword_only or not self._is_data(p.name))
        return {p.name: p.default for p in optional if not p.option.transient}

    def _add_exports(self, menu: QMenu, of_result: bool) -> None:
        add_action(menu, "Save recipe…", self._ask_save, of_result)
        add_action(menu, "Copy Python call", self.copy_python, of_result)
        add_action(menu, "Copy command line", self.copy_command, of_result)

    def _enable_entries(self) -> None:
        self.result_entries.setEnabled(is_result(self._selected))
        super()._enable_entries()

    def _copy(self, text: str) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(text)
        self._bar.add("Copied to the clipboard.")

    def _ask_save(self, of_result: bool) -> None:
        suggestion = f"{self.tool.name}.json"
        name, _ = QFileDialog.getSaveFileName(self, "Save the recipe", suggestion, RECIPE_FILTER)
        if name:
            self.save(name, of_result)

    def _ask_load(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load a recipe", "", RECIPE_FILTER)[0]:
            self.load(name)
