"""The data step: the image nearest to a denoised one that also explains the samples.

Each form returns the minimiser of Σ trust·(Ax − f)² + ‖x − z‖², exactly or after a few conjugate
gradient steps that go on from those of the last call.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import fft

from napari_proximal._core.types import Array
from napari_proximal.operators._base import Operator
from napari_proximal.operators._blur import Blur, over_space
from napari_proximal.operators._gradient import laplacian_symbol
from napari_proximal.operators._vectors import dot

Map: TypeAlias = Callable[[Array], Array]
_STEPS = 8


class DataStep:
    """For any operator. `report` is called between steps, and may raise to abandon them."""

    def __init__(self, operator: Operator, report: Callable[[], None]) -> None:
        self._operator, self._report = operator, report
        self._last: Array | None = None

    def __call__(self, z: Array, residual: Array, trust: Array) -> Array:
        """`residual` is f − Az."""
        operator = self._operator
        if operator.coisometry:
            return z + operator.adjoint(residual * (trust / (1 + trust)))
        return z + self._descend(
            lambda d: operator.adjoint(trust * operator(d)) + d,
            operator.adjoint(trust * residual),
            lambda r: r,
            2 * _STEPS,
        )

    def _descend(self, normal: Map, target: Array, precondition: Map, steps: int) -> Array:
        if self._last is None:
            x, residual = np.zeros_like(target), target
        else:
            # The last correction points the right way, but its length is out of date.
            image = normal(self._last)
            length = _inner(self._last, target) / (_inner(self._last, image) or 1.0)
            x, residual = length * self._last, target - length * image
        direction, energy = np.zeros_like(x), 1.0
        for _ in range(steps):
            self._report()
            guess = precondition(residual)
            before, energy = energy, _inner(residual, guess)
            direction *= energy / before
            direction += guess
            image = normal(direction)
            curvature = _inner(direction, image)
            if not (energy > 0 and curvature > 0):
                break
            x += energy / curvature * direction
            residual -= energy / curvature * image
        self._last = x
        return x


class BlurStep(DataStep):
    """For a blur, which is nearly diagonal in the Fourier basis: that is the preconditioner."""

    def __init__(self, blur: Blur, report: Callable[[], None]) -> None:
        super().__init__(blur, report)
        self._blur = blur
        if blur.boundary == "reflect":
            rows, columns = blur.input_shape[1:]
            power = np.abs(fft.fft2(blur.psf, (2 * rows, 2 * columns))) ** 2
            mirrored = power[:rows, -np.arange(columns)]
            self._power = ((power[:rows, :columns] + mirrored) / 2).astype(np.float32)
        else:
            self._response = blur.fourier_response().astype(np.complex64)
            self._power = np.abs(self._response) ** 2
            # A real transform keeps one of each pair of conjugate frequencies. Counting it twice
            # lets the steps stay in the Fourier domain, with its plain inner product.
            self._count = np.full(self._power.shape[1], np.sqrt(2), np.float32)
            self._count[[0, -1 if blur.grid[1] % 2 == 0 else 0]] = 1

    def __call__(self, z: Array, residual: Array, trust: Array) -> Array:
        blur, how = self._blur, over_space(z)
        inverse = 1 / (1 + float(np.mean(trust)) * self._power)
        if blur.boundary == "reflect":
            return z + self._descend(
                lambda d: blur.adjoint(trust * blur(d)) + d,
                blur.adjoint(trust * residual),
                lambda r: fft.idctn(inverse * fft.dctn(r, **how), **how),
                _STEPS,
            )
        weights, weighted = np.zeros((2, len(z), *blur.grid), np.float32)
        weights[blur.window], weighted[blur.window] = trust, trust * residual
        forward, back = self._response / self._count, self._response.conj() * self._count

        def normal(d: Array) -> Array:
            blurred = fft.irfftn(d * forward, blur.grid, overwrite_x=True, **how)
            blurred *= weights
            image = fft.rfftn(blurred, **how)
            image *= back
            image += d
            return np.asarray(image)

        change = self._descend(normal, back * fft.rfftn(weighted, **how), inverse.__mul__, _STEPS)
        return z + fft.irfftn(change / self._count, blur.grid, **how)[tuple(map(slice, z.shape))]


def data_step(operator: Operator, report: Callable[[], None]) -> DataStep:
    return BlurStep(operator, report) if isinstance(operator, Blur) else DataStep(operator, report)


def sharpened(image: Array, psf: Array, noise_to_signal: float) -> Array:
    """A rough deblurring by a Wiener filter of finite reach, so that any tile sees the same."""
    reach = [min(k, 24) + k // 2 for k in psf.shape]
    grid = [4 * n for n in reach]
    response = Blur(psf, (1, *grid), "periodic").fourier_response()
    angles = [2 * np.pi * fft.fftfreq(grid[0]), 2 * np.pi * fft.rfftfreq(grid[1])]
    damping = (6 * noise_to_signal**2 + 1e-3) * laplacian_symbol(angles, (1, 1))
    inverse = fft.irfft2(response.conj() / (np.abs(response) ** 2 + damping + 1e-12), grid)
    taps = inverse[np.ix_(*(np.arange(-n, n + 1) for n in reach))]
    taps *= np.outer(*(np.minimum(1, 2 * np.bartlett(2 * n + 1)) for n in reach))
    # In float64, so that the rounding of the transform does not reach the result.
    padded = np.pad(image.mean(axis=0, dtype=np.float64), [(n, n) for n in reach], "edge")[None]
    guide = Blur(taps, (1, *image.shape[1:]))(padded).astype(np.float32)
    return np.broadcast_to(guide, image.shape)


def _inner(a: Array, b: Array) -> float:
    return dot(a.view(a.real.dtype), b.view(b.real.dtype))
