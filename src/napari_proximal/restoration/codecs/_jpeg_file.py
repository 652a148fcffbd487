"""Reading the segments of a JPEG file (ITU-T T.81, annex B)."""

import os
import re
import struct
import warnings
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, JpegImagePlugin

from napari_proximal._core import Array
from napari_proximal.restoration.codecs._huffman import PADDING, decode_scan, lookup_table
from napari_proximal.restoration.codecs._jpeg import ZIGZAG, Component, Jpeg, from_pixels

_SIGNATURE = b"\xff\xd8\xff"
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_RESTART = re.compile(rb"\xff+[\xd0-\xd7]")
_HUFFMAN_FRAMES, _ARITHMETIC_FRAMES = (0xC0, 0xC1, 0xC2), (0xC9, 0xCA)
_OTHER_FRAMES = (0xC3, 0xC5, 0xC6, 0xC7, 0xCB, 0xCD, 0xCE, 0xCF, 0xF7)
_PROGRESSIVE, _CODES, _SCAN, _STEPS, _INTERVAL = 0xC2, 0xC4, 0xDA, 0xDB, 0xDD
_JFIF, _EXIF, _ADOBE, _END = 0xE0, 0xE1, 0xEE, 0xD9
_ORIENTATION_TAG = 0x0112
_MOST_PIXELS_A_BYTE = 2**15  # Arithmetic coding spends next to nothing on a blank block.
_XMP = b"http://ns.adobe.com/xap/1.0/\0"


class _DamagedError(Exception):
    """The file breaks the standard."""


class _Declared(NamedTuple):
    """A component as the frame header gives it, with its blocks in each coding unit."""

    name: int
    down: int
    across: int
    table: int


def is_jpeg(path: str | os.PathLike[str]) -> bool:
    """Tell by its first bytes, whatever its name, whether `path` is a JPEG file."""
    try:
        with Path(path).open("rb") as file:
            return file.read(3) == _SIGNATURE
    except OSError:
        return False


def read_jpeg(source: str | os.PathLike[str] | bytes | bytearray) -> Jpeg:
    """Read the JPEG file at a path, or held in bytes."""
    if isinstance(source, bytes | bytearray):
        name, content = "The data", bytes(source)
    else:
        name = str(source)
        try:
            with Path(source).open("rb") as file:
                content = file.read(3)
                content += file.read() if content == _SIGNATURE else b""
        except OSError as error:
            raise ValueError(f"Cannot read {name}: {error.strerror}.") from error
    if not content.startswith(_SIGNATURE):
        raise ValueError(
            f"{name} is not a JPEG file. Give the original JPEG, or pass the image as an array."
        )
    try:
        return _Decoder(content).read()
    except (_DamagedError, struct.error, LookupError, SyntaxError, ValueError, OSError) as error:
        raise ValueError(f"{name} is a cut-off or corrupt JPEG file. Copy it again.") from error
    except NotImplementedError as error:
        raise ValueError(
            f"{name} is a rare kind of JPEG (lossless, hierarchical or fractionally sampled) "
            "that cannot be dequantized. Try Denoise on its pixels."
        ) from error


