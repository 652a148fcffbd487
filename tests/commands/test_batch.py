from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_proximal as px
from napari_proximal.io import Recipe
from tests.io.rasters import scene

read = tifffile.imread


@pytest.fixture
def images(tmp_path):
    (tmp_path / "in").mkdir()
    for seed, name in enumerate("abc"):
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", scene(40, 48, 3 + 4 * seed, seed))
    Recipe("denoise", {"prior": "tv"}).save(tmp_path / "r.json")


@pytest.mark.parametrize("tool", ["denoise", "deblur --psf disc:1", "zoom --factor 2"])
def test_a_saved_recipe_gives_the_same_result(command, noisy, tool):
    command(tool, "in.tif first.tif --prior tv --save-recipe r.json")
    command("run r.json in.tif --out again")
    np.testing.assert_array_equal(read("again/in.tif"), read("first.tif"))


def test_a_recipe_keeps_its_mask_and_its_volume(command, noisy):
    np.save("mask.npy", np.eye(*noisy.shape, dtype=bool))
    np.save("stack.npy", noisy.reshape(4, 12, 64))
    for line in (
        "inpaint in.tif first.tif --missing mask.npy",
        "denoise stack.npy first.tif --stack volume",
    ):
        command(line, "--prior tv --save-recipe r.json --overwrite")
        command("run r.json --out again", line.split()[1])
        again = Path("again", line.split()[1]).with_suffix(".tif")
        np.testing.assert_array_equal(read(again), read("first.tif"))


def test_what_a_recipe_leaves_open_is_estimated_for_each_file(command, images):
    command("run r.json in --out out")
    for name in "a.tif", "c.tif":
        expected = px.denoise(read(f"in/{name}"), prior="tv").image
        np.testing.assert_array_equal(read(f"out/{name}"), expected)


def test_a_batch_carries_on_lists_its_failures_and_resumes(command, images):
    good = Path("in/b.tif").read_bytes()
    Path("in/b.tif").write_bytes(good[:2000])
    printed = command("run r.json in/*.tif lost.tif --out out", status=1)
    assert "2 done, 0 done before, 2 failed" in printed.out
    assert [line.split()[1] for line in printed.err.splitlines()] == [
        str(Path("in/b.tif")),
        "lost.tif:",
    ]
    assert sorted(path.name for path in Path("out").glob("*.tif")) == ["a.tif", "c.tif"]
    Path("in/b.tif").write_bytes(good)
    Path("out/c.tif").unlink()
    assert "2 done, 1 done before, 0 failed" in command("run r.json in --out out").out


def test_results_of_other_settings_are_neither_taken_as_done_nor_replaced(command, images):
    command("run r.json in --out out")
    first = read("out/a.tif")
    Recipe("denoise", {"prior": "tv", "weight": 50}).save("r.json", overwrite=True)
    assert command("run r.json in --out out", status=1).err.count("already exists") == 3
    np.testing.assert_array_equal(read("out/a.tif"), first)
    assert "3 done" in command("run r.json in --out out --overwrite").out
    assert read("out/a.tif").std() < first.std()


def test_a_batch_never_replaces_its_inputs(command, images):
    assert command("run r.json in --out in --overwrite", status=1).err.count("would replace") == 3


def test_inputs_of_one_name_do_not_collide(command, images):
    Path("more").mkdir()
    for name in "in/a.png", "more/b.tif":
        Image.new("L", (20, 20)).save(name)
    command("run r.json in more --out out")
    names = ["a-png", "a-tif", "c", "in-b", "more-b"]
    assert sorted(path.stem for path in Path("out").glob("*.tif")) == names


def test_tools_with_several_files_get_a_folder_for_each_input(command, images):
    Recipe("decompose", {"weight": 5}).save("parts.json")
    command("run parts.json in/a.tif --out out --format npy")
    assert sorted(path.name for path in Path("out/a").iterdir()) == ["geometry.npy", "texture.npy"]
    Recipe("detect_changes", {"align": False, "method": "difference"}).save("changes.json")
    assert "BEFORE AFTER pairs" in command("run changes.json in --out out", status=1).err
    command("run changes.json in/a.tif in/b.tif in/a.tif in/c.tif --out out")
    assert sorted(path.parent.name for path in Path("out").glob("*/mask.tif")) == ["b", "c"]


def test_the_noise_of_a_colour_photograph_is_measured_anew_on_a_grey_one(command, noisy):
    described = {"channel_mixing": np.eye(3).tolist(), "spectrum": np.ones((3, 8, 8)).tolist()}
    Recipe("denoise", described).save("r.json")
    command("run r.json in.tif --out out")
    np.testing.assert_array_equal(read("out/in.tif"), px.denoise(noisy).image)


def test_a_recipe_from_a_colour_image_takes_grey_ones(command, noisy):
    Recipe("denoise", {"prior": "tv", "channel_noise": (1, 2, 1), "channel_axis": -1}).save(
        "r.json"
    )
    command("run r.json in.tif --out out")
    np.testing.assert_array_equal(
        tifffile.imread("out/in.tif"), px.denoise(noisy, prior="tv").image
    )
