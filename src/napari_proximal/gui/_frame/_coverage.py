"""How much of an image a run covers, in words."""

from napari_proximal.gui._layers import Source

_MANNER = {
    "frames": ", each helped by its neighbours",
    "volume": " as a volume",
    "one volume": " as a volume",
}


def _noun(source: Source, axis: int) -> str:
    if axis in (source.band_axis, source.record.band_axis):
        return "band"
    return "frame" if source.letter(axis) == "T" else "plane"


def _every(count: int, noun: str) -> str:
    return f"both {noun}s" if count == 2 else f"all {count} {noun}s"


def _left_out(source: Source) -> list[int]:
    sizes = zip(source.window, source.data.shape, strict=False)
    used = (*source.axes, source.band_axis)
    return [axis for axis, (_, size) in enumerate(sizes) if size > 1 and axis not in used]


def is_partial(source: Source) -> bool:
    """Whether planes or channels of the image are left out."""
    count = source.record.channel.count if source.record.channel else 1
    return bool(_left_out(source)) or max(len(source.members), 1) < count


def places(source: Source) -> str:
    """Such as "frame 3, plane 8": where the sliders stand on the axes that are left out."""
    return ", ".join(f"{_noun(source, k)} {source.window[k].start}" for k in _left_out(source))


def coverage(source: Source) -> str:
    """Such as "both channels and all 17 planes as a volume"; nothing for a plain image."""
    parts = []
    if channel := source.record.channel:
        count, given = channel.count, len(source.members)
        if given:
            parts.append(
                _every(given, "channel") if given >= count else f"{given} of {count} channels"
            )
        elif count > 1:
            parts.append(f"only channel {channel.name}")
    if source.band_axis is not None:
        parts.append(_every(source.channels, "band") + " together")
    for axis in _left_out(source):
        noun, size = _noun(source, axis), source.data.shape[axis]
        parts.append(f"only {noun} {source.window[axis].start} (one of {size})")
    for position, (axis, size) in enumerate(zip(source.axes[:-2], source.shape, strict=False)):
        is_depth = source.ndim == 3 and position == len(source.axes) - 3
        manner = _MANNER[source.stack] if is_depth else " one by one"
        parts.append(_every(size, _noun(source, axis)) + manner)
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
