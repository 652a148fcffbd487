"""All the outputs of a job appear, or none, and what they would have replaced stays."""

import errno
import itertools
import os
from pathlib import Path

import pytest
import tifffile

from tests.gui.review.dates import make_dates

LINES = [
    "destripe in.tif out.png --dtype uint8 --save-stripes side/s.npy --save-recipe r.json",
    "deblur in.tif out.img --psf gaussian:1 --prior tv --max-iter 2 --save-psf psf.txt",
    "decompose in.tif parts --weight 3 --max-iter 2 --save-recipe r.json",
    "changes a.tif b.tif out --no-align --save-review site.review --save-recipe r.json",
]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def failing(function, error, at):
    calls = itertools.count()

    def call(*arguments):
        if ".partial" not in str(arguments[-1]) and next(calls) == at:
            raise error
        return function(*arguments)

    return call


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
@pytest.mark.parametrize("again", [False, True])
def test_a_failure_at_the_last_file_leaves_all_as_it_was(command, noisy, monkeypatch, line, again):
    for name, date in zip("ab", make_dates(), strict=True):
        tifffile.imwrite(f"{name}.tif", date[:64, :64])
    inputs, flushed, fsync = contents(), [], os.fsync
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda file: flushed.append(fsync(file)))
        command(line)
    outputs = contents().keys() - inputs.keys()
    for path in outputs:
        if again:
            path.write_text("earlier")
        else:
            path.unlink()
    before, full = contents(), OSError(errno.ENOSPC, "Full")
    for owner, name, error, at, status in (
        (os, "fsync", full, len(flushed) - 1, 1),
        (Path, "replace", full, len(outputs) - 1, 1),
        (Path, "replace", KeyboardInterrupt, len(outputs) - 1, 130),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, failing(getattr(owner, name), error, at))
            said = command(line, "--overwrite" if again else "", status=status).err
        assert contents() == before
        assert ".partial" not in said


def test_a_psf_that_text_cannot_hold_leaves_no_result(command, rng):
    tifffile.imwrite("in.tif", rng.random((16, 16, 3), "f4"), photometric="rgb")
    psfs = "--psf gaussian:1 --psf disc:1 --psf disc:2 --prior tv --max-iter 2"
    assert "one plane" in command("deblur in.tif out.tif --save-psf p.txt", psfs, status=1).err
    assert list(Path().iterdir()) == [Path("in.tif")]


def test_a_recipe_may_not_take_the_name_of_an_unforeseen_output(command, noisy):
    line = "degrade in.tif out.tif --damage blur --save-recipe out-psf.tif --overwrite"
    assert "would replace" in command(line, status=1).err
    assert list(Path().iterdir()) == [Path("in.tif")]
