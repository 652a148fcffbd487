"""Every flag that the parser offers is run, in each of its spellings."""

import json
import shutil
import typing
from contextlib import chdir
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from napari_proximal._commands import COMMANDS
from napari_proximal._commands._flags import flag_name
from napari_proximal._commands._parser import flags_of
from napari_proximal.cli import main
from napari_proximal.io import Profile, Recipe, write_raster
from tests.change.dated_scenes import EARLY, make_series
from tests.commands.test_changes import GRID, square
from tests.gui.review.dates import SPOTS, make_dates
from tests.io.rasters import scene
from tests.io.test_series_review import write_dates
from tests.io.test_vectors import written

FILES = {
    "diagnose": "in.tif",
    "deblur": "in.tif out.tif --psf gaussian:1",
    "inpaint": "holed.tif out.tif",
    "fuse": "in.tif clean.tif out.tif",
    "resample": "in.tif out.tif --positions field.npy --displacement",
    "dequantize": "in.jpg out.tif",
    "decompose": "in.tif out",
    "changes": "before.tif after.tif out",
    "monitor": "dates out",
    "export": "site.review out",
    "run": "recipe.json in.tif --out out",
}
FLAT = json.dumps([np.ones((8, 8), int).tolist()], separators=(",", ":"))
MEASURED = f"--correlated --together --spectrum {FLAT} --channel-mixing [[1]]"
# Each is run with every subcommand that has all its flags.
SHARED = [
    "--overwrite --quiet --nodata -9999",
    "--drop-gps",
    "--pixel-size 30cm",
    "--denoiser bm3d",
    "-q --bands 1",
    "--dtype float64 --stack planes",
    "--tile 64 --scheduler CLUSTER",
    "--prior tv --weight 3 --knee 1 --solver auto --tol 0.1 --max-iter 3",
    "--prior tv --smoothing 1.5 --contrast 40 --lower 0 --upper 255 --max-iter 3",
    "--prior wavelet --form synthesis --potential laplace --wavelet haar --levels 2 --max-iter 3",
    "--prior wavelet --fit --fit-to clean.tif --max-iter 3",
    "--prior tv --no-fit --no-correlated --no-together --max-iter 3",
    f"--sigma 5 {MEASURED}",
    f"--sigma 5 --varying --noise-curve [[[0,1],[255,1.2]]] {MEASURED}",
    "--blend [[[0,1],[0.5,0],[1,0],[1,0],[1,0]]]",
    "--prior tv --channel-noise 1 --max-iter 3",
    "--prior tv --noise poisson --gain 2 --offset -50 --no-varying --max-iter 3",
    "--prior tv --noise speckle --looks 4 --radiometry amplitude --max-iter 3",
    "--prior tv --noise impulse --salt-and-pepper --no-constrained --max-iter 3",
    "--prior tv --noise impulse --no-salt-and-pepper --max-iter 3",
    "--prior tv --constrained --radius 200 --spacing 1,2 --weight-map trust.tif --max-iter 3",
    "--prior tv --boundary periodic --max-iter 3",
    "--prior tv --sigma 5 --max-iter 3",
]
# Files before the flags replace the usual ones.
OWN = {
    "diagnose": ["--bands 1 --nodata -9999"],
    "restore": ["--skip blur,stripes --dtype float64 --save-recipe steps.json"],
    "deblur": [
        "in.tif out.tif --blur soft --psf-size 7 --psf-region 0,0,48,48 --save-psf psf.txt",
        "--gamma 2 --saturation 250 --psf-error 1 --deblock",
        "--no-deblock",
        "--prior richardson-lucy --steps 3 --background 1 --light-factor 1",
        "--prior fluorescence --channel-weights 1 --max-iter 3",
    ],
    "destripe": [
        "--angle 90 --strength 2 --kind additive --length 8 --max-iter 3 --save-stripes s.tif"
    ],
    "inpaint": ["--missing mask.tif", "--mask mask.tif", "--dust light --grain", "--no-grain"],
    "zoom": ["--factor 1.5 --model sensor --psf gaussian:1 --deblock", "--no-deblock"],
    "fuse": ["--psfs gaussian:1 none", f"--sigmas 9,1 {MEASURED}", "--psf gaussian:1 --psf none"],
    "resample": [
        "samples.csv out.tif --shape 12,12 --no-displacement --psf gaussian:1 --noise impulse",
        "--prior tv --no-fit --max-iter 3",
    ],
    "dequantize": [
        "--damage jpeg --smoothing 2 --orient --no-constrained",
        "--prior tv --no-orient --constrained --max-iter 3",
        "clean.tif out.tif --damage jpeg --quality 50",
        "clean.tif out.tif --damage quantized --step 9 --wavelet haar --levels 2",
    ],
    "decompose": [
        "--model rof --texture-rms 4 --contrast 40 --solver auto --tol 0.1 --max-iter 3",
        "--weight 3 --weight-map trust.tif",
    ],
    "degrade": [
        "--damage blur --psf gaussian:1 --sigma 2 --seed 3",
        "--noise impulse --density 0.1",
        "--noise poisson --gain 2",
        "--noise speckle --looks 2",
        "--damage holes --holes pixels --share 0.1",
        "--damage shrink --factor 3",
        "--damage irregular --jitter 0.5",
        "--damage jpeg --quality 50",
        "--damage quantized --step 9 --wavelet haar --levels 2",
    ],
    "changes": [
        "--sensor optical --method level-lines --step 8 --geometry-weight 2 --scale 2",
        "--threshold 0.6 --min-area 9 --no-shadows --no-collar --no-align --save-review a.review",
        "--shadows --collar --align --motion shift --tie-points ties.csv --exclude cloud.tif",
        "--transform 1,0,0,0,1,0 --aoi plots.gpkg --review site.review --footprints plots.gpkg",
        "--quality-before cloud.tif --quality-after cloud.tif --quality-flags 1",
        "--truth plots.gpkg --truth-codes outside=unchanged --view 2,1,1 --index ndvi",
        "--roles red,nir --roles-after red,nir",
        "--look-for brighter --min-difference 20 --no-clouds --no-lean",
        "--clouds --lean",
    ],
    "monitor": [
        "--collar",
        "--no-collar",
        "--sensor optical --method steps --look-for darker --persistence 2 --scale 1 --no-align",
        "--threshold 0.6 --min-area 9 --align --motion shift --save-review a.review",
        "--exclude clouds.tif --review series.review --footprints plots.gpkg --view 1,1,1",
        "--quality clouds.tif --quality-flags 1 --aoi plots.gpkg --roles nir --scheduler CLUSTER",
        "--truth plots.gpkg --truth-codes outside=unchanged",
        "series.npy out --dates dates.txt --channel-axis 1",
    ],
    "export": [
        "--accepted-only -q --truth plots.gpkg --view 2,1,1 --index ndvi",
        "--truth plots.gpkg --truth-codes outside=unchanged",
    ],
    "methods": ["made.tif --save-recipe out.json"],
    "run": [
        "--format npy --resume",
        "--no-resume",
        "changes.json before.tif after.tif --out out --review site.review",
    ],
}


