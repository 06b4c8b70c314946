"""Reads HDF5 snapshots of Gadget, AREPO, GIZMO, EAGLE and SWIFT.

Where the header and the datasets disagree on a count, the datasets are believed.
"""

import json
import math
import re
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5g, h5i, h5o

from hpcrate.base.errors import HpcrateError
from hpcrate.files.hdf5 import numbers_of, open_hdf5
from hpcrate.parallel.delegation import spread
from hpcrate.snapshots.formats.binary import Runs, runs_by_part
from hpcrate.snapshots.formats.foreign import foreign_hdf5, way_in
from hpcrate.snapshots.formats.gadget.conventions import (
    GROUPS,
    Conventions,
    claimed_totals,
    piece_count,
)
from hpcrate.snapshots.formats.gadget.datasets import Stretch, locate
from hpcrate.snapshots.formats.gadget.swift_cells import SwiftCells, read_cells
from hpcrate.snapshots.formats.pieces import (
    ALIKE,
    all_pieces,
    check_same_snapshot,
    is_named_as_a_piece,
)
from hpcrate.snapshots.reader import DARK, IDS, PLUMMER, Chunks, Fact, Header, ends_of

_INTEGER_POSITIONS = "IntCoordinates"
_TYPE_GROUP = re.compile(rb"PartType(\d+)")

_NEEDED = {  # whose faults make a type unusable; the first name that is found counts
    "positions": ("Coordinates", _INTEGER_POSITIONS),
    "masses": ("Mass", "Masses"),
    "velocities": ("Velocity", "Velocities"),
    "pericenters": ("Pericenters",),
}
_SOFTENINGS = "softenings"
_NAMES = _NEEDED | {
    IDS: ("ParticleIDs",),
    _SOFTENINGS: ("Softenings", "Softening_KernelRadius", "AGS-Softening"),  # two are GIZMO's
}

_Key = tuple[int, str]  # a particle type and a quantity


@dataclass(frozen=True)
class GadgetHDF5:
    header: Header
    piece_counts: dict[int, list[int]]
    stretches: dict[_Key, list[Stretch]]
    position_step: float  # of integer positions, in the file's length unit; otherwise 1

    @classmethod
    def open(cls, path: Path) -> "GadgetHDF5":
        with open_hdf5(path) as file:
            files, named = _files_of(file, path)
        pieces = [named] if named else spread(_Piece.open, files)
        check_same_snapshot(files, [piece.epoch for piece in pieces])
        faults = {t: fault for piece in pieces[::-1] for t, fault in piece.faults.items()}
        types = sorted({t for piece in pieces for t in piece.counts} - faults.keys())
        counts = {t: [piece.counts.get(t, 0) for piece in pieces] for t in types}
        stretches: dict[_Key, list[Stretch]] = {key: [] for x in pieces for key in x.stretches}
        softenings: dict[int, Fact[float]] = {}
        for piece in pieces:
            for t, least in piece.softenings.items():
                softenings[t] = min(least, softenings.get(t, least), key=lambda x: x.value)
            for t, quantity in stretches:
                gap = [Stretch(rows=piece.counts[t])] if t in piece.counts else []
                stretches[t, quantity] += piece.stretches.get((t, quantity), gap)
        totals = {t: sum(counts[t]) for t in types}
        with_masses = {t for t, quantity in stretches if quantity == "masses"}
        integers = [x for own in stretches.values() for x in own if _holds_integer_positions(x)]
        attributes = _dataset_attributes(files, pieces)

        # The factor of integer positions holds their step too, and so does not apply to the box.
        of_integers = attributes.pop("positions") if integers else {}
        with open_hdf5(files[0]) as file:
            groups = {name: file[name].attrs for name in GROUPS if name in file}
            conventions, step = Conventions(path, groups, attributes), 1.0
            if integers:
                step = conventions.integer_step(of_integers, 8 * integers[-1].record.base.itemsize)
            header = conventions.header(files, totals, with_masses, softenings, faults)
            header = _with_simulated_softening(header, file)
        miscounts = [warning for piece in pieces for warning in piece.miscounts]
        header = replace(header, warnings=header.warnings or miscounts[:1])
        return cls(header, counts, stretches, step)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        stretches = self.stretches.get((particle_type, quantity), [])
        for number, runs in runs_by_part(rows, [stretch.rows for stretch in stretches]):
            is_integer = _holds_integer_positions(stretches[number])
            for chunk in stretches[number].read(runs):
                yield chunk * self.position_step if is_integer else chunk

    def cells(self, particle_type: int) -> SwiftCells | None:
        """Return SWIFT's cells of a type, or None if there are none that fit its particles."""
        counts = self.piece_counts.get(particle_type, [])
        if self.header.format != "SWIFT HDF5" or not counts:
            return None
        holder = next(file for file, count in zip(self.header.files, counts, strict=True) if count)
        with open_hdf5(holder) as file:
            cells = read_cells(file, particle_type, counts)
        sample = self.read("positions", particle_type, ends_of(sum(counts))[0])
        return cells if cells and cells.hold(next(sample), self.header.period.value) else None


