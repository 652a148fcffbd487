"""One recipe on many files, with a journal by which a later run resumes."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_proximal._catalog import find_tool
from napari_proximal._core import Callback, CancelledError, Progress, cancels
from napari_proximal._running._plan import as_one_of
from napari_proximal._running.files._errors import explain
from napari_proximal._running.files._inputs import FileOptions
from napari_proximal._running.files._job import run_job
from napari_proximal._running.files._outputs import Written
from napari_proximal.io import Recipe, check_target, expand, open_raster

JOURNAL = ".napari-proximal-done"


class Entry(NamedTuple):
    """What became of one input. With neither files nor a failure, it was done before."""

    inputs: list[str]
    written: Written | None = None
    failure: str | None = None


class Batch:
    """A recipe for each of some files. What cannot work is refused here, before any is run."""

    def __init__(
        self, recipe: Recipe, names: list[str], out: Path, options: FileOptions, format: str = "tif"
    ) -> None:
        self.out, self._options, self._format = out.expanduser(), options, format
        check_target(self.out / JOURNAL, overwrite=True)
        self._tool = find_tool(recipe.tool)
        self.groups = _groups(recipe, _inputs(names))
        self._recipe, self.warnings = _for_any_pair(recipe, len(self.groups))
        stack = options.stack or (None if recipe.stack == "planes" else recipe.stack)
        # The journals in users' folders have keys made of exactly this text.
        self._how = f"{recipe.to_json()} {options.bands} {options.dtype} {stack} {format}"
        if options.review and not self._tool.compares:
            raise ValueError(
                f"--review is for detecting changes, and this is a {recipe.tool} recipe."
            )

    def run(self, on_step: Callback, resume: bool = True) -> Iterator[Entry]:
        """Go through the inputs, and carry on past failures."""
        journal, count = _Journal(self.out / JOURNAL), len(self.groups)
        reviews = [str(self._options.review)] if self._options.review else []
        for number, (group, stem) in enumerate(zip(self.groups, _stems(self.groups), strict=True)):
            report = as_one_of(on_step, f"{number + 1}/{count} {stem}: {{}}", number, count, False)
            if cancels(report, Progress(stage="Reading")):
                raise CancelledError
            key = _fingerprint(self._how + stem, group + reviews)
            entry = Entry(group)
            try:
                if not (resume and journal.is_done(key)):
                    entry = Entry(group, self._run_one(group, stem, report))
                    journal.add(key, entry.written.files)
            except CancelledError:
                raise
            except Exception as error:
                who, why = " and ".join(group), explain(error)
                entry = Entry(group, None, why if why.startswith(f"{who} ") else f"{who}: {why}")
            yield entry

    def _run_one(self, group: list[str], stem: str, on_step: Callback) -> Written:
        suffix = f".{self._format}"
        target = self.out / (stem + suffix * (len(self._tool.images) == 1))
        if any(target.resolve() == Path(name).resolve() for name in group):
            raise ValueError("Its result would replace it. Choose another --out folder.")
        recipe = _fitted(self._recipe, group[0], self._options)
        return run_job(recipe, group, target, self._options, on_step, suffix)


def _inputs(names: list[str]) -> list[str]:
    """Each file once. A folder or a pattern stands for its images; a,b,c are the bands of one."""
    found: list[str] = []
    for name in names:
        try:
            is_list = "," in name and not Path(name).exists()
            found += [name] if is_list else map(str, expand(name))
        except ValueError:  # It will be listed with the other failures.
            found.append(name)
    return found


def _groups(recipe: Recipe, inputs: list[str]) -> list[list[str]]:
    tool = find_tool(recipe.tool)
    if tool.compares:
        size, unit = 2, "BEFORE AFTER pairs"
    elif tool.inputs[0].option.role == "images":
        views = recipe.settings.get("psfs") or recipe.settings.get("sigmas") or inputs
        size, unit = len(views), f"sets of {len(views)} views"
    else:
        return [[name] for name in dict.fromkeys(inputs)]
    if len(inputs) % size:
        raise ValueError(f"This recipe takes its files in {unit}, and there are {len(inputs)}.")
    return [inputs[start : start + size] for start in range(0, len(inputs), size)]


def _for_any_pair(recipe: Recipe, count: int) -> tuple[Recipe, list[str]]:
    """The recipe, less the settings that were true of one pair of dates only; and warnings."""
    if not find_tool(recipe.tool).compares:
        return recipe, []
    from napari_proximal.change import PAIR_SETTINGS

    drawn = [n for n in PAIR_SETTINGS if n != "transform" and recipe.settings.get(n) is not None]
    fate = "left out for several pairs" if count > 1 else "applied to this pair"
    warning = f"The recipe's {' and '.join(drawn)}, made for one pair of dates: {fate}."
    dropped = PAIR_SETTINGS if count > 1 else ("transform",)
    settings = {name: value for name, value in recipe.settings.items() if name not in dropped}
    return replace(recipe, settings=settings), [warning] * bool(drawn)


def _fitted(recipe: Recipe, name: str, options: FileOptions) -> Recipe:
    """The recipe, less the noise of each band if this file has another number of them."""
    settings = recipe.settings
    if (shares := settings.get("channel_noise")) is None:
        return recipe
    image = open_raster(name, bands=options.bands, channel_axis=settings.get("channel_axis"))
    as_bands = (options.stack or recipe.stack) == "bands" and image.stack
    if len(shares) == (image.stack[-1] if as_bands else image.bands):
        return recipe
    return replace(recipe, settings=settings | {"channel_noise": None})


def _stems(groups: list[list[str]]) -> list[str]:
    """A name for each result: its input's, with the folder or the ending where two would clash."""
    paths = [
        Path(group[-1].split(",")[0] if not Path(group[-1]).exists() else group[-1])
        for group in groups
    ]
    paths = [path.absolute() for path in paths]
    plain = [path.stem.removesuffix(".ome") for path in paths]
    stems = list(plain)
    for spell in (
        lambda k: f"{plain[k]}-{paths[k].suffix[1:]}",
        lambda k: f"{paths[k].parent.name}-{plain[k]}",
        lambda k: f"{plain[k]}-{hashlib.sha256(ascii(groups[k]).encode()).hexdigest()[:8]}",
    ):
        taken = Counter(stem.casefold() for stem in stems)
        stems = [spell(k) if taken[stem.casefold()] > 1 else stem for k, stem in enumerate(stems)]
    return stems


def _fingerprint(how: str, group: list[str]) -> str:
    """It changes with the recipe, and whenever an input does."""
    facts: list[Any] = [how]
    with suppress(ValueError, OSError):
        for path in (path for name in group for path in expand(name)):
            facts += [path.resolve(), path.stat().st_size, path.stat().st_mtime_ns]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


class _Journal:
    """What has been done in a folder: a line for each result, added once its files are in place."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[str, dict[str, int]] = {}
        for line in path.read_bytes().splitlines() if path.exists() else ():
            with suppress(ValueError, TypeError):  # A crash may have cut the last line short.
                self.files.update(json.loads(line))

    def is_done(self, key: str) -> bool:
        try:
            return self.files[key] == self._stamps([self.path.parent / n for n in self.files[key]])
        except (KeyError, OSError):
            return False

    def add(self, key: str, written: list[Path]) -> None:
        with self.path.open("a", encoding="ascii") as stream:
            stream.write("\n" + json.dumps({key: self._stamps(written)}))

    def _stamps(self, paths: list[Path]) -> dict[str, int]:
        return {os.path.relpath(path, self.path.parent): path.stat().st_mtime_ns for path in paths}
