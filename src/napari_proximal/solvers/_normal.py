"""The linear systems (Σ cᵢAᵢ*Aᵢ)x = b of ADMM and Douglas-Rachford.

They are solved exactly in the DCT or Fourier basis that makes every Aᵢ*Aᵢ diagonal, also behind
the synthesis by a Parseval frame. Otherwise a few conjugate-gradient steps go on from the last
solution.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import fft

from napari_proximal._core.types import Array
from napari_proximal.operators._algebra import Adjoint, Composition, gram
from napari_proximal.operators._base import Operator
from napari_proximal.operators._blur import Blur, over_space
from napari_proximal.operators._gradient import Gradient, laplacian_symbol
from napari_proximal.operators._vectors import combine, dot
from napari_proximal.solvers._balance import K

Inverse: TypeAlias = Callable[[Array], Array]


class Normal:
    """Σ cᵢAᵢ*Aᵢ for fixed operators (None is the identity), and any positive cᵢ."""

    def __init__(self, operators: Sequence[Operator | None]) -> None:
        self._varying = {i: op for i, op in enumerate(operators) if op and not op.isometry}
        varying = list(self._varying.values())
        self._synthesis = _shared_synthesis(varying)
        if self._synthesis:
            self._outer = Normal([None, *(_factors(op)[0] for op in varying)])
            self.is_exact: bool = self._outer.is_exact
        else:
            self._spectra = [getattr(op, "spectrum", lambda: None)() for op in varying]
            bases = {spectrum and spectrum[0] for spectrum in self._spectra}
            self.is_exact = len(bases) <= 1 and None not in bases

    def inverse(self, weights: Sequence[float], dtype: np.dtype[np.floating]) -> Inverse:
        """b ↦ x. Where the system is singular, x has no part in its kernel."""
        shift = sum(c for i, c in enumerate(weights) if i not in self._varying)
        cs = [weights[i] for i in self._varying]
        if not cs:
            return lambda b: combine((1 / shift, b))
        if self._synthesis:
            return _woodbury(self._synthesis, shift, self._outer.inverse([shift, *cs], dtype))
        if self.is_exact:
            symbol = shift + sum(c * s[1] for c, s in zip(cs, self._spectra, strict=True))
            return _spectral(self._spectra[0][0], symbol, dtype)
        return _ConjugateGradients(list(self._varying.values()), cs, shift, dtype)


def _factors(operator: Operator) -> tuple[Operator | None, Operator]:
    if isinstance(operator, Composition):
        return operator.outer, operator.inner
    return None, operator


def _shared_synthesis(operators: Sequence[Operator]) -> Operator | None:
    """The S with SS* = Id that every operator applies first, if there is one."""
    inners = [_factors(operator)[1] for operator in operators]
    kinds = {(id(op.operator), "*") if isinstance(op, Adjoint) else id(op) for op in inners}
    return inners[0] if len(kinds) == 1 and inners[0].coisometry else None


def _woodbury(synthesis: Operator, shift: float, outer: Inverse) -> Inverse:
    def solve(b: Array) -> Array:
        image = synthesis(b)
        if synthesis.isometry or not shift:
            return synthesis.adjoint(outer(image))
        correction = synthesis.adjoint(combine((1, outer(image)), (-1 / shift, image)))
        return combine((1, correction), (1 / shift, b))

    return solve


def _spectral(basis: str, symbol: Array, dtype: np.dtype[np.floating]) -> Inverse:
    solid = symbol > 1e-14 * symbol.max()
    response = np.divide(1, symbol, out=np.zeros(symbol.shape, dtype), where=solid)
    if basis == "fft":
        return _periodic(response[..., : symbol.shape[-1] // 2 + 1].copy(), symbol.shape)

    def solve(b: Array) -> Array:
        spectrum = fft.dctn(b, **over_space(b))
        spectrum *= response
        return np.asarray(fft.idctn(spectrum, overwrite_x=True, **over_space(b)))

    return solve


def _periodic(response: Array, grid: tuple[int, ...]) -> Inverse:
    def solve(b: Array) -> Array:
        spectrum = fft.rfftn(b, grid, **over_space(b))
        spectrum *= response
        x = fft.irfftn(spectrum, grid, overwrite_x=True, **over_space(b))
        return np.ascontiguousarray(x[tuple(map(slice, b.shape))])

    return solve


def _preconditioner(
    operators: Sequence[Operator],
    weights: Sequence[float],
    shift: float,
    dtype: np.dtype[np.floating],
) -> Inverse:
    """The inverse of the same system with periodic edges, if it has a blur."""
    blur = next((op for op in operators if isinstance(op, Blur)), None)
    if blur is None or not K["pre"]:
        return np.copy
    *slow, last = blur.grid
    frequencies = [2 * np.pi * f for f in (*map(fft.fftfreq, slow), fft.rfftfreq(last))]
    symbol = np.full(tuple(map(len, frequencies)), float(shift))
    for op, weight in zip(operators, weights, strict=True):
        if isinstance(op, Blur) and op.grid == blur.grid:
            symbol += weight * np.abs(op.fourier_response()) ** 2
        elif isinstance(op, Gradient):
            symbol += weight * laplacian_symbol(frequencies, op.spacing)
        else:
            symbol += weight * op.norm**2
    return _periodic((1 / (symbol + K["pre"] * 1e-3 * symbol.max())).astype(dtype), blur.grid)


class _ConjugateGradients:
    def __init__(
        self,
        operators: Sequence[Operator],
        weights: Sequence[float],
        shift: float,
        dtype: np.dtype[np.floating],
    ) -> None:
        self.pairs, self.shift = list(zip(weights, operators, strict=True)), shift
        self.precondition = _preconditioner(operators, weights, shift, dtype)
        self.x = np.zeros(operators[0].input_shape, dtype)
        self.image = np.zeros_like(self.x)  # The system applied to x.

    def __call__(self, b: Array) -> Array:
        residual = b - self.image
        direction = self.precondition(residual)
        first = size = dot(residual, direction)
        for _ in range(K["cgmax"]):
            bent = combine(
                (self.shift, direction), *((c, gram(a, direction)) for c, a in self.pairs)
            )
            if not (bend := dot(direction, bent)) > 0:
                break
            K["n"] = K.get("n", 0) + 1
            combine((1, self.x), (size / bend, direction), out=self.x)
            combine((1, residual), (-size / bend, bent), out=residual)
            guess = self.precondition(residual)
            previous, size = size, dot(residual, guess)
            if size <= K["cg"] ** 2 * first:
                break
            direction = combine((1, guess), (size / previous, direction))
        self.image = b - residual
        return self.x
