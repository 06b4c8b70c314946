"""HDF5 snapshots of the Gadget family: Gadget, AREPO, GIZMO, EAGLE and SWIFT."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hpcrate.arrays import Floats, chunks
from hpcrate.errors import HpcrateError
from hpcrate.snapshots.gadget_conventions import Conventions
from hpcrate.snapshots.pieces import all_pieces
from hpcrate.snapshots.reader import Header, overlaps

_DATASETS = {
    "positions": ("Coordinates",),
    "masses": ("Masses", "Mass"),
    "velocities": ("Velocities", "Velocity"),
}
_ROWS_AT_ONCE = 1 << 18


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
        with_own_masses = set()
        for piece in files:
            with _opened(piece) as file:
                piece_counts.append(_count_particles(file))
                totals.update(piece_counts[-1])
                for particle_type in piece_counts[-1]:
                    for quantity, dataset in _datasets(file, particle_type).items():
                        if quantity not in attributes or particle_type == 1:
                            attributes[quantity] = dict(dataset.attrs)
                        if quantity == "masses":
                            with_own_masses.add(particle_type)
        if not totals:
            raise HpcrateError(f"{path} holds no particles; give a snapshot, not a catalogue")
        with _opened(files[0]) as file:
            conventions = Conventions(file, attributes)
            header = conventions.header(files, dict(sorted(totals.items())), with_own_masses)
        return cls(header, piece_counts)

    def read(self, quantity: str, particle_type: int, rows: slice, out: Floats) -> bool:
        counts = [piece.get(particle_type, 0) for piece in self.piece_counts]
        for piece, source, target in overlaps(rows, counts):
            with _opened(self.header.files[piece]) as file:
                dataset = _datasets(file, particle_type).get(quantity)
                if dataset is None:
                    return False
                # NumPy converts to float64 faster than HDF5 does.
                for part in chunks(source.stop - source.start, _ROWS_AT_ONCE):
                    out[target][part] = dataset[
                        source.start + part.start : source.start + part.stop
                    ]
        return True


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with _open_unlocked(path) as file:
            yield file
    except HpcrateError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        sizes = re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error))
        cause = (
            f"is truncated: it has {int(sizes[1]):,} of its {int(sizes[2]):,} bytes"
            if sizes
            else f"cannot be read, and may be damaged ({error})"
        )
        raise HpcrateError(f"{path} {cause}; copy or write it again") from None


def _open_unlocked(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # locks fail on Lustre and NFS
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # the caller has it open already, with locks


def _files_of(path: Path) -> list[Path]:
    with _opened(path) as file:
        if "Header" not in file:
            raise HpcrateError(
                f"{path} is HDF5 but has no Header group; give a Gadget-family snapshot"
            )
        header = file["Header"].attrs
        pieces = int(np.ravel(header.get("NumFilesPerSnapshot", 1))[0])
    return all_pieces(path, pieces) if pieces > 1 else [path]


def _datasets(file: h5py.File, particle_type: int) -> dict[str, h5py.Dataset]:
    group = file.get(f"PartType{particle_type}", {})
    return {
        quantity: group[name]
        for quantity, names in _DATASETS.items()
        for name in names
        if name in group
    }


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
            shape = (count,) if quantity == "masses" else (count, 3)
            if dataset.shape != shape:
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
        for source in {source.file_name for source in dataset.virtual_sources()} - {"."}:
            if not (path.parent / source).is_file():
                raise HpcrateError(
                    f"{path} keeps its data in {source}, which is missing; put it beside the file"
                )
    elif dataset.size and not dataset.id.get_storage_size():
        raise HpcrateError(f"{path}: {dataset.name} was never written; write the file again")
