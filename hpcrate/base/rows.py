"""Dataclasses whose fields are columns, with a row for each of many objects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Integers


@dataclass(frozen=True)
class Rows:
    """Every field is an array, or other such rows, along whose first axis the objects lie."""

    def __len__(self) -> int:
        return len(self._columns()[0])

    def __getitem__(self, rows: slice | Flags | Integers) -> Self:
        return type(self)(*(column[rows] for column in self._columns()))

    def __setitem__(self, rows: slice | Flags | Integers, other: Self) -> None:
        for column, values in zip(self._columns(), other._columns(), strict=True):
            column[rows] = values

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        by_column = zip(*(part._columns() for part in parts), strict=True)
        return cls(*(concatenate(pieces) for pieces in by_column))

    def _columns(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


def concatenate(pieces: Sequence[Any]) -> Any:
    """Join arrays, or rows of one kind."""
    first = pieces[0]
    return type(first).concatenate(pieces) if isinstance(first, Rows) else np.concatenate(pieces)


def packed(columns: Any) -> NDArray[np.void]:
    """Copy an array, rows or a tuple of those into one array of records."""
    arrays = list(_arrays(columns))
    records = np.empty(len(arrays[0]), [("", x.dtype, x.shape[1:]) for x in arrays])
    for name, array in zip(records.dtype.names or (), arrays, strict=True):
        records[name] = array
    return records


def unpacked(records: NDArray[np.void], like: Any) -> Any:
    """Undo ``packed``, for columns that are arranged as those of ``like``."""
    arrays = (np.ascontiguousarray(records[name]) for name in records.dtype.names or ())

    def rebuilt(part: Any) -> Any:
        if isinstance(part, Rows):
            return type(part)(*map(rebuilt, part._columns()))
        return tuple(map(rebuilt, part)) if isinstance(part, tuple) else next(arrays)

    return rebuilt(like)


def _arrays(columns: Any) -> Iterator[NDArray[Any]]:
    if isinstance(columns, np.ndarray):
        yield columns
    else:
        for column in columns._columns() if isinstance(columns, Rows) else columns:
            yield from _arrays(column)
