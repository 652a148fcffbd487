"""How much each candidate counts, and where it is cut, given how it did on strokes left out."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.learning._candidates import CANDIDATES
from napari_proximal.change.learning._traits import Traits

Rules: TypeAlias = dict[str, dict[str, float]]

# What a blend weighs. "outlines" is 1 inside the automatic map and -1 outside it. "kept" is the
# corrected map wherever it finds something, so that a stray dab cannot void those finds.
PLANES = (*CANDIDATES, "outlines", "kept", "near changed", "near unchanged")

# Each rule is a sum of traits. scripts/fit_learning.py fits them, on all the benchmarks' pairs.
# A candidate's weight is the exponential of its own rule and of "any". "cut" is the logit at
# which each forest is cut. The last three, after a softplus, are the weights of their planes.
RULES: Rules = {
    "automatic": {"one": -4.72, "changed_rank": 5.84},
    "corrected": {
        "one": -10.08,
        "unchanged_rank": 8.97,
        "changed_rank": 5.53,
        "rejected_rank": -6.85,
        "errors": 2.21,
    },
    "marks": {"one": -0.24, "dabs": 0.61, "separation": 0.8, "size": -0.55},
    "object": {"one": 1.73, "found_share": 0.61, "changes": -2.72},
    "any": {"split": 4.17},
    "cut": {
        "one": -3.63,
        "object": -1.69,
        "rarity": 0.27,
        "changed_rarity": 1.02,
        "vagueness": 0.26,
        "size": -0.16,
        "changed_dabs": 2.24,
        "missed": 1.19,
        "top": 0.38,
        "agreement": 4.52,
        "confirmed_share": 0.61,
        "level": -0.39,
    },
    "kept": {"one": -0.72, "few": 0.73, "vagueness": -0.47, "errors": 0.85, "changed_dabs": -1.49},
    "near changed": {
        "one": 0.83,
        "found_share": -0.34,
        "separation": 0.34,
        "largest": -1.2,
        "changed_dabs": 2.48,
    },
    "near unchanged": {"one": 1.17, "found_share": 0.8},
}
_OUTLINES = 14  # The logit that the automatic map adds on either side, while marks only agree.
_LOWERING = 3  # The most logits that the corrected cut falls, if every marked change was missed.


class Blend(NamedTuple):
    """`weights` are those of the `PLANES`."""

    weights: Array
    cut: Any

    def logits(self, planes: Array) -> Array:
        """Positive on change."""
        weights = self.weights.astype(np.float32)
        return np.einsum("k,kij->ij", weights, planes) - np.float32(self.cut)


def weigh(traits: Traits, rules: Rules = RULES) -> Blend:
    """For one trial, or for many whose traits are stacked on a last axis."""
    of: Traits = {
        name: sum(k * traits[trait] for trait, k in rule.items()) for name, rule in rules.items()
    }
    odds = traits["standing"] * np.exp(np.array([of[name] for name in CANDIDATES]) + of["any"])
    shares = odds / odds.sum(0)
    kept, *near = np.logaddexp(0, [of[name] for name in PLANES[-3:]])
    # Whoever marked another pair has not seen these finds, and so has not let them stand.
    weights = np.array([*shares, _OUTLINES * traits["agreement"], kept * traits["own"], *near])
    _, corrected, *others = of["cut"]
    # Only missed changes lower the corrected map's cut. Else a correct verdict would add ground.
    cuts = [np.maximum(corrected, -_LOWERING * traits["missed"]), *others]
    return Blend(weights, np.sum(shares[1:] * cuts, axis=0))
