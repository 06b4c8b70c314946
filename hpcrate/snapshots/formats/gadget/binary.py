"""Reads Gadget's binary snapshots, formats 1 and 2, in either byte order and either precision."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import DamagedFileError, damaged, open_bytes
from hpcrate.parallel.delegation import spread
from hpcrate.snapshots.formats.binary import (
    FRAMINGS,
    Framing,
    Records,
    Runs,
    content_size,
    read_records,
    runs_by_part,
)
from hpcrate.snapshots.formats.gadget.attributes import ASSUMED
from hpcrate.snapshots.formats.gadget.conventions import Conventions, piece_count
from hpcrate.snapshots.formats.pieces import all_pieces, check_same_snapshot
from hpcrate.snapshots.reader import IDS, Chunks, Header

_DEFAULT_UNITS = {
    "UnitLength_in_cm": 3.085678e21,
    "UnitMass_in_g": 1.989e43,
    "UnitVelocity_in_cm_per_s": 1e5,
}

HEAD_BYTES = 1 << 13  # enough to tell the format

_CLASSIC_BYTES = 256
_HEADER_SIZES = range(196, 4097)  # forks pad the classic fields to other sizes
_GADGET4_TYPES = {24 * types + 48: types for types in range(1, 17)}  # by the header's size
_LABEL_BYTES = 8
_MOST_RECORDS = 10_000  # more than any code writes; zero padding reads as empty records

_Blocks = dict[str, tuple[int, np.dtype]]  # each quantity's offset and type


@dataclass(frozen=True)
class _Block:
    quantity: str
    kind: str
    widths: tuple[int, ...]  # of one number, in bytes
    shape: tuple[int, ...] = ()

    def dtype(self, order: str, width: int) -> np.dtype:
        kind = "u" if self.kind == "V" and width in (4, 8) else self.kind
        return np.dtype((f"{order}{kind}{width}", self.shape))


_POS, _VEL, _ID, _MASS, _INTEGER_POS = b"POS ", b"VEL ", b"ID  ", b"MASS", b"IPOS"
_BLOCKS = {
    _POS: _Block("positions", "f", (4, 8), (3,)),
    _INTEGER_POS: _Block("positions", "u", (4, 8), (3,)),
    _VEL: _Block("velocities", "f", (4, 8, 2), (3,)),
    _ID: _Block(IDS, "V", tuple(range(1, 17))),
    _MASS: _Block("masses", "f", (4, 8)),
}


def framing_of(head: bytes) -> Framing | None:
    """Return the record framing of a Gadget binary file that starts so, or None for any other."""
    for framing in FRAMINGS:
        size, width = framing.marker_in(head), framing.marker_bytes
        if size == _LABEL_BYTES and head[width : width + 4] == b"HEAD":
            return framing
        usual = size == _CLASSIC_BYTES or size in _GADGET4_TYPES
        if len(head) < size + 2 * width:
            if usual:
                return framing  # and truncated
        elif (usual or size in _HEADER_SIZES) and framing.marker_in(head[width + size :]) == size:
            return framing
    return None


@dataclass(frozen=True)
class GadgetBinary:
    header: Header
    pieces: list["_Piece"]

    @classmethod
    def open(cls, path: Path) -> "GadgetBinary":
        named = _Piece.open(path)
        files = all_pieces(path, piece_count(named.header))
        pieces = spread(_Piece.open, files) if len(files) > 1 else [named]
        check_same_snapshot(files, [piece.header for piece in pieces])
        by_type = itertools.zip_longest(
            *(piece.header["NumPart_ThisFile"] for piece in pieces), fillvalue=0
        )
        totals = {t: sum(counts) for t, counts in enumerate(by_type) if any(counts)}
        conventions = Conventions(path, {"Header": pieces[0].header, ASSUMED: _DEFAULT_UNITS}, {})
        header = conventions.header(files, totals, set(), {}, {})
        return cls(
            replace(header, format=f"Gadget binary, format {1 + pieces[0].labelled}"), pieces
        )

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        counts = [piece.header["NumPart_ThisFile"][particle_type] for piece in self.pieces]
        for number, runs in runs_by_part(rows, counts):
            piece = self.pieces[number]
            if quantity in piece.blocks:
                first = piece.first_row(quantity, particle_type)
                wanted = [slice(first + run.start, first + run.stop) for run in runs]
                for chunk in read_records(piece.path, *piece.blocks[quantity], wanted):
                    is_integer = quantity == "positions" and chunk.dtype.kind != "f"
                    yield self._from_integers(chunk) if is_integer else chunk

    def _from_integers(self, positions: NDArray[Any]) -> Floats:
        """Convert Gadget-4's integer positions, which span the box, to lengths."""
        box = self.header.period.value
        if box is None:
            raise HpcrateError(
                f"{self.header.files[0]} has integer positions, but no box to scale them by; "
                "write it as HDF5, or without OUTPUT_COORDINATES_AS_INTEGERS"
            )
        return positions * (float(box.max()) / 2 ** (8 * positions.itemsize))


