"""Dual-tree complex wavelets, with 2 bands (Kingsbury, 2001) or 4 (Chaux, Duval and Pesquet, 2006).

Along each axis run two orthonormal trees whose wavelets are Hilbert transforms of each other. Their
four products, added and subtracted, give complex wavelets that each see one orientation, and whose
modulus hardly changes with a shift. The two trees are interleaved, so one pyramid runs all four.
"""

import math
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, in_parallel, inner, kernel
from napari_proximal.operators._frames._dual_tree_banks import dual_tree_banks
from napari_proximal.operators._frames._frame import Frame
from napari_proximal.operators._frames._pyramid import Pyramid


def dual_tree(shape: Shape, levels: int = 3) -> Frame:
    """Parseval, four times redundant, with six orientations at each level."""
    return DualTree(shape, 2, levels)


def m_band(shape: Shape, levels: int = 2) -> Frame:
    """Parseval, four times redundant, with 30 oriented subbands at each level."""
    return DualTree(shape, 4, levels)


class DualTree(Frame):
    """Each block of the pyramid becomes two complex subbands, of mirrored orientations."""

    def __init__(self, shape: Shape, bands: int, levels: int) -> None:
        self._trees = Pyramid(
            shape, *(dual_tree_banks(bands, length, levels) for length in shape[1:])
        )
        low, *details = self._trees.subbands
        layout = [(low.shape, low.level, True, 0.5)]
        for band in details:
            channels, rows, columns = band.shape
            layout += [((channels, 2, rows // 2, columns // 2), band.level, False, 0.5)] * 2
        super().__init__(shape, layout)

    def _analyze(self, x: Array, out: Array) -> None:
        trees = self._trees(x)
        self._mix(_to_orientations, trees, out)
        self.subbands[0].of(out)[...] = self.subbands[0].of(trees)

    def _adjoint(self, y: Array, out: Array) -> None:
        trees = np.empty_like(y)
        self._mix(_to_trees, trees, y)
        self.subbands[0].of(trees)[...] = self.subbands[0].of(y)
        self._trees.adjoint(trees, out)

    def _mix(self, butterflies: Any, trees: Array, oriented: Array) -> None:
        blocks = [(band.slice.start, *band.shape) for band in self._trees.subbands[1:]]
        arguments = np.array(blocks, np.intp).reshape(-1, 4), trees, oriented
        in_parallel(butterflies, _SHARES, *arguments, work=trees.size // 2)


_SHARES = 64  # Each thread takes some of these shares of the rows of every block.


@inner
def _lines(block: Array, line: int, trees: Array, oriented: Array) -> tuple[Array, ...]:
    """Two interleaved rows of a block, and the four rows of real and imaginary parts they make."""
    at, channels, height, width = block
    rows, columns = height // 2, width // 2
    top = at + 2 * line * width
    real = at + (line + line // rows * rows) * columns
    imaginary, mirror = real + rows * columns, channels * rows * width
    return (
        trees[top : top + width],
        trees[top + width : top + 2 * width],
        oriented[real : real + columns],
        oriented[imaginary : imaginary + columns],
        oriented[real + mirror : real + mirror + columns],
        oriented[imaginary + mirror : imaginary + mirror + columns],
    )


@kernel
def _to_orientations(start: int, stop: int, blocks: Array, trees: Array, oriented: Array) -> None:
    scale = trees.dtype.type(math.sqrt(0.5))
    for block in blocks:
        lines = block[1] * block[2] // 2
        for line in range(lines * start // _SHARES, lines * stop // _SHARES):
            a, b, real, imaginary, mirror_real, mirror_imaginary = _lines(
                block, line, trees, oriented
            )
            for i in range(real.size):
                aa, ab, ba, bb = a[2 * i], a[2 * i + 1], b[2 * i], b[2 * i + 1]
                real[i], imaginary[i] = (aa - bb) * scale, (ab + ba) * scale
                mirror_real[i], mirror_imaginary[i] = (aa + bb) * scale, (ab - ba) * scale


@kernel
def _to_trees(start: int, stop: int, blocks: Array, trees: Array, oriented: Array) -> None:
    scale = trees.dtype.type(math.sqrt(0.5))
    for block in blocks:
        lines = block[1] * block[2] // 2
        for line in range(lines * start // _SHARES, lines * stop // _SHARES):
            a, b, real, imaginary, mirror_real, mirror_imaginary = _lines(
                block, line, trees, oriented
            )
            for i in range(real.size):
                a[2 * i] = (real[i] + mirror_real[i]) * scale
                a[2 * i + 1] = (imaginary[i] + mirror_imaginary[i]) * scale
            for i in range(real.size):
                b[2 * i] = (imaginary[i] - mirror_imaginary[i]) * scale
                b[2 * i + 1] = (mirror_real[i] - real[i]) * scale
