"""Making the data step for white noise do the work of one for correlated noise.

For a convolution A and a trust t, that step adds t·A*r / (1 + t|A|²) to the image, where r is the
residual. Under noise of spectrum N it should add t·A*r / (N + t|A|²). So it is enough to filter
the residual by the ratio of the two. The step is given the trust of the quietest frequency, so that
the filter never amplifies, and its errors at the frame cannot grow from pass to pass.
"""

import numpy as np
from scipy import fft

from napari_proximal._core import Array
from napari_proximal.operators import Operator, Stack
from napari_proximal.restoration._channels import mix_channels
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import noise_of, orthogonal_powers

# The least power, relative to that at middle frequencies. Where a camera has smoothed its noise
# away, it has smoothed the scene too, and no PSF is right enough to be trusted without limit.
_LEAST = 0.4
_MARGIN = 24


class Colouring:
    """For a model with a spectrum. The samples are an image, or a stack of views of one shape."""

    def __init__(self, model: Model, data: Observation, operator: Operator) -> None:
        views = operator.operators if isinstance(operator, Stack) else (operator,)
        self._shape = (len(views), *views[0].output_shape)
        self._grid = [fft.next_fast_len(n + _MARGIN, real=True) for n in self._shape[-2:]]
        frequencies = fft.fftfreq(self._grid[0]), fft.rfftfreq(self._grid[1])
        self._mixing, power = orthogonal_powers(model, *frequencies)
        middle = noise_of(model).white_level / (model.sigma or 1.0) or 1.0
        self._noise = np.maximum(power / middle**2, _LEAST).astype(np.float32)
        self._passed = np.array([self._power_of(view) for view in views])
        self._known = None if data.known is None else data.known.reshape(self._shape)

    def _power_of(self, view: Operator) -> Array:
        """|A|², as the spectrum of what AA* makes of a point."""
        point = np.zeros(self._shape[1:], np.float32)
        point[:, self._shape[-2] // 2, self._shape[-1] // 2] = 1
        return np.asarray(np.abs(fft.rfft2(view(view.adjoint(point)).mean(axis=0), self._grid)))

    def __call__(self, residual: Array, trust: Array) -> tuple[Array, Array]:
        """The residual and the trust to give the step for white noise."""
        views = residual.reshape(self._shape)
        views = views if self._known is None else views * self._known
        trusts = np.broadcast_to(trust, residual.shape).reshape(self._shape)[..., ::4, ::4]
        passed = np.einsum("v,vij->ij", trusts.mean(axis=(1, 2, 3)), self._passed)
        ratio = (_LEAST + passed) / (self._noise + passed)
        filtered = np.empty_like(views)
        for view, out in zip(views, filtered, strict=True):
            spectra = fft.rfft2(mix_channels(self._mixing, view), self._grid)
            components = fft.irfft2(spectra * ratio, self._grid)
            out[:] = mix_channels(self._mixing.T, components[:, : out.shape[1], : out.shape[2]])
        return filtered.reshape(residual.shape), trust / _LEAST
