"""Reads NEMO's structured binary files: a sequence of tagged items, which sets nest."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import damaged, open_bytes
from hpcrate.snapshots.formats.binary import Runs, content_size, read_records
from hpcrate.snapshots.reader import DARK, PLUMMER, SPLINE, Chunks, Header

_SINGLE, _PLURAL = 0x0992, 0x0B92  # an item starts with one of these
_TYPES = {"a": "u1", "c": "u1", "b": "u1", "s": "i2", "i": "i4", "l": "i8"}
_TYPES |= {"h": "f2", "f": "f4", "d": "f8"}
_OPEN, _CLOSE = "({", ")}"
_LONGEST_TAG, _MOST_DIMENSIONS = 256, 8
_CARTESIAN = 0o200000  # among the bits of CoordSystem
_GEOMETRY_BITS = 0o7600000
# NEMO's integrators, as a file's history names them. falcON's kernel is Plummer's only if it is 0.
_INTEGRATOR = re.compile(r"(?:\S*/)?(?:(?P<falcon>gyrfalcON)|hackcode|treecode|directcode)")


def byte_order(head: bytes) -> str | None:
    """Return the byte order of a NEMO file that starts so, or None for any other file."""
    if len(head) >= 4 and head[3] == 0 and chr(head[2]) in (*_TYPES, *_OPEN):
        for order in "<>":
            if np.frombuffer(head, f"{order}u2", 1)[0] in (_SINGLE, _PLURAL):
                return order
    return None


@dataclass(frozen=True)
class _Item:
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]

    def rows(self, path: Path, rows: Runs) -> Chunks:
        return read_records(path, self.offset, np.dtype((self.dtype, self.shape[1:])), rows)

    def first(self, path: Path) -> float:
        return float(next(read_records(path, self.offset, self.dtype, slice(0, 1)))[0])

    def text(self, path: Path) -> str:
        letters = read_records(path, self.offset, self.dtype, slice(0, math.prod(self.shape)))
        return b"".join(part.tobytes() for part in letters).decode("latin-1").rstrip("\0")


@dataclass(frozen=True)
class Nemo:
    """Reads a NEMO file. If it holds several times, the last is read."""

    header: Header
    items: dict[str, _Item]

    @classmethod
    def open(cls, path: Path, order: str) -> "Nemo":
        items: dict[str, _Item] = {}
        times = 0
        with open_bytes(path) as file:
            walk = _Walk(file, path, order)
            for snapshot in walk.snapshots():
                if "PhaseSpace" in snapshot or "Position" in snapshot:
                    # Integrators write the masses only once.
                    items = {tag: items[tag] for tag in items.keys() & {"Mass"}} | snapshot
                    times += 1
        if not times:
            raise HpcrateError(f"{path} is a NEMO file without particles; give a snapshot")
        count = _checked_count(path, items)
        warnings = []
        if times > 1:
            time = f", at time {items['Time'].first(path):g}," if "Time" in items else ""
            warnings.append(
                f"The file holds {times} snapshots. The last{time} is used; NEMO's snaptrim "
                "picks another."
            )
        header = replace(
            Header.plain("NEMO", [path], {DARK: count}, "not in a NEMO file", None),
            velocity_over_virial=1.0,
            softening_kernel=_kernel_of([item.text(path) for item in walk.history]),
            time=items["Time"].first(path) if "Time" in items else None,
            warnings=warnings,
        )
        return cls(header, items)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        path = self.header.files[0]
        tag = {"positions": "Position", "velocities": "Velocity", "masses": "Mass"}.get(quantity)
        if tag in self.items:
            yield from self.items[tag].rows(path, rows)
        elif tag in ("Position", "Velocity") and "PhaseSpace" in self.items:
            for chunk in self.items["PhaseSpace"].rows(path, rows):
                yield chunk[:, 0 if tag == "Position" else 1]


def _kernel_of(commands: list[str]) -> str:
    """Return the softening kernel of the integrators among the commands that made a file."""
    are_plummers = {
        not program["falcon"] or "kernel=0" in command.split()
        for command in commands
        if (program := _INTEGRATOR.match(command))
    }
    return PLUMMER if are_plummers == {True} else SPLINE


def _checked_count(path: Path, items: dict[str, _Item]) -> int:
    shape = (items.get("PhaseSpace") or items["Position"]).shape
    count = shape[0] if shape else 0
    shapes = {"PhaseSpace": (2, 3), "Position": (3,), "Velocity": (3,), "Mass": ()}
    for tag in shapes.keys() & items.keys():
        if items[tag].shape != (count, *shapes[tag]) or items[tag].dtype.kind != "f":
            raise HpcrateError(
                f"{path}: {tag} has shape {items[tag].shape}, where {count:,} particles need real "
                f"numbers of shape {(count, *shapes[tag])}; give a snapshot in three dimensions"
            )
    system = items.get("CoordSystem")
    if system and system.dtype.kind == "i":
        geometry = int(system.first(path)) & _GEOMETRY_BITS
        if geometry != _CARTESIAN:
            raise HpcrateError(f"{path} is not in Cartesian coordinates; convert it with NEMO")
    return count


class _Walk:
    """Passes every item, so that a cut anywhere in the file is noticed."""

    def __init__(self, file: io.BufferedIOBase, path: Path, order: str) -> None:
        self._file, self._path, self._order = file, path, order
        self._size = content_size(path)
        self.history: list[_Item] = []  # a command each, of those passed so far

    def snapshots(self) -> Iterator[dict[str, _Item]]:
        """Yield the items of each SnapShot set, by tag."""
        sets: list[str] = []
        items: dict[str, _Item] = {}
        while sets or self._file.tell() < self._size:
            magic, kind = self._integer("u2"), self._word()
            if magic not in (_SINGLE, _PLURAL) or kind not in (*_TYPES, *_OPEN, *_CLOSE):
                raise self._damage()
            if kind in _OPEN:
                sets.append(self._word())
            elif kind in _CLOSE:
                if not sets:
                    raise self._damage()
                if sets.pop() == "SnapShot":
                    yield items
                    items = {}
            else:
                tag, item = self._word(), self._item(kind, magic == _PLURAL)
                if sets[-2:] in (["SnapShot", "Parameters"], ["SnapShot", "Particles"]):
                    items[tag] = item
                elif tag == "History":
                    self.history.append(item)

    def _item(self, kind: str, is_plural: bool) -> _Item:
        shape: list[int] = []
        while is_plural and (length := self._integer("i4")):
            if length < 0 or len(shape) == _MOST_DIMENSIONS:
                raise self._damage()
            shape.append(length)
        item = _Item(self._file.tell(), np.dtype(self._order + _TYPES[kind]), tuple(shape))
        end = item.offset + math.prod(shape) * item.dtype.itemsize
        if end > self._size:
            raise self._truncation()
        self._file.seek(end)
        return item

    def _bytes(self, count: int) -> bytes:
        if len(data := self._file.read(count)) < count:
            raise self._truncation()
        return data

    def _integer(self, kind: str) -> int:
        dtype = np.dtype(self._order + kind)
        return int(np.frombuffer(self._bytes(dtype.itemsize), dtype)[0])

    def _word(self) -> str:
        letters = b""
        while (letter := self._bytes(1)) != b"\0":
            if len(letters) == _LONGEST_TAG:
                raise self._damage()
            letters += letter
        return letters.decode("latin-1")

    def _damage(self) -> HpcrateError:
        return damaged(
            self._path, f"is a NEMO file that is damaged near byte {self._file.tell():,}"
        )

    def _truncation(self) -> HpcrateError:
        return damaged(self._path, f"is truncated: its {self._size:,} bytes end within a NEMO item")
