import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=15,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public test data. Its absence skips a test, and fails it in CI."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PROXIMAL_DATA", default))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("PROXIMAL_REQUIRE_DATA") else pytest.skip
        stop(f"No test data in {folder}; set PROXIMAL_DATA.")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _own_data_folder(tmp_path_factory):
    """A saved review notes there where its large dates lie."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep windows in one process, where they cannot take each other's focus."""
    for item in items:
        group = "windows" if "gui" in item.path.parts else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
