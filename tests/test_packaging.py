"""The package as a user installs it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
UV = [sys.executable, "-m", "uv", "--offline", "--no-cache", "--quiet"]
USE = """
import sys, numpy as np, napari_proximal as px
from pathlib import Path
assert Path(px.__file__).is_relative_to(Path.cwd()), px.__file__
result = px.denoise(np.eye(8), prior="tv", weight=0.1)
assert result.converged and 0.5 < result.image[3, 3] < 0.9
assert not {"napari", "qtpy", "PyQt6", "PySide6", "sklearn", "rasterio", "dask"} & set(sys.modules)
"""


def install(requirement, folder):
    options = ["--no-deps", "--no-build-isolation", "--python", sys.executable, "--target", folder]
    subprocess.run([*UV, "pip", "install", *options, requirement], check=True)


def python(folder, *arguments, **environment):
    env = os.environ | {"PYTHONPATH": str(folder)} | environment
    env.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=env, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="It moves the user's cache folder the XDG way.")
def test_wheel_runs_and_caches_kernels_where_its_folder_cannot_be_written(tmp_path):
    options = ["--wheel", "--no-build-isolation", "--python", sys.executable, "--out-dir", tmp_path]
    subprocess.run([*UV, "build", *options, ROOT], check=True)
    site = tmp_path / "site"
    install(next(tmp_path.glob("*.whl")), site)
    assert (site / "napari_proximal_manual" / "viewer.md").is_file()
    # A file in the folder's place stops root too, whom permissions do not.
    for package in site.rglob("__init__.py"):
        shutil.rmtree(package.with_name("__pycache__"), ignore_errors=True)
        package.with_name("__pycache__").touch()
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    assert "data saved" in python(site, "-c", USE, **cache)
    again = python(site, "-c", USE, **cache)
    assert "data loaded" in again
    assert "data saved" not in again
    assert (site / "napari_proximal" / "napari.yaml").read_text() == (
        ROOT / "napari.yaml"
    ).read_text()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="This is not a git checkout.")
def test_install_from_a_git_url_gives_the_command(tmp_path):
    install(f"napari-proximal @ git+{ROOT.as_uri()}", tmp_path)
    assert list((tmp_path / "bin").glob("napari-proximal*"))
    code = "from napari_proximal import cli; print(cli.__file__); cli.main()"
    printed = python(tmp_path, "-c", code, "--help", PYTHONUTF8="1")
    assert str(tmp_path) in printed
    assert "denoise" in printed


def test_pins_cover_and_satisfy_every_requirement():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = extras["app"] + extras["formats"] + extras["test"]
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines()]
    assert all([rule.operator for rule in pin.specifier] == ["=="] for pin in pins)
    for need in map(Requirement, project["dependencies"] + wanted):
        if need.name != project["name"]:
            versions = [str(pin.specifier)[2:] for pin in pins if pin.name == need.name]
            assert versions, f"{need} is not pinned. Run: python scripts/dev.py pin"
            assert all(version in need.specifier for version in versions), need
