"""What a result holds, whether it was computed or stored: its summary, tables and maps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from hpcrate.base.errors import HpcrateError
from hpcrate.emissions.clumps.census import Overview
from hpcrate.gamma.photons import Photons
from hpcrate.results.tables import Columns
from hpcrate.sky.maps import Geometry, Layer
from hpcrate.sky.template import Template

T = TypeVar("T")
PlannedTemplate = Template | Callable[[], Template | None] | None  # made, or to be made if written


@dataclass(frozen=True)
class Maps:
    geometry: Geometry
    layers: dict[str, Layer]  # by the names of their extensions


class StoredFile(Generic[T]):
    """A file that is read when first asked for, unless it has been replaced in the meantime."""

    def __init__(self, path: Path, read: Callable[[Path], T]) -> None:
        self._path, self._stamp, self._read = path.absolute(), _stamp(path), read
        self.migration: Callable[[T], T] | None = None  # brings an old format up to date

    @property
    def path(self) -> Path:
        if self._stamp is None:
            raise HpcrateError(f"{self._path} belongs to this result, but is missing; run it again")
        if _stamp(self._path) != self._stamp:
            raise HpcrateError(
                f"{self._path} has been replaced or removed since this result was opened; open "
                "the folder again with read_result"
            )
        return self._path

    @cached_property
    def content(self) -> T:
        stored = self._read(self.path)
        return self.migration(stored) if self.migration else stored


@dataclass(frozen=True)
class Contents:
    summary: dict[str, Any]
    tables: Mapping[str, Columns | StoredFile[Columns]]  # by the names of their files
    held_maps: Maps | StoredFile[Maps] | None
    template: PlannedTemplate = None
    photons: Photons | None = None  # unless they were stored
    kept: Mapping[str, StoredFile[bytes]] = field(default_factory=dict)  # to be copied as they are
    inputs: tuple[Path, ...] = ()  # which no file of the result may replace
    overview: Overview | None = None  # of computed clumps, whose table rank 0 may not hold

    @property
    def maps(self) -> Maps | None:
        maps = self.held_maps
        return maps.content if isinstance(maps, StoredFile) else maps

    def table(self, name: str) -> Columns | None:
        columns = self.tables.get(name)
        return columns.content if isinstance(columns, StoredFile) else columns


def _stamp(path: Path) -> tuple[int, int, int] | None:
    if not path.is_file():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
