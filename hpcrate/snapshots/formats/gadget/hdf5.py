"""Reads HDF5 snapshots of Gadget, AREPO, GIZMO, EAGLE and SWIFT.

Where the header and the datasets disagree on a count, the datasets are believed.
"""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.files.hdf5 import load_filters, open_hdf5
from hpcrate.files.opening import damaged
from hpcrate.snapshots.formats.binary import Runs, runs_by_part
from hpcrate.snapshots.formats.foreign import foreign_hdf5, way_in
from hpcrate.snapshots.formats.gadget.conventions import (
    GROUPS,
    Conventions,
    claimed_totals,
    piece_count,
)
from hpcrate.snapshots.formats.gadget.datasets import read_dataset
from hpcrate.snapshots.formats.gadget.swift_cells import Cells, read_cells
from hpcrate.snapshots.formats.pieces import all_pieces, check_same_snapshot, is_named_as_a_piece
from hpcrate.snapshots.reader import DARK, IDS, PLUMMER, Chunks, Fact, Header

_SOFTENINGS = ("Softenings", "Softening_KernelRadius", "AGS-Softening")  # the last two are GIZMO's

_INTEGER_POSITIONS = "IntCoordinates"

_NAMES = {
    "positions": (_INTEGER_POSITIONS, "Coordinates"),
    "masses": ("Masses", "Mass"),
    "velocities": ("Velocities", "Velocity"),
    "pericenters": ("Pericenters",),
}


@dataclass(frozen=True)
class GadgetHDF5:
    header: Header
    piece_counts: list[dict[int, int]]
    position_step: float  # of integer positions, in the file's length unit; otherwise 1

    @classmethod
    def open(cls, path: Path) -> "GadgetHDF5":
        files = _files_of(path)
        headers, piece_counts, miscounts, with_masses, integer_bits = [], [], [], set(), 0
        faults: dict[int, str] = {}
        softenings: dict[int, Fact[float]] = {}
        attributes: dict[str, dict] = {}  # of each quantity's dataset
        for piece in files:
            with open_hdf5(piece) as file:
                counts, own_faults, own_miscounts = _count_types(file)
                headers.append(dict(file["Header"].attrs))
                piece_counts.append(counts)
                faults = own_faults | faults
                miscounts += own_miscounts
                for particle_type in counts:
                    if least := _least_softening(file, particle_type):
                        earlier = softenings.get(particle_type, least)
                        softenings[particle_type] = min(least, earlier, key=lambda x: x.value)
                    for quantity, dataset in _datasets_of(file, particle_type).items():
                        if quantity not in attributes or particle_type == DARK:
                            attributes[quantity] = dict(dataset.attrs)
                        if quantity == "masses":
                            with_masses.add(particle_type)
                        if dataset.name.endswith(_INTEGER_POSITIONS):
                            integer_bits = 8 * dataset.dtype.itemsize
        check_same_snapshot(files, headers)
        summed = sum(map(Counter, piece_counts), Counter[int]())
        totals = {t: summed[t] for t in sorted(summed) if t not in faults}

        # The factor of integer positions holds their step too, and so does not apply to the box.
        of_integers = attributes.pop("positions") if integer_bits else {}
        with open_hdf5(files[0]) as file:
            groups = {name: file[name].attrs for name in GROUPS if name in file}
            conventions = Conventions(path, groups, attributes)
            step = conventions.integer_step(of_integers, integer_bits) if integer_bits else 1.0
            header = conventions.header(files, totals, with_masses, softenings, faults)
            header = _with_simulated_softening(header, file)
        return cls(replace(header, warnings=header.warnings or miscounts[:1]), piece_counts, step)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        counts = [piece.get(particle_type, 0) for piece in self.piece_counts]
        for piece, runs in runs_by_part(rows, counts):
            with open_hdf5(self.header.files[piece]) as file:
                if quantity == IDS:
                    dataset = _ids_of(file, particle_type, counts[piece])
                else:
                    dataset = _datasets_of(file, particle_type).get(quantity)
                if dataset is None:
                    continue
                is_integer = dataset.name.endswith(_INTEGER_POSITIONS)
                for chunk in read_dataset(file, dataset.name, runs):
                    yield chunk * self.position_step if is_integer else chunk

    def cells(self, particle_type: int) -> Cells | None:
        """Return SWIFT's cells of a type, or None if there are none that fit its count."""
        counts = [piece.get(particle_type, 0) for piece in self.piece_counts]
        with open_hdf5(self.header.files[0]) as file:
            return read_cells(file, particle_type, counts, 0.0)


def _files_of(path: Path) -> list[Path]:
    with open_hdf5(path) as file:
        if not _has_gadgets_layout(file):
            raise foreign_hdf5(path, set(file))
        header = file["Header"].attrs
        pieces = piece_count(header)
        if pieces > 1:
            # Joined pieces, or a subset, often keep the header of a piece that they came from.
            counts, _, miscounts = _count_types(file)
            totals = {t: total for t, total in enumerate(claimed_totals(header)) if total}
            if miscounts and (counts == totals or not is_named_as_a_piece(path)):
                pieces = 1
    return all_pieces(path, pieces)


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


