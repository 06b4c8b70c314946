"""Reads arrays and Fortran's unformatted records from a raw file, which may be gzipped."""

import gzip
import io
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hpcrate.files.opening import damaged, open_bytes

Runs = slice | Sequence[slice]  # of rows: ascending and disjoint

_BYTES_AT_ONCE = 1 << 21

_WRAP = 1 << 32


def content_size(path: Path) -> int:
    """Return the file's unpacked size in bytes.

    The size that gzip records wraps at 4 GiB, so the stream is counted instead.
    """
    with open_bytes(path) as file:
        if not isinstance(file, gzip.GzipFile):
            return path.stat().st_size
        size = 0
        while block := file.read(_BYTES_AT_ONCE):
            size += len(block)
        return size


def runs_by_part(rows: Runs, counts: Sequence[int]) -> Iterator[tuple[int, list[slice]]]:
    """Split runs over consecutive parts; yield each needed part's number and the runs within it."""
    ends, parts = list(accumulate(counts)), defaultdict(list)
    for run in [rows] if isinstance(rows, slice) else rows:
        start = run.start
        while start < run.stop and (part := bisect_right(ends, start)) < len(ends):
            first, stop = ends[part] - counts[part], min(run.stop, ends[part])
            parts[part].append(slice(start - first, stop - first))
            start = stop
    yield from parts.items()


def batches(rows: Runs, size: int) -> Iterator[list[slice]]:
    """Regroup runs into batches of ``size`` rows, so that short runs make few chunks."""
    batch, room = [], size
    for run in [rows] if isinstance(rows, slice) else rows:
        start = run.start
        while start < run.stop:
            stop = min(run.stop, start + room)
            batch.append(slice(start, stop))
            start, room = stop, room - (stop - start)
            if not room:
                yield batch
                batch, room = [], size
    if batch:
        yield batch


def read_runs(
    file: io.BufferedIOBase, path: Path, offset: int, dtype: np.dtype, runs: list[slice]
) -> NDArray[Any]:
    """Return those runs of the records that start at byte ``offset``."""
    records = np.empty(sum(run.stop - run.start for run in runs), dtype)
    rest = records.reshape(-1).view(np.uint8).data
    for run in runs:
        size = (run.stop - run.start) * dtype.itemsize
        file.seek(offset + run.start * dtype.itemsize)
        if file.readinto(rest[:size]) < size:
            raise damaged(path, "became shorter while it was read")
        rest = rest[size:]
    return records


def read_records(path: Path, offset: int, dtype: np.dtype, rows: Runs) -> Iterator[NDArray[Any]]:
    """Yield, in chunks, the records that start at byte ``offset``."""
    with open_bytes(path) as file:
        for runs in batches(rows, max(_BYTES_AT_ONCE // dtype.itemsize, 1)):
            yield read_runs(file, path, offset, dtype, runs)


@dataclass(frozen=True)
class Framing:
    order: str  # of the bytes, as NumPy writes it
    marker_bytes: int

    def marker_in(self, data: bytes) -> int:
        order: Literal["little", "big"] = "little" if self.order == "<" else "big"
        return int.from_bytes(data[: self.marker_bytes], order)


FRAMINGS = [Framing(order, size) for size in (4, 8) for order in "<>"]


class Records:
    """Walks a file's Fortran records, each of which lies between two markers that give its size."""

    def __init__(self, file: io.BufferedIOBase, path: Path, size: int, framing: Framing) -> None:
        self._file, self.path, self.size, self.framing = file, path, size, framing
        self.offset = 0

    @property
    def ended(self) -> bool:
        return self.offset >= self.size

    def skip(self, sizes: Iterable[int] | None, name: str) -> tuple[int, int]:
        """Pass a record of one of ``sizes``, or of any; return where its data start, and the size.

        The size of a record of over 2 GiB may have overflowed, so there the copies need only agree.
        """
        width, marker = self.framing.marker_bytes, self.marker(self.offset)
        start = self.offset + width
        if sizes is None:
            sizes = range(marker or 0, self.size + _WRAP, _WRAP) or [marker or 0]
        fitting = [size for size in sizes if marker == size % _WRAP or size >= _WRAP // 2]
        for size in sorted(fitting, key=lambda size: marker != size % _WRAP):
            if marker is not None and self.marker(start + size) == marker:
                self.offset = start + size + width
                return start, size
        if marker is None or (fitting and start + min(fitting) + width > self.size):
            raise damaged(self.path, f"is truncated: its {self.size:,} bytes end within {name}")
        raise damaged(
            self.path,
            f"is damaged: the size of {name}, at byte {self.offset:,}, does not fit the header",
        )

    def read(self, sizes: Iterable[int], name: str = "a header") -> bytes:
        start, size = self.skip(sizes, name)
        self._file.seek(start)
        return self._file.read(size)

    def marker(self, offset: int) -> int | None:
        if offset + self.framing.marker_bytes > self.size:
            return None
        self._file.seek(offset)
        return self.framing.marker_in(self._file.read(self.framing.marker_bytes))
