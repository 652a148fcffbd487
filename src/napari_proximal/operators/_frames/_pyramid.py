"""A separable filter bank, applied again and again to its own low-pass."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product, zip_longest
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from napari_proximal._core import Array, Shape
from napari_proximal.operators._frames._frame import Frame
from napari_proximal.operators._frames._separable import AxisMap, apply_separable

# One sparse matrix for each band, from a signal to that band's coefficients. The low-pass is first.
Bank: TypeAlias = Sequence[Any]


class Pyramid(Frame):
    """The Parseval frame made of one bank for each level and axis, finest first.

    The axis that has fewer banks stays whole at the coarse levels.
    """

    def __init__(self, shape: Shape, vertical: Sequence[Bank], horizontal: Sequence[Bank]) -> None:
        channels, rows, columns = shape
        down, across = [], []
        for v, h in zip_longest(vertical or [()], horizontal):
            down.append(v or [sparse.eye_array(rows, format="csr")])
            across.append(h or [sparse.eye_array(columns, format="csr")])
            rows, columns = down[-1][0].shape[0], across[-1][0].shape[0]
        self._maps = [(_maps(v), _maps(h)) for v, h in zip(down, across, strict=True)]

        bands: list[tuple[Shape, int, bool, float]] = []
        # For each level, the subband that holds each block; None for the input of the next level.
        self._blocks: list[list[int | None]] = []
        for level in range(len(down), 0, -1):
            v, h = down[level - 1], across[level - 1]
            v_gains, h_gains = _gains(down[:level]), _gains(across[:level])
            blocks: list[int | None] = [None] * (len(v) * len(h))
            for b, a in product(range(len(h)), range(len(v))):
                if a or b or level == len(down):
                    blocks[a * len(h) + b] = len(bands)
                    size = (channels, v[a].shape[0], h[b].shape[0])
                    bands.append((size, level, not (a or b), v_gains[a] * h_gains[b]))
            self._blocks.insert(0, blocks)
        self._low_shapes = [
            (channels, v[0].shape[0], h[0].shape[0]) for v, h in zip(down, across, strict=True)
        ]
        super().__init__(shape, bands)
        self.coisometry = self.isometry and self.output_shape[0] == np.prod(shape)

    def _analyze(self, x: Array, out: Array) -> None:
        for level, (vertical, horizontal) in enumerate(self._maps):
            targets = self._views(level, out, None)
            apply_separable(vertical[0], horizontal[0], [x], targets)
            x = targets[0]

    def _adjoint(self, y: Array, out: Array) -> None:
        low = None
        for level, (vertical, horizontal) in reversed(list(enumerate(self._maps))):
            sources = self._views(level, y, low)
            low = np.empty(self._low_shapes[level - 1], y.dtype) if level else out
            apply_separable(vertical[1], horizontal[1], sources, [low])

    def _views(self, level: int, coefficients: Array, low: Array | None) -> list[Array]:
        """The blocks of one level. An approximation that is no subband is `low`, or a new array."""
        views = [self.subbands[k].of(coefficients) for k in self._blocks[level] if k is not None]
        if self._blocks[level][0] is not None:
            return views
        return [
            np.empty(self._low_shapes[level], coefficients.dtype) if low is None else low,
            *views,
        ]


class Biorthogonal(Pyramid):
    """A pyramid that its adjoint does not invert. `duals` are the banks of the one that does."""

    isometry = False

    def __init__(
        self, shape: Shape, banks: Sequence[Sequence[Bank]], duals: Sequence[Sequence[Bank]]
    ) -> None:
        super().__init__(shape, *banks)
        self._banks, self._duals = banks, duals

    @cached_property
    def dual(self) -> Frame:
        return Biorthogonal(self.input_shape, self._duals, self._banks)

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        """There is no closed form: Lanczos comes within 0.2% from below, and 1% is added."""
        from scipy.linalg import eigvalsh_tridiagonal

        plane = Biorthogonal((1, *self.input_shape[1:]), self._banks, self._duals)
        vector = np.random.default_rng(0).standard_normal(plane.input_shape, np.float32)
        vector /= np.linalg.norm(vector)
        previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
        for _ in range(30):
            image = plane.gram(vector) - beside[-1] * previous
            diagonal.append(float(np.vdot(image, vector)))
            image -= diagonal[-1] * vector
            beside.append(float(np.linalg.norm(image)))
            if beside[-1] < 1e-4:
                break
            previous, vector = vector, image / beside[-1]
        return 1.01 * float(np.sqrt(eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1]))


def _maps(bank: Bank) -> tuple[AxisMap, AxisMap]:
    """The bank and its transpose, ready for the kernel."""
    matrix, sizes = sparse.vstack(bank), [band.shape[0] for band in bank]
    return AxisMap(matrix, sizes, [matrix.shape[1]]), AxisMap(matrix.T, [matrix.shape[1]], sizes)


def _gains(banks: Sequence[Bank]) -> list[float]:
    """The norm of the central atom in each band of the last bank."""
    gains = []
    for band in banks[-1]:
        atom = np.zeros(band.shape[0])
        atom[len(atom) // 2] = 1
        for matrix in (band, *(bank[0] for bank in banks[-2::-1])):
            atom = matrix.T @ atom
        gains.append(float(np.linalg.norm(atom)))
    return gains
