import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label

from napari_proximal.change.evidence._level_lines import grid_cells, level_line_residual


def twin(guide, other, valid, step, offset):
    levels = np.floor(guide.astype(float) / step + offset).reshape(len(guide), -1)
    keys = np.unique(levels, axis=1, return_inverse=True)[1].reshape(valid.shape) + 1
    components, residual = label(keys * valid, connectivity=2), np.zeros_like(other)
    for component in range(1, components.max() + 1):
        inside = components == component
        residual[:, inside] = other[:, inside] - np.median(other[:, inside], axis=1, keepdims=True)
    return residual


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 40), st.integers(1, 40)),
    step=st.sampled_from([0.1, 0.4, 5.0]),
    offset=st.sampled_from([0, 1 / 3]),
    ties=st.booleans(),
)
def test_residual_matches_labelling_and_medians(shape, step, offset, ties):
    rng = np.random.default_rng(shape)
    guide = ndimage.gaussian_filter(rng.normal(size=shape), (0, 1, 1)).astype(np.float32)
    other = (rng.integers(0, 3, shape) if ties else rng.normal(size=shape)).astype(np.float32)
    valid = rng.random(shape[1:]) > 0.1
    found = level_line_residual(guide, other, valid, step, offset)
    np.testing.assert_allclose(found, twin(guide, other, valid, step, offset), atol=1e-6)


def test_blind_to_any_contrast_that_is_constant_on_components(rng):
    guide = rng.integers(0, 4, (1, 12, 12)).repeat(4, 1).repeat(4, 2).astype(np.float32)
    components = label(guide[0] + 1, connectivity=2)
    other = rng.normal(size=components.max() + 1).astype(np.float32)[components][None]
    other[0, 21, 21] += 5
    residual = level_line_residual(guide, other, np.ones((48, 48), bool), 1)
    assert np.argwhere(residual[0]).tolist() == [[21, 21]]


def test_cells_of_a_window_are_those_of_the_scene():
    def cuts(cells):
        return np.unique(cells[:, :2]).tolist()

    assert cuts(grid_cells(100, 0.3, (0, 0), (460, 9), (460, 9))) == [0, 130, 230, 330, 460]
    assert cuts(grid_cells(100, 0.3, (200, 0), (200, 9), (460, 9)) + 200) == [200, 230, 330, 400]
