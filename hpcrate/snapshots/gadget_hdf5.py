"""HDF5 snapshots of the Gadget family: Gadget, AREPO, GIZMO, EAGLE and SWIFT."""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.files.errors import damaged
from hpcrate.files.hdf5 import open_hdf5
from hpcrate.snapshots.gadget_conventions import GROUPS, Conventions, piece_count
from hpcrate.snapshots.pieces import all_pieces, check_same_snapshot
from hpcrate.snapshots.reader import Chunks, Fact, Header, overlaps

_DATASETS = {
    "positions": ("Coordinates",),
    "masses": ("Masses", "Mass"),
    "velocities": ("Velocities", "Velocity"),
    "pericenters": ("Pericenters",),
}
_ROWS_AT_ONCE = 1 << 17


def recognises(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


@dataclass(frozen=True)
class GadgetHDF5:
    header: Header
    piece_counts: list[dict[int, int]]

    @classmethod
    def open(cls, path: Path) -> "GadgetHDF5":
        files = _files_of(path)
        piece_counts: list[dict[int, int]] = []
        totals: Counter[int] = Counter()
        attributes: dict[str, dict] = {}
        with_own_masses, headers = set(), []
        softenings: dict[int, float] = {}
        for piece in files:
            with open_hdf5(piece) as file:
                piece_counts.append(_count_particles(file))
                headers.append(dict(file["Header"].attrs))
                totals.update(piece_counts[-1])
                for particle_type in piece_counts[-1]:
                    if least := _least_softening(file, particle_type):
                        softenings[particle_type] = min(least, softenings.get(particle_type, least))
                    for quantity, dataset in _datasets(file, particle_type).items():
                        if quantity not in attributes or particle_type == 1:
                            attributes[quantity] = dict(dataset.attrs)
                        if quantity == "masses":
                            with_own_masses.add(particle_type)
        check_same_snapshot(files, headers)
        with open_hdf5(files[0]) as file:
            conventions = Conventions(
                path, {name: file[name].attrs for name in GROUPS if name in file}, attributes
            )
            header = conventions.header(
                files, dict(sorted(totals.items())), with_own_masses, softenings
            )
            header = _with_own_softening(header, file)
        return cls(header, piece_counts)

    def read(self, quantity: str, particle_type: int, rows: slice) -> Chunks:
        counts = [piece.get(particle_type, 0) for piece in self.piece_counts]
        for piece, own in overlaps(rows, counts):
            with open_hdf5(self.header.files[piece]) as file:
                if (dataset := _datasets(file, particle_type).get(quantity)) is not None:
                    # Whole storage chunks, lest a compressed one be unpacked many times.
                    stored = dataset.chunks[0] if dataset.chunks else 1
                    step = stored * -(-_ROWS_AT_ONCE // stored)
                    for first in range(own.start // step * step, own.stop, step):
                        yield dataset[max(first, own.start) : min(first + step, own.stop)]


def _files_of(path: Path) -> list[Path]:
    with open_hdf5(path) as file:
        if "Header" not in file:
            raise HpcrateError(
                f"{path} is HDF5 but has no Header group; give a Gadget-family snapshot"
            )
        pieces = piece_count(file["Header"].attrs)
    return all_pieces(path, pieces)


def _datasets(file: h5py.File, particle_type: int) -> dict[str, h5py.Dataset]:
    group = file.get(f"PartType{particle_type}", {})
    return {
        quantity: group[name]
        for quantity, names in _DATASETS.items()
        for name in names
        if name in group
    }


def _least_softening(file: h5py.File, particle_type: int) -> float | None:
    """Among the first rows of a piece, since the headers must be quick to read."""
    dataset = file.get(f"PartType{particle_type}/Softenings")
    if not isinstance(dataset, h5py.Dataset) or dataset.ndim != 1 or not dataset.size:
        return None
    least = float(dataset[:_ROWS_AT_ONCE].min())
    return least if 0 < least < math.inf else None


def _with_own_softening(header: Header, file: h5py.File) -> Header:
    """hpcrate simulate keeps it in its model."""
    if "Simulation" not in file or "hpcrate_version" not in file["Simulation"].attrs:
        return header
    softening = json.loads(file["Simulation"].attrs["model"])["softening"]
    return replace(header, softenings={1: Fact(float(softening), "Simulation/model")})


def _count_particles(file: h5py.File) -> dict[int, int]:
    """The particles of each type in one file, once the datasets bear the header out."""
    claimed = dict(enumerate(np.ravel(file["Header"].attrs.get("NumPart_ThisFile", [])).tolist()))
    groups = {int(name[8:]) for name in file if re.fullmatch(r"PartType\d+", name)}
    counts = {}
    for particle_type in sorted(groups):
        datasets = _datasets(file, particle_type)
        if "positions" not in datasets:
            continue
        count = claimed.get(particle_type, len(datasets["positions"]))
        for quantity, dataset in datasets.items():
            shape = (count, 3) if quantity in ("positions", "velocities") else (count,)
            if dataset.shape != shape or dataset.dtype.kind not in "fiu":
                raise HpcrateError(
                    f"{file.filename}: the header counts {count:,} particles of type "
                    f"{particle_type}, but {dataset.name} has shape {dataset.shape}; "
                    "the file is incomplete, so copy or write it again"
                )
            _check_storage(dataset)
        if count:
            counts[particle_type] = int(count)
    # A cut-out may lack whole types, but a piece that lacks one would silently lose particles.
    lost = [t for t, count in claimed.items() if count and t not in counts]
    if lost and np.ravel(file["Header"].attrs.get("NumFilesPerSnapshot", 1))[0] > 1:
        raise HpcrateError(
            f"{file.filename}: the header counts particles of type {lost[0]}, but "
            f"PartType{lost[0]}/Coordinates is missing; copy or write the file again"
        )
    return counts


def _check_storage(dataset: h5py.Dataset) -> None:
    """HDF5 reads data that is not there as zeros, without complaint."""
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