@dataclass(frozen=True)
class _Piece:
    """Describes one file of a snapshot. ``header`` uses the names of the HDF5 format."""

    path: Path
    labelled: bool
    header: dict[str, Any]
    blocks: _Blocks

    @classmethod
    def open(cls, path: Path) -> "_Piece":
        with open_bytes(path) as file:
            head = file.read(HEAD_BYTES)
            if (framing := framing_of(head)) is None:
                raise damaged(path, "does not start like a Gadget binary file")
            labelled = framing.marker_in(head) == _LABEL_BYTES
            records = Records(file, path, content_size(path), framing)
            if labelled:
                records.read([_LABEL_BYTES])
            size = records.marker(records.offset) or 0
            data = records.read([size] if size in _HEADER_SIZES or size in _GADGET4_TYPES else [])
            start, faults = records.offset, []
            for header in _readings_of(data, framing.order):
                records.offset = start
                try:
                    return cls(path, labelled, header, _find_blocks(records, labelled, header))
                except DamagedFileError as fault:
                    faults.append(fault)
            raise faults[0]

    def first_row(self, quantity: str, particle_type: int) -> int:
        """Return a type's first row in a block. The mass block skips types with a header mass."""
        before = zip(
            self.header["NumPart_ThisFile"][:particle_type], self.header["MassTable"], strict=False
        )
        return sum(count for count, mass in before if quantity != "masses" or not mass)


def _find_blocks(records: Records, labelled: bool, header: dict[str, Any]) -> _Blocks:
    counts, table = header["NumPart_ThisFile"], header["MassTable"]
    if min(counts) < 0 or not all(0 <= mass < np.inf for mass in table):
        raise damaged(records.path, "has a damaged header, with impossible counts or masses")
    count = sum(counts)
    with_masses = sum(
        type_count for type_count, mass in zip(counts, table, strict=True) if not mass
    )
    numbers = {_POS: 3 * count, _VEL: 3 * count, _ID: count, _MASS: with_masses}
    numbers = {label: number for label, number in numbers.items() if number}
    start = records.offset
    try:
        blocks = _follow_markers(records, labelled, dict(numbers), count)
    except DamagedFileError:
        records.offset = start
        if labelled or not (blocks := _follow_counts(records, numbers, gas=counts[0])):
            raise
    if count and "positions" not in blocks:
        raise HpcrateError(f"{records.path} has no POS block; give a snapshot with positions")
    return blocks


