import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import napari_proximal as px
from napari_proximal.cli import main
from napari_proximal.io import Recipe, date_in_metadata, in_units, open_raster
from napari_proximal.tiling import process_scene
from tests.io.products import CLOUD, D_NDVI, FELLED, OLI, geotiff, landsat, reflectance, safe, stac


def packed(folder, kind):
    inner = folder.name if kind == "zip" else "."
    name = str(folder.with_name(folder.stem))
    archive = shutil.make_archive(name, kind, folder.parent if kind == "zip" else folder, inner)
    shutil.rmtree(folder)
    return Path(archive)


PRODUCTS = {
    "Landsat 8": landsat,
    "Landsat 5 then 8": lambda at, later: landsat(at, later, "LC08" if later else "LT05"),
    "Level 1": lambda at, later: landsat(at, later, "LC08" if later else "LE07", level=1),
    "tar": lambda at, later: packed(landsat(at, later), "tar"),
    "SAFE": safe,
    "zip": lambda at, later: packed(safe(at, later), "zip"),
    "STAC": stac,
    "STAC 1.1 folder": lambda at, later: stac(at, later, version="1.1.0").parent,
    "STAC with a false offset": lambda at, later: stac(at, later, add=1000 * later),
}


@pytest.mark.parametrize("make", PRODUCTS.values(), ids=PRODUCTS)
def test_two_products_give_a_cloud_masked_map_and_the_change_of_ndvi(tmp_path, make):
    dates = make(tmp_path, False), make(tmp_path, True)
    first, second = map(open_raster, dates)
    assert date_in_metadata(first.profile) < date_in_metadata(second.profile)
    assert date_in_metadata(second.profile)[1:3] == (7, 16)
    for later, date in enumerate((first, second)):
        red = in_units(date)[date.roles.index("red")]
        assert_allclose(red[:, 3:], reflectance("red", bool(later))[:, 3:], atol=1e-4)
    review = px.review_changes(*dates, align=False)
    assert np.isnan(review.changes.score[CLOUD]).all()
    assert review.accuracy(FELLED).f1 > 0.85
    review = review.add([(20, 26), (20, 45), (39, 45), (39, 26)])
    (felled,) = (one for one in review.regions if one.status == "accepted")
    assert felled.measures["d_ndvi"] == pytest.approx(D_NDVI, abs=0.01)


@pytest.mark.parametrize("kind", ["Landsat 5 then 8", "zip"])
def test_a_review_finds_its_products_again(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("napari_proximal._running.review._date._KEPT_ANYWAY", 0)
    review = px.review_changes(*(PRODUCTS[kind](tmp_path, k) for k in (False, True)), align=False)
    review.save(tmp_path / "a.review")
    again = px.open_review(tmp_path / "a.review")
    assert_array_equal(again.changes.score, review.changes.score)
    assert again.regions[0].measures == review.regions[0].measures


def test_sentinel2_reads_as_gdals_driver_does_but_a_lost_band_is_not_zeros(tmp_path):
    folder = safe(tmp_path, True)
    name = f"SENTINEL2_L2A:{folder}/MTD_MSIL2A.xml:10m:EPSG_32631"
    ours = open_raster(folder)
    with rasterio.open(name) as theirs:
        red = next(k for k in theirs.indexes if theirs.tags(k)["BANDNAME"] == "B4")
        assert_array_equal(ours[ours.roles.index("red")], theirs.read(red))
        assert ours.georeference.affine == theirs.transform
    assert set(np.unique(ours[-1])) == {4, 9}
    assert set(np.unique(ours.reduced(4)[-1])) == {4, 9}
    next(folder.rglob("*B04*.jp2")).unlink()
    with rasterio.open(name) as theirs:
        assert not theirs.read(red).any()
    assert "red" not in open_raster(folder).roles


@pytest.mark.parametrize("later", [False, True])
def test_sentinel2_bands_out_of_their_product_tell_their_offset(tmp_path, later):
    inner = next(safe(tmp_path, later).rglob("R10m"))
    for folder in (inner, shutil.copytree(inner, tmp_path / "apart")):
        assert_allclose(in_units(open_raster(folder))[2], reflectance("red", later), atol=1e-4)


def test_denoising_a_product_keeps_its_flags_roles_and_units(tmp_path):
    folder = landsat(tmp_path, True)
    assert main(["denoise", str(folder), str(tmp_path / "a.tif"), "--prior", "tv"]) == 0
    source, result = open_raster(folder), open_raster(tmp_path / "a.tif")
    assert_array_equal(result[-1], source[-1])
    assert (result.roles, result.profile.offsets) == (source.roles, source.profile.offsets)
    assert not np.array_equal(result[0], source[0], equal_nan=True)
    assert (
        main(["zoom", str(folder), str(tmp_path / "b.tif"), "--bands", "4,8", "--max-iter", "2"])
        == 0
    )
    assert_array_equal(open_raster(tmp_path / "b.tif")[1, ::2, ::2], source[-1])
    with pytest.raises(ValueError, match=r"Band 8 of .* holds codes"):
        process_scene("denoise", source)
    assert main(["denoise", str(next(folder.glob("*QA_PIXEL*"))), str(tmp_path / "c.tif")]) == 1


def test_a_batch_takes_each_product_for_one_date(tmp_path, capsys):
    packed(landsat(tmp_path / "in", True), "tar"), landsat(tmp_path / "in", False)
    Recipe("detect_changes", {"align": False}).save(recipe := tmp_path / "a.json")
    words = ["run", str(recipe), str(tmp_path / "in"), "--out", str(tmp_path / "out")]
    assert main(words) == 0
    assert "d_ndvi" in next(tmp_path.rglob("regions.csv")).read_text()
    band = next((tmp_path / "in").rglob("*B4.TIF"))
    shutil.copy(band.with_name(band.name.replace("B4", "B3")), band)
    main([*words, "--overwrite"])
    assert "0 done before" in capsys.readouterr().out.splitlines()[-1]


def test_damage_is_named(tmp_path):
    folder = landsat(tmp_path, False)
    mtl = next(folder.glob("*MTL.txt"))
    mtl.write_text(mtl.read_text()[:300])
    with pytest.raises(ValueError, match=r"MTL.txt is cut off or damaged.*REFLECTANCE_"):
        open_raster(folder)
    for archive in packed(landsat(tmp_path, True), "tar"), packed(safe(tmp_path, True), "zip"):
        archive.write_bytes(archive.read_bytes()[: archive.stat().st_size // 2 + 100])
        with pytest.raises(ValueError, match="cut off or damaged"):
            open_raster(archive)
    item = stac(tmp_path, False)
    with pytest.raises(ValueError, match="None of the assets"):
        open_raster(shutil.copy(item, tmp_path))


def test_bands_that_were_converted_under_their_old_names_get_no_offset(tmp_path):
    for number, role in OLI.items():
        name = f"LC08_L1TP_199026_20200714_20200912_02_T1_B{number}.TIF"
        geotiff(tmp_path / name, np.rint(1e4 * reflectance(role, False)).astype(np.uint16))
    scene = open_raster(tmp_path)
    assert (scene.roles[3], scene.profile.offsets) == ("red", ())
    assert "taken as converted" in scene.notes[0]
