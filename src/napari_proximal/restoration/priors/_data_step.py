"""The data step: the image nearest to a denoised one that also explains the samples.

Each form returns the minimiser of Σ trust·(Ax − f)² + ‖x − z‖², exactly or after a few conjugate
gradient steps that go on from those of the last call.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import fft

from napari_proximal._core import Array
from napari_proximal.operators import Blur, Operator, Stack, dot, laplacian_symbol, over_space
from napari_proximal.restoration._gamma import Gamma

Map: TypeAlias = Callable[[Array], Array]
_STEPS = 6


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
            16,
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


class ReflectedBlurStep(DataStep):
    """For a blur with mirrored edges, which is nearly diagonal in the cosine basis."""

    def __init__(self, blur: Blur, report: Callable[[], None]) -> None:
        super().__init__(blur, report)
        rows, columns = blur.input_shape[1:]
        power = np.abs(fft.fft2(blur.kernels, (2 * rows, 2 * columns))[..., :rows, :]) ** 2
        self._power = ((power[..., :columns] + power[..., -np.arange(columns)]) / 2).astype(
            np.float32
        )

    def __call__(self, z: Array, residual: Array, trust: Array) -> Array:
        blur, how = self._operator, over_space(z)
        inverse = 1 / (1 + float(np.mean(trust)) * self._power)
        return z + self._descend(
            lambda d: blur.adjoint(trust * blur(d)) + d,
            blur.adjoint(trust * residual),
            lambda r: fft.idctn(inverse * fft.dctn(r, **how), **how),
            _STEPS,
        )


class FourierStep(DataStep):
    """For blurs of one size, which are nearly diagonal in the Fourier basis. Steps stay there."""

    def __init__(self, operator: Operator, blurs: list[Blur], report: Callable[[], None]) -> None:
        super().__init__(operator, report)
        self._grid, self._window = blurs[0].grid, (slice(None), *blurs[0].window)
        self._views = (len(blurs), *blurs[0].output_shape)
        each = (np.array(blur.fourier_response(), ndmin=len(self._grid) + 1) for blur in blurs)
        responses = np.array(np.broadcast_arrays(*each), np.complex64)
        # A real transform keeps one of each pair of conjugate frequencies. Counting it twice
        # makes the plain inner product the right one.
        self._count = np.full(responses.shape[-1], np.sqrt(2), np.float32)
        self._count[[0, 0 if self._grid[-1] % 2 else -1]] = 1
        self._power = np.abs(responses) ** 2
        self._forward, self._back = responses / self._count, responses.conj() * self._count

    def __call__(self, z: Array, residual: Array, trust: Array) -> Array:
        grid, axes = self._grid, tuple(range(-len(self._grid), 0))
        how = over_space(z) | {"axes": axes}
        trust = np.broadcast_to(trust, residual.shape).reshape(self._views)
        weights, weighted = np.zeros((2, *self._views[:2], *grid), np.float32)
        weights[self._window] = trust
        weighted[self._window] = trust * residual.reshape(self._views)
        inverse = 1 / (1 + np.sum(trust.mean(axis=axes, keepdims=True) * self._power, axis=0))

        def adjoint(views: Array) -> Array:
            spectra = fft.rfftn(views, **how)
            spectra *= self._back
            return np.asarray(spectra[0] if len(spectra) == 1 else spectra.sum(axis=0))

        def normal(d: Array) -> Array:
            blurred = fft.irfftn(d * self._forward, grid, overwrite_x=True, **how)
            blurred *= weights
            image = adjoint(blurred)
            image += d
            return image

        change = self._descend(normal, adjoint(weighted), lambda r: inverse * r, _STEPS)
        image = fft.irfftn(change / self._count, grid, **how)
        return np.asarray(z + image[tuple(map(slice, z.shape))])


class InLight(DataStep):
    """Another step, taken on the light that a photograph's values stand for.

    The trust stays as it is: a gamma stretches the noise and the prior's scale alike.
    """

    def __init__(self, step: DataStep, operator: Operator, values: Array, gamma: Gamma) -> None:
        self._step, self._operator, self._gamma = step, operator, gamma
        self._light = gamma.to_light(values)

    def __call__(self, z: Array, residual: Array, trust: Array) -> Array:
        light = self._gamma.to_light(z)
        return self._gamma.from_light(self._step(light, self._light - self._operator(light), trust))


def data_step(operator: Operator, report: Callable[[], None]) -> DataStep:
    """The fastest form for this operator."""
    if isinstance(operator, Blur) and operator.boundary == "reflect" and len(operator.grid) == 2:
        return ReflectedBlurStep(operator, report)
    parts = operator.operators if isinstance(operator, Stack) else (operator,)
    blurs = [part for part in parts if isinstance(part, Blur) and part.boundary != "reflect"]
    if len(blurs) == len(parts) and len({(b.boundary, b.psf.shape) for b in blurs}) == 1:
        return FourierStep(operator, blurs, report)
    return DataStep(operator, report)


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
