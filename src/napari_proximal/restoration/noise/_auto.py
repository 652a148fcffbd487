"""Choosing the kind of noise from the image."""

from dataclasses import replace

import numpy as np

from napari_proximal.restoration._model import Model
from napari_proximal.restoration.noise._gain import fit_law, highest_offset, shows_trend, transfers
from napari_proximal.restoration.noise._gaussian import Gaussian
from napari_proximal.restoration.noise._impulse import Impulse
from napari_proximal.restoration.noise._looks import has_speckle
from napari_proximal.restoration.noise._poisson import Poisson
from napari_proximal.restoration.noise._speckle import Speckle
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.noise._varying import MISFIT, varies_besides
from napari_proximal.restoration.noise._wrong_samples import has_impulses


class Auto(Gaussian):
    """Becomes speckle, impulse, Poisson or Gaussian noise.

    It is always Gaussian for a convex prior, whose objective must be the one that was asked for,
    and when a level or a weight is given, since those mean Gaussian noise.
    """

    def estimate(self, survey: Survey) -> Model:
        model, data = self.model, survey.data
        given = model.sigma, model.weight, model.channel_noise, model.spectrum, model.noise_curve
        is_open = all(value is None for value in given) and not model.varying
        if is_open and not model.is_convex and data.is_image:
            is_radar = model.looks or model.radiometry
            if is_radar or (data.operator is None and model.gain is None and has_speckle(survey)):
                return Speckle(replace(model, noise="speckle")).estimate(survey)
            if model.salt_and_pepper or has_impulses(data.values, data.known):
                return Impulse(replace(model, noise="impulse")).estimate(survey)
            if model.gain is not None or (model.varying is None and _counts_photons(model, survey)):
                return Poisson(replace(model, noise="poisson")).estimate(survey)
        return Gaussian(replace(model, noise="gaussian")).estimate(survey)


def _counts_photons(model: Model, survey: Survey) -> bool:
    """Whether each noisy channel has a law, with one offset that no sample is far below."""
    values, weights = survey.values, survey.data.weights
    pairs = [
        pair for pair in zip(values, transfers(survey, weights), strict=False) if len(pair[1].mean)
    ]
    if not pairs or values.min() < 0 or not shows_trend(survey, [curve for _, curve in pairs]):
        return False
    gains, offsets = np.transpose([fit_law(curve, None, model.offset, 0.0) for _, curve in pairs])
    offset = float(offsets.min())
    for (channel, curve), gain in zip(pairs, gains, strict=True):
        sample = channel.ravel()[:: channel.size // 20_000 | 1]
        lowest = float(np.quantile(sample, 0.005))
        if offset > highest_offset(lowest, gain) or curve.misfit(gain, offset) > MISFIT:
            return False
    # What seems to rise in a clean image may be its fine texture, unless it obeys the law closely.
    curve = max((curve for _, curve in pairs), key=lambda curve: curve.variance.mean())
    is_strong = np.sqrt(curve.variance.mean()) > 0.12 * survey.data.contrast()
    is_close = np.median(curve.texture) < 1.3 and curve.variance[-1] > 3 * curve.variance[0]
    if not (
        is_strong or (is_close and curve.misfit(*fit_law(curve, None, offset, 0)) < MISFIT / 3)
    ):
        return False
    # Brightness may happen to follow noise that really depends on the place.
    return not varies_besides(survey, float(np.median(gains)), offset, weights)