def _segments(content: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each marker, its payload, and the coded data that follows it."""
    found = _MARKER.search(content)
    while found and (marker := content[found.end() - 1]) != _END:
        start = found.end()
        stop = start + struct.unpack_from(">H", content, start)[0]
        found = _MARKER.search(content, stop)
        yield marker, content[start + 2 : stop], content[stop : found.start() if found else None]
    if found:
        yield _END, b"", b""


class _Decoder:
    """The state that a file's segments build up."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.declared: list[_Declared] = []
        self.tables: dict[int, Array] = {}
        self.steps: dict[int, Array] = {}  # By component: the table in force at its first scan.
        self.codes: dict[int, Array] = {}
        self.interval = 0
        self.records: dict[str, bytes] = {}  # Exif and XMP, under Pillow's names.
        self.is_jfif, self.is_whole = False, False
        self.transform: int | None = None

    def read(self) -> Jpeg:
        for marker, payload, coded in _segments(self.content):
            if marker in _OTHER_FRAMES:
                raise NotImplementedError
            if marker in _HUFFMAN_FRAMES + _ARITHMETIC_FRAMES:
                self._read_frame(marker, payload)
            elif marker == _SCAN:
                if not self.declared:
                    raise _DamagedError
                if self.kind in _ARITHMETIC_FRAMES or not self.codes:
                    return self._through_pillow()
                self._read_scan(payload, coded)
            else:
                self._read_header(marker, payload)
        if not self.steps or (self.kind == _PROGRESSIVE and not self.is_whole):
            raise _DamagedError
        components = [
            Component(self.blocks[grid][..., ZIGZAG], self.steps[index], self._sampling(index))
            for index, grid in enumerate(map(self._visible, range(len(self.declared))))
        ]
        return Jpeg(
            self.size, components, self._colours(), self.precision, _orientation(self.records)
        )

    def _read_header(self, marker: int, payload: bytes) -> None:
        while marker == _STEPS and payload:
            entries = np.frombuffer(payload, ">u2" if payload[0] >> 4 else "u1", 64, 1)
            self.tables[payload[0] & 15] = np.maximum(entries[ZIGZAG], 1).astype(np.float32)
            payload = payload[1 + entries.nbytes :]
        while marker == _CODES and payload:
            stop = 17 + sum(payload[1:17])
            self.codes[payload[0]] = lookup_table(payload[1:17], payload[17:stop])
            payload = payload[stop:]
        if marker == _INTERVAL:
            self.interval = struct.unpack_from(">H", payload)[0]
        elif marker == _EXIF and payload.startswith(b"Exif\0\0"):
            self.records.setdefault("exif", payload)
        elif marker == _EXIF and payload.startswith(_XMP):
            self.records["xmp"] = payload[len(_XMP) :]
        elif marker == _ADOBE and payload.startswith(b"Adobe") and len(payload) > 11:
            self.transform = payload[11]
        self.is_jfif |= marker == _JFIF and payload.startswith(b"JFIF")
        self.is_whole |= marker == _END

    def _read_frame(self, marker: int, payload: bytes) -> None:
        if self.declared:
            raise _DamagedError
        self.kind = marker
        self.precision, rows, columns, count = struct.unpack_from(">BHHB", payload)
        self.size = (rows, columns)
        self.declared = [
            _Declared(name, sampling & 15, sampling >> 4, table)
            for name, sampling, table in struct.iter_unpack("BBB", payload[6 : 6 + 3 * count])
        ]
        counts = np.array([(part.down, part.across) for part in self.declared])
        if min(rows, columns, counts.min()) < 1 or counts.max() > 4:
            raise _DamagedError
        if self.precision not in (8, 12) or len(self.declared) != count or count not in (1, 3, 4):
            raise _DamagedError
        self.most = counts.max(axis=0)
        if (self.most % counts).any():
            raise NotImplementedError
        self.units = -(-np.array(self.size) // (8 * self.most))
        sizes = (self.units * counts).prod(axis=1)
        if rows * columns > _MOST_PIXELS_A_BYTE * len(self.content):
            raise _DamagedError
        if marker in _HUFFMAN_FRAMES:
            # Every block takes at least a bit, so an absurd header is caught before allocating.
            if sizes.sum() > 8 * len(self.content):
                raise _DamagedError
            self.blocks = np.zeros((sizes.sum(), 64), np.int16)
            numbers = np.split(np.arange(sizes.sum()), np.cumsum(sizes)[:-1])
            self.grids = [n.reshape(self.units * c) for n, c in zip(numbers, counts, strict=True)]

    def _sampling(self, index: int) -> tuple[int, int]:
        part = self.declared[index]
        return int(self.most[0] // part.down), int(self.most[1] // part.across)

    def _visible(self, index: int) -> Array:
        """The numbers of a component's blocks, without those that only fill a coding unit."""
        rows, columns = np.ceil(np.divide(self.size, self._sampling(index)) / 8).astype(int)
        return self.grids[index][:rows, :columns]

    def _read_scan(self, payload: bytes, coded: bytes) -> None:
        count = payload[0]
        names: list[Any] = [part.name for part in self.declared]
        first, last, bits = payload[1 + 2 * count : 4 + 2 * count]
        if self.kind != _PROGRESSIVE:
            first, last, bits = 0, 63, 0
        if not first <= last <= 63 or not 1 <= count <= 4:
            raise _DamagedError
        tables, columns = np.zeros((count, 2, 1 << 16), np.uint16), []
        for owner, (name, ids) in enumerate(struct.iter_unpack("BB", payload[1 : 1 + 2 * count])):
            index = names.index(name)
            names[index] = None  # Some encoders give all components one name.
            part = self.declared[index]
            self.steps.setdefault(index, self.tables[part.table])
            tables[owner, 0] = self.codes.get(ids >> 4, 0)
            tables[owner, 1] = self.codes.get(16 + (ids & 15), 0)
            units = self.grids[index].reshape(self.units[0], part.down, -1, part.across)
            interleaved = units.swapaxes(1, 2).reshape(-1, part.down * part.across)
            columns.append(interleaved if count > 1 else self._visible(index).reshape(-1, 1))
        order = np.hstack(columns)
        owners = np.repeat(np.arange(count), [column.shape[1] for column in columns])
        pieces = [piece.replace(b"\xff\x00", b"\xff") for piece in _RESTART.split(coded)]
        interval = self.interval or len(order)
        if len(pieces) * interval < len(order):
            raise _DamagedError
        data = np.frombuffer(b"".join([*pieces, bytes(PADDING)]), np.uint8)
        starts = np.cumsum([0, *map(len, pieces)])
        band = (first, last, bits & 15)
        if not decode_scan(
            data, starts, interval, order, owners, tables, band, bits > 15, self.blocks
        ):
            raise _DamagedError

    def _colours(self) -> str:
        if len(self.declared) == 4:
            return "YCCK" if self.transform == 2 else "CMYK"
        if len(self.declared) != 3:
            return "grey"
        named_rgb = bytes(part.name for part in self.declared) == b"RGB"
        is_rgb = named_rgb if self.transform is None else self.transform == 0
        return "RGB" if is_rgb and not self.is_jfif else "YCbCr"

    def _through_pillow(self) -> Jpeg:
        """Requantise the decoded pixels: for arithmetic coding, or Huffman tables left implicit."""
        with JpegImagePlugin.JpegImageFile(BytesIO(self.content)) as picture:
            pixels = np.asarray(picture.convert("L" if len(self.declared) == 1 else "RGB"))
        pixels = np.atleast_3d(pixels)
        parts = range(pixels.shape[2])
        steps = [self.tables[self.declared[index].table] for index in parts]
        sampling = [self._sampling(index) for index in parts]
        values = np.moveaxis(pixels, 2, 0).astype(np.float32)
        return from_pixels(values, steps, sampling)._replace(orientation=_orientation(self.records))


def _orientation(records: dict[str, bytes]) -> int:
    """The orientation as Pillow finds it. A broken record does not spoil the picture."""
    picture = Image.Image()
    picture.info.update(records.items())
    try:
        with warnings.catch_warnings(action="ignore"):
            orientation = picture.getexif().get(_ORIENTATION_TAG)
    except (SyntaxError, struct.error, ValueError, OSError):
        return 1
    return orientation if isinstance(orientation, int) and 1 <= orientation <= 8 else 1
