"""Reads arrays and Fortran's unformatted records from a raw file, which may be gzipped."""

import gzip
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import chunks
from hpcrate.files.opening import damaged, open_bytes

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


def read_into(values: NDArray[Any], file: io.BufferedIOBase, path: Path, offset: int) -> None:
    """Fill a contiguous array with the bytes from ``offset`` on."""
    file.seek(offset)
    if file.readinto(values.reshape(-1).view(np.uint8).data) < values.nbytes:
        raise damaged(path, "became shorter while it was read")


def read_records(path: Path, offset: int, dtype: np.dtype, rows: slice) -> Iterator[NDArray[Any]]:
    """Yield, in chunks, the records that start at byte ``offset``."""
    with open_bytes(path) as file:
        for part in chunks(rows.stop - rows.start, _BYTES_AT_ONCE // dtype.itemsize):
            records = np.empty(part.stop - part.start, dtype)
            read_into(records, file, path, offset + (rows.start + part.start) * dtype.itemsize)
            yield records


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
