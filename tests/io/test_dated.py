import pytest
from PIL import Image

from napari_proximal.io import Profile, date_in_metadata, date_in_name


@pytest.mark.parametrize(
    ("name", "when"),
    [
        ("site_2021-03-04", (2021, 3, 4)),
        ("S2A_MSIL2A_20210304T101021_N0214_R022_T32UQD", (2021, 3, 4, 10, 10, 21)),
        ("LC08_L1TP_042034_20150616_20170226_01_T1", (2015, 6, 16)),
        ("MOD09.A2020366.h08v05", (2020, 12, 31)),
        ("25.03.2021", (2021, 3, 25)),
        ("03/25/2021", (2021, 3, 25)),
        ("04-04-2021", (2021, 4, 4)),
        ("4 March 2021", (2021, 3, 4)),
        ("field_dec2020", (2020, 12)),
        ("2021-11", (2021, 11)),
        ("2000TM", (2000,)),
        ("tile_2098_512", None),
        ("market_120210", None),
    ],
)
def test_dates_in_names(name, when):
    assert date_in_name(name) == when


@pytest.mark.parametrize("name", ["03/04/2021", "site_3-4-2021", "03042021"])
def test_a_date_with_two_readings_is_refused(name):
    with pytest.raises(ValueError, match="day or the month first"):
        date_in_name(name)


def test_the_time_of_taking_counts_before_that_of_saving():
    saved = {"TIFFTAG_DATETIME": "2024:01:02 03:04:05"}
    assert date_in_metadata(Profile(tags=saved)) == (2024, 1, 2)
    assert date_in_metadata(Profile(tags=saved | {"DATE_ACQUIRED": "2015-06-16"})) == (2015, 6, 16)
    record = Image.Exif()
    record[0x8769] = {0x9003: "2019:05:06 07:08:09"}
    assert date_in_metadata(Profile(tags=saved, exif=record.tobytes())) == (2019, 5, 6, 7, 8, 9)
    assert date_in_metadata(Profile()) is None
