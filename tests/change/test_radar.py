import numpy as np
import pytest
from scipy import ndimage
from skimage import data as pictures
from skimage.filters import threshold_otsu

import napari_proximal as px
from benchmarks._pairs import pairs
from napari_proximal.change.evidence import otsu
from napari_proximal.tiling import process_scene
from tests.change.scenes import box, f1, photo, with_square

SHAPE = (160, 160)
FLOOD, TOWN = box(SHAPE, 20, 90, 45), box(SHAPE, 110, 30, 20)


def radar(changed=True, looks=(4, 4), shift=(0, 0), seed=0):
    """Two intensities, near -12 dB. One place darkens by 8 dB and one brightens by as much."""
    rng, ground = np.random.default_rng(seed), 0.01 * 10 ** (photo(160) / 200)
    later = ground * 6.3 ** (changed * (TOWN * 1.0 - FLOOD))
    dates = ground, ndimage.shift(later, shift, order=1, mode="mirror")
    return [date * rng.gamma(n, 1 / n, SHAPE) for date, n in zip(dates, looks, strict=True)]


@pytest.mark.parametrize("units", [lambda x: x, np.sqrt, lambda x: 10 * np.log10(x)])
@pytest.mark.parametrize("polarisations", [1, 2])
def test_radar_is_known_in_any_units(units, polarisations):
    bands = [radar(seed=k) for k in range(polarisations)]
    dates = [units(np.dstack([b[d] / 5**k for k, b in enumerate(bands)])) for d in (0, 1)]
    changes = px.detect_changes(*dates, channel_axis=-1)
    assert changes.settings["sensor"] == "sar"
    assert np.median(changes.direction[TOWN]) == 1
    assert np.median(changes.direction[FLOOD]) == 2
    assert "radar" in changes.notes[0]
    assert f1(changes.mask, FLOOD | TOWN) > 0.93
    np.testing.assert_array_equal(changes.aligned, dates[1])
    again = px.detect_changes(*dates, **changes.settings)
    np.testing.assert_array_equal(again.score, changes.score)


@pytest.mark.parametrize("looks", [(1, 1), (4, 1), (16, 16)])
def test_speckle_and_a_gain_are_no_change_and_no_shift(looks):
    before, after = radar(False, looks)
    changes = px.detect_changes(before, 3 * after, sensor="sar")
    assert changes.alignment.is_identity
    assert changes.mask.mean() < 0.002


def test_a_shift_is_found_through_speckle():
    changes = px.detect_changes(*radar(looks=(2, 2), shift=(5, -7)))
    assert changes.alignment.shift == pytest.approx((5, -7), abs=0.4)
    assert f1(changes.mask, FLOOD | TOWN) > 0.9


def test_a_flood_over_most_of_the_scene_is_the_change():
    before, after = radar(False)
    flooded = np.indices(SHAPE)[1] < 90
    changes = px.detect_changes(before, np.where(flooded, after / 8, after), sensor="sar")
    assert f1(changes.mask, flooded) > 0.97


def test_grain_and_added_noise_are_not_radar(rng):
    grain = pictures.grass()[:160, :160] ** 2.0
    noisy = [photo(160) + rng.normal(0, 25, SHAPE) for _ in range(2)]
    for dates in ((grain, 1.2 * grain), noisy, with_square()[:2]):
        assert px.detect_changes(*dates, align=False).settings["sensor"] == "optical"


def test_radar_is_tiled_and_marked_like_any_pair():
    dates = [np.tile(date[:, 20:140], (6, 1)) for date in radar()]
    dates[1][500:520] = np.nan
    marks = np.zeros(dates[0].shape, np.uint8)
    marks[35:45, 85:95], marks[115:125, 15:25] = 2, 1
    whole = px.detect_changes(*dates, align=False)
    tiled = process_scene(px.detect_changes, *dates, align=False, tile=256)
    np.testing.assert_allclose(np.asarray(tiled.score), whole.score, atol=1e-4)
    floods = np.tile(FLOOD[:, 20:140], (6, 1)) & whole.valid
    assert f1(np.asarray(tiled.refine(marks).mask), floods) > 0.93 > f1(whole.mask, floods)


def test_real_radar_told_nothing(data):
    for _, before, after, truth, _ in pairs("sar"):
        assert f1(px.detect_changes(before[..., 0], after[..., 0]).mask, truth) > 0.87


def test_otsu_matches_scikit_image(rng):
    values = np.r_[rng.normal(0, 1, 3000), rng.normal(5, 2, 1000)]
    assert otsu(values, least=0)[0] == pytest.approx(threshold_otsu(values, 4096), abs=0.03)
    assert otsu(values, least=20)[0] is None
