"""f(c) = Σ height·(φ(mode + ‖c_group‖₂/unit) − φ(mode)), with one φ for each subband.

Details are centred on zero, and may be complex or coloured. So φ is applied to their modulus,
counted from its own mode: that makes sense of the one-sided potentials too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions._base import Function
from napari_proximal.functions._potentials._potential import Potential


@dataclass(frozen=True)
class Law:
    """The penalty on one block of coefficients."""

    potential: Potential
    unit: float
    height: float


class SubbandSum(Function):
    """`blocks` are (members, count), laid end to end: `count` groups, each a column of members."""

    def __init__(self, blocks: Sequence[tuple[int, int]], laws: Sequence[Law]) -> None:
        self._blocks, self._laws = blocks, laws
        self._size = sum(members * count for members, count in blocks)
        self.separable = all(members == 1 for members, _ in blocks)

    def __call__(self, x: Array) -> float:
        total = 0.0
        for law, modulus, _, _ in self._groups(x):
            mode = law.potential.mode
            least = law.potential(np.asarray(mode)) * modulus.size
            total += law.height * (law.potential(mode + modulus) - least)
        return total

    def prox(self, x: Array, step: float) -> Array:
        out = x.copy()
        for law, modulus, block, span in self._groups(x):
            mode, reach = law.potential.mode, law.potential.support[1] - law.potential.mode
            moved = law.potential.prox(mode + modulus, step * law.height / law.unit**2) - mode
            # Rounding to the dtype of x must not carry a group past a barrier.
            np.clip(moved, 0, reach * (1 - 8 * float(np.finfo(x.dtype).eps)), out=moved)
            np.multiply(block, _ratio(moved, modulus), out=out[span].reshape(block.shape))
        return out

    def _groups(self, x: Array) -> Iterator[tuple[Law, Array, Array, slice]]:
        """For each penalised block: its law, its moduli over the unit, itself and its place."""
        if x.shape != (self._size,):
            raise ValueError(f"This prior takes {self._size} coefficients, not shape {x.shape}.")
        end = 0
        for law, (members, count) in zip(self._laws, self._blocks, strict=True):
            span = slice(end, end := end + members * count)
            if law.height:
                block = x[span].reshape(members, count)
                yield law, moduli(block) / law.unit, block, span


class SubbandSumWithGradient(SubbandSum):
    """For the even potentials that are finite everywhere."""

    def __init__(self, blocks: Sequence[tuple[int, int]], laws: Sequence[Law]) -> None:
        super().__init__(blocks, laws)
        curvatures = [
            law.potential.lipschitz * law.height / law.unit**2 for law in laws if law.height
        ]
        self.lipschitz = max(curvatures, default=0.0)

    def gradient(self, x: Array) -> Array:
        out = np.zeros_like(x)
        for law, modulus, block, span in self._groups(x):
            slope = law.potential.gradient(modulus) * (law.height / law.unit**2)
            np.multiply(block, _ratio(slope, modulus), out=out[span].reshape(block.shape))
        return out


def moduli(block: Array) -> Array:
    """The length of each column, in float64."""
    if len(block) == 1:
        return np.abs(block[0], dtype=np.float64)
    return np.sqrt(np.einsum("ij,ij->j", block, block, dtype=np.float64))


def _ratio(numerator: Array, modulus: Array) -> Array:
    return numerator / np.maximum(modulus, 1e-100)