@cache
def spellings(name):
    """For each way to write a flag of a subcommand, the name of its argument."""
    found = {}
    for flag in flags_of(name):
        how = typing.get_args(flag.annotation)[1]
        for word in (flag_name(flag.name), *(how.alias or ()), *(how.negative or ())):
            found[word] = flag.name
    return found


def flags_in(line):
    return {word for word in line.split() if word[0] == "-" and not word[1].isdigit()}


def lines_of(name):
    usual, offered = FILES.get(name, "in.tif out.tif"), spellings(name).keys()
    lines = [line for line in SHARED if flags_in(line) <= offered] + OWN.get(name, [])
    if {"--channel-axis", "--save-recipe"} <= offered:
        bare = usual.replace("in.jpg", "in.tif").replace("clean.tif", "in.tif")
        bare = bare.replace(".tif ", ".npy ")
        if name == "dequantize":
            bare += " --damage quantized --step 9 --wavelet haar --levels 2"
        lines.append(f"{bare} --channel-axis 0 --save-recipe saved.json")
    return [f"{usual} {line}" if line.startswith("-") else line for line in lines]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    with chdir(folder):
        clean = np.float32(ndimage.gaussian_filter(scene(48, 80), 1))
        noisy = np.abs(clean + np.random.default_rng(0).normal(0, 5, clean.shape), dtype="f4")
        holes = np.arange(clean.size).reshape(clean.shape) % 37 == 0
        before, after = make_dates()
        images = {"in": noisy, "clean": clean, "holed": np.where(holes, np.nan, noisy)}
        images |= {"mask": np.uint8(holes), "trust": np.float32(1 + holes)}
        for name, values in images.items():
            tifffile.imwrite(f"{name}.tif", values)
            np.save(name, [values, values[::-1]])
        for name, red in (("before", before), ("after", after)):
            profile = Profile(GRID, band_names=("red", "nir"))
            write_raster(f"{name}.tif", np.stack([red, before]), profile, channel_axis=0)
            np.save(name, [red, before])
        cloud = np.zeros(before.shape, np.uint8)
        cloud[:5, :5] = 1
        write_raster("cloud.tif", cloud, Profile(GRID))
        Image.fromarray(np.uint8(clean)).save("in.jpg", quality=30)
        np.save("field.npy", np.full((2, *clean.shape), 0.25))
        samples = [(*place, clean[place]) for place in np.ndindex(12, 12)]
        np.savetxt("samples.csv", samples, delimiter=",")
        np.savetxt("ties.csv", [[20, 20] * 2, [20, 130] * 2, [130, 60] * 2], delimiter=",")
        written("plots.gpkg", [square(*spot, 30) for spot in SPOTS])
        series, days = make_series(8, side=len(before), changes=((EARLY, 4),))
        write_dates(Path("dates"), series, days, GRID)
        np.save("series.npy", series[:, None])
        np.savetxt("dates.txt", days, "%s")
        tifffile.imwrite("clouds.tif", np.stack([cloud] * 8), imagej=True, metadata={"axes": "TYX"})
        assert not main(["monitor", "dates", "series", "--save-review=series.review"])
        Recipe("denoise", {"prior": "tv"}).save("recipe.json")
        Recipe("detect_changes", {}).save("changes.json")
        assert not main(["decompose", "in.tif", "parts"])
        shutil.copy("parts/geometry.tif", "made.tif")
        assert not main(["changes", "before.tif", "after.tif", "site", "--save-review=site.review"])
    return folder


