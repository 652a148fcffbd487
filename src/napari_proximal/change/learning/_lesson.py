"""What marks have taught, in a form that can be saved and applied to another pair."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array

_VERSION = 1


@dataclass(frozen=True, eq=False)
class Lesson:
    """Training samples: one row of `features` (uint8), one truth and one weight each."""

    features: Array
    changed: Array
    weights: Array

    @classmethod
    def joined(cls, lessons: list["Lesson"]) -> "Lesson":
        """The samples of all `lessons`."""
        return cls(*map(np.concatenate, zip(*(vars(one).values() for one in lessons), strict=True)))

    def check_fits(self, features: int) -> None:
        """Refuse a pair that is described by another number of features."""
        if self.features.shape[1] != features:
            raise ValueError(
                "The classifier was taught on dates with another number of bands. Apply it to a "
                "pair from the same sensor, or mark this pair afresh."
            )

    def to_arrays(self) -> dict[str, Array]:
        """Plain arrays, for `numpy.savez`."""
        return {"version": np.array(_VERSION), **vars(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Lesson":
        """Read back what `to_arrays` gave."""
        try:
            version, features, changed, weights = (
                np.asarray(arrays[name]) for name in ("version", "features", "changed", "weights")
            )
        except KeyError as error:
            raise ValueError(f"The saved classifier is damaged: it lacks {error}.") from None
        if version.tolist() != _VERSION:
            raise ValueError(
                f"The saved classifier has format {version}, and this release reads {_VERSION}. "
                "Open the review on its own pair and save it again."
            )
        if not (
            features.dtype == np.uint8
            and features.ndim == 2
            and features.size
            and changed.shape == weights.shape == features.shape[:1]
            and weights.dtype.kind == "f"
            and np.all((weights > 0) & (weights < np.inf))
        ):
            raise ValueError("The saved classifier is damaged: its samples do not fit together.")
        return cls(features, changed.astype(bool), weights)
