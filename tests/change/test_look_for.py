import numpy as np
import pytest

from napari_proximal.change.evidence import LookFor

LANDSAT = ("blue", "green", "red", "nir", "swir1", "swir2")
UNKNOWN = (None,) * 6


@pytest.mark.parametrize(
    ("text", "roles", "meant"),
    [
        ("any", UNKNOWN, "any"),
        (" NDVI−", LANDSAT, "ndvi:4,3-"),
        ("ndvi-", LANDSAT[::-1], "ndvi:3,4-"),
        ("ndvi-", ("ndvi",), "ndvi:1-"),
        ("nd:5, 2+", UNKNOWN, "nd:5,2+"),
        ("flood", LANDSAT, "mndwi:2,5+"),
        ("flood", LANDSAT[:4], "ndwi:2,4+"),
        ("flood", UNKNOWN, "darker"),
        ("burn-scar", LANDSAT, "nbr:4,6-"),
        ("clearing", LANDSAT[:3], "brighter"),
        ("darker:4", UNKNOWN, "darker:4"),
        ("height-", (None,), "height-"),
    ],
)
def test_words_are_resolved_by_the_roles_of_the_bands(text, roles, meant):
    found = LookFor.parse(text, roles)
    assert str(found) == meant
    assert LookFor.parse(meant, UNKNOWN) == found


def test_a_clearing_is_darker_to_radar():
    assert LookFor.parse("clearing", ("vv", "vh"), radar=True).sign == -1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("floods", "Did you mean 'flood'"),
        ("ndvi", "fell"),
        ("ndvi-", "nir and red"),
        ("nd:2,2-", "two different"),
        ("ndvi:7,3-", "band 7"),
        *((text, "Unknown") for text in ("", "darker+", "any:1", "darker:0", "darker:1,2")),
    ],
)
def test_bad_words_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        LookFor.parse(text, UNKNOWN)


def test_an_index_is_missing_where_there_is_no_light():
    values = LookFor.parse("ndvi:2,1-", UNKNOWN).quantity(np.array([[1.0, 0], [3, 0]]))
    np.testing.assert_array_equal(values, [0.5, np.nan])
