"""Tells which files are hpcrate's own, and so the only ones that may be touched.

A file is ours if a result lists it as it is now. A file that nothing could list, such as the list
itself or a snapshot, is ours if it bears its stamp.
"""

import hashlib
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from hpcrate.base.errors import HpcrateError
from hpcrate.files.hdf5 import open_hdf5
from hpcrate.files.text import listed, read_json, write_json

Stamp = Callable[[Path], bool]

# Of a larger file only the two ends are hashed. HDF5 and FITS keep their headers there.
_HASHED_BYTES = 1 << 24


@dataclass(frozen=True)
class ResultKind:
    """Names the files that a command may write. The ``index`` is JSON, and lists the ``others``."""

    index: str
    others: Collection[str]

    @property
    def names(self) -> frozenset[str]:
        return frozenset([self.index, *self.others])

    def write_index(self, staging: Path, content: Mapping[str, Any]) -> dict[str, Any]:
        """Write and return the index, once the other files are written."""
        names = [name for name in self.others if (staging / name).exists()]
        index = {**content, "files": {name: _fingerprint(staging / name) for name in names}}
        write_json(staging / self.index, index)
        return index

    def read_index(self, folder: Path) -> dict[str, Any] | None:
        """Return the index, or None unless hpcrate wrote it."""
        path = folder / self.index
        return dict(read_json(path)) if bears(_index_stamp, path) else None

    def make_way(
        self, folder: Path, arriving: Collection[str], overwrite: bool, inputs: Collection[Path]
    ) -> list[str]:
        """Return the files that must leave for those ``arriving``, if nothing forbids it."""
        for name in arriving:
            _check_no_input(folder / name, inputs, "another folder")
        earlier = self._own_files(folder)
        taken = [name for name in sorted(arriving) if os.path.lexists(folder / name)]
        if strangers := [name for name in taken if name not in earlier]:
            first, *more = strangers
            raise HpcrateError(
                f"{folder / first} was not written by hpcrate, has been changed since, or is in "
                "no result's list, so not even --overwrite replaces it"
                + (f", nor {listed(more)}; move them" if more else "; move it")
                + " away, or choose another folder with -o"
            )
        leaving = [name for name in earlier if not is_among(folder / name, inputs)]
        if leaving and not overwrite:
            raise HpcrateError(
                f"{folder} already holds a result ({leaving[0]}); "
                "add --overwrite to replace it, or choose another folder with -o"
            )
        return leaving

    def _own_files(self, folder: Path) -> list[str]:
        """Return the index, and then the files that are still as it lists them."""
        if (index := self.read_index(folder)) is None:
            return []
        present = [name for name in self.others if os.path.lexists(folder / name)]
        files: Any = index.get("files")
        if present and not isinstance(files, dict):
            # To replace the index alone would leave old files to pass for the new result's.
            raise HpcrateError(
                f"{folder} holds a result that does not list its files, so not even --overwrite "
                f"replaces {listed(present)}; move or delete that result, or choose another "
                "folder with -o"
            )
        return [self.index, *(x for x in present if _matches(folder / x, files.get(x)))]


def check_replaceable(path: Path, stamp: Stamp, inputs: Iterable[Path], elsewhere: str) -> None:
    """Raise if there is a file at ``path`` that is an input, or lacks the ``stamp``."""
    _check_no_input(path, inputs, elsewhere)
    if os.path.lexists(path) and not bears(stamp, path):
        raise HpcrateError(
            f"{path} was not written by hpcrate, or has been changed since, so not even "
            f"--overwrite replaces it; move it away, or choose {elsewhere} with -o"
        )


def bears(stamp: Stamp, path: Path) -> bool:
    try:
        return is_plain_file(path) and stamp(path)
    except Exception:  # however a stranger's file fails to parse, it is not ours
        return False


def hdf5_stamp(is_stamped: Callable[[h5py.File], bool], names: set[str]) -> Stamp:
    """Return a stamp that is void once a user adds a group or dataset beyond these ``names``."""

    def stamp(path: Path) -> bool:
        found: list[str] = []
        with open_hdf5(path) as file:
            file.visit(found.append)
            return is_stamped(file) and set(found) <= names

    return stamp


def is_plain_file(path: Path) -> bool:
    """Rule out links, pipes and devices: hpcrate makes none, and opening some would hang."""
    return path.is_file() and not path.is_symlink()


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Tell whether a file is one of the others, under whatever name or link."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _check_no_input(path: Path, inputs: Iterable[Path], elsewhere: str) -> None:
    if is_among(path, inputs):
        raise HpcrateError(
            f"{path} is an input of this command, and its output would replace it; "
            f"choose {elsewhere} with -o"
        )


def _index_stamp(path: Path) -> bool:
    content = read_json(path)
    has_version = "hpcrate" in content.get("versions", {}) or "hpcrate_version" in content
    return has_version and "format_version" in content


def _matches(path: Path, fingerprint: object) -> bool:
    return fingerprint is not None and is_plain_file(path) and _fingerprint(path) == fingerprint


def _fingerprint(path: Path) -> dict[str, Any]:
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(_HASHED_BYTES // 2))
        file.seek(max(file.tell(), size - _HASHED_BYTES // 2))
        digest.update(file.read())
    return {"bytes": size, "digest": digest.hexdigest()[:32]}
