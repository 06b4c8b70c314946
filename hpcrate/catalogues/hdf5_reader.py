"""Reads this rank's rows of an HDF5 catalogue, in any number of pieces, by its format's table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.catalogues.catalogue import Catalogue, require_units, unknown
from hpcrate.catalogues.shares import Share, row_numbers
from hpcrate.files.hdf5 import load_filters, open_hdf5
from hpcrate.files.opening import damaged
from hpcrate.snapshots.formats.gadget.attributes import number
from hpcrate.snapshots.formats.pieces import all_pieces, check_same_snapshot
from hpcrate.snapshots.reader import overlaps
from hpcrate.snapshots.source import Source

# What a row of a column holds: one number, three coordinates, or a count for each type.
NUMBER, VECTOR, BY_TYPE = "number", "vector", "by type"


@dataclass(frozen=True)
class Hdf5Format:
    """Names a format's columns, and the numbers that describe the whole file."""

    finder: str
    positions: tuple[str, ...]  # one column of vectors, or one for each axis
    vmax: str
    rmax: str
    # Takes the catalogue as the file has it, with the first piece, and returns it in our units.
    complete: Callable[[Catalogue, "Hdf5Columns", h5py.File, Source], Catalogue]
    marks: tuple[str, ...] = ()  # A file that has any of these is of this format.
    ids: str = ""  # The rows are counted if there are none.
    particles: str = ""
    by_type: str = ""
    others: tuple[str, ...] = ()  # for ``complete``, which does without those that a file lacks
    of_groups: dict[str, str] = field(default_factory=dict)  # the same, of any length, with kinds
    pieces: tuple[str, ...] = ()
    total: tuple[str, ...] = ()
    scale_factor: tuple[str, ...] = ()
    box: tuple[str, ...] = ()
    needs_units: bool = True  # Otherwise it is in the snapshot's.


@dataclass(frozen=True)
class Hdf5Columns:
    """Knows how many rows each piece has of each column. A column without rows is not in it."""

    form: Hdf5Format
    share: Share
    files: list[Path]
    lengths: dict[str, list[int]]
    attributes: dict[str, dict[str, Any]]

    def __contains__(self, name: str) -> bool:
        return self.total(name) > 0

    def total(self, name: str) -> int:
        return sum(self.lengths.get(name, ()))

    def floats(self, name: str) -> Floats:
        """Return a column, or if there is none, a NaN for each object."""
        if name in self:
            return self._read(name, np.float64)
        rows = self.share.rows(self.total(self.form.positions[0]))
        return unknown(rows.stop - rows.start)

    def integers(self, name: str) -> Integers:
        return self._read(name, np.int64)

    def vectors(self, *names: str) -> Floats:
        """Return one column of vectors, or join one column for each axis."""
        return np.column_stack([self._read(name, np.float64) for name in names]).reshape(-1, 3)

    def _read(self, name: str, dtype: type) -> NDArray[Any]:
        parts = []
        for piece, rows in overlaps(self.share.rows(self.total(name)), self.lengths[name]):
            with open_hdf5(self.files[piece]) as file:
                dataset, field = _locate(file, name)
                load_filters(dataset)
                parts.append((dataset.fields(field) if field else dataset)[rows].astype(dtype))
        return np.concatenate(parts) if parts else np.empty(0, dtype)