@pytest.mark.parametrize("name", COMMANDS)
def test_no_flag_goes_unrun(name):
    assert not spellings(name).keys() - flags_in(" ".join(lines_of(name)))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_shows_every_flag(command, name):
    rows = [line.strip("│ *") for line in command(name, "--help").out.splitlines()]
    shown = {word for row in rows for word in flags_in(row)}
    assert spellings(name).keys() <= shown


@pytest.mark.parametrize(
    ("name", "line"),
    [(name, line) for name in COMMANDS for line in lines_of(name)],
    ids=lambda text: " ".join(sorted(flags_in(text))) or text,
)
def test_a_line_runs(command, inputs, request, name, line):
    shutil.copytree(inputs, ".", dirs_exist_ok=True)
    if "CLUSTER" in line:
        line = line.replace("CLUSTER", request.getfixturevalue("scheduler"))
    words = line.split()
    given = dict(zip(words, [*words[1:], ""], strict=True))
    has_recipe = "--save-recipe" in spellings(name)
    if has_recipe and "--save-recipe" not in words:
        words += ["--save-recipe", "saved.json"]
    said = command(name, *words)
    assert bool(said.out) != bool({"-q", "--quiet"} & set(words))
    made = [*Path().glob("out.*"), *Path().glob("out/*")]
    assert any(path.is_file() for path in made) != (name == "diagnose")
    used = Recipe.load(words[words.index("--save-recipe") + 1]).settings if has_recipe else {}
    for flag in flags_in(line):
        value = used.get(spellings(name)[flag])
        if flag.startswith("--save-"):
            assert Path(given[flag]).is_file()
        elif isinstance(value, bool):
            assert value != flag.startswith("--no-"), flag
        elif isinstance(value, int | float):
            assert value == pytest.approx(float(given[flag])), flag
        elif isinstance(value, str) and given[flag] != "auto":
            assert value == given[flag], flag


def test_a_saved_review_exports_the_same_map_from_any_folder(command, inputs):
    shutil.copytree(inputs, ".", dirs_exist_ok=True)
    command("changes before.tif after.tif first --save-review new/site.review")
    command("export new/site.review second")
    first, second = (tifffile.imread(f"{name}/classes.tif") for name in ("first", "second"))
    assert first.any()
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("drop", [False, True])
def test_a_position_is_kept_aloud_or_dropped(command, drop):
    exif = Image.Exif()
    exif[0x8825] = {1: "S", 2: (12.0, 3.0, 4.0)}
    Image.fromarray(np.uint8(scene(32, 32))).save("in.jpg", exif=exif)
    line = "destripe in.jpg out.jpg --save-stripes stripes.tif"
    assert ("GPS" in command(line, "--drop-gps" if drop else "").err) != drop
    with Image.open("out.jpg") as saved:
        assert bool(saved.getexif().get_ifd(0x8825)) != drop
