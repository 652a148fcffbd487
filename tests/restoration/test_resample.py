import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import interpolate, ndimage

import napari_proximal as px
from tests.restoration.pictures import COLOUR, GREY, psnr

TRUTH = GREY[:64, :80]


@pytest.fixture
def table(rng):
    positions = rng.uniform(0, np.subtract(TRUTH.shape, 1), (2500, 2))
    return ndimage.map_coordinates(TRUTH, positions.T) + rng.normal(0, 3, 2500), positions


def test_beats_linear_interpolation_and_finds_the_noise(table):
    values, positions = table
    linear = interpolate.griddata(positions, values, tuple(np.indices(TRUTH.shape)))
    result, inside = px.resample(values, positions), ~np.isnan(linear)
    assert result.settings["sigma"] == pytest.approx(3, rel=0.5)
    assert psnr(result.image[inside], TRUTH[inside]) > psnr(linear[inside], TRUTH[inside]) + 1


@pytest.mark.parametrize("prior", ["auto", "tv"])
@pytest.mark.parametrize("wild", [255, -9999])
def test_outliers_cost_little(table, prior, wild):
    values, positions = table
    clean = px.resample(values, positions, prior=prior).image
    values[::8] = wild
    robust = px.resample(values, positions, noise="impulse", prior=prior)
    assert robust.settings["noise"] == "impulse"
    assert psnr(robust.image, TRUTH) > psnr(clean, TRUTH) - 3


def test_a_displacement_field_and_a_blur_are_undone():
    damaged = px.degrade(COLOUR, damage="irregular", psf="gaussian:0.8", channel_axis=2)
    field, options = damaged.parts["displacement"], {"psf": "gaussian:0.8", "channel_axis": 2}
    result = px.resample(damaged.image, field, displacement=True, **options).image
    assert psnr(result, COLOUR) > psnr(damaged.image, COLOUR) + 8
    positions = np.moveaxis(field + np.indices(COLOUR.shape[:2]), 0, 2)
    assert_array_equal(px.resample(damaged.image, positions, **options).image, result)


def test_samples_that_are_missing_or_off_the_grid_are_left_out(table):
    values, positions = (part[:300] for part in table)
    extra = (
        np.append(values, [np.nan, 7, 7]),
        np.vstack([positions, [[3, 3], [np.nan, 1], [70, 2]]]),
    )
    expected = px.resample(values, positions, (64, 80)).image
    assert_array_equal(px.resample(*extra, (64, 80)).image, expected)


def test_a_table_of_colours_gives_channels_last():
    assert px.resample([[1, 2, 3], [4, 5, 6]], [[0, 0], [4.2, 6.7]]).image.shape == (5, 8, 3)
    assert px.resample([5], [[1, 2]]).image == pytest.approx(np.full((2, 3), 5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [[0, 0], [1, 1]]), "do not match"),
        (([1, 2], [[0, 0], [-3, 1]]), "go down to -3"),
        (([1, 2], [[0, 0], [4e6, 5e5]]), "GiB of memory"),
        (([1, 2], [[9, 9], [8, 8]], (4, 4)), "No sample falls"),
        (([1, 2], [[0, 0], [1, 1]], (4, 0)), "two whole numbers"),
    ],
)
def test_bad_samples_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        px.resample(*arguments)
