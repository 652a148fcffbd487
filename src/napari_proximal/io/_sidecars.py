"""The files beside a file that govern how it is read."""

from pathlib import Path

ENVI_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
IMAGE_SUFFIXES = (".tif", ".tiff", ".jp2", ".j2k", ".png", ".jpg", ".jpeg", ".bmp")

# These are added to the whole name, so they can belong to one file only.
_AFTER_NAME = (".aux.xml", ".aux", ".ovr", ".msk", ".msk.ovr", ".hdr", "-wal", "-shm", "-journal")
_OF_ANY_IMAGE = (".wld", ".tab", ".aux", ".rrd", ".rpb", ".rpc", "_rpc.txt")


def is_zarr(folder: Path) -> bool:
    """Whether a folder is a group or an array of Zarr 2 or 3."""
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def world_suffixes(path: Path) -> tuple[str, ...]:
    """The endings of a world file: .tfw, .tifw or .wld for a.tif."""
    ending = path.suffix.lower()
    return (f"{ending[:2]}{ending[-1]}w", f"{ending}w", ".wld") if ending else ()


def beside(path: Path, start: str, endings: tuple[str, ...]) -> list[Path]:
    """The files that exist beside `path` under these names, in either case."""
    found: list[Path] = []
    for ending in endings if path.name else ():
        for file in path.with_name(start + ending), path.with_name(start + ending.upper()):
            if file.is_file() and not any(map(file.samefile, found)):
                found.append(file)
    return found


def own_sidecars(path: Path) -> list[Path]:
    """The sidecars that carry the file's whole name."""
    return beside(path, path.name, _AFTER_NAME)


def stem_sidecars(path: Path) -> list[Path]:
    """The sidecars that carry only its stem, and so may serve a namesake too."""
    return beside(path, path.stem, _stem_endings(path))


def namesakes(path: Path, sidecar: Path) -> list[Path]:
    """The other images that `sidecar` governs."""
    ending = sidecar.name[len(path.stem) :].lower()
    others = beside(path, path.stem, (*IMAGE_SUFFIXES, *ENVI_SUFFIXES))
    return [
        other
        for other in others
        if not (path.exists() and other.samefile(path))
        and ending in _stem_endings(other)
        and not (ending == ".hdr" and other.suffix and beside(other, other.name, (".hdr",)))
    ]


def files_of(path: Path) -> list[Path]:
    """A file and all its sidecars."""
    return list(dict.fromkeys([path, *own_sidecars(path), *stem_sidecars(path)]))


def _stem_endings(path: Path) -> tuple[str, ...]:
    ending = path.suffix.lower()
    if ending in IMAGE_SUFFIXES:
        return tuple(dict.fromkeys((*world_suffixes(path), *_OF_ANY_IMAGE)))
    if ending == ".shp":
        return ".dbf", ".shx", ".prj", ".cpg", ".qix", ".sbn", ".sbx"
    return (".hdr", ".sta") if ending in ENVI_SUFFIXES else ()
