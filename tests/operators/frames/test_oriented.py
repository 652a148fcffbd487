"""What makes dual-trees and curvelets themselves."""

import numpy as np
import pytest

from napari_proximal.operators import make_frame
from napari_proximal.operators._frames._dual_tree_banks import dual_tree_banks


def atoms(frame, level, row=0.5):
    """The central complex atom of each subband of a level."""
    for band in frame.subbands:
        if band.level == level and not band.lowpass:
            parts = []
            for part in (0, 1):
                c = np.zeros(frame.output_shape)
                band.of(c)[0, part, int(row * band.shape[2]), band.shape[3] // 2] = 1
                parts.append(frame.adjoint(c)[0])
            yield parts[0] + 1j * parts[1]


def orientation(atom):
    """The mean direction of the spectrum in degrees, and how much it holds to it (0 to 1)."""
    power = np.abs(np.fft.fft2(atom)) ** 2
    down, across = np.meshgrid(*map(np.fft.fftfreq, atom.shape), indexing="ij")
    mean = np.sum(power * np.exp(2j * np.arctan2(down, across))) / power.sum()
    return np.degrees(np.angle(mean)) / 2 % 180, abs(mean)


@pytest.mark.parametrize("level", [2, 3])
def test_dual_tree_has_six_orientations(level):
    angles, purity = zip(
        *map(orientation, atoms(make_frame("dual-tree", (1, 128, 128)), level)), strict=True
    )
    assert sorted(angles) == pytest.approx([15, 45, 75, 105, 135, 165], abs=5)
    assert min(purity) > 0.8


def energy_swing(name, level):
    """How much the energy of one level varies as an edge moves, relative to its mean."""
    frame = make_frame(name, (1, 128, 256))
    energies = []
    for shift in range(16):
        c = frame(np.broadcast_to(np.arange(256.0) > 120 + shift, (1, 128, 256)))
        bands = [band for band in frame.subbands if band.level == level and not band.lowpass]
        energies.append(sum(np.sum(band.of(c) ** 2) for band in bands))
    return np.ptp(energies) / np.mean(energies)


@pytest.mark.parametrize(("name", "level"), [("dual-tree", 2), ("dual-tree", 3), ("m-band", 2)])
def test_dual_trees_are_nearly_shift_invariant(name, level):
    assert energy_swing(name, level) < 0.15
    assert energy_swing("wavelet", level) > 0.8


@pytest.mark.parametrize(("bands", "level"), [(2, 3), (4, 1), (4, 2)])
def test_the_two_trees_are_hilbert_pairs(bands, level):
    """Then first + i·second has frequencies of one sign only. Unrelated atoms would have half."""
    *finer, bank = dual_tree_banks(bands, 512, level)
    for band, matrix in enumerate(bank[1:], 1):
        for previous in reversed(finer):
            matrix = matrix @ previous[0]
        middle = matrix.shape[0] // 4 * 2
        first, second = matrix[middle : middle + 2].toarray()
        power = np.abs(np.fft.fft(first + 1j * second)) ** 2
        stray = min(power[:256].sum(), power[256:].sum()) / power.sum()
        # The last band of the finest level straddles the frequency π, which has no sign.
        assert stray < (0.15 if (level, band) == (1, 3) else 0.02)


def test_m_band_cuts_each_axis_in_four():
    for band, matrix in enumerate(dual_tree_banks(4, 256, 1)[0]):
        power = np.abs(np.fft.rfft(matrix[[60]].toarray()[0])) ** 2
        assert power[32 * band : 32 * band + 33].sum() > 0.75 * power.sum()
    oriented = list(map(orientation, atoms(make_frame("m-band", (1, 128, 128)), 2)))
    assert len(oriented) == 30
    assert len({round(angle / 5) for angle, _ in oriented}) >= 20


def test_curvelets_turn_steadily_and_are_long_and_thin():
    frame = make_frame("curvelet", (1, 192, 192), levels=4)
    counts = [
        sum(b.level == level and not b.lowpass for b in frame.subbands) for level in (4, 3, 2, 1)
    ]
    assert counts == [4, 8, 8, 16]  # Each subband holds an orientation and its mirror image.

    angles = [orientation(atom)[0] for atom in atoms(frame, 2, row=0.25)]
    mirrored = [orientation(atom)[0] for atom in atoms(frame, 2, row=0.75)]
    assert np.diff(sorted(angles + mirrored)) == pytest.approx(180 / 16, abs=4)

    def elongation(level):
        energy = np.abs(next(atoms(frame, level, row=0.25))) ** 2
        spread = np.cov(np.indices(energy.shape).reshape(2, -1), aweights=energy.ravel())
        width, length = np.sqrt(np.linalg.eigvalsh(spread))
        return length / width

    # Width ≈ length²: two levels finer, twice as slender.
    assert elongation(1) / elongation(3) == pytest.approx(2, rel=0.25)


def test_curvelets_recover_a_faint_curve_better_than_wavelets():
    radius = np.hypot(*np.ogrid[-128:128, -128:128])
    ring = np.exp(-((radius - 90) ** 2) / 2)[None]
    noisy = ring + np.random.default_rng(0).normal(0, 0.3, ring.shape)

    def error(name):
        frame = make_frame(name, ring.shape)
        c = frame(noisy)
        for band in frame.subbands[1:]:
            c[band.slice] *= np.abs(c[band.slice]) > 3.2 * 0.3 * band.gain
        return np.mean((frame.synthesize(c) - ring) ** 2)

    assert error("curvelet") < 0.5 * error("wavelet")
