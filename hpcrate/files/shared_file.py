"""Lets all ranks fill one file at once, safely on NFS, with no locks and no parallel HDF5.

An NFS client sends back whole pages, so two nodes that write into one page can undo each other.
Here each aligned block has one writer. A rank writes the blocks that lie wholly in its own range;
the ends of the range go to the rank that was dealt their block.
"""

import math
import os
import shutil
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import ArrayLike

from hpcrate.base.errors import HpcrateError
from hpcrate.files.hdf5 import new_hdf5
from hpcrate.parallel.world import World

BLOCK = 1 << 16  # the largest page size in common use

_Fragment = tuple[int, bytes]  # an offset, and what goes there


@dataclass
class ByteRange:
    """Marks the part of the file that one rank fills, from ``start`` on."""

    start: int
    stop: int
    filled: int = 0


@dataclass
class SharedFile:
    """Fills a file that already exists on the disk at its full size."""

    world: World
    path: Path
    _ends: list[_Fragment] = field(default_factory=list)
    _has_written: bool = False

    def append(self, own: ByteRange, data: memoryview) -> None:
        """Write the next bytes of a range. Not collective."""
        offset = own.start + own.filled
        own.filled += len(data)
        first_boundary, last_boundary = -(-own.start // BLOCK) * BLOCK, own.stop // BLOCK * BLOCK
        head = min(max(first_boundary - offset, 0), len(data))
        tail = min(max(last_boundary - offset, head), len(data))
        if head:
            self._ends.append((offset, bytes(data[:head])))
        if tail > head:
            self._has_written = True
            with self.path.open("r+b") as file:
                file.seek(offset + head)
                file.write(data[head:tail])
                _start_writing_back(file, first_boundary, offset + tail - first_boundary)
        if tail < len(data):
            self._ends.append((offset + tail, bytes(data[tail:])))

    def finish(self) -> None:
        """Have everything reach the disk, so that a failure shows before publishing. Collective."""
        by_writer = defaultdict(list)
        for offset, data in self._ends:
            by_writer[offset // BLOCK % self.world.size].append((offset, data))
        arrived = self.world.send_items(by_writer)
        if arrived or self._has_written:
            with self.path.open("r+b") as file:
                for offset, data in chain.from_iterable(arrived.values()):
                    file.seek(offset)
                    file.write(data)
                file.flush()
                os.fsync(file.fileno())
        self.world.barrier()


def write_in_rank_order(world: World, path: Path, pieces: list[bytes]) -> None:
    """Make a file of rank 0's pieces, then those of rank 1, and so on. Collective."""
    size = sum(map(len, pieces))
    start, total = world.offset_and_total(size)

    def lay_out() -> None:
        with path.open("wb") as empty:
            empty.truncate(total)
            os.fsync(empty.fileno())

    world.from_root(lay_out)
    file, part = SharedFile(world, path), ByteRange(start, start + size)
    for piece in pieces:
        file.append(part, memoryview(piece))
    file.finish()


def _start_writing_back(file: BinaryIO, offset: int, length: int) -> None:
    """Let the disk work while the job does, and free the cache of what it has taken."""
    if hasattr(os, "posix_fadvise"):
        file.flush()
        with suppress(OSError):  # It is only advice.
            os.posix_fadvise(file.fileno(), offset, length, os.POSIX_FADV_DONTNEED)


@dataclass(frozen=True)
class SharedDataset:
    dtype: str
    row_shape: tuple[int, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    count: int | None = None  # of this rank's rows, if not that of the other columns

    @property
    def row_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.row_shape)


@dataclass
class SharedHDF5:
    """Fills contiguous datasets that rank 0 lays out. Each rank writes its rows as raw bytes."""

    file: SharedFile
    columns: Mapping[str, SharedDataset]
    ranges: dict[str, ByteRange]  # where this rank's rows of each column go

    @classmethod
    def create(
        cls,
        world: World,
        path: Path,
        count: int,
        columns: Mapping[str, SharedDataset],
        groups: Mapping[str, Mapping[str, Any]],
        mend: str,
    ) -> "SharedHDF5":
        """Make room for ``count`` rows from this rank. ``mend`` is the advice on a full disk."""
        of_ranks = world.stack([count if x.count is None else x.count for x in columns.values()])
        totals = dict(zip(columns, of_ranks.sum(axis=0).tolist(), strict=True))

        def lay_out() -> dict[str, int]:
            needed = sum(totals[name] * column.row_bytes for name, column in columns.items())
            free = shutil.disk_usage(path.parent).free
            if needed > free:
                raise HpcrateError(
                    f"{path.name} needs {needed / 1e9:.3g} GB, but the disk has "
                    f"{free / 1e9:.3g} GB free; {mend}"
                )
            with new_hdf5(path) as file:
                for name, attributes in groups.items():
                    file.require_group(name).attrs.update(attributes)
                offsets = {
                    name: _reserve(file, name, column, totals[name])
                    for name, column in columns.items()
                }
            with path.open("r+b") as laid_out:
                os.fsync(laid_out.fileno())
            return offsets

        ranges = {}
        for (name, offset), counts in zip(
            world.from_root(lay_out).items(), of_ranks.T, strict=True
        ):
            size = columns[name].row_bytes
            start = offset + int(counts[: world.rank].sum()) * size
            ranges[name] = ByteRange(start, start + int(counts[world.rank]) * size)
        return cls(SharedFile(world, path), columns, ranges)

    def append(self, rows: Mapping[str, ArrayLike]) -> None:
        """Write this rank's next rows. Not collective."""
        for name, values in rows.items():
            data = np.ascontiguousarray(values, self.columns[name].dtype)
            self.file.append(self.ranges[name], data.reshape(-1).view(np.uint8).data)

    def finish(self) -> None:
        """Flush the file. Collective."""
        self.file.finish()


def _reserve(file: h5py.File, name: str, column: SharedDataset, rows: int) -> int:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dataset = file.create_dataset(name, (rows, *column.row_shape), column.dtype, dcpl=properties)
    dataset.attrs.update(column.attributes)
    return int(dataset.id.get_offset())
