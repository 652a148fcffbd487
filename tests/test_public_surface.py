"""What the manual of a release has shown, and programs may therefore use.

public_surface.txt has a name to a line, with the arguments that were shown. To take one away is a
break, whose upgrade step goes in CHANGELOG.md.
"""

import inspect
from functools import reduce
from pathlib import Path

import napari_proximal as px
from scripts import reference


def is_offered(line):
    path, _, arguments = line.rstrip(")").partition("(")
    *parents, name = path.split(".")[1:]
    owner = reduce(getattr, parents, px)
    if not arguments:
        return hasattr(owner, name) or name in getattr(owner, "__dataclass_fields__", ())
    placed, _, named = (part.replace(",", " ").split() for part in arguments.partition("*"))
    found = [one for one in inspect.signature(getattr(owner, name)).parameters if one != "self"]
    return found[: len(placed)] == placed and set(named) <= set(found)


def test_what_the_manual_has_shown_exists():
    lines = Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines()
    assert not [line for line in lines if not is_offered(line)]


def test_the_reference_page_is_current():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "Run scripts/reference.py."
