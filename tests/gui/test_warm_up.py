"""A panel that had to compile has the other tools compiled too."""

import numba
import pytest

from napari_proximal.gui._parts import _warm_up
from napari_proximal.gui._parts._waiting import compiler
from tests.gui.conftest import PATIENCE_MS
from tests.gui.test_safety import threads


@pytest.mark.parametrize(("home", "starts"), [("napari_proximal.solvers", 1), ("napari.layers", 0)])
def test_only_a_kernel_of_ours_marks_a_new_install(monkeypatch, qtbot, home, starts):
    def compile_tool(*_):
        def kernel(x):
            return x + 1

        kernel.__module__ = home
        numba.njit(kernel)(1)

    qtbot.waitUntil(lambda: not threads("proximal-warm-up"), timeout=PATIENCE_MS)
    started = []
    monkeypatch.setattr(compiler(), "has_compiled_ours", False)
    monkeypatch.setattr(_warm_up, "compile_tool", compile_tool)
    monkeypatch.setattr(_warm_up, "_warmed", set())
    monkeypatch.setattr(_warm_up, "compile_in_background", started.append)
    _warm_up._compile("denoise", lambda _: False)
    qtbot.waitUntil(lambda: not threads("proximal-warm-up"), timeout=PATIENCE_MS)
    assert started == ["denoise"] * starts