def read_hdf5(form: Hdf5Format, share: Share, path: Path, source: Source) -> Catalogue:
    """Read and check a format's columns, and convert them by its function. Collective."""
    if form.needs_units:
        require_units(path, source)
    files, total = share.world.from_root(lambda: _files_and_total(form, path))
    needed = [name for name in (*form.positions, form.ids) if name]
    optional = [x for x in (form.vmax, form.rmax, form.particles, form.by_type, *form.others) if x]
    kinds = dict.fromkeys(needed + optional, NUMBER) | form.of_groups
    if len(form.positions) == 1:
        kinds[form.positions[0]] = VECTOR
    if form.by_type:
        kinds[form.by_type] = BY_TYPE
    columns = Hdf5Columns(form, share, files, *share.world.from_root(lambda: _survey(files, kinds)))
    count = max(map(columns.total, needed + optional)) if total is None else total
    for name in needed + [name for name in optional if name in columns]:
        if (rows := columns.total(name)) != count:
            raise damaged(files[0], f"counts {count:,.0f} objects, but has {rows:,} of {name}")
    positions = columns.vectors(*form.positions)
    particles = columns.floats(form.by_type if form.by_type in columns else form.particles)
    if particles.ndim > 1:
        particles = particles[:, np.isin(np.arange(particles.shape[1]), source.types)].sum(axis=1)
    ids = columns.integers(form.ids) if form.ids else row_numbers(share.world, len(positions))
    with open_hdf5(files[0]) as file:
        as_stored = Catalogue(
            world=share.world,
            format=form.finder,
            files=files,
            ids=ids,
            positions=positions,
            particles=particles,
            vmax=columns.floats(form.vmax),
            rmax=columns.floats(form.rmax),
            scale_factor=stated(file, *form.scale_factor),
            box=stated(file, *form.box),
            part_read=share.part_read(max(map(columns.total, kinds))),
        )
        return form.complete(as_stored, columns, file, source) if count else as_stored


def stated(file: h5py.File, *names: str) -> float | None:
    """Return the first of these numbers that a file has, as a dataset or as an attribute."""
    for name in names:
        group, _, key = name.rpartition("/")
        if isinstance(dataset := file.get(name), h5py.Dataset):
            return number({key: dataset[()]}, key)
        if (holder := file.get(group or "/")) is not None and key in holder.attrs:
            return number(holder.attrs, key)
    return None


def _files_and_total(form: Hdf5Format, path: Path) -> tuple[list[Path], float | None]:
    """Return all the pieces, and the number of objects if they state it."""
    parts = [path]
    # VELOCIraptor may write the subhaloes apart from the field haloes.
    if name := re.fullmatch(r"(.+?)(?:\.sublevels)?(\.properties(?:\.\d+)?)", path.name):
        hosts, subhaloes = (path.with_name(name[1] + x + name[2]) for x in ("", ".sublevels"))
        if hosts.exists() and subhaloes.exists():
            parts = [hosts, subhaloes]
    files, totals = [], []
    for part in parts:
        with open_hdf5(part) as file:
            files += all_pieces(part, int(stated(file, *form.pieces) or 1), "catalogue")
            totals.append(stated(file, *form.total))
    return files, None if None in totals else sum(filter(None, totals))


def _locate(file: h5py.File, name: str) -> tuple[Any, str]:
    """Return a column's dataset or None, and its field if that is a compound table."""
    group, _, field = name.rpartition("/")
    if group and isinstance(table := file.get(group), h5py.Dataset):
        return table if field in (table.dtype.names or ()) else None, field
    dataset = file.get(name)
    return dataset if isinstance(dataset, h5py.Dataset) else None, ""


def _survey(
    files: list[Path], kinds: Mapping[str, str]
) -> tuple[dict[str, list[int]], dict[str, dict[str, Any]]]:
    lengths = {name: [0] * len(files) for name in kinds}
    attributes: dict[str, dict[str, Any]] = {name: {} for name in kinds}
    headers = []
    for piece, path in enumerate(files):
        with open_hdf5(path) as file:
            time = stated(file, "Header/Time", "Cosmology/ScaleFactor", "Time")
            headers.append({"Time": time, "BoxSize": stated(file, "Header/BoxSize")})
            for name, kind in kinds.items():
                dataset, field = _locate(file, name)
                if dataset is None or not dataset.size:
                    continue
                shape = dataset.shape + (dataset.dtype[field].shape if field else ())
                row = {NUMBER: (), VECTOR: (3,), BY_TYPE: shape[1:2]}[kind]
                if not shape or shape[1:] != row:
                    raise damaged(path, f"has a {name} of the shape {shape}")
                lengths[name][piece] = shape[0]
                attributes[name] = attributes[name] or dict(dataset.attrs)
    check_same_snapshot(files, headers)
    return lengths, attributes
