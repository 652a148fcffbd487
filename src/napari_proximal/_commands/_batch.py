"""The `run` subcommand: one recipe on many files."""

import hashlib
import json
import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_proximal._catalog import find_tool
from napari_proximal._commands._console import Console, explain
from napari_proximal._commands._inputs import FileOptions
from napari_proximal._commands._job import run_job
from napari_proximal._core import Progress
from napari_proximal.io import Recipe, check_target, expand, open_raster

JOURNAL = ".napari-proximal-done"


def run_batch(
    recipe_name: str,
    names: list[str],
    options: FileOptions,
    console: Console,
    out: Path,
    format: str = "tif",
    resume: bool = True,
) -> int:
    """Apply a recipe to each input, carry on past failures, and return the exit status."""
    recipe, out = Recipe.load(recipe_name), out.expanduser()
    check_target(out / JOURNAL, overwrite=True)
    groups = _groups(recipe, _inputs(names))
    settings = _settings(recipe, len(groups), console)
    if options.stack is None and recipe.stack != "planes":
        options = replace(options, stack=recipe.stack)
    tool, journal = find_tool(recipe.tool), _Journal(out / JOURNAL)
    how = f"{recipe.to_json()} {options.bands} {options.dtype} {options.stack} {format}"
    reviews = [str(options.review)] if options.review else []
    if reviews and recipe.tool != "detect_changes":
        raise ValueError(f"--review is for detecting changes, and this is a {recipe.tool} recipe.")
    suffix = "" if recipe.tool in ("decompose", "detect_changes") else f".{format}"
    failures, skipped = [], 0
    with console.bar() as show:
        for number, (group, stem) in enumerate(zip(groups, _stems(groups), strict=True)):
            show(
                Progress(fraction=number / len(groups), stage=f"{number + 1}/{len(groups)} {stem}")
            )
            key = _fingerprint(how + stem, group + reviews)
            if resume and journal.is_done(key):
                skipped += 1
                continue
            try:
                target = out / f"{stem}{suffix}"
                if any(target.resolve() == Path(name).resolve() for name in group):
                    raise ValueError("Its result would replace it. Choose another --out folder.")
                own = _fitted(settings, group[0], options)
                journal.add(key, run_job(tool, group, target, own, options, console, f".{format}"))
            except Exception as error:
                who, why = " and ".join(group), explain(error)
                failures.append(why if why.startswith(f"{who} ") else f"{who}: {why}")
    done = len(groups) - len(failures) - skipped
    console.say(f"{done} done, {skipped} done before, {len(failures)} failed.")
    for failure in failures:
        console.fail(failure)
    return 1 if failures else 0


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
    if recipe.tool == "detect_changes":
        size, unit = 2, "BEFORE AFTER pairs"
    elif recipe.tool == "fuse":
        views = recipe.settings.get("psfs") or recipe.settings.get("sigmas") or inputs
        size, unit = len(views), f"sets of {len(views)} views"
    else:
        return [[name] for name in dict.fromkeys(inputs)]
    if len(inputs) % size:
        raise ValueError(f"This recipe takes its files in {unit}, and there are {len(inputs)}.")
    return [inputs[start : start + size] for start in range(0, len(inputs), size)]


def _settings(recipe: Recipe, count: int, console: Console) -> dict[str, Any]:
    """The recipe's settings, less those that were true of one pair of dates only."""
    if recipe.tool != "detect_changes":
        return recipe.settings
    from napari_proximal.change import PAIR_SETTINGS

    drawn = [n for n in PAIR_SETTINGS if n != "transform" and recipe.settings.get(n) is not None]
    if drawn:
        fate = "left out for several pairs" if count > 1 else "applied to this pair"
        console.warn(f"The recipe's {' and '.join(drawn)}, made for one pair of dates: {fate}.")
    dropped = PAIR_SETTINGS if count > 1 else ("transform",)
    return {name: value for name, value in recipe.settings.items() if name not in dropped}


def _fitted(settings: dict[str, Any], name: str, options: FileOptions) -> dict[str, Any]:
    """The settings, less the noise of each band if this file has another number of them."""
    if (shares := settings.get("channel_noise")) is None:
        return settings
    image = open_raster(name, bands=options.bands, channel_axis=settings.get("channel_axis"))
    bands = image.stack[-1] if options.stack == "bands" and image.stack else image.bands
    return settings if len(shares) == bands else settings | {"channel_noise": None}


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
