"""Finds where the rows of HDF5 datasets lie, and reads runs of them.

Opening a file through HDF5 is slow, so a plain array is later read as bytes. This uses h5py's
low-level interface, which is several times as fast.
"""

import math
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np
from h5py import h5d, h5f, h5i, h5p, h5s, h5t
from numpy.typing import NDArray

from hpcrate.base.errors import HpcrateError
from hpcrate.files.hdf5 import load_filters, open_hdf5
from hpcrate.files.opening import damaged, open_bytes
from hpcrate.parallel.delegation import spread
from hpcrate.snapshots.formats.binary import batches, read_runs
from hpcrate.snapshots.reader import Chunks

Key = TypeVar("Key")

_ROWS_AT_ONCE = 1 << 17
_VIRTUAL_CACHE = 1 << 23  # bytes for each source, where the chunks are unknown


class Stretch(NamedTuple):
    """Describes one dataset in one file. A virtual dataset is a list of these."""

    rows: int
    file: str = ""  # none, for the rows of a piece that lacks the dataset
    name: str = ""
    record: np.dtype = np.dtype(float)  # of one row
    offset: int | None = None  # in the file, of a plain array
    grain: int = 1  # the rows of a chunk that is only read whole
    cache_bytes: int = 0  # without a cache, HDF5 reads no more than it must

    def read(self, runs: list[slice]) -> Chunks:
        if not self.file:
            return
        path = Path(self.file)
        if self.offset is not None:
            with open_bytes(path) as raw:
                for batch in batches(runs, _ROWS_AT_ONCE):
                    yield read_runs(raw, path, self.offset, self.record, batch)
            return
        access = h5p.create(h5p.DATASET_ACCESS)
        access.set_chunk_cache(101, self.cache_bytes, 1.0)
        with open_hdf5(path) as file:
            dataset = h5py.Dataset(h5d.open(file.id, self.name.encode(), access), readonly=True)
            load_filters(dataset)
            is_by_column = (dataset.chunks or ())[1:] == (1,)
            for groups in _batches_of_chunks(runs, self.grain):
                parts = []
                for group in groups:
                    first = group[0].start
                    values = _read_span(dataset, slice(first, group[-1].stop), is_by_column)
                    parts += [values[run.start - first : run.stop - first] for run in group]
                yield parts[0] if len(parts) == 1 else np.concatenate(parts)


def _read_span(dataset: h5py.Dataset, rows: slice, is_by_column: bool) -> NDArray[Any]:
    """Read columns that are stored apart one by one, since HDF5 interleaves them slowly."""
    if is_by_column:
        return np.stack([dataset[rows, column] for column in range(dataset.shape[1])], axis=1)
    return dataset[rows]


