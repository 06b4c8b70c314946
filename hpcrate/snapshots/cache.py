"""Keeps what was learnt of a snapshot in the user's cache folder, for later runs.

An entry is whole and of this very snapshot, or else it counts as absent. Nothing here fails a run.
"""

import hashlib
import json
import os
import platform
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py

from hpcrate import __version__
from hpcrate.base.errors import HpcrateError
from hpcrate.files.hdf5 import open_hdf5
from hpcrate.parallel.world import World

FOLDER_VARIABLE = "HPCRATE_CACHE"
MOST_BYTES = 4 << 30
_LEAST_BYTES = 1 << 12  # that a file takes on disk
_OWN_NAME = re.compile(r"[0-9a-f]{32}-[0-9a-f]{32}\.index(\.\w+\.part)?")
_SEAL_BYTES = 32
# A file's times advance in steps, so a change within the step of the last one would not show.
_FINE_STEP, _COARSE_STEP = 20_000_000, 2_000_000_000  # ns


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get(FOLDER_VARIABLE) or user_cache_path("hpcrate")).expanduser()


@dataclass
class Cache:
    """Holds one snapshot's entries. With no ``files``, it keeps only notes, and those in memory."""

    files: list[Path] = field(default_factory=list)
    reading: str = ""  # whatever else decides which rows are read
    opened_at: int = field(default_factory=time.time_ns)  # before the headers were read
    _notes: dict[str, str] = field(default_factory=dict)
    _key: str | None = None  # empty if nothing may be stored

    def remembered(self, world: World, name: str, work: Callable[[], Any]) -> Any:
        """Return what ``work`` gives, which is the same JSON on all ranks. Collective."""
        if (note := self.note(world, name)) is None:
            note = work()
            self.keep_note(world, name, note)
        return note

    def note(self, world: World, name: str) -> Any:
        """Return a note, or None. Collective."""
        if world.sum(int(name not in self._notes)):
            if not self.files:
                return None
            self._key, stored = world.from_root(lambda: (self._first_key(), self.read(name)))
            if stored is None:
                return None
            self._notes[name] = stored.decode()
        return json.loads(self._notes[name])

    def keep_note(self, world: World, name: str, note: Any) -> None:
        """Store a note that was found absent, if the snapshot is unchanged. Collective."""
        self._notes[name] = json.dumps(note)
        if world.is_root and self._key:
            if self._present_key() == self._key:
                self.write(name, self._notes[name].encode())
            else:
                self.forget(World())
        if self.files:  # Each node may have a folder of its own.
            nodes = world.allgather(platform.node())
            if self._key and nodes.index(nodes[world.rank]) == world.rank:
                _trim()

    def forget(self, world: World) -> None:
        self._notes.clear()
        if world.is_root and self._key:
            with suppress(OSError, RuntimeError):
                for path in cache_folder().glob(f"{self._key}-*.index"):
                    path.unlink(missing_ok=True)

    def read(self, name: str) -> bytes | None:
        """Return an entry, on this rank alone. A note must have been asked for, as for `write`."""
        if not self._key:
            return None
        with suppress(OSError, RuntimeError):
            path = self._path(name)
            if path.stat().st_uid == os.geteuid():
                with path.open("rb") as file:
                    seal, content = file.read(_SEAL_BYTES), file.read()
                if seal == _seal(path, content):
                    with suppress(OSError):
                        os.utime(path)  # What is in use is the last to be removed.
                    return content
        return None

    def write(self, name: str, content: bytes) -> None:
        if not self._key:
            return
        with suppress(OSError, RuntimeError):
            path = self._path(name)
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            descriptor, draft = tempfile.mkstemp(".part", f"{path.name}.", path.parent)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.writelines([_seal(path, content), content])
                Path(draft).replace(path)
            finally:
                Path(draft).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return cache_folder() / f"{self._key}-{_digest(name)}.index"

    def _first_key(self) -> str:
        if self._key is None:
            self._key = self._present_key()
        return self._key

    def _present_key(self) -> str:
        """Return what tells these files from any others, or nothing if they have just changed."""
        try:
            statuses = [path.stat() for path in _with_linked_files(self.files)]
        except (OSError, HpcrateError):
            return ""
        for changed in (status.st_ctime_ns for status in statuses):
            if changed + (_FINE_STEP if changed % 10**9 else _COARSE_STEP) > self.opened_at:
                return ""
        stamps = [(x.st_ino, x.st_size, x.st_mtime_ns, x.st_ctime_ns) for x in statuses]
        return _digest(repr([__version__, self.reading, self.files[0].resolve(), stamps]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def _seal(path: Path, content: bytes) -> bytes:
    seal = hashlib.sha256(path.name.encode())
    seal.update(content)
    return seal.digest()


def _with_linked_files(files: list[Path]) -> list[Path]:
    """Add the files in which HDF5 pieces keep their data, if the first piece does so."""
    if not (h5py.is_hdf5(files[0]) and _linked_files(files[0])):
        return files
    return [*files, *sorted({linked for path in files for linked in _linked_files(path)})]


def _linked_files(path: Path) -> set[Path]:
    found = set()
    with open_hdf5(path) as file:
        groups = [file.get(name) for name in file if name.startswith("PartType")]
        for group in (group for group in groups if isinstance(group, h5py.Group)):
            for dataset in (x for x in group.values() if isinstance(x, h5py.Dataset)):
                holder = Path(dataset.file.filename)
                names = [name for name, _, _ in dataset.external or ()]
                if dataset.is_virtual:
                    names += [x.file_name for x in dataset.virtual_sources() if x.file_name != "."]
                found |= {holder, *(holder.parent / name for name in names)}
    return found - {path}


def _trim() -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    entries = []
    with suppress(OSError, RuntimeError):
        for path in cache_folder().iterdir():
            with suppress(OSError):  # Another job may have removed it.
                if _OWN_NAME.fullmatch(path.name) and (x := path.stat()).st_uid == os.geteuid():
                    entries.append((x.st_mtime_ns, max(x.st_size, _LEAST_BYTES), path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
