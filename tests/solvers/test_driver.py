from itertools import count

import numpy as np
import pytest

from napari_proximal.solvers import _driver, drive


def run(power=2, **options):
    """Drive a sequence whose objective is 1 + 1/k^power."""
    steps = (np.array([float(k)]) for k in count(1))
    return drive(steps, lambda k: 1 + k[0] ** -power, **{"tol": 1e-3, "max_iter": 10**5} | options)


@pytest.mark.parametrize("power", [0.75, 1, 2])
def test_the_stop_is_within_the_tolerance_and_not_far_beyond(power):
    result = run(power)
    assert result.converged
    assert 2e-4 < result.x[0] ** -power / result.history.objective[-1] <= 1e-3


def test_zero_tolerance_runs_exactly_max_iter():
    result = run(20, tol=0, max_iter=137)
    assert result.x[0] == result.history.iteration[-1] == 137
    assert result.history.status == "limit"


def test_watching_changes_nothing(monkeypatch):
    monkeypatch.setattr(_driver, "_PATIENCE", 1e-12)
    seen = []
    watched, plain = run(on_step=lambda p: seen.append(p.preview()[0])), run()
    assert seen == list(range(1, int(plain.x[0]) + 1))
    assert watched.history.objective == plain.history.objective


def test_cancelling_keeps_the_result_so_far():
    result = run(on_step=lambda progress: progress.iteration >= 8)
    assert (result.x[0], result.history.status) == (8, "cancelled")


def test_divergence_is_reported():
    assert run(np.nan).history.status == "diverged"
