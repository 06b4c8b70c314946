"""Finds the files of a snapshot from one piece, their common stem, or their folder."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import missing_file

ALIKE = ("Time", "BoxSize")  # in the headers of all pieces

_PIECE = re.compile(r"(?P<stem>.+)\.(?P<number>0|[1-9]\d*)(?P<suffix>\.hdf5|\.h5|\.gz|)")
_SUFFIXES = (".hdf5", ".h5")
_NOTES = (".param", ".par")  # beside a Tipsy file
_NAMED = 4  # in a message


def first_piece(path: Path) -> Path:
    """Return an existing file of the snapshot that ``path`` stands for."""
    if path.is_file():
        return path
    if path.is_dir():
        return _only_snapshot_in(path)
    stem = path.stem if path.suffix in _SUFFIXES else path.name
    for candidate in sorted(path.parent.glob(glob.escape(stem) + ".*")):
        match = _PIECE.fullmatch(candidate.name)
        if (match and match["stem"] == stem) or candidate.name in [
            path.name + s for s in _SUFFIXES
        ]:
            return candidate
    raise missing_file(path)


def is_named_as_a_piece(path: Path) -> bool:
    return _PIECE.fullmatch(path.name) is not None


def all_pieces(piece: Path, count: int, whole: str = "snapshot") -> list[Path]:
    """Return the ``count`` files of the snapshot that ``piece`` belongs to."""
    if count <= 1:
        return [piece]
    match = _PIECE.fullmatch(piece.name)
    if match is None or int(match["number"]) >= count:
        raise HpcrateError(
            f"{piece} is one of {count} files, but its name does not say which; "
            f"put them all in one folder, numbered from NAME.0{piece.suffix}"
        )
    pieces, listed = [], set()
    with suppress(OSError), os.scandir(piece.parent) as entries:  # one request, not one a piece
        listed = {entry.name for entry in entries if entry.is_file()}
    for number in range(count):
        pieces.append(piece.with_name(f"{match['stem']}.{number}{match['suffix']}"))
        if pieces[-1].name not in listed and not pieces[-1].is_file():
            raise HpcrateError(
                f"the {whole} has {count} pieces, but {pieces[-1]} is missing; copy it there"
            )
    return pieces


def check_same_snapshot(files: list[Path], headers: Sequence[Mapping[str, Any]]) -> None:
    for file, header in zip(files[1:], headers[1:], strict=True):
        for name in ALIKE:
            if not np.array_equal(header.get(name, 0), headers[0].get(name, 0)):
                raise HpcrateError(
                    f"{file} and {files[0].name} differ in {name}; take all from one snapshot"
                )


def files_by_stem(folder: Path) -> dict[str, Path]:
    """Return one file for each HDF5 file or set of numbered pieces in a folder."""
    found: dict[str, Path] = {}
    for file in sorted(folder.glob("*")):
        if match := _PIECE.fullmatch(file.name):
            found.setdefault(match["stem"], file)
        elif file.suffix in _SUFFIXES:
            found.setdefault(file.stem, file)
    return found


def lone_file(folder: Path) -> Path | None:
    """Return a folder's only file, not counting the parameters of a Tipsy run."""
    files = [file for file in folder.glob("*") if file.is_file() and file.suffix not in _NOTES]
    return files[0] if len(files) == 1 else None


def some_of(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + ", ..." * (len(names) > _NAMED)


def _only_snapshot_in(folder: Path) -> Path:
    snapshots = files_by_stem(folder)
    if not snapshots and (lone := lone_file(folder)):
        return lone
    if len(snapshots) != 1:
        several = f"{len(snapshots)} snapshots ({some_of(list(snapshots))})"
        found = several if snapshots else "no snapshot"
        raise HpcrateError(f"the folder {folder} holds {found}; name the file that you mean")
    return next(iter(snapshots.values()))
