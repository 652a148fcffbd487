from pathlib import Path

import tifffile

import napari_proximal as px
from tests.change.dated_scenes import EARLY, LATE, make_series
from tests.io.test_series_review import write_dates


def test_a_folder_is_monitored_and_a_date_added_to_its_review(command):
    series, days = make_series(changes=((EARLY, 10), (LATE, 29)))
    write_dates(Path("dates"), series[:29], days[:29])
    (new,) = write_dates(Path("new"), series[29:], days[29:])
    assert "Found 1 changed region." in command("monitor dates first --save-review a.review").out
    px.open_review("a.review").accept(1).save("b.review")

    assert "give --save-review" in command(f"monitor b.review {new} second").err
    said = command(f"monitor b.review {new} third --save-review b.review --overwrite").out
    assert "1 region came with the new dates" in said
    assert "2 changed regions, of which 1 unconfirmed" in said
    assert [one.status for one in px.open_review("b.review").regions] == ["accepted", "pending"]
    command("export b.review fourth")
    assert tifffile.imread("fourth/dates.tif")[45, 45] == 20220524
    assert "take its settings" in command(f"monitor b.review {new} no --scale 3", status=1).err
    assert not Path("no").exists()
