"""The layout of one Gadget binary file: Fortran records, each between two copies of its size."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.files.errors import damaged

_CLASSIC_BYTES = 256
_GADGET4_TYPES = {24 * types + 48: types for types in range(1, 17)}  # by the header's size
_LABEL_BYTES = 8
_WRAP = 1 << 32
_QUANTITIES = {b"POS ": "positions", b"VEL ": "velocities", b"MASS": "masses"}


def byte_order(head: bytes) -> str | None:
    """That of a Gadget binary file which starts so; None for any other file."""
    for order in "<>":
        size = int.from_bytes(head[:4], "little" if order == "<" else "big")
        if size == _LABEL_BYTES and head[4:8] == b"HEAD":
            return order
        closed = len(head) < size + 8 or head[size + 4 : size + 8] == head[:4]
        if (size == _CLASSIC_BYTES or size in _GADGET4_TYPES) and closed:
            return order
    return None


@dataclass(frozen=True)
class Piece:
    """``header`` has the names of the HDF5 format. ``blocks`` has each one's offset and type."""

    path: Path
    labelled: bool
    header: dict[str, Any]
    blocks: dict[str, tuple[int, np.dtype]]

    @classmethod
    def open(cls, path: Path) -> "Piece":
        with path.open("rb") as file:
            head = file.read(512)
            if (order := byte_order(head)) is None:
                raise damaged(path, "does not start like a Gadget binary file")
            labelled = head[4:8] == b"HEAD"
            records = _Records(file, path, order)
            if labelled:
                records.label()
            header = _parse_header(records.read([_CLASSIC_BYTES, *_GADGET4_TYPES]), order)
            counts, table = header["NumPart_ThisFile"], header["MassTable"]
            if min(counts) < 0 or not all(0 <= mass < np.inf for mass in table):
                raise damaged(path, "has a damaged header, with impossible counts or masses")
            weighed = sum(count for count, mass in zip(counts, table, strict=True) if not mass)
            return cls(
                path, labelled, header, _find_blocks(records, labelled, sum(counts), weighed)
            )

    def first_row(self, quantity: str, particle_type: int) -> int:
        """The mass block skips the types that have a mass in the header."""
        before = zip(
            self.header["NumPart_ThisFile"][:particle_type], self.header["MassTable"], strict=False
        )
        return sum(count for count, mass in before if quantity != "masses" or not mass)


class _Records:
    def __init__(self, file: BinaryIO, path: Path, order: str) -> None:
        self._file, self.path, self.order = file, path, order
        self._offset, self._size = 0, path.stat().st_size

    @property
    def ended(self) -> bool:
        return self._offset >= self._size

    def skip(self, sizes: Iterable[int] | None, name: str) -> tuple[int, int]:
        """Pass a record of one of ``sizes``, or of any; return where its data start, and the size.

        The size of a record of over 2 GiB may have overflowed, so there the copies need only agree.
        """
        start, marker = self._offset + 4, self._marker(self._offset)
        if sizes is None:
            sizes = range(marker or 0, self._size + _WRAP, _WRAP)
        fitting = [size for size in sizes if marker == size % _WRAP or size >= _WRAP // 2]
        for size in sorted(fitting, key=lambda size: marker != size % _WRAP):
            if marker is not None and self._marker(start + size) == marker:
                self._offset = start + size + 4
                return start, size
        if marker is None or (fitting and start + min(fitting) + 4 > self._size):
            raise damaged(self.path, f"is truncated: its {self._size:,} bytes end within {name}")
        raise damaged(
            self.path,
            f"is damaged: the size of {name}, at byte {start - 4:,}, does not fit the header",
        )

    def read(self, sizes: list[int]) -> bytes:
        start, size = self.skip(sizes, "a header")
        self._file.seek(start)
        return self._file.read(size)

    def label(self) -> bytes:
        return self.read([_LABEL_BYTES])[:4]

    def _marker(self, offset: int) -> int | None:
        if offset + 4 > self._size:
            return None
        self._file.seek(offset)
        return int(struct.unpack(f"{self.order}I", self._file.read(4))[0])


def _find_blocks(
    records: _Records, labelled: bool, count: int, weighed: int
) -> dict[str, tuple[int, np.dtype]]:
    """Walks every record, so that a cut anywhere in the file is noticed."""
    numbers = {b"POS ": 3 * count, b"VEL ": 3 * count, b"ID  ": count, b"MASS": weighed}
    numbers = {label: number for label, number in numbers.items() if number}
    blocks: dict[str, tuple[int, np.dtype]] = {}
    for _ in range(10_000):  # more than any code writes; zero padding reads as empty records
        if records.ended and (labelled or not numbers):
            break
        label = records.label() if labelled else next(iter(numbers), b"")
        if label not in numbers:
            records.skip(None, "a later block")
            continue
        number, widths = numbers.pop(label), range(1, 17) if label == b"ID  " else (4, 8)
        name = f"the {label.decode().strip()} block of {count:,} particles"
        start, size = records.skip([number * width for width in widths], name)
        if label in _QUANTITIES:
            shape = () if label == b"MASS" else (3,)
            blocks[_QUANTITIES[label]] = (
                start,
                np.dtype((f"{records.order}f{size // number}", shape)),
            )
    if count and "positions" not in blocks:
        raise HpcrateError(f"{records.path} has no POS block; give a snapshot with positions")
    return blocks


def _parse_header(data: bytes, order: str) -> dict[str, Any]:
    if types := _GADGET4_TYPES.get(len(data)):
        layout = [
            ("NumPart_ThisFile", "i8", types),
            ("NumPart_Total", "i8", types),
            ("MassTable", "f8", types),
            *((name, "f8", ()) for name in ("Time", "Redshift", "BoxSize")),
            ("NumFilesPerSnapshot", "i4", ()),
        ]
    else:
        layout = [
            ("NumPart_ThisFile", "u4", 6),
            ("MassTable", "f8", 6),
            *((name, "f8", ()) for name in ("Time", "Redshift")),
            ("flags", "i4", 2),
            ("NumPart_Total", "u4", 6),
            *((name, "i4", ()) for name in ("Flag_Cooling", "NumFilesPerSnapshot")),
            *((name, "f8", ()) for name in ("BoxSize", "Omega0", "OmegaLambda", "HubbleParam")),
            ("more flags", "i4", 2),
            ("NumPart_Total_HighWord", "u4", 6),
        ]
    record = np.frombuffer(data, [(name, order + kind, shape) for name, kind, shape in layout], 1)[
        0
    ]
    return {name: record[name].tolist() for name, _, _ in layout}
