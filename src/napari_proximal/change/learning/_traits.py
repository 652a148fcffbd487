"""What a trial says of the marks, the automatic map and each candidate, as bounded numbers.

Marks are seldom a fair sample: people dab where the map is wrong, so the best candidate may miss
every one of them. Traits therefore read where marks rank among the scene, not how many are hit.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy.special import expit

from napari_proximal._core import Array, Mask
from napari_proximal.change.evidence import otsu
from napari_proximal.change.learning._candidates import CANDIDATES, Trial, logit

# A number for the whole trial, or an array with one for each candidate.
Traits: TypeAlias = dict[str, Any]

_MANY_DABS = 40  # The most that the rules were fitted on.


def traits_of(trial: Trial, logits: Array, cut: float, strokes_here: int, carried: int) -> Traits:
    """`logits` are each candidate's, on places all over the scene; `cut` is the automatic one.

    `strokes_here` counts those on changes in the samples of the scene: strokes on an unlike pair,
    or few on a large one, say nothing of what is left unmarked. `carried` counts those on changes
    of any other pair.
    """
    changed, weights = trial.changed, trial.weights

    def mean(values: Array, strokes: Mask, usual: float) -> float:
        """As if one more dab had given the `usual` value."""
        counted = weights * (strokes & ~np.isnan(values))
        return (counted @ np.nan_to_num(values) + usual) / (counted.sum() + 1)

    ranks = {name: _ranks(votes, trial.ground[name]) for name, votes in trial.held_out.items()}
    level, rarity = np.zeros((2, len(CANDIDATES)))
    for name in trial.voters:
        level[CANDIDATES.index(name)] = logit(trial.ground[name].mean())
        # If held-out changes outrank nearly all the scene, then little of it can have changed.
        rarity[CANDIDATES.index(name)] = -np.log(1.02 - mean(ranks[name], changed, 0.8))

    margins = logit(trial.ground["automatic"], 0.002) - logit(cut, 0.002)
    found, vague = (np.mean(where) + 0.005 for where in (margins > 0, np.abs(margins) < 0.3))
    scores, pairs = trial.held_out["automatic"], np.outer(weights[changed], weights[~changed])
    in_order = np.sum(pairs * np.sign(scores[changed, None] - scores[~changed]))
    changed_rank, errors = mean(ranks["automatic"], changed, 0.9), np.abs(trial.found - changed)
    # The rim of a stroke may stray.
    against = weights @ np.maximum(errors - 0.25, 0)
    # Small dabs on calm ground, unlike verdicts, ask for a map of the marks' own.
    loose = weights @ (~changed & (weights < 1))
    agreement = np.exp(-6 * against - loose / 2)
    # The automatic map gives way when finds of its own are rejected, and while its outlines hold,
    # it leaves the ranking within them to the forests.
    standing = (1 - mean(trial.found, ~changed, 0)) ** 6 * (1 - agreement)
    changes = min(np.minimum(weights[changed], 1).sum(), strokes_here)
    listed, missed = changes / (changes + 10), mean(1 - trial.found, changed, 0)
    return {
        "one": 1.0,
        "dabs": np.log1p(min(weights.sum(), _MANY_DABS)),
        "few": np.exp(-len(weights) / 3),
        "size": weights.mean(),
        "largest": weights[changed].max(initial=0),
        "changes": weights[changed].sum() / (weights[changed].sum() + 3),
        "changed_dabs": listed,
        "own": max(changed.sum() - carried, 0) / max(changed.sum(), 1),
        # What the marks say of the automatic map.
        "errors": (errors.sum() + 0.5) / (len(errors) + 1),
        "missed": missed,
        "confirmed_share": listed * (1 - missed) * np.log(found),
        "agreement": agreement,
        "separation": in_order / (pairs.sum() + 4),
        "changed_rank": changed_rank,
        "changed_rarity": -np.log(1.02 - changed_rank),
        "unchanged_rank": mean(ranks["automatic"], ~changed, 0.5),
        "rejected_rank": mean(np.maximum(1 - (1 - ranks["automatic"]) / found, 0), ~changed, 0),
        # How much it finds, and beside that how much ground lies near its threshold.
        "found_share": np.log(found),
        "vagueness": np.log(vague / found),
        # How cleanly each candidate parts the scene in two, and how high its votes go.
        "split": np.array([otsu(expit(one), 0)[1] for one in logits.astype(float)]),
        "top": np.quantile(logits, 0.95, axis=1),
        "level": level,
        "rarity": rarity,
        "standing": np.r_[standing, [name in trial.voters for name in CANDIDATES[1:]]],
        **dict(zip(CANDIDATES, np.eye(len(CANDIDATES)), strict=True)),
    }


def _ranks(votes: Array, ground: Array) -> Array:
    """The share of the sorted `ground` that gets fewer votes than each stroke."""
    below = np.searchsorted(ground, votes, "left") + np.searchsorted(ground, votes, "right")
    return np.where(np.isnan(votes), np.nan, below / 2 / len(ground))
