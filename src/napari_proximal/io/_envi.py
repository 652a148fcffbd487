"""ENVI files: raw values, beside a header that people edit by hand."""

import re
from pathlib import Path

from napari_proximal.io._table import read_text

DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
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
    found = _FIELD.findall(read_text(header)) if header else []
    return {name.lower(): (braced or plain).strip() for name, braced, plain in found}


def header_fault(data: Path) -> str | None:
    """Why GDAL does not take the header beside a file, and what to do; None if there is none."""
    if (header := header_of(data)) is None:
        return None
    if header.read_bytes()[:4] != b"ENVI" and read_text(header).lstrip().startswith("ENVI"):
        return (
            f"{header} must start with the letters ENVI. Save it as ANSI or UTF-8 text, without "
            "a byte-order mark or a blank first line."
        )
    return f"{header} is not a whole ENVI header: it needs samples, lines, bands and data type."
