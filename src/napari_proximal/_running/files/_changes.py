"""The `changes` and `export` subcommands: two dates or a review in, a map to hand over out."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from napari_proximal._core import (
    Callback,
    Tool,
    count_text,
    listening,
    note,
    pass_on,
    warn,
    with_remarks,
)
from napari_proximal._running.files._inputs import FileOptions, load_arguments
from napari_proximal._running.files._outputs import Written
from napari_proximal._running.review import (
    ChangeReview,
    Date,
    Pair,
    Request,
    lesson_of,
    open_review,
    open_truth,
    spared,
    transferable_settings,
    with_quality,
)
from napari_proximal.change import CHANGED, Status, stated_codes
from napari_proximal.io import (
    CHANGE_FILES,
    Raster,
    SavedReview,
    check_target,
    is_vector_file,
    load_review,
    nearest_folder,
    open_raster,
    read_polygons,
    save_review,
    with_roles,
)

# Tiles give the same map, and sooner: they leave out the features that only marks would need.
_TILED_FROM = 2048**2


def run_changes(
    tool: Tool,
    dates: list[Raster],
    output: Path,
    values: dict[str, Any],
    options: FileOptions,
    on_step: Callback,
) -> tuple[list[Path], dict[str, Any]]:
    """Detect and export. Return the files written and the settings used."""
    check_files(output, options)
    first, second = (
        with_quality(
            Date.of(with_roles(date, roles), None, ""), file_or_band(band), options.quality_flags
        )
        for date, roles, band in (
            (dates[0], options.roles, options.quality_before),
            (dates[1], options.roles_after or options.roles, options.quality_after),
        )
    )
    for masking in filter(None, (first.masking, second.masking)):
        note(masking)
    teacher, values = taught(values, options)
    areas = {name: values.pop(name, None) for name in ("exclude", "aoi")}
    given = load_arguments(tool, values, first.raster)
    points = given.get("tie_points")
    request = Request((first, second), given, **areas, tie_points=points, teacher=teacher)
    pair = Pair.of(request.dates)
    is_large = math.prod(pair.before.size) > _TILED_FROM and request.lesson is None
    if options.tiling or pair.is_scene or is_large:
        request = replace(request, tiling=options.tiling | {"folder": nearest_folder(output / "_")})

    review, written = hand_over(ChangeReview.of(request, on_step), output, options)
    if path := options.save.get("review"):
        # Not review.save, which reads the file back: it appears only when the job ends.
        save_review(path, review.complete_snapshot(), overwrite=options.overwrite)
        written.append(path)
    # As the files have them, so that the settings can be used on these files again.
    drawn = {"tie_points": points}
    for name in areas:
        patch = getattr(review.detection.saved, name) if options.save_recipe else None
        drawn[name] = patch and patch.mask(first.raster.size)
    return written, review.changes.settings | drawn


def taught(
    values: dict[str, Any], options: FileOptions
) -> tuple[SavedReview | None, dict[str, Any]]:
    """The review to apply, if any, and `values` over its settings."""
    if options.review is None:
        return None, values
    if lesson_of(teacher := load_review(options.review)) is None:
        warn(f"{options.review} has no marks, so only its settings are applied.")
    return teacher, transferable_settings(teacher) | values


def hand_over(
    review: ChangeReview, output: Path, options: FileOptions
) -> tuple[ChangeReview, list[Path]]:
    """Export a new map as the flags ask, and say what it shows."""
    if options.footprints:
        review = review.with_footprints(options.footprints)
    review = _viewed(review, options)
    note(f"{review.changes.alignment} {_found(review)}")
    return review, _export(review, output, options)


def run_export(path: Path, output: Path, options: FileOptions, on_step: Callback) -> Written:
    """Compute a saved review's map again, and export it."""
    with listening() as heard, spared([path, options.truth]):
        check_files(output, options)
        review = _viewed(open_review(path, on_step=on_step), options)
        counts = Counter(entry.status for entry in review.regions)
        note(", ".join(f"{counts[status]:,} {status}" for status in get_args(Status)) + ".")
        if options.accepted_only and not counts["accepted"]:
            warn(f"No region of {path.name} has been accepted, so the exported map is empty.")
        truth: Any = options.truth
        # The review knows its dates' own nodata.
        if truth and options.nodata is not None and isinstance(open_truth(truth), Raster):
            truth = open_raster(truth, nodata=options.nodata, codes=True)
            if options.nodata == 0:
                options = replace(options, truth_codes=f"0=unknown,{options.truth_codes or ''}")
        files = _export(review, output, replace(options, truth=truth))
    return with_remarks(Written(files, ""), *heard)


def check_files(output: Path, options: FileOptions) -> None:
    """Refuse a wrong name before the long work, not after it."""
    if options.truth:
        open_truth(options.truth)
    elif options.truth_codes:
        raise ValueError("--truth-codes needs a --truth.")
    stated_codes(options.truth_codes)
    if name := options.footprints:
        (read_polygons if is_vector_file(name) else open_raster)(name)
    for file in CHANGE_FILES:
        check_target(output / file, overwrite=options.overwrite)


def file_or_band(given: Path | None) -> Path | int | None:
    return int(str(given)) if str(given).isdecimal() else given


def _viewed(review: ChangeReview, options: FileOptions) -> ChangeReview:
    is_asked = options.view or options.index
    return review.with_view(options.view, options.index) if is_asked else review


def _export(review: ChangeReview, output: Path, options: FileOptions) -> list[Path]:
    pass_on(review.changes)
    truth = None
    if options.truth is not None:
        pair = review.detection.pair
        truth = pair.truth(options.truth, review.review, review.on_note, options.truth_codes)
        note(truth.reading)
    return review.export(
        output,
        truth=truth,
        accepted_only=options.accepted_only,
        overwrite=options.overwrite,
    )


def _found(review: ChangeReview) -> str:
    count = sum(entry.mark >= CHANGED for entry in review.regions)
    if review.review.has_footprints:
        return f"{count:,} of {len(review.regions):,} footprints changed."
    unsure = sum(entry.mark >= CHANGED and not entry.region.confirmed for entry in review.regions)
    more = f", of which {unsure:,} unconfirmed" if unsure else ""
    return f"Found {count_text(count, 'changed region')}{more}."
