"""Text, in whatever encoding a file was saved."""

import codecs
from pathlib import Path

_LARGEST_FILE = 2**30
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Decode a file by its byte-order mark, or as UTF-8, or as Windows writes Western text."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise ValueError(f"{path} is over 1 GiB, too large to be read as text.")
        raw = path.read_bytes()
    except FileNotFoundError:
        raise ValueError(f"There is no file {path}.") from None
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise ValueError(f"{path} is not a text file. Save it as plain text or CSV.")
    return text.rstrip("\0\x1a").lstrip("\ufeff")