def _least_softening(file: h5py.File, particle_type: int) -> Fact[float] | None:
    """Return the least of a piece's softenings. If the first rows agree, the rest is not read."""
    group = file[f"PartType{particle_type}"]
    name = next((name for name in _SOFTENINGS if name in group), None)
    dataset = group[name] if name else None
    if not isinstance(dataset, h5py.Dataset) or dataset.ndim != 1:
        return None
    least, most = math.inf, 0.0
    for chunk in read_dataset(file, dataset.name, [slice(0, len(dataset))]):
        lengths = chunk[chunk > 0].astype(np.float64)
        least, most = lengths.min(initial=least), lengths.max(initial=most)
        if least == most:
            break
    return Fact(float(least), f"the least of {name}") if least < math.inf else None


def _with_simulated_softening(header: Header, file: h5py.File) -> Header:
    """Add the softening that ``hpcrate simulate`` records with its model."""
    if "Simulation" not in file or "hpcrate_version" not in file["Simulation"].attrs:
        return header
    softening = json.loads(file["Simulation"].attrs["model"])["softening"]
    softenings = {DARK: Fact(float(softening), "Simulation/model")}
    return replace(header, softenings=softenings, softening_kernel=PLUMMER)


def _type_groups(file: h5py.File) -> dict[int, h5py.Group]:
    named = {int(name[8:]): file.get(name) for name in file if re.fullmatch(r"PartType\d+", name)}
    return {number: group for number, group in named.items() if isinstance(group, h5py.Group)}


def _datasets_of(file: h5py.File, particle_type: int) -> dict[str, h5py.Dataset]:
    group = _type_groups(file).get(particle_type, {})
    return {
        quantity: group[name]
        for quantity, names in _NAMES.items()
        for name in names
        if name in group and not isinstance(group[name], h5py.Group)
    }


def _ids_of(file: h5py.File, particle_type: int, count: int) -> h5py.Dataset | None:
    """Return a type's IDs if they are whole. Few runs need them, so a fault is no error here."""
    dataset = file.get(f"PartType{particle_type}/ParticleIDs")
    if not isinstance(dataset, h5py.Dataset) or dataset.shape != (count,):
        return None
    try:
        _check_storage(dataset)
        load_filters(dataset)
    except HpcrateError:
        return None
    return dataset


def _count_types(file: h5py.File) -> tuple[dict[int, int], dict[int, str], list[str]]:
    """Return a piece's count of each type, the types' faults, and warnings of wrong counts.

    A fault matters only if its type is used, so it is returned and not raised.
    """
    claims = np.ravel(file["Header"].attrs.get("NumPart_ThisFile", [])).tolist()
    claimed = {place: int(count) for place, count in enumerate(claims) if count}
    counts, faults = {}, {}
    for particle_type in sorted(_type_groups(file).keys() | claimed.keys()):
        try:
            if count := _count(file, particle_type, particle_type in claimed):
                counts[particle_type] = count
        except HpcrateError as error:
            faults[particle_type] = str(error)
    miscounts = [
        f"The header of {Path(file.filename).name} counts {claimed[t]:,} particles of type {t}, "
        f"but its datasets hold {count:,}. Those in the datasets are used."
        for t, count in counts.items()
        if claimed.get(t, count) != count
    ]
    return counts, faults, miscounts


def _count(file: h5py.File, particle_type: int, is_claimed: bool) -> int:
    datasets = _datasets_of(file, particle_type)
    if "positions" not in datasets:
        if not is_claimed:
            return 0
        raise HpcrateError(
            f"{file.filename}: the header counts particles of type {particle_type}, but "
            f"PartType{particle_type}/Coordinates is missing; choose other --types or, if the "
            f"file keeps them elsewhere, {way_in('h5py')}"
        )
    positions = datasets["positions"]
    count = positions.shape[0] if positions.shape else 0
    for quantity, dataset in datasets.items():
        shape = (count, 3) if quantity in ("positions", "velocities") else (count,)
        if count == 0 and not dataset.size:
            continue
        if dataset.shape[1:] != shape[1:] or dataset.dtype.kind not in "fiu":
            raise HpcrateError(
                f"{file.filename}: {dataset.name} has shape {dataset.shape} and type "
                f"{dataset.dtype}, a layout that hpcrate does not read; {way_in('h5py')}"
            )
        if dataset.shape != shape:
            raise HpcrateError(
                f"{file.filename}: {dataset.name} has shape {dataset.shape}, where {count:,} "
                f"particles need numbers of shape {shape}; the file is incomplete, so copy or "
                "write it again"
            )
        _check_storage(dataset)
        load_filters(dataset)
    return int(count)


def _check_storage(dataset: h5py.Dataset) -> None:
    """Check that the data were written, since HDF5 silently reads missing data as zeros."""
    path = Path(dataset.file.filename)
    if dataset.is_virtual:
        for file, name in {(s.file_name, s.dset_name) for s in dataset.virtual_sources()}:
            source = path if file == "." else path.parent / file
            if not source.is_file():
                raise HpcrateError(
                    f"{path} keeps its data in {file}, which is missing; put it beside the file"
                )
            with open_hdf5(source) as opened:
                if name not in opened:
                    raise damaged(source, f"lacks {name}, which {path.name} takes from it")
    elif dataset.chunks:
        needed = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        if dataset.id.get_num_chunks() < needed:
            raise damaged(path, f"is incomplete: part of {dataset.name} was never written")
    elif dataset.id.get_storage_size() < dataset.nbytes:
        raise damaged(path, f"is incomplete: {dataset.name} was never written")
