"""How much each candidate counts, and where it is cut, given how it did on strokes left out.

Marks are seldom a fair sample: people dab where the map is wrong, so the best candidate may miss
every one of them. The rules therefore read where marks rank among the scene, not how many are hit.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from napari_proximal._core import Array
from napari_proximal.change.evidence import otsu
from napari_proximal.change.learning._candidates import CANDIDATES, Trial

Rules: TypeAlias = dict[str, dict[str, float]]
Traits: TypeAlias = dict[str, Any]

# Each rule is a sum of traits. scripts/fit_learning.py fits them, on all the benchmarks' pairs.
# A candidate's weight is the exponential of its own rule and of "any". "cut" is the logit at
# which each forest is cut; the automatic map keeps its threshold. The last two, after a softplus,
# are the logits that a mark adds to the ground beside it, or takes away.
RULES: Rules = {
    "automatic": {"one": -2.84, "changed_rank": 4.15},
    "corrected": {
        "one": -13.64,
        "unchanged_rank": 9.04,
        "changed_rank": 6.42,
        "found_share": -1.31,
        "vagueness": -0.24,
        "changes": 1.46,
    },
    "marks": {"one": -1.65, "dabs": 0.92, "separation": 2.3},
    "object": {"one": 1.13, "found_share": 0.93, "unchanged_dabs": -1.25},
    "any": {"split": 8.93},
    "cut": {
        "one": -1.61,
        "corrected": -0.77,
        "object": -0.77,
        "rarity": 0.24,
        "level": 0.58,
        "changed_rarity": 0.79,
        "confirmed_share": 0.58,
        "vagueness": 0.11,
        "found_share": -0.48,
        "size": -0.82,
        "changed_dabs": 1.42,
        "missed": 0.77,
        "unchanged_rank": 0.87,
        "separation": -0.18,
    },
    "near changed": {
        "one": -0.01,
        "changed_dabs": 2.17,
        "size": -1.63,
        "found_share": -0.62,
        "separation": -0.12,
    },
    "near unchanged": {"one": 1.29, "changed_rank": -1.47, "size": -0.77, "found_share": 0.12},
}
_MANY_DABS = 40  # The most that the rules were fitted on.
_OUTLINES = 14  # The logit that the automatic map adds on either side, while marks only agree.


class Blend(NamedTuple):
    """`weights` are those of the `CANDIDATES`, the outlines, and nearness to either class."""

    weights: Array
    cut: Any

    def logits(self, planes: Array) -> Array:
        """Positive on change."""
        weights = self.weights.astype(np.float32)
        return np.einsum("k,kij->ij", weights, planes) - np.float32(self.cut)


def weigh(traits: Traits, rules: Rules = RULES) -> Blend:
    """For one trial, or for many whose traits are stacked on a last axis."""
    of = {name: sum(k * traits[trait] for trait, k in rule.items()) for name, rule in rules.items()}
    odds = traits["standing"] * np.exp(np.array([of[name] for name in CANDIDATES]) + of["any"])
    weights = odds / odds.sum(0)
    near = np.logaddexp(0, [of["near changed"], of["near unchanged"]])
    every = np.concatenate([weights, [_OUTLINES * traits["agreement"]], near])
    cut = (weights * of["cut"])[1:].sum(0)
    # Rejections alone never lower the cut, which would keep their twins and add new ground.
    return Blend(every, np.where(traits["changes"] > 0, cut, np.maximum(cut, 0)))


def traits_of(trial: Trial, logits: Array, cut: float, strokes_here: int) -> Traits:
    """Numbers for the whole trial, and arrays with one for each candidate. All are bounded.

    `logits` are each candidate's, on places all over the scene, and `cut` is the automatic
    threshold. `strokes_here` counts those on changes in the samples of the scene: strokes on
    another pair, or few on a large one, say nothing of what is left unmarked.
    """
    changed, weights = trial.changed, trial.weights

    def mean(values: Array, strokes: Array, usual: float) -> float:
        """As if one more dab had given the `usual` value."""
        counted = weights * (strokes & ~np.isnan(values))
        return (counted @ np.nan_to_num(values) + usual) / (counted.sum() + 1)

    def ranks(name: str) -> Array:
        """The share of the scene that gets fewer votes than each stroke."""
        ground, votes = trial.ground[name], trial.held_out[name]
        below = np.searchsorted(ground, votes, "left") + np.searchsorted(ground, votes, "right")
        return np.where(np.isnan(votes), np.nan, below / 2 / len(ground))

    def log_share(votes: Array) -> float:
        return float(np.log(votes.mean() + 0.005))

    level, rarity = np.zeros((2, len(CANDIDATES)))
    for name in trial.voters:
        level[CANDIDATES.index(name)] = logit(trial.ground[name].mean())
        # If held-out changes outrank nearly all the scene, then little of it can have changed.
        rarity[CANDIDATES.index(name)] = -np.log(1.02 - mean(ranks(name), changed, 0.8))
    margins = logit(trial.ground["automatic"], 0.002) - logit(cut, 0.002)
    scores, pairs = trial.held_out["automatic"], np.outer(weights[changed], weights[~changed])
    in_order = np.sum(pairs * np.sign(scores[changed, None] - scores[~changed]))
    missed, false = mean(1 - trial.found, changed, 0), mean(trial.found, ~changed, 0)
    # The rim of a stroke may stray.
    against = weights @ np.maximum(np.abs(trial.found - changed) - 0.25, 0)
    # Small dabs on calm ground, unlike verdicts, ask for a map of the marks' own.
    loose = weights @ (~changed & (weights < 1))
    agreement = np.exp(-6 * against - loose / 2)
    # The automatic map cannot learn. It gives way when finds of its own are rejected, and while
    # its outlines hold, it leaves the ranking within them to the forests.
    standing = (1 - false) ** 6 * (1 - agreement)
    others, changes = np.bincount(changed, np.minimum(weights, 1), 2).clip(
        0, (np.inf, strokes_here)
    )
    confirmed = changes / (changes + 10) * (1 - missed) * (1 - false)
    changed_rank = mean(ranks("automatic"), changed, 0.9)
    return {
        "one": 1.0,
        "dabs": np.log1p(min(weights.sum(), _MANY_DABS)),
        "size": weights.mean(),
        "changes": weights[changed].sum() / (weights[changed].sum() + 3),
        "changed_dabs": changes / (changes + 10),
        "unchanged_dabs": others / (others + 10),
        # What the marks say of the automatic map.
        "missed": missed,
        "confirmed_share": confirmed * log_share(margins > 0),
        "agreement": agreement,
        "separation": in_order / (pairs.sum() + 4),
        "changed_rank": changed_rank,
        "changed_rarity": -np.log(1.02 - changed_rank),
        "unchanged_rank": mean(ranks("automatic"), ~changed, 0.5),
        # How much it finds, and beside that how much ground lies near its threshold.
        "found_share": log_share(margins > 0),
        "vagueness": log_share(np.abs(margins) < 0.3) - log_share(margins > 0),
        # How cleanly each candidate parts the scene in two.
        "split": np.array([otsu(expit(one), 0)[1] for one in logits.astype(float)]),
        "level": level,
        "rarity": rarity,
        "standing": np.r_[standing, [name in trial.voters for name in CANDIDATES[1:]]],
        **dict(zip(CANDIDATES, np.eye(len(CANDIDATES)), strict=True)),
    }


def logit(share: Array | float, least: float = 0.02) -> Array:
    clipped = np.clip(np.float32(share), least, 1 - least)
    return np.log(clipped / (1 - clipped))