def _follow_markers(
    records: Records, labelled: bool, numbers: dict[bytes, int], count: int
) -> _Blocks:
    """Locate the blocks by walking every record, so that a truncated file is noticed."""
    blocks: _Blocks = {}
    if labelled and count:
        numbers[_INTEGER_POS] = numbers[_POS]
    for _ in range(_MOST_RECORDS):
        if records.ended and (labelled or not numbers):
            break
        label = records.read([_LABEL_BYTES])[:4] if labelled else next(iter(numbers), b"")
        if label not in numbers:
            records.skip(None, "a later block")
            continue
        number, block = numbers.pop(label), _BLOCKS[label]
        name = f"the {label.decode().strip()} block of {count:,} particles"
        start, size = records.skip([number * width for width in block.widths], name)
        blocks[block.quantity] = start, block.dtype(records.framing.order, size // number)
    return blocks


def _follow_counts(records: Records, numbers: dict[bytes, int], gas: int) -> _Blocks:
    """Locate the blocks from the particle counts, for writers whose markers are not sizes.

    The precision is the one that fills the file exactly.
    """
    marker_bytes, order = records.framing.marker_bytes, records.framing.order
    if not numbers or records.marker(records.offset) in (4 * numbers[_POS], 8 * numbers[_POS]):
        return {}  # the markers are sizes, so the file is damaged
    for floats, identities in itertools.product((4, 8), (4, 8)):
        blocks: _Blocks = {}
        offset, paired = records.offset, True
        for label, number in numbers.items():
            width = identities if label == _ID else floats
            end = offset + marker_bytes + number * width
            paired &= records.marker(offset) == records.marker(end)
            block = _BLOCKS[label]
            blocks[block.quantity] = offset + marker_bytes, block.dtype(order, width)
            offset = end + marker_bytes
        rest = records.size - offset
        only_gas_follows = gas > 0 and rest > 0 and rest % (gas * floats + 2 * marker_bytes) == 0
        if paired and (rest == 0 or only_gas_follows):
            return blocks
    return {}


def _readings_of(data: bytes, order: str) -> list[dict[str, Any]]:
    """Return each way to read a header, since a padded classic one may have Gadget-4's size."""
    headers = []
    if types := _GADGET4_TYPES.get(len(data)):
        headers.append(_parse(data, order, _gadget4_layout(types)))
    if len(data) in _HEADER_SIZES:
        headers.append(_mend_lean_totals(_parse(data, order, _CLASSIC_LAYOUT)))
    return headers


def _mend_lean_totals(header: dict[str, Any]) -> dict[str, Any]:
    """Correct the particle totals of an L-Gadget header.

    L-Gadget has only type 1, and reuses two fields. The high word of its total is stored as type
    2's total, and the size of a hash table as type 0's high word.
    """
    in_file, total = header["NumPart_ThisFile"], header["NumPart_Total"]
    alone = (
        sum(in_file) == in_file[1]
        and sum(total) == total[1] + total[2]
        and not header["MassTable"][2]
    )
    # No piece holds 2³² particles, so a high word is less than the number of pieces.
    if not alone or total[2] >= max(header["NumFilesPerSnapshot"], 1):
        return header
    high = total[2] or header["NumPart_Total_HighWord"][1]
    return header | {
        "NumPart_Total": [0, total[1], 0, 0, 0, 0],
        "NumPart_Total_HighWord": [0, high],
    }


_Layout = list[tuple[str, str, int | tuple[()]]]
_CLASSIC_LAYOUT: _Layout = [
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


def _gadget4_layout(types: int) -> _Layout:
    return [
        ("NumPart_ThisFile", "i8", types),
        ("NumPart_Total", "i8", types),
        ("MassTable", "f8", types),
        *((name, "f8", ()) for name in ("Time", "Redshift", "BoxSize")),
        ("NumFilesPerSnapshot", "i4", ()),
    ]


def _parse(data: bytes, order: str, layout: _Layout) -> dict[str, Any]:
    fields = [(name, order + kind, shape) for name, kind, shape in layout]
    (record,) = np.frombuffer(data, fields, 1)
    return {name: record[name].tolist() for name, _, _ in layout}