def _batches_of_chunks(runs: list[slice], grain: int) -> Iterator[list[list[slice]]]:
    """Yield batches of groups of runs. Runs in one chunk are one group, to unpack it once."""
    step = grain * math.ceil(_ROWS_AT_ONCE / grain)
    groups: list[list[slice]] = []
    for run in runs:
        for first in range(run.start // step * step, run.stop, step):
            start = max(first, run.start)
            if groups and groups[0][0].start < first:
                yield groups
                groups = []
            if not groups or start // grain > (groups[-1][-1].stop - 1) // grain:
                groups.append([])
            groups[-1].append(slice(start, min(first + step, run.stop)))
    yield groups


def locate(datasets: Mapping[Key, h5d.DatasetID]) -> dict[Key, list[Stretch] | HpcrateError]:
    """Return each dataset's stretches, or its fault. A source of virtual ones is opened once."""
    found: dict[Key, list[Stretch] | HpcrateError] = {}
    virtual, wanted = {}, defaultdict(set)
    for key, dataset in datasets.items():
        try:
            whole = _stretch_of(dataset)
            found[key] = [whole]
            if whole.offset is None and (parts := _virtual_parts(dataset, Path(whole.file))):
                virtual[key] = whole, parts
                for part in parts:
                    wanted[part.file, whole.file].add(part.name)
        except HpcrateError as fault:
            found[key] = fault
    sources = dict(zip(wanted, spread(_look_into_source, list(wanted.items())), strict=True))
    for key, (whole, parts) in virtual.items():
        found[key] = _joined(whole, parts, [sources[x.file, whole.file][x.name] for x in parts])
    return found


def _stretch_of(dataset: h5d.DatasetID) -> Stretch:
    """Check also that the data were written, since HDF5 silently reads missing data as zeros."""
    file, name = os.fsdecode(h5f.get_name(dataset)), h5i.get_name(dataset).decode()
    rows, *row_shape = shape = dataset.shape or (0,)
    try:
        record = _record(dataset.dtype, tuple(row_shape))
    except TypeError:  # such as Gadget-4's IDs of 48 bits
        raise HpcrateError(f"{file}: NumPy lacks the type of {name}; write it as another") from None
    stretch = Stretch(rows, sys.intern(file), sys.intern(name), record)  # to pickle small
    is_written = dataset.get_storage_size() >= rows * record.itemsize
    if (offset := dataset.get_offset()) and is_written and record.base.kind in "fiu":
        is_plain = dataset.get_type() == h5t.py_create(record.base)
        return stretch._replace(offset=offset) if is_plain else stretch
    properties = dataset.get_create_plist()
    if properties.get_layout() == h5d.VIRTUAL:
        return stretch._replace(cache_bytes=_VIRTUAL_CACHE)
    if properties.get_layout() != h5d.CHUNKED:
        if not is_written:
            raise damaged(file, f"is incomplete: {name} was never written")
        return stretch
    chunk = properties.get_chunk()
    if dataset.get_num_chunks() < math.prod(-(-n // c) for n, c in zip(shape, chunk, strict=True)):
        raise damaged(file, f"is incomplete: part of {name} was never written")
    load_filters(h5py.Dataset(dataset))
    if properties.get_nfilters() or list(chunk[1:]) not in (row_shape, [1]):
        return stretch._replace(grain=chunk[0], cache_bytes=chunk[0] * record.itemsize)
    return stretch


@cache
def _record(dtype: np.dtype, row_shape: tuple[int, ...]) -> np.dtype:
    return np.dtype((dtype, row_shape))


class _Part(NamedTuple):
    """Describes what a virtual dataset takes from one source."""

    first: int
    rows: int | None  # None unless it is a whole source, in whole and consecutive rows
    file: str
    name: str


def _virtual_parts(dataset: h5d.DatasetID, path: Path) -> list[_Part]:
    properties, parts = dataset.get_create_plist(), []
    if properties.get_layout() != h5d.VIRTUAL:
        return []
    for place in range(properties.get_virtual_count()):
        target = properties.get_virtual_vspace(place)
        if target.get_select_type() == h5s.SEL_NONE:
            continue
        first, rows = 0, None
        with suppress(RuntimeError, ValueError):  # An unlimited selection has no size.
            size, source = target.get_select_npoints(), properties.get_virtual_srcspace(place)
            (first, *_), (last, *_) = target.get_select_bounds()
            if size == (last + 1 - first) * math.prod(dataset.shape[1:]) and (
                source.get_select_type() == h5s.SEL_ALL or not any(source.get_select_bounds()[0])
            ):
                rows = last + 1 - first
        names = properties.get_virtual_filename(place), properties.get_virtual_dsetname(place)
        parts.append(_Part(first, rows, *names))
    return sorted(parts, key=lambda part: part.first)


def _look_into_source(
    wanted: tuple[tuple[str, str], set[str]],
) -> dict[str, Stretch | HpcrateError]:
    """Return the named datasets of a source, which is given beside the file that refers to it."""
    (file, referring), names = wanted
    path = Path(referring)
    source = path if file == "." else path.parent / file
    found: dict[str, Stretch | HpcrateError] = {}
    try:
        if not source.is_file():
            raise HpcrateError(
                f"{path} keeps its data in {file}, which is missing; put it beside the file"
            )
        with open_hdf5(source) as opened:
            for name in names:
                try:
                    if name not in opened:
                        raise damaged(source, f"lacks {name}, which {path.name} takes from it")
                    found[name] = _stretch_of(h5d.open(opened.id, name.encode()))
                except HpcrateError as fault:
                    found[name] = fault
    except HpcrateError as fault:
        return dict.fromkeys(names, fault)
    return found


def _joined(
    whole: Stretch, parts: list[_Part], sources: list[Stretch | HpcrateError]
) -> list[Stretch] | HpcrateError:
    """Return the sources of a virtual dataset that merely strings them together, or itself."""
    stretches, filled = [], 0
    for part, source in zip(parts, sources, strict=True):
        if isinstance(source, HpcrateError):
            return source
        is_alike = source.record == whole.record and source.name == whole.name
        if is_alike and (part.first, part.rows) == (filled, source.rows):
            stretches.append(source)
            filled += source.rows
    return stretches if len(stretches) == len(parts) and filled == whole.rows else [whole]
