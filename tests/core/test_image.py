import numpy as np
import pytest

from napari_proximal._core import check_image, unit_of


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.empty((0, 4)), "empty"),
        (np.ones((3, 3), complex), "complex"),
        (np.array([["a", "b"]]), "text"),
        ("photo.png", "text"),
        (None, "not numbers"),
        ([[1, 2], [3]], "rectangular"),
        (3.0, "single pixel"),
        (np.array([[1, np.inf]]), "1 infinite value"),
        (np.float32([[1, np.finfo("f4").min]]), r"value -3.4e\+38.*nodata"),
        (np.float32([[np.nan, 9.97e36]]), r"value 9.97e\+36.*nodata"),
        (np.array([[1, np.finfo("f8").min]]), r"value -1.8e\+308.*nodata"),
        (np.array([[0, 1e-200]]), "too small"),
        (np.full((2, 2), np.nan), "Every pixel"),
        (np.ones((2, 2, 2, 2)), "4 spatial axes"),
    ],
)
def test_bad_arrays_name_their_cause(data, cause):
    with pytest.raises(ValueError, match=cause):
        check_image(data)


@pytest.mark.parametrize("dtype", ["?", "u1", ">u2", "i8", "f2", ">f4", ">f8", "f8"])
@pytest.mark.parametrize(("shape", "axis"), [((7,), None), ((4, 5), None), ((4, 3, 5), -2)])
def test_any_real_array_comes_back_as_it_was(rng, dtype, shape, axis):
    data = np.asfortranarray(rng.integers(0, 99, shape).astype(dtype))
    data.flags.writeable = False
    image = check_image(data, axis)
    assert image.values.ndim == 3
    assert image.values.flags.c_contiguous
    assert image.values.dtype == (np.float64 if dtype.endswith("f8") else np.float32)
    assert not np.shares_memory(image.values, data)
    np.testing.assert_array_equal(image.restore(image.values), data)


def test_masked_pixels_are_filled_for_the_work_and_stay_masked():
    data = np.ma.masked_array([[1, np.inf, 9e9, 4]], [[0, 1, 1, 0]])
    image = check_image(data)
    np.testing.assert_array_equal(image.values, [[[1, 1, 4, 4]]])
    np.testing.assert_array_equal(image.restore(image.values).mask, data.mask)


@pytest.mark.parametrize("extent", [1e-30, 3.0, 1e30])
def test_the_unit_is_a_power_of_two_near_the_range(extent):
    unit = unit_of(np.array([0, extent], np.float32))
    assert extent <= unit <= 2 * extent
    assert np.log2(unit).is_integer()


def test_a_huge_fill_value_under_a_mask_is_only_missing():
    image = check_image(np.ma.masked_less(np.float32([[1, 2, np.finfo("f4").min]]), 0))
    assert image.values.tolist() == [[[1, 2, 2]]]
