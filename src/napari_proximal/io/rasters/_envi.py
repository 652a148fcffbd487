"""ENVI files: raw values, beside a header that people edit by hand."""

import base64
import json
import os
import re
import textwrap
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from html import escape
from pathlib import Path

from napari_proximal.io._sidecars import ENVI_SUFFIXES, beside, namesakes
from napari_proximal.io._text import read_text
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._profile import PROVENANCE, Profile

# The fields that say how the values are laid out and placed. GDAL reads and writes those.
_LAYOUT = (
    "samples|lines|bands|header offset|file type|file compression|data type|interleave|byte order|"
    "map info|projection info|coordinate system string|geo points|rpc info|pixel size|[xy] start|"
    "band names|data ignore value|data (gain|offset) values|default bands|class.*|description|"
    "(major|minor) frame offsets|read procedures|georeference"
)
_OF_BANDS = ("wavelength", "wavelength_units", "fwhm", "bbl", "solar_irradiance")
_NO_BREAK = "\N{NO-BREAK SPACE}"
_FIELD = re.compile(r"^\s*(\w[\w ]*?)\s*=[ \t]*(?:\{([^}]*)\}|(.*))", re.MULTILINE)


def header_of(data: Path) -> Path | None:
    """The header that lies beside a file, if there is one."""
    names = (stem + suffix for stem in (data.name, data.stem) for suffix in (".hdr", ".HDR"))
    return next((path for path in map(data.with_name, names) if path.is_file()), None)


def data_of(header: Path) -> Path:
    """The file that a header describes."""
    if found := beside(header, header.stem, ENVI_SUFFIXES):
        return found[0]
    raise ValueError(f"{header} is an ENVI header, and its data file is not beside it.")


def header_fields(data: Path) -> dict[str, str]:
    """The fields of a file's header, in whatever code page it was written."""
    header = header_of(data)
    found = _FIELD.findall(_plain(read_text(header))) if header else []
    return {name.lower(): " ".join((braced or plain).split()) for name, braced, plain in found}


def with_header_fields(profile: Profile, data: Path, count: int) -> Profile:
    """Add the band names, and all the fields of a header that describe rather than lay out."""
    fields = header_fields(data)
    lists = {name: [item.strip() for item in text.split(",")] for name, text in fields.items()}
    tags: dict[str, str] = {}
    band_tags: list[dict[str, str]] = [{} for _ in range(count)]
    for name, items in lists.items():
        key = name.replace(" ", "_")
        if re.fullmatch(_LAYOUT, name) or name == PROVENANCE:
            continue
        if key == "wavelength_units":
            items = items[:1] * count
        if len(items) == count and (count > 1 or key in _OF_BANDS):
            for own, item in zip(band_tags, items, strict=True):
                own[key] = item
        else:
            tags[key] = fields[name]
    names = lists.get("band names", [])
    if len(names) != count or names == [f"Band {k + 1}" for k in range(count)]:
        names = list(profile.band_names)
    elif len(known := profile.band_names) == count and all(map(str.startswith, known, names)):
        names = list(known)  # GDAL's, which end with the wavelength.
    with suppress(KeyError, ValueError, TypeError):
        place = Georeference.from_json(json.loads(base64.b64decode(fields["georeference"])))
        profile = replace(profile, georeference=place)
    with suppress(KeyError, ValueError):
        tags[PROVENANCE] = base64.b64decode(fields[PROVENANCE]).decode()
    return replace(
        profile,
        band_names=tuple(names),
        tags=tags,
        band_tags=tuple(band_tags) if any(band_tags) else (),
    )


def header_for(data: Path) -> Path:
    """Where to write a file's header: a.hdr, or a.img.hdr if that belongs to a.dat."""
    usual = data.with_suffix(".hdr")
    return data.with_name(f"{data.name}.hdr") if namesakes(data, usual) else usual


def complete_header(data: Path, profile: Profile, place: Georeference | None) -> None:
    """Add what GDAL leaves out of a header. `place` is one that its own fields would get wrong."""
    header = data.with_suffix(".hdr")
    # GDAL describes the file by its full, and here temporary, path.
    text = header.read_bytes().replace(bytes(data), os.fsencode(data.name))
    if place is not None:
        text = re.sub(
            rb"(?m)^(map info|geo points|coordinate system string) *= *{[^}]*}\s*", b"", text
        )
        text += _json_field("georeference", json.dumps(place.to_json()))
    if steps := profile.tags.get(PROVENANCE):
        text += _json_field(PROVENANCE, steps)
    for tags in profile.band_tags:  # GDAL adds the wavelength to a band's name when it reads.
        wavelength = " ".join(filter(None, map(tags.get, ("wavelength", "wavelength_units"))))
        text = text.replace(f" ({wavelength})".encode(), b"") if wavelength else text
    header.write_bytes(text + _header_lines(profile).encode())


def _json_field(name: str, text: str) -> bytes:
    """In base 64 and in short lines, since a field can hold no braces."""
    return f"{name} = {{{textwrap.fill(base64.b64encode(text.encode()).decode())}}}\n".encode()


def _header_lines(profile: Profile) -> str:
    fields = {key: "{" + text + "}" if "," in text else text for key, text in _safe(profile.tags)}
    bands = [dict(_safe(tags)) for tags in profile.band_tags]
    for key in bands[0] if bands else ():
        items = [band.get(key, "").replace(",", ";") for band in bands]
        if all(items):
            fields[key] = items[0] if key == "wavelength units" else "{" + ",\n ".join(items) + "}"
    return "".join(f"{key} = {text}\n" for key, text in fields.items())


def _safe(tags: dict[str, str]) -> Iterator[tuple[str, str]]:
    for key, text in tags.items():
        name = re.sub(r"[\W_]+", " ", key).strip().lower()
        # GDAL gives up on a header with a line of 10,000 characters.
        if name and key != PROVENANCE and not re.fullmatch(_LAYOUT, name) and len(text) < 4000:
            yield name, " ".join(text.translate(str.maketrans("{}", "()")).split())


def _plain(text: str) -> str:
    return text.replace(_NO_BREAK, " ").lstrip()


def mended_header(data: Path) -> bytes | None:
    """A file's header in plain UTF-8, if an editor left in it what GDAL refuses or misreads.

    That is a byte-order mark, UTF-16, a blank first line or a no-break space.
    """
    if (header := header_of(data)) is None:
        return None
    text = read_text(header)
    if header.read_bytes().startswith(b"ENVI") and _NO_BREAK not in text:
        return None
    plain = _plain(text).encode()
    return plain if plain.startswith(b"ENVI") else None


@contextmanager
def with_header(data: Path, header: bytes) -> Iterator[str]:
    """A name for GDAL to open: the same data, beside this header."""
    from rasterio.io import MemoryFile

    folder = uuid.uuid4().hex
    with ExitStack() as stack:
        links = {"scene.hdr": _link(stack.enter_context(MemoryFile(header)).name, len(header))}
        for ending in "", ".aux.xml":
            if (file := data.with_name(data.name + ending)).is_file():
                links[f"scene.img{ending}"] = _link(str(file), file.stat().st_size)
        for name, link in links.items():
            stack.enter_context(MemoryFile(link, folder, name))
        yield f"/vsisparse//vsimem/{folder}/scene.img"


def _link(target: str, size: int) -> bytes:
    return (
        f"<VSISparseFile><Length>{size}</Length><SubfileRegion><Filename>{escape(target)}"
        f"</Filename><RegionLength>{size}</RegionLength></SubfileRegion></VSISparseFile>"
    ).encode()
