"""The `monitor` subcommand: a series, or a review and the dates to add to it, to a dated map."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_proximal._core import Callback, count_text, listening, note, warn, with_remarks
from napari_proximal._running.files._changes import check_files, file_or_band, hand_over, taught
from napari_proximal._running.files._inputs import FileOptions, with_pixel_size
from napari_proximal._running.files._outputs import Written
from napari_proximal._running.review import (
    ChangeReview,
    Date,
    Request,
    dated,
    open_review,
    series_images,
    spared,
)
from napari_proximal.io import SUFFIX, check_target, is_vector_file, open_raster


def run_monitor(
    inputs: list[str], values: dict[str, Any], output: Path, options: FileOptions, on_step: Callback
) -> Written:
    """`values` are the arguments of `monitor_changes`, with names of files for its data."""
    reviews = [name for name in inputs if name.lower().endswith(SUFFIX)]
    days, axis, exclude, aoi = map(
        values.pop, ("dates", "channel_axis", "exclude", "aoi"), [None] * 4
    )
    quality, target = file_or_band(options.quality), options.save.get("review")
    if exclude and not is_vector_file(exclude) and open_raster(exclude).stack:
        if quality is not None:
            raise ValueError("Give the masks of the dates once: as --exclude, or as --quality.")
        quality, exclude = exclude, None
    if reviews and (values or exclude or aoi or options.review or len(reviews) > 1):
        raise ValueError(f"Dates that are added to {reviews[0]} take its settings, and no others.")
    check_files(output, options)
    if target is not None:
        check_target(target, overwrite=options.overwrite)
    images = [name for name in inputs if name not in reviews]
    if not images:
        raise ValueError(
            f"Name the dates to add after {reviews[0]}. To only export it, use export."
        )
    with listening() as heard, spared([*images, days, quality, exclude, aoi, options.truth]):
        dates = read_dates(images, days, axis, quality, options)
        if reviews:
            review = open_review(reviews[0], on_step=on_step).adding(dates)
            note(f"{count_text(len(review.new_regions), 'region')} came with the new dates.")
            if target is None:
                warn(f"{reviews[0]} is as it was. To keep the new dates, give --save-review.")
        else:
            teacher, values = taught(values, options)
            request = Request(dates, values, exclude, aoi, teacher=teacher, tiling=options.tiling)
            review = ChangeReview.of(request, on_step)
        review, written = hand_over(review, output, options)
        if target is not None:
            review.save(target, overwrite=options.overwrite)
            written.append(target)
    return with_remarks(Written(written, ""), *heard)


def read_dates(
    names: list[str], days: Any, axis: int | None, quality: Any, options: FileOptions
) -> tuple[Date, ...]:
    """The series in some files, as the flags ask."""
    nodata = "auto" if options.nodata is None else options.nodata
    found = series_images(names, axis, options.roles, bands=options.bands, nodata=nodata)
    found = [replace(image, raster=with_pixel_size(image.raster, options)) for image in found]
    return tuple(dated(found, days, warn, quality, options.quality_flags))
