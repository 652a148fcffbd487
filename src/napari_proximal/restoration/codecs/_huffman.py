"""Decoding one Huffman-coded scan, sequential or progressive (ITU-T T.81, annexes F and G).

A sequential scan is the first pass of a progressive one that holds all 64 coefficients. Blocks are
in zigzag order, and `at` counts bits. A code that no table holds moves `at` past any end.
"""

import numpy as np

from napari_proximal._core import Array, inner, kernel

# Bytes that must follow the data: more than one block can consume before the end is checked.
PADDING = 512
_LOST = 1 << 62


def lookup_table(counts: bytes, symbols: bytes) -> Array:
    """For each 16 bits that may come next: 256 × the length of the code, plus its symbol."""
    lengths = np.repeat(np.arange(1, 17), list(counts))
    entries = np.repeat(256 * lengths + list(symbols), 1 << (16 - lengths))
    table = np.zeros(1 << 16, np.uint16)
    table[: len(entries)] = entries
    return table


@inner
def _bits(data: Array, at: int, count: int) -> int:
    byte = at >> 3
    window = np.int64(data[byte]) << 16 | np.int64(data[byte + 1]) << 8 | np.int64(data[byte + 2])
    return window >> (24 - (at & 7) - count) & ((1 << count) - 1)  # type: ignore[return-value]


@inner
def _signed(data: Array, at: int, size: int) -> int:
    value = _bits(data, at, size)
    return value if 2 * value >= 1 << size else value + 1 - (1 << size)


@inner
def _first_pass(
    data: Array, at: int, table: Array, block: Array, band: tuple[int, int, int], skip: int
) -> tuple[int, int]:
    """Read the high bits of a block's AC band. `skip` counts the empty bands still to come."""
    k, last, shift = band
    while skip == 0 and k <= last:
        entry = int(table[_bits(data, at, 16)])
        zeros, size = entry >> 4 & 15, entry & 15
        at += entry >> 8
        if entry == 0 or (size > 0 and k + zeros > 63):
            return _LOST, 0
        if size == 0 and zeros < 15:
            skip = (1 << zeros) + _bits(data, at, zeros)
            at += zeros
        elif size > 0:
            block[k + zeros] = _signed(data, at, size) << shift
            at += size
        k += zeros + 1
    return at, max(skip - 1, 0)


@inner
def _next_pass(
    data: Array, at: int, table: Array, block: Array, band: tuple[int, int, int], skip: int
) -> tuple[int, int]:
    """Read one more bit of each coefficient of a block's AC band."""
    k, last, shift = band
    while k <= last:
        zeros, value = 64, 0
        if skip == 0:
            entry = int(table[_bits(data, at, 16)])
            if entry == 0:
                return _LOST, 0
            at += entry >> 8
            zeros = entry >> 4 & 15
            if entry & 15:
                value = _signed(data, at, 1) << shift
                at += 1
            elif zeros < 15:
                skip = (1 << zeros) + _bits(data, at, zeros)
                at += zeros
                zeros = 64
        while k <= last and (block[k] != 0 or zeros > 0):
            if block[k] == 0:
                zeros -= 1
            else:
                block[k] += np.sign(block[k]) * (_bits(data, at, 1) << shift)
                at += 1
            k += 1
        if k <= last:
            block[k] = value
        k += 1
    return at, max(skip - 1, 0)


@kernel
def decode_scan(
    data: Array,
    starts: Array,
    interval: int,
    order: Array,
    owners: Array,
    tables: Array,
    band: tuple[int, int, int],
    refines: bool,
    blocks: Array,
) -> bool:
    """Add a scan to `blocks`, and tell whether it was whole.

    Decoding restarts at the next byte in `starts` after every `interval` rows of `order`, each of
    which lists the blocks of one coding unit. `owners` gives the component of each column, and
    `tables[component]` its DC and AC tables. `band` is (first, last coefficient, lowest bit).
    """
    first, last, shift = band
    ac_band = (max(first, 1), last, shift)
    previous = np.zeros(len(tables), np.int64)
    at = skip = 0
    for unit in range(len(order)):
        if unit % interval == 0:
            at, skip = 8 * starts[unit // interval], 0
            previous[:] = 0
        for column in range(len(owners)):
            block, owner = blocks[order[unit, column]], owners[column]
            if first == 0 and refines:
                block[0] |= _bits(data, at, 1) << shift
                at += 1
            elif first == 0:
                entry = int(tables[owner, 0, _bits(data, at, 16)])
                if entry == 0 or entry & 255 > 16:
                    return False
                previous[owner] += _signed(data, at + (entry >> 8), entry & 255)
                block[0] = previous[owner] << shift
                at += (entry >> 8) + (entry & 255)
            if last > 0 and refines:
                at, skip = _next_pass(data, at, tables[owner, 1], block, ac_band, skip)
            elif last > 0:
                at, skip = _first_pass(data, at, tables[owner, 1], block, ac_band, skip)
            if at > 8 * starts[unit // interval + 1]:
                return False
    return True