@dataclass
class _Piece:
    """Holds what one file has. A fault matters only if its type is used, so it is not raised."""

    epoch: dict[str, Any]  # the attributes that all pieces share
    counts: dict[int, int] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    miscounts: list[str] = field(default_factory=list)  # warnings
    softenings: dict[int, Fact[float]] = field(default_factory=dict)
    stretches: dict[_Key, list[Stretch]] = field(default_factory=dict)

    @classmethod
    def open(cls, path: Path) -> "_Piece":
        with open_hdf5(path) as file:
            return cls.of(file, path)

    @classmethod
    def of(cls, file: h5py.File, path: Path) -> "_Piece":
        header = h5g.open(file.id, b"Header")
        piece = cls({name: numbers_of(header, name) or [0] for name in ALIKE})
        claims = numbers_of(header, "NumPart_ThisFile")
        claimed = {place: int(count) for place, count in enumerate(claims) if count}
        groups = _type_groups(file)
        datasets: dict[_Key, h5d.DatasetID] = {}
        for t in sorted(groups.keys() | claimed.keys()):
            own = _datasets_of(groups[t]) if t in groups else {}
            try:
                if count := _count(path, own, t, t in claimed):
                    piece.counts[t] = count
                    datasets |= {(t, quantity): dataset for quantity, dataset in own.items()}
            except HpcrateError as error:
                piece.faults[t] = str(error)
        for (t, quantity), found in locate(datasets).items():
            if isinstance(found, HpcrateError):
                if quantity in _NEEDED:
                    piece.faults.setdefault(t, str(found))
            elif quantity == _SOFTENINGS:
                if least := _least_softening(found):
                    piece.softenings[t] = least
            elif quantity != IDS or datasets[t, IDS].shape == (piece.counts[t],):
                piece.stretches[t, quantity] = found
        piece.counts = {t: count for t, count in piece.counts.items() if t not in piece.faults}
        piece.stretches = {key: x for key, x in piece.stretches.items() if key[0] in piece.counts}
        piece.miscounts = [
            f"The header of {path.name} counts {claimed[t]:,} particles of type {t}, "
            f"but its datasets hold {count:,}. Those in the datasets are used."
            for t, count in piece.counts.items()
            if claimed.get(t, count) != count
        ]
        return piece


def _files_of(file: h5py.File, path: Path) -> tuple[list[Path], _Piece | None]:
    """Return the snapshot's files and, if this is the only one, what it has."""
    if not _has_gadgets_layout(file):
        raise foreign_hdf5(path, set(file))
    header, piece = file["Header"].attrs, _Piece.of(file, path)
    if (count := piece_count(header)) > 1:
        # Joined pieces, or a subset, often keep the header of a piece that they came from.
        totals = {t: total for t, total in enumerate(claimed_totals(header)) if total}
        if not (piece.miscounts and (piece.counts == totals or not is_named_as_a_piece(path))):
            return all_pieces(path, count), None
    return [path], piece


def _has_gadgets_layout(file: h5py.File) -> bool:
    """Tell whether the particles are in groups PartTypeN at the top, or the file is an empty piece.

    Gadget-3's SUBFIND files have a snapshot's header, but keep their particles under FOF.
    """
    if not isinstance(file.get("Header"), h5py.Group):
        return False
    if _type_groups(file):
        return True
    header = file["Header"].attrs
    claims = header.get("NumPart_ThisFile")
    if claims is not None and not np.any(claims) and piece_count(header) > 1 and "FOF" not in file:
        return True
    return not file.visititems(lambda _, item: isinstance(item, h5py.Dataset) or None)


def _holds_integer_positions(stretch: Stretch) -> bool:
    return stretch.name.endswith(_INTEGER_POSITIONS)


