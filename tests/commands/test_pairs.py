"""Which files of a batch are compared, and in what order."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_proximal._running.files import pair_up
from napari_proximal.io import Recipe


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(names, **tags):
    for name in names.split():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(f"{name}.tif", np.eye(32, dtype="u1"), **tags)


def paired(arguments):
    pairs = pair_up(arguments.split())[0]
    return sorted(tuple(Path(name).with_suffix("").as_posix() for name in p[:2]) for p in pairs)


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ("in", "in/before in/after"),
        ("in", "in/new_york_pre in/new_york_post in/romePreFire in/romePostFire"),
        ("in", "in/n_31-12-2020 in/n_13-01-2021 in/s_old in/s_new"),
        ("in", "in/x_t0 in/x_t1 in/y_t2 in/y_t10"),
        ("in", "in/2000_pre in/2000_post in/2001_pre in/2001_post"),
        ("in", "in/S2B_20200101_T2 in/S2A_20210101_T1"),
        ("after before", "before/2000 after/2000 before/2001 after/2001"),
        ("y x", "y/n x/n y/s x/s"),
        ("in", "in/A/n in/B/n in/A/s in/B/s"),
        ("in", "in/2015/pre in/2015/post in/2016/pre in/2016/post"),
        ("in/after.tif in/before.tif", "in/before in/after"),
        ("post/n.tif post/s.tif pre/n.tif pre/s.tif", "pre/n post/n pre/s post/s"),
        ("d.tif c.tif a.tif b.tif", "d c a b"),
        ("x/a.tif x/b.tif y/a.tif y/b.tif", "x/a x/b y/a y/b"),
    ],
)
def test_pairs_and_their_order(arguments, names):
    make(names)
    each = names.split()
    assert paired(arguments) == sorted(zip(each[::2], each[1::2], strict=True))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("in/a in/b", "which of"),
        ("in/x/n in/y/n", "which of"),
        ("in/03-04-2021 in/04-03-2021", "day or the month"),
        ("in/pre_2021 in/post_2020", "words the other"),
        ("in/2015 in/2016 in/2017 in/2018", "what to pair"),
        ("in/pre/n in/post/n in/pre/s", r"what to pair with in.pre.s\.tif\."),
    ],
)
def test_what_cannot_be_told_is_refused(names, cause):
    make(names)
    with pytest.raises(ValueError, match=cause):
        pair_up(["in"])


def test_metadata_orders_files_whose_names_do_not():
    make("in/a", datetime="2022:01:01 00:00:00")
    make("in/b in/truth", datetime="2020:01:01 00:00:00")
    assert paired("in") == [("in/b", "in/a")]


def test_pairs_are_listed_before_any_result(command):
    make("in/after in/before")
    Recipe("detect_changes", {"align": False, "method": "difference"}).save("c.json")
    first = command("run c.json in --out out").out.splitlines()[0]
    assert first == f"Pair 1: {Path('in/before.tif')}, then {Path('in/after.tif')} (by their names)"
