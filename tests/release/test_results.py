"""A call with all its settings given keeps the result that a release gave it."""

import json

import numpy as np
import pytest

from tests.release.calls import FOLDER, call

RECORDS = {path.stem: json.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.json")}


@pytest.mark.parametrize(
    ("version", "name"),
    [(version, name) for version in sorted(RECORDS) for name in RECORDS[version]],
)
def test_released_settings_give_the_released_result(version, name):
    arrays, record = dict(np.load(FOLDER / f"{version}.npz")), RECORDS[version][name]
    result, found = call(name, arrays, record["settings"])
    released = arrays[f"result {name}"]
    assert (found.shape, found.dtype) == (released.shape, released.dtype)
    assert np.array_equal(np.isnan(found), np.isnan(released))
    # Another processor rounds otherwise, which can change which blocks are matched.
    error = (found - released) / (np.nanmax(released) - np.nanmin(released))
    assert np.sqrt(np.nanmean(error**2)) < 2e-4
    assert np.nanmax(np.abs(error)) < 5e-3
    assert getattr(result, "converged", None) == record["converged"]
