"""Fit the constants that measure correlated noise.

    python -m scripts.fit_noise [evidence] [level]

`evidence` weighs the signs that tell noise from texture, by a logistic regression in which each
case counts for the decibels that the right answer gains. `level` tries a step up and down in each
other constant. Each reports the Nikon D800 with every other scene, and apart from those the two
other cameras with the other scenes. The evidence is fitted twice: on the first part, to see how
it carries over to the second, and on both, to be copied into the source.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import skimage.data
from scipy import ndimage
from sklearn.linear_model import LogisticRegression

import napari_proximal as px
from benchmarks import _real as real
from benchmarks._harness import SMALL_PHOTOS, photo, psnr
from napari_proximal._catalog import find_tool
from napari_proximal.restoration import _weight
from napari_proximal.restoration.denoisers.bm3d import _denoiser
from napari_proximal.restoration.noise import _correlated

BUNDLED = "astronaut", "chelsea", "coffee", "immunohistochemistry", "rocket", "brick", "camera"
BUNDLED += "coins", "moon", "grass", "gravel", "text", "page", "cell", "hubble_deep_field"
# A clean image that comes back this near to itself has lost nothing that shows.
UNCHANGED = 42


class Case(NamedTuple):
    kind: str
    is_seen: bool
    noisy: np.ndarray
    truth: np.ndarray

    def score(self, **options: object) -> float:
        """On a corner, with the noise measured on the whole."""
        axis = -1 if self.noisy.ndim == 3 else None
        options |= {"noise": "gaussian", "together": True, "channel_axis": axis}
        settings = find_tool("denoise").estimated(self.noisy, **options)
        result = px.denoise(self.noisy[:160, :160], **settings).image
        most = UNCHANGED if self.kind == "clean" else np.inf
        return min(psnr(result + 1e-7, self.truth[:160, :160]), most)


def cases() -> Iterator[Case]:
    rng = np.random.default_rng(1)

    def window(image: np.ndarray, side: int) -> tuple[slice, ...]:
        starts = (rng.integers(max(1, size - side)) for size in image.shape[:2])
        return tuple(slice(start, start + side) for start in starts)

    scenes = [photo(name) for name in (*SMALL_PHOTOS, "barbara", "boat")]
    scenes += [getattr(skimage.data, name)().astype(np.float32) / 255 for name in BUNDLED]
    for index, scene in enumerate(scenes):
        is_seen = index % 2 == 0
        for side, blur in ((256, 0), (160, 0), (256, 1)):
            clean = ndimage.gaussian_filter(scene[window(scene, side)], blur, axes=(0, 1))
            yield Case("clean", is_seen, *[(255 * clean).round() / 255] * 2)
        for blur in (1, 2):
            soft = ndimage.gaussian_filter(scene[window(scene, 256)], blur, axes=(0, 1))
            grain = real.grain(soft.shape, 0, rng.uniform(0.5, 4) / 255, rng)
            yield Case("white", is_seen, soft + grain, soft)
        for kind, widths in (("white", (0, 0)), ("correlated", (0.5, 1)), ("correlated", (1, 2))):
            truth = scene[window(scene, 256)]
            grain = real.grain(truth.shape, rng.uniform(*widths), rng.uniform(3, 15) / 255, rng)
            yield Case(kind, is_seen, truth + grain, truth)
    for name, noisy, truth in real.cameras():
        part = window(noisy, 256)
        yield Case("camera", name == real.FITTED, noisy, truth)
        yield Case("camera", name == real.FITTED, noisy[part].mean(-1), truth[part].mean(-1))


def evidence() -> None:
    rows, terms, measure = [], [], _correlated._evidence

    def recorded(*arguments: object) -> np.ndarray:
        terms.append(measure(*arguments))
        return terms[-1]

    always = replace(_correlated.RULE, evidence=(1.0, 0, 0, 0, 0, 0, 0))
    with (
        patch.object(_correlated, "_evidence", recorded),
        patch.object(_correlated, "RULE", always),
    ):
        for case in cases():
            terms.clear()
            believed = case.score()
            if terms:
                rows.append((case, terms[0], believed - case.score(correlated=False)))
    signs, gains = (np.array([row[k] for row in rows]) for k in (1, 2))
    seen, kinds = np.array([r[0].is_seen for r in rows]), np.array([r[0].kind for r in rows])

    def fitted(part: np.ndarray) -> np.ndarray:
        spread = signs[part, 1:].std(axis=0)
        fit = LogisticRegression().fit(signs[part, 1:] / spread, gains[part] > 0, abs(gains[part]))
        return np.array([*fit.intercept_, *fit.coef_[0] / spread])

    choices = {
        "in the source": np.array(_correlated.RULE.evidence),
        "fitted on the first part": fitted(seen),
        "fitted on both": fitted(seen | ~seen),
    }
    for label, weights in choices.items():
        print(f"evidence {label}: {weights.round(1)}; dB gained of what could be, and the worst")
        for kind in np.unique(kinds):
            for name, part in (("first", seen), ("second", ~seen)):
                own = gains[part & (kinds == kind)]
                taken = own * (signs[part & (kinds == kind)] @ weights > 0)
                best, worst = own.clip(0).sum(), taken.min(initial=0)
                print(f"  {kind}, {name}: {taken.sum():.1f} of {best:.1f}, {worst:.1f}")


def level() -> None:
    chosen = [case for case in cases() if case.kind == "camera" and case.noisy.ndim == 3]
    chosen += [case for case in cases() if case.kind == "correlated"][:16:2]

    def report(label: str) -> None:
        scores = np.array([case.score(correlated=True) for case in chosen])
        seen = np.array([case.is_seen for case in chosen])
        print(f"{label}: first {scores[seen].mean():.2f}, second {scores[~seen].mean():.2f} dB")

    report("as in the source")
    for name, step in (("slope", 0.5), ("colour_slope", 0.5), ("flattening", 0.4)):
        for value in getattr(_correlated.RULE, name) + np.array([-step, step]):
            with patch.object(_correlated, "RULE", replace(_correlated.RULE, **{name: value})):
                report(f"{name} {value:.2f}")
    for module, name, step in ((_weight, "SHARE_IF_CORRELATED", 0.1), (_denoiser, "_LINEAR", 0.15)):
        for value in (getattr(module, name) - step, getattr(module, name) + step):
            with patch.object(module, name, value):
                report(f"{name} {value:.2f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("evidence", "level"):
        {"evidence": evidence, "level": level}[part]()
