"""The linear systems (Σ cᵢAᵢ*Aᵢ)x = b of ADMM and Douglas-Rachford.

They are solved exactly in the DCT or Fourier basis that makes every Aᵢ*Aᵢ diagonal, also behind
the synthesis by a Parseval frame. Otherwise a few conjugate-gradient steps go on from the last
solution.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import fft

from napari_proximal._core import Array
from napari_proximal.operators import Adjoint, Operator, combine, dot, factors, gram, over_space

Inverse: TypeAlias = Callable[[Array], Array]

# Conjugate gradients stop once they have cut the residual this much, or after this many steps.
_REDUCTION, _MOST_STEPS = 0.15, 12


class Normal:
    """Σ cᵢAᵢ*Aᵢ for fixed operators (None is the identity), and any positive cᵢ.

    Attributes
    ----------
    is_exact : False if it is solved by conjugate gradients.
    cancels : True if its inverse magnifies rounding errors by the ratio of the cᵢ.
    """

    def __init__(self, operators: Sequence[Operator | None]) -> None:
        self._varying = {i: op for i, op in enumerate(operators) if op and not op.isometry}
        varying = list(self._varying.values())
        self._synthesis = _shared_synthesis(varying)
        if self._synthesis:
            self._outer = Normal([None, *(factors(op)[0] for op in varying)])
            self.is_exact: bool = self._outer.is_exact
            self.cancels: bool = self._outer.cancels or not self._synthesis.isometry
        else:
            self._spectra: list[Any] = [getattr(op, "spectrum", lambda: None)() for op in varying]
            bases = {spectrum and spectrum[0] for spectrum in self._spectra}
            self.is_exact = len(bases) <= 1 and None not in bases
            self.cancels = False

    def inverse(self, weights: Sequence[float], dtype: np.dtype[np.floating]) -> Inverse:
        """b ↦ x. Where the system is singular, x has no part in its kernel."""
        shift = sum(c for i, c in enumerate(weights) if i not in self._varying)
        cs = [weights[i] for i in self._varying]
        if not cs:
            return lambda b: combine((1 / shift, b))
        if self._synthesis:
            return _woodbury(self._synthesis, shift, self._outer.inverse([shift, *cs], dtype))
        if self.is_exact:
            symbol: Any = shift + sum(c * s[1] for c, s in zip(cs, self._spectra, strict=True))
            return _spectral(self._spectra[0][0], symbol, dtype)
        return _ConjugateGradients(list(zip(cs, self._varying.values(), strict=True)), shift, dtype)


def _shared_synthesis(operators: Sequence[Operator]) -> Operator | None:
    """The S with SS* = Id that every operator applies first, if there is one."""
    inners = [factors(operator)[1] for operator in operators]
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
    half = response[..., : symbol.shape[-1] // 2 + 1]

    def cosine(b: Array) -> Array:
        spectrum = fft.dctn(b, **over_space(b))
        spectrum *= response
        return np.asarray(fft.idctn(spectrum, overwrite_x=True, **over_space(b)))

    def fourier(b: Array) -> Array:
        spectrum = fft.rfftn(b, **over_space(b))
        spectrum *= half
        return np.asarray(fft.irfftn(spectrum, b.shape[1:], overwrite_x=True, **over_space(b)))

    return cosine if basis == "dct" else fourier


class _ConjugateGradients:
    """There is no periodic preconditioner: it hides the error past an unknown border."""

    def __init__(
        self, pairs: list[tuple[float, Operator]], shift: float, dtype: np.dtype[np.floating]
    ) -> None:
        self.pairs, self.shift = pairs, shift
        self.x = np.zeros(pairs[0][1].input_shape, dtype)
        self.image = np.zeros_like(self.x)  # The system applied to x.

    def __call__(self, b: Array) -> Array:
        residual = b - self.image
        direction = residual.copy()
        first = size = dot(residual, residual)
        for _ in range(_MOST_STEPS):
            parts = ((c, gram(operator, direction)) for c, operator in self.pairs)
            bent = combine((self.shift, direction), *parts)
            if not (bend := dot(direction, bent)) > 0:
                break
            combine((1, self.x), (size / bend, direction), out=self.x)
            combine((1, residual), (-size / bend, bent), out=residual)
            previous, size = size, dot(residual, residual)
            if size <= _REDUCTION**2 * first:
                break
            combine((1, residual), (size / previous, direction), out=direction)
        self.image = b - residual
        return self.x
