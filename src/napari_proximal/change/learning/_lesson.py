"""What marks have taught, in a form that can be saved and applied to another pair."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.evidence import Tone, Tones
from napari_proximal.change.learning._features import Groups, columns, first_groups, shared_groups
from napari_proximal.change.learning._training_set import TrainingSet, joined
from napari_proximal.change.review import CHANGED, UNCHANGED

_VERSION = 2
_DAMAGED = "The saved classifier is damaged: "


@dataclass(frozen=True, eq=False)
class Lesson(TrainingSet):
    """Marked samples, and what it takes to read them on another pair.

    Attributes
    ----------
    marks : The mark on each sample.
    groups : The names and sizes of the groups of features, in the order of the columns.
    ground : The features of places all over the pair that was marked. Empty in format 1.
    tones : How the dates were normalised before they were described. None in format 1.
    cut : The estimated threshold of the pair that was marked. None in format 1.
    strokes : The number of the stroke that each sample lies under, if that is known.
    """

    marks: Array
    groups: Groups
    ground: Array
    tones: Tones | None = None
    cut: float | None = None
    strokes: Array | None = None

    @property
    def stroke_numbers(self) -> Array:
        """From 0. Without `strokes`, each run of samples that weighs as much as a dab is one."""
        strokes = np.cumsum(self.weights).astype(int) if self.strokes is None else self.strokes
        return np.unique(256 * strokes.astype(np.int64) + self.marks, return_inverse=True)[1]

    @property
    def changed_strokes(self) -> int:
        return len(np.unique(self.stroke_numbers[self.changed]))

    def within(self, groups: Groups) -> "Lesson":
        """With only the features that a pair described by `groups` has too."""
        shared = shared_groups(self.groups, groups)
        kept = columns(self.groups, shared)
        features, ground = self.features[:, kept], self.ground[:, kept]
        return replace(self, features=features, ground=ground, groups=shared)

    def after(self, earlier: "Lesson") -> "Lesson":
        """These samples, added to `earlier` ones."""
        own = self
        if earlier.groups != own.groups:
            earlier = earlier.within(own.groups)
            own = own.within(earlier.groups)
        marks = np.r_[earlier.marks, own.marks]
        ground = np.vstack([earlier.ground[::2], own.ground[::2]])
        strokes = np.r_[earlier.stroke_numbers, len(earlier.marks) + own.stroke_numbers]
        both = vars(joined([earlier, own]))
        return replace(own, **both, marks=marks, ground=ground, strokes=strokes)

    def to_arrays(self) -> dict[str, Array]:
        """Plain arrays, for `numpy.savez`."""
        arrays = {name: getattr(self, name) for name in ("marks", "weights")}
        if self.strokes is not None:
            arrays["strokes"] = self.strokes
        for name in self.groups:
            kept = columns(self.groups, [name])
            arrays[f"features.{name}"] = self.features[:, kept]
            arrays[f"ground.{name}"] = self.ground[:, kept]
        for date, tone in enumerate(self.tones or ()):
            arrays |= {f"tone{date}.{k}": v for k, v in vars(tone).items() if v is not None}
        if self.cut is not None:
            arrays["cut"] = np.array(self.cut)
        return {"version": np.array(_VERSION), **arrays}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Lesson":
        """Read back what `to_arrays` gave, in this release or an earlier one."""
        try:
            version = np.asarray(arrays["version"]).tolist()
            if version not in (1, _VERSION):
                raise ValueError(
                    f"The saved classifier has format {version}, and this release reads up to "
                    f"{_VERSION}. Update napari-proximal."
                )
            parts = {name: np.asarray(array) for name, array in arrays.items()}
            return _read(_from_format_1(parts) if version == 1 else parts)
        except KeyError as error:
            raise ValueError(f"{_DAMAGED}it lacks {error}.") from None


def _from_format_1(arrays: dict[str, Array]) -> dict[str, Array]:
    """It had one table of features, known by their positions, and one class of change."""
    features = arrays["features"]
    _check(features.ndim == 2)
    groups = first_groups(features.shape[1])
    new = {"marks": np.where(arrays["changed"], CHANGED, UNCHANGED), "weights": arrays["weights"]}
    for name in groups:
        new[f"features.{name}"] = features[:, columns(groups, [name])]
        new[f"ground.{name}"] = new[f"features.{name}"][:0]
    return new


def _read(arrays: dict[str, Array]) -> Lesson:
    names = [key.removeprefix("features.") for key in arrays if key.startswith("features.")]
    marks, weights = arrays["marks"], arrays["weights"]
    _check(bool(names) and marks.ndim == 1 and marks.size > 0 and marks.shape == weights.shape)
    _check(weights.dtype.kind == "f" and np.all((weights > 0) & (weights < np.inf)))
    _check(marks.dtype.kind in "iu" and np.all((marks > 0) & (marks < 255)))
    features, ground = ([arrays[f"{key}.{n}"] for n in names] for key in ("features", "ground"))
    _check(all(part.dtype == np.uint8 and part.ndim == 2 for part in features + ground))
    for marked, other in zip(features, ground, strict=True):
        _check(marked.shape == (len(marks), other.shape[1]) and len(other) == len(ground[0]))
    cut, strokes = arrays.get("cut"), arrays.get("strokes")
    _check(strokes is None or (strokes.shape == marks.shape and strokes.dtype.kind in "iu"))
    _check(cut is None or (cut.shape == () and 0 < cut < 1))
    return Lesson(
        np.hstack(features),
        marks >= CHANGED,
        weights,
        marks.astype(np.uint8),
        {name: part.shape[1] for name, part in zip(names, features, strict=True)},
        np.hstack(ground),
        (_tone(arrays, 0), _tone(arrays, 1)) if "tone0.origin" in arrays else None,
        None if cut is None else float(cut),
        strokes,
    )


def _tone(arrays: dict[str, Array], date: int) -> Tone:
    mixing = arrays.get(f"tone{date}.mixing")
    rest = [arrays[f"tone{date}.{field.name}"] for field in fields(Tone)[1:]]
    bands = (arrays["tone0.origin"].size,)
    _check(all(part.shape == bands and np.isfinite(part).all() for part in rest) and rest[1].all())
    _check(mixing is None or (mixing.shape[:-1] == bands and np.isfinite(mixing).all()))
    return Tone(mixing, *rest)


def _check(condition: object) -> None:
    if not condition:
        raise ValueError(f"{_DAMAGED}its samples do not fit together.")
