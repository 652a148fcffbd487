"""The advice in a message, as buttons that follow it."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtWidgets import QPushButton

from napari_proximal.gui._frame._form import Form
from napari_proximal.gui._parts import Owned, RunBar, button

# The words of a piece of advice; its button; the option, and its new value from the present one.
_ADVICE: tuple[tuple[str, str, str, Callable[[Any], Any]], ...] = (
    ("raise the smoothing", "Smooth more", "smoothing", lambda now: 2 * now),
    ("less smoothing", "Smooth less", "smoothing", lambda now: now / 2),
    ("set the noise to outliers", "Mend outliers", "noise", lambda _: "outliers"),
    ('use noise="gaussian"', "Use Gaussian noise", "noise", lambda _: "gaussian"),
    ("raise Most iterations", "Iterate longer", "max_iter", lambda now: 4 * now),
    ("The solver diverged", "Use the default solver", "solver", lambda _: "auto"),
)
_SWITCH = re.compile(r"\((\w+)=(True|False)\)")


class Advice(Owned):
    """Each button changes one option, in those of the `forms` that have it, and presses Run."""

    def __init__(self, bar: RunBar, *forms: Form) -> None:
        super().__init__(bar)
        self._bar, self._forms = bar, forms
        self.buttons: list[QPushButton] = []
        bar.said.connect(self._offer)

    def _offer(self, text: str) -> None:
        while self.buttons:
            old = self.buttons.pop()
            old.hide()
            old.deleteLater()
        labels = self.labels()
        offers = [advice[1:] for advice in _ADVICE if advice[0].lower() in text.lower()]
        for name, state in dict.fromkeys(_SWITCH.findall(text)):
            if name in labels:
                label, is_on = labels[name], state == "True"
                title = label if is_on else f"Turn off “{label}”"
                offers.insert(0, (title, name, partial(lambda value, _: value, is_on)))
        for title, name, change in offers:
            if name in labels:
                self._add(title, name, labels[name], change)

    def labels(self) -> dict[str, str]:
        """Those of the options that a button can change."""
        controls = (item for form in self._forms for item in form.controls.items())
        return {name: control.parameter.option.label for name, control in controls}

    def _add(self, title: str, name: str, label: str, change: Callable[[Any], Any]) -> None:
        follow = partial(self.follow, name, change)
        self.buttons.append(button(title, f"Change “{label}” so, and run again.", follow))
        self.buttons[-1].setMinimumWidth(1)
        self._bar.offers.addWidget(self.buttons[-1])

    def follow(self, name: str, change: Callable[[Any], Any]) -> None:
        with self._bar.reporting():
            for form in self._forms:
                if name in form.controls:
                    form.set_values({name: change(form.controls[name].get())})
            self._bar.run.click()