def _dataset_attributes(files: list[Path], pieces: list[_Piece]) -> dict[str, dict[str, Any]]:
    """Return the attributes of each quantity's first dataset, of dark matter if there is one."""
    chosen: dict[str, tuple[Path, int]] = {}
    for path, piece in zip(files, pieces, strict=True):
        for t, quantity in piece.stretches:
            if quantity not in chosen or t == DARK != chosen[quantity][1]:
                chosen[quantity] = path, t
    attributes = {}
    for path in {path for path, _ in chosen.values()}:
        with open_hdf5(path) as file:
            groups = {t: _datasets_of(group) for t, group in _type_groups(file).items()}
            for quantity, (holder, t) in chosen.items():
                if holder == path and quantity in _NEEDED:
                    attributes[quantity] = dict(h5py.Dataset(groups[t][quantity]).attrs)
    return attributes


def _least_softening(stretches: list[Stretch]) -> Fact[float] | None:
    """Return the least of a piece's softenings. If the first rows agree, the rest is not read."""
    if stretches[0].record.shape:
        return None
    least, most = math.inf, 0.0
    for chunk in (chunk for x in stretches if x.rows for chunk in x.read([slice(0, x.rows)])):
        lengths = chunk[chunk > 0].astype(np.float64)
        least, most = lengths.min(initial=least), lengths.max(initial=most)
        if least == most:
            break
    name = stretches[0].name.rpartition("/")[2]
    return Fact(float(least), f"the least of {name}") if least < math.inf else None


def _with_simulated_softening(header: Header, file: h5py.File) -> Header:
    """Add the softening that ``hpcrate simulate`` records with its model."""
    if "Simulation" not in file or "hpcrate_version" not in file["Simulation"].attrs:
        return header
    softening = json.loads(file["Simulation"].attrs["model"])["softening"]
    softenings = {DARK: Fact(float(softening), "Simulation/model")}
    return replace(header, softenings=softenings, softening_kernel=PLUMMER)


def _type_groups(file: h5py.File) -> dict[int, h5g.GroupID]:
    groups = {}
    for name in _names_in(file.id):
        with suppress(KeyError):  # a link that leads nowhere
            match = _TYPE_GROUP.fullmatch(name)
            if match and isinstance(group := h5o.open(file.id, name), h5g.GroupID):
                groups[int(match[1])] = group
    return groups


def _names_in(group: h5g.GroupID) -> list[bytes]:
    names: list[bytes] = []
    group.links.iterate(names.append)
    return names


def _datasets_of(group: h5g.GroupID) -> dict[str, h5d.DatasetID]:
    present = set(_names_in(group))
    datasets: dict[str, h5d.DatasetID] = {}
    for quantity, names in _NAMES.items():
        for name in filter(present.__contains__, map(str.encode, names)):
            with nullcontext() if quantity in _NEEDED else suppress(KeyError):  # a broken link
                if isinstance(dataset := h5o.open(group, name), h5d.DatasetID):
                    datasets.setdefault(quantity, dataset)
    return datasets


def _count(
    path: Path, datasets: dict[str, h5d.DatasetID], particle_type: int, is_claimed: bool
) -> int:
    if "positions" not in datasets:
        if not is_claimed:
            return 0
        raise HpcrateError(
            f"{path}: the header counts particles of type {particle_type}, but "
            f"PartType{particle_type}/Coordinates is missing; choose other --types or, if the "
            f"file keeps them elsewhere, {way_in('h5py')}"
        )
    count = (datasets["positions"].shape or (0,))[0]
    for quantity, dataset in datasets.items():
        shape = dataset.shape
        needed = (count, 3) if quantity in ("positions", "velocities") else (count,)
        if quantity not in _NEEDED or (count == 0 and (shape is None or 0 in shape)):
            continue
        name = h5i.get_name(dataset).decode()
        if shape[1:] != needed[1:] or dataset.dtype.kind not in "fiu":
            raise HpcrateError(
                f"{path}: {name} has shape {shape} and type "
                f"{dataset.dtype}, a layout that hpcrate does not read; {way_in('h5py')}"
            )
        if shape != needed:
            raise HpcrateError(
                f"{path}: {name} has shape {shape}, where {count:,} "
                f"particles need numbers of shape {needed}; the file is incomplete, so copy or "
                "write it again"
            )
    return int(count)
