import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_proximal.restoration import RiskProbe, noise_of

CLEAN = 50 + 100 * np.tri(256)[None]


@pytest.mark.parametrize("width", [0.5, 1, 3])
@pytest.mark.parametrize(
    "settings",
    [{"noise": "gaussian", "sigma": 10.0}, {"noise": "poisson", "gain": 2.0, "offset": 0.0}],
)
def test_the_estimated_risk_is_the_true_error(settings, width):
    def residual(data):
        return data - gaussian_filter(data, (0, width, width))

    noise = noise_of(settings)
    data = noise.simulate(CLEAN, np.random.default_rng(1))
    probe = RiskProbe.of(data, CLEAN, noise)
    error = np.mean((data - residual(data) - CLEAN) ** 2) / np.mean((data - CLEAN) ** 2)
    assert probe.risk(residual(data), residual(probe.perturbed)) == pytest.approx(error, abs=0.025)


@pytest.mark.parametrize("settings", [{"sigma": 0.0}, {"noise": "impulse", "sigma": 5.0}])
def test_there_is_no_estimate_without_noise_or_with_outliers(settings):
    assert RiskProbe.of(CLEAN, CLEAN, noise_of(settings)) is None
