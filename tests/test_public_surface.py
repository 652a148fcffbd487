"""What programs may rely on. A line of public_surface.txt may be added, and never taken away."""

import inspect
from pathlib import Path

import napari_proximal as px
from scripts import reference


def arguments(name, function):
    """A line for each argument, with its place if it has one."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name not in ("self", "cls") and not argument.name.startswith("_"):
            where = "keyword" if argument.kind is argument.KEYWORD_ONLY else place
            yield f"{name}({where}: {argument.name})"


def surface(module, prefix):
    for name in module.__all__:
        member, path = getattr(module, name), f"{prefix}.{name}"
        yield path
        if inspect.ismodule(member):
            yield from surface(member, path)
        elif inspect.isfunction(member):
            yield from arguments(path, member)
        elif not issubclass(member, Exception):
            yield from arguments(path, member)
            yield from (f"{path}.{own}" for own in vars(member) if not own.startswith("_"))


def test_the_public_surface_is_the_listed_one():
    listed = set(Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines())
    found = set(surface(px, "px"))
    assert not listed - found, "Released programs may use these."
    assert not found - listed, "Make these private, or list them and keep them for good."


def test_the_reference_page_is_current():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "Run scripts/reference.py."
