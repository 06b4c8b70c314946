"""Which files of a folder are an earlier result's, and so the only ones that may be touched."""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.files.marks import Mark, bears, is_plain_file, read_json
from hpcrate.files.text import write_json

# Of a larger file only the two ends are hashed. HDF5 and FITS keep their headers there.
_HASHED_BYTES = 1 << 24


@dataclass(frozen=True)
class ResultKind:
    """The files that a command may write. The ``index`` is JSON, and lists the others."""

    index: str
    marks: Mapping[str, Mark]

    def write_index(self, staging: Path, content: Mapping[str, Any]) -> dict[str, Any]:
        """Call it once the other files are written. Returns what it wrote."""
        names = [name for name in self.marks if (staging / name).exists()]
        listed = {**content, "files": {name: _fingerprint(staging / name) for name in names}}
        write_json(staging / self.index, listed)
        return listed

    def files_in(self, folder: Path) -> list[str]:
        """Those that hpcrate wrote, and that are as it left them. The index comes first."""
        index = [self.index] if bears(self.marks[self.index], folder / self.index) else []
        others = [name for name in self.marks if name != self.index]
        listed = read_json(folder / self.index).get("files") if index else None
        if isinstance(listed, dict):
            return index + [name for name in others if _matches(folder / name, listed.get(name))]
        marked = index + [name for name in others if bears(self.marks[name], folder / name)]
        # A figure's mark is weak, so it counts only beside another file of its result.
        return [] if all(name.endswith(".png") for name in marked) else marked

    def make_way(
        self, folder: Path, arriving: Collection[str], overwrite: bool, inputs: Collection[Path]
    ) -> list[str]:
        """The files that must leave for those ``arriving``, if nothing forbids it."""
        earlier = self.files_in(folder)
        for name in arriving:
            check_replaceable(folder / name, name in earlier, inputs, "another folder")
        leaving = [name for name in earlier if not is_among(folder / name, inputs)]
        if leaving and not overwrite:
            raise HpcrateError(
                f"{folder} already holds a result ({leaving[0]}); "
                "add --overwrite to replace it, or choose another folder with -o"
            )
        return leaving


def check_replaceable(path: Path, is_ours: bool, inputs: Iterable[Path], elsewhere: str) -> None:
    if is_among(path, inputs):
        raise HpcrateError(
            f"{path} is an input of this command, and its output would replace it; "
            f"choose {elsewhere} with -o"
        )
    if os.path.lexists(path) and not is_ours:
        raise HpcrateError(
            f"{path} was not written by hpcrate, or has been changed since, so not even "
            f"--overwrite replaces it; move it away, or choose {elsewhere} with -o"
        )


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Under whatever name or link."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _matches(path: Path, fingerprint: object) -> bool:
    return fingerprint is not None and is_plain_file(path) and _fingerprint(path) == fingerprint


def _fingerprint(path: Path) -> dict[str, Any]:
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(_HASHED_BYTES // 2))
        file.seek(max(file.tell(), size - _HASHED_BYTES // 2))
        digest.update(file.read())
    return {"bytes": size, "digest": digest.hexdigest()[:32]}
