"""A product's files, in a folder or in an archive that is never unpacked."""

import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from napari_proximal.io._text import decoded, read_text
from napari_proximal.io.rasters._bands import join_bands
from napari_proximal.io.rasters._codes import as_codes
from napari_proximal.io.rasters._missing import with_nodata
from napari_proximal.io.rasters._raster import Raster, damaged
from napari_proximal.io.rasters._roles import CODE_ROLES

ARCHIVES = (".tar", ".tar.gz", ".tgz", ".zip")
_LONGEST_TEXT = 2**24


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(ARCHIVES) and path.is_file()


@dataclass(frozen=True)
class Package:
    """A folder or an archive. Of a folder, `names` are those that match `pattern`."""

    path: Path
    pattern: str = "*"

    @cached_property
    def names(self) -> list[str]:
        if self.path.is_dir():
            found = [
                file.relative_to(self.path).as_posix() for file in self.path.glob(self.pattern)
            ]
        else:
            with self._archive() as archive:
                found = archive.namelist() if self._is_zip else archive.getnames()
        return sorted(name for name in found if not PurePosixPath(name).name.startswith("."))

    def text(self, name: str) -> str:
        if self.path.is_dir():
            return read_text(self.path / name)
        with self._archive() as archive:
            stream = archive.open(name) if self._is_zip else archive.extractfile(name)
            return decoded(stream.read(_LONGEST_TEXT) if stream else b"", self.path / name)

    def raster(self, name: str) -> Raster:
        """One file, with its values as they are stored."""
        from napari_proximal.io.rasters.readers._gdal import open_gdal

        if self.path.is_dir():
            return open_gdal(self.path / name, as_stored=True)
        return open_gdal(self.path, member=str(PurePosixPath(name)), as_stored=True)

    @property
    def _is_zip(self) -> bool:
        return self.path.suffix.lower() == ".zip"

    @contextmanager
    def _archive(self) -> Iterator[Any]:
        try:
            with zipfile.ZipFile(self.path) if self._is_zip else tarfile.open(self.path) as archive:
                yield archive
        except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, OSError) as error:
            raise damaged(self.path, str(error).partition(":")[0]) from error


def described(
    band: Raster,
    role: str,
    taken: str | None,
    units: tuple[float, float] | None = None,
    fill: float | None = None,
) -> Raster:
    """One band with its role and date, and with these `units` and `fill` unless it has its own."""
    if fill is not None and band.profile.nodata is None:
        band = with_nodata(band, fill)
    profile = band.profile.with_roles([role] * band.bands)
    if units and not profile.scales:
        profile = replace(profile, scales=units[:1] * band.bands, offsets=units[1:] * band.bands)
    if taken:
        profile = replace(profile, tags=profile.tags | {"ACQUISITION_DATE": taken})
    band = replace(band, profile=profile)
    return as_codes(band) if role in CODE_ROLES else band


def product(path: Path, bands: Sequence[Raster], names: Sequence[str]) -> Raster:
    """The bands as one image, on the finest of their grids.

    Coarser ones repeat their pixels, as codes do. Interpolation would smear a cloud past its mask.
    """
    joined = join_bands([replace(one, profile=one.profile.with_roles(["codes"])) for one in bands])
    tags = tuple((band.profile.band_tags or ({},))[0] for band in bands)
    own = tuple(dict.fromkeys(note for band in bands for note in band.notes))
    profile = replace(joined.profile, band_names=tuple(names), band_tags=tags)
    return replace(joined, name=str(path), profile=profile, notes=own)
