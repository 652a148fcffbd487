import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
import tifffile
from PIL import Image

import napari_proximal as px
from napari_proximal._running.files import _journal
from napari_proximal.io import Recipe, atomic_path, before_publishing, open_raster, write_raster
from napari_proximal.restoration.physics.psf import mended, rescaled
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


@pytest.mark.parametrize("changed", ["psf.txt", "scene.hdr", "scene.img"])
@pytest.mark.parametrize("named", ["scene.img", "scene.hdr", "scene.vrt"])
def test_a_result_is_stale_once_any_file_that_it_read_has_changed(command, noisy, named, changed):
    write_raster("scene.img", open_raster("in.tif"))
    rasterio.shutil.copy("scene.img", "scene.vrt", driver="VRT")
    np.savetxt("psf.txt", np.ones((3, 3)))
    Recipe("deblur", {"psf": "psf.txt", "prior": "tv", "weight": 1, "max_iter": 2}).save("r.json")
    line = f"run r.json {named} --out out --overwrite"
    command(line)
    assert "1 done before" in command(line).out
    os.utime(changed, ns=(10**18, 10**18))
    assert "1 done, 0 done before" in command(line).out


def test_a_released_journal_holds_until_another_file_changes(command, noisy, monkeypatch):
    np.savetxt("psf.txt", np.ones((3, 3)))
    Recipe("deblur", {"psf": "psf.txt", "prior": "tv", "weight": 1, "max_iter": 2}).save("r.json")
    line = "run r.json in.tif --out out --overwrite"
    with monkeypatch.context() as patch:  # Its keys knew the inputs alone.
        patch.setattr(_journal, "_with_parts", lambda _: set())
        command(line)
    assert "1 done before" in command(line).out
    np.savetxt("psf.txt", np.ones((5, 5)))
    assert "1 done, 0 done before" in command(line).out


def test_of_two_writers_that_find_a_name_free_only_one_takes_it(tmp_path):
    both_checked, target = threading.Barrier(2), tmp_path / "out" / "a.txt"

    def callback(_):
        with suppress(threading.BrokenBarrierError):
            both_checked.wait(0.5)

    def write(text):
        with before_publishing(callback), atomic_path(target) as temporary:
            temporary.write_text(text)
        return text

    with ThreadPoolExecutor(2) as pool:
        won, lost = sorted((pool.submit(write, t) for t in "ab"), key=lambda f: bool(f.exception()))
    assert "already exists" in str(lost.exception())
    assert [path.read_text() for path in target.parent.iterdir()] == [won.result()]


def microscope_files(rng):
    Path("in").mkdir()
    stack = np.float32(rng.poisson(100, (4, 24, 24)))
    for name, pixel in ("coarse", 0.13), ("fine", 0.065):
        facts = {"axes": "ZYX", "unit": "um", "spacing": 0.3}
        size = (1 / pixel, 1 / pixel)
        tifffile.imwrite(f"in/{name}.tif", stack, imagej=True, resolution=size, metadata=facts)
    return stack


@pytest.mark.parametrize("is_measured", [False, True])
def test_each_file_is_deconvolved_for_its_own_voxels(command, rng, is_measured):
    stack, model = microscope_files(rng), "widefield:na=1.2,wavelength=0.52,spacing=0.3/{0}/{0}"
    bead = np.einsum("i,j,k", *[[1.0, 3, 1]] * 3)
    psfs = {pixel: model.format(pixel) for pixel in (0.13, 0.065)}
    if is_measured:
        psfs = {0.13: bead, 0.065: rescaled(mended(bead), [1, 0.5, 0.5])}
    quick = {"prior": "richardson-lucy", "steps": 3}
    Recipe("deblur", {"psf": psfs[0.13], "spacing": (0.3, 0.13, 0.13), **quick}, "volume").save(
        "r.json"
    )
    command("run r.json in --out out")
    for name, pixel in ("coarse", 0.13), ("fine", 0.065):
        wanted = px.deblur(stack, psfs[pixel], spacing=(0.3, pixel, pixel), **quick).image
        np.testing.assert_allclose(tifffile.imread(f"out/{name}.tif"), wanted, rtol=1e-4)


def test_a_psf_of_unknown_pixels_is_refused_for_files_of_several_sizes(command, rng):
    microscope_files(rng)
    Recipe("deblur", {"psf": np.ones((3, 3))}).save("r.json")
    assert "differ in their pixel size" in command("run r.json in --out out", status=1).err
