"""One HDF5 file that all ranks fill at once, with no parallel build of HDF5.

Rank 0 lays out contiguous datasets; each rank then writes its own rows at their byte offsets.
"""

import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from hpcrate.base.errors import HpcrateError
from hpcrate.files.hdf5 import new_hdf5
from hpcrate.files.shared_file import ByteRange, SharedFile
from hpcrate.parallel.world import World


@dataclass(frozen=True)
class Column:
    dtype: str
    row_shape: tuple[int, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    count: int | None = None  # of this rank's rows, if not that of the other columns

    @property
    def row_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.row_shape)


@dataclass
class SharedHDF5:
    file: SharedFile
    columns: Mapping[str, Column]
    ranges: dict[str, ByteRange]  # where this rank's rows of each column go

    @classmethod
    def create(
        cls,
        world: World,
        path: Path,
        count: int,
        columns: Mapping[str, Column],
        groups: Mapping[str, Mapping[str, Any]],
        mend: str,
    ) -> "SharedHDF5":
        """Make room for ``count`` rows from this rank. ``mend`` is the advice on a full disk."""
        counts = {name: count if x.count is None else x.count for name, x in columns.items()}
        of_ranks = world.allgather(counts)
        totals = {name: sum(own[name] for own in of_ranks) for name in columns}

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
        for name, offset in world.from_root(lay_out).items():
            first = sum(own[name] for own in of_ranks[: world.rank])
            start = offset + first * columns[name].row_bytes
            ranges[name] = ByteRange(start, start + counts[name] * columns[name].row_bytes)
        return cls(SharedFile(world, path), columns, ranges)

    def append(self, rows: Mapping[str, ArrayLike]) -> None:
        """Write this rank's next rows. Not collective."""
        for name, values in rows.items():
            data = np.ascontiguousarray(values, self.columns[name].dtype)
            self.file.append(self.ranges[name], data.reshape(-1).view(np.uint8).data)

    def finish(self) -> None:
        """Collective."""
        self.file.finish()


def _reserve(file: h5py.File, name: str, column: Column, rows: int) -> int:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dataset = file.create_dataset(name, (rows, *column.row_shape), column.dtype, dcpl=properties)
    dataset.attrs.update(column.attributes)
    return int(dataset.id.get_offset())
