"""Design the dual-tree filters, and write them to operators/_frames/_hilbert_filters.py.

A design is two orthonormal M-band banks H and G with two vanishing moments. Their wavelets are
Hilbert pairs when, for 0 < ω < π (Chaux, Duval and Pesquet, 2006),

    G₀ = H₀·exp(−iω(M − 1)/2)   and   Gₘ = −i·Hₘ·exp(iω/2).

That holds between approximations whose samples are already half a step apart. The first level,
where both trees read the same pixels, needs G₀ = H₀·exp(−iωM/2) and Gₘ = −i·Hₘ instead. No finite
filters do either exactly: this minimises the misfit plus the energy outside each band.
"""

from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

TARGET = Path(__file__).parents[1] / "src/napari_proximal/operators/_frames/_hilbert_filters.py"
# Name: bands, taps, whether it is for the first level.
DESIGNS = {
    "TWO_BAND": (2, 12, False),
    "FOUR_BAND_FIRST": (4, 20, True),
    "FOUR_BAND": (4, 20, False),
}
STARTS = 40
FREQUENCIES = (np.arange(200) + 0.5) * np.pi / 200


def cost_matrix(bands, taps, first):
    """The quadratic cost of the filters, flattened from (band, tree, tap)."""
    w = FREQUENCIES
    response = np.exp(-1j * np.outer(w, np.arange(taps))) / np.sqrt(len(w))
    blocks = []
    for band in range(bands):
        ratio = np.exp(-0.5j * bands * w) if band == 0 else np.full(len(w), -1j)
        ratio = ratio if first else ratio * np.exp(0.5j * w)
        # At π a real filter is real, so the highest band cannot be turned by 90° there.
        trust = np.minimum(1, (np.pi - w) * bands / np.pi) if first else np.ones(len(w))
        misfit = trust[:, None] * np.hstack([-ratio[:, None] * response, response])
        away = np.maximum(np.abs(w * bands / np.pi - band - 0.5) - 0.5, 0)
        leak = np.minimum(away, 1)[:, None] * response
        rows = np.vstack([misfit, block_diag(leak, leak)])
        blocks.append((rows.conj().T @ rows).real)
    return block_diag(*blocks)


def lattice(angles, bands):
    """Orthonormal banks from rotations, between which half of the bands are delayed.

    `angles` is (..., tree, stage, angle); the result is (..., band, tree, tap).
    """
    skew = np.zeros((*angles.shape[:-1], bands, bands))
    skew[..., *np.triu_indices(bands, 1)] = angles
    skew = skew - skew.swapaxes(-1, -2)
    turns = np.linalg.solve(np.eye(bands) - skew, np.eye(bands) + skew)
    turns = np.moveaxis(turns @ turns, -3, 0)
    bank = turns[0]
    for turn in turns[1:]:
        blank = np.zeros((*bank.shape[:-2], bands // 2, bands))
        early, late = np.split(bank, 2, axis=-2)
        bank = turn @ np.block([[early, blank], [blank, late]])
    return bank.swapaxes(-2, -3)


def design(bands, taps, first, rng):
    """The best of many descents from random lattices."""
    values, vectors = np.linalg.eigh(cost_matrix(bands, taps, first))
    root = vectors * np.sqrt(np.maximum(values, 0))
    ramps = np.vander(np.linspace(-1, 1, taps), 2)
    shape = (2, taps // bands, bands * (bands - 1) // 2)

    def filters(x):
        # Rotations alone cannot reverse the sign of one filter.
        return lattice(x.reshape(*x.shape[:-1], *shape), bands) * signs

    def residuals(x, stiffness, share=1):
        f = filters(x)
        moments = (f[..., 1:, :, :] @ ramps).reshape(*x.shape[:-1], -1)
        return np.concatenate(
            [share * f.reshape(*x.shape[:-1], -1) @ root, stiffness * moments], -1
        )

    def jacobian(x, *weights):
        nudges = 1e-6 * np.eye(len(x))
        return (residuals(x + nudges, *weights) - residuals(x - nudges, *weights)).T / 2e-6

    found = []
    for _ in range(STARTS):
        signs = np.ones((bands, 2, 1))
        signs[-1] = rng.choice([-1, 1], (2, 1))
        x = rng.normal(0, 0.3, np.prod(shape))
        fit = least_squares(residuals, x, jacobian, args=(0.3,), method="lm", max_nfev=60)
        found.append((fit.cost, fit.x, signs))
    found.sort(key=lambda entry: entry[0])
    _, x, signs = found[0]
    for stiffness in (1, 10, 100):
        x = least_squares(residuals, x, jacobian, args=(stiffness,), method="lm", max_nfev=300).x
    for _ in range(5):
        x = x - np.linalg.lstsq(jacobian(x, 1, 0), residuals(x, 1, 0))[0]
    print(f"{bands} bands, {taps} taps: cost {np.sum(residuals(x, 1) ** 2):.4f}")
    best = filters(x)
    best[0] *= np.sign(best[0, 0].sum())
    return best.swapaxes(0, 1)


def source(name, filters):
    lines = [f"{name} = ("]
    for tree in filters:
        lines.append("    (")
        for taps in tree:
            numbers = [f"{tap:+.17f}" for tap in taps]
            rows = [", ".join(numbers[at : at + 4]) for at in range(0, len(taps), 4)]
            lines.append("        (" + ",\n         ".join(rows) + "),")
        lines.append("    ),")
    return "\n".join([*lines, ")"])


if __name__ == "__main__":
    header = '"""Taps by (tree, band). Written by scripts/design_dual_tree.py."""\n\n# fmt: off'
    rng = np.random.default_rng(0)
    parts = [source(name, design(*spec, rng)) for name, spec in DESIGNS.items()]
    TARGET.write_text("\n".join([header, *parts, "# fmt: on\n"]), encoding="utf-8")
