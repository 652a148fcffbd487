"""ENVI files: raw values, beside a header that people edit by hand."""

import re
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from html import escape
from pathlib import Path

from napari_proximal.io._text import read_text

DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
_NO_BREAK = "\N{NO-BREAK SPACE}"
_FIELD = re.compile(r"^\s*(\w[\w ]*?)\s*=[ \t]*(?:\{([^}]*)\}|(.*))", re.MULTILINE)


def header_of(data: Path) -> Path | None:
    """The header that lies beside a file, if there is one."""
    names = (stem + suffix for stem in (data.name, data.stem) for suffix in (".hdr", ".HDR"))
    return next((path for path in map(data.with_name, names) if path.is_file()), None)


def data_of(header: Path) -> Path:
    """The file that a header describes."""
    for suffix in DATA_SUFFIXES:
        for spelling in suffix, suffix.upper():
            if (data := header.with_name(header.stem + spelling)).is_file():
                return data
    raise ValueError(f"{header} is an ENVI header, and its data file is not beside it.")


def header_fields(data: Path) -> dict[str, str]:
    """The fields of a file's header, in whatever code page it was written."""
    header = header_of(data)
    found = _FIELD.findall(_plain(read_text(header))) if header else []
    return {name.lower(): (braced or plain).strip() for name, braced, plain in found}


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


def header_fault(data: Path) -> str | None:
    """Why GDAL does not take the header beside a file; None if there is none."""
    if (header := header_of(data)) is None:
        return None
    return f"{header} is not a whole ENVI header: it needs samples, lines, bands and data type."
