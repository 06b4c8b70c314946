"""Reads particles from NumPy's .npy files and from FITS binary tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import damaged
from hpcrate.files.small_table import reading_with_astropy
from hpcrate.snapshots.formats.binary import Runs, batches, read_records
from hpcrate.snapshots.formats.tables.columns import (
    Field,
    ParticleColumns,
    components,
    is_type_column,
    names_positions,
)
from hpcrate.snapshots.reader import Chunks, Header, row_numbers

NPY_MAGIC = b"\x93NUMPY"
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class NpyTable:
    """Reads a two-dimensional array with a row for each particle, or one with named fields."""

    header: Header
    columns: ParticleColumns
    fields: list[Field]  # none, if they have no names

    @classmethod
    def open(cls, path: Path, given: tuple[str, ...] | None) -> "NpyTable":
        array = _mapped(path)
        fields = [
            Field(name, None, array.dtype[name].shape)
            for name in array.dtype.names or ()
            if array.dtype[name].base.kind in "fiu" or is_type_column(name, given)
        ]
        is_plain = (
            array.ndim == 2 and array.dtype.kind in "fiu" and 3 <= array.shape[1] <= _MOST_COLUMNS
        )
        if not (is_plain or (fields and array.ndim == 1)) or not len(array):
            raise HpcrateError(
                f"{path} holds an array of shape {array.shape} and type {array.dtype}; "
                "save real numbers, with a row for each particle: shape (N, 3) or wider"
            )
        titles = [title for field in fields for title in field.titles]
        columns = ParticleColumns.choose(path, len(titles) or array.shape[1], titles, given)
        return cls(columns.header(path, "NumPy array", len(array)), columns, fields)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        if wanted := self.columns.of(quantity):
            for runs in batches(rows, 1 << 18):
                table = _mapped(self.header.files[0])  # anew, to give its pages back
                table = table[runs[0] if len(runs) == 1 else row_numbers(runs)]
                if self.fields:
                    yield np.array([values for _, values in _take(table, self.fields, wanted)]).T
                else:
                    yield table[:, wanted]


@dataclass(frozen=True)
class FitsTable:
    """Reads a FITS binary table. Astropy reads the header, and each rank only its own rows."""

    header: Header
    columns: ParticleColumns
    fields: list[Field]
    offset: int
    record: np.dtype
    scalings: dict[str, tuple[float, float, int | None]]  # each field's TSCAL, TZERO and TNULL

    @classmethod
    def open(cls, path: Path, given: tuple[str, ...] | None) -> "FitsTable":
        from astropy.io import fits

        with reading_with_astropy(path, "FITS"), path.open("rb") as raw, fits.open(raw) as file:
            table = _choose_table(path, file)
            record, count = table.columns.dtype.newbyteorder(">"), table.header["NAXIS2"]
            offset, fields = table.fileinfo()["datLoc"], _fields_of(table, given)
            scalings = {
                column.name: (float(column.bscale or 1), float(column.bzero or 0), column.null)
                for column in table.columns
            }
            if record.itemsize != table.header["NAXIS1"]:
                raise damaged(path, "has columns that do not fill its rows")
        if offset + count * record.itemsize > path.stat().st_size:
            raise damaged(path, f"is truncated: it ends within its table of {count:,} rows")
        if count <= 0:
            raise HpcrateError(f"{path} has a table without rows; give one with particles")
        columns = ParticleColumns.of_fields(path, fields, given)
        header = columns.header(path, "FITS table", count)
        return cls(header, columns, fields, offset, record, scalings)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        if wanted := self.columns.of(quantity):
            for records in read_records(self.header.files[0], self.offset, self.record, rows):
                stored = _take(records, self.fields, wanted)
                yield np.array([_scaled(values, *self.scalings[name]) for name, values in stored]).T


def _take(
    records: NDArray[Any], fields: list[Field], columns: list[int]
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the field's name and the values of each of these columns."""
    for name, place in components(fields, columns):
        yield name, records[name].reshape(len(records), -1)[:, place]


def _scaled(stored: NDArray[Any], scale: float, zero: float, null: int | None) -> NDArray[Any]:
    if stored.dtype.kind in "iu" and null is not None:
        stored = np.where(stored == null, np.nan, stored)
    return stored if (scale, zero) == (1, 0) else stored.astype(np.float64) * scale + zero


def _mapped(path: Path) -> NDArray[Any]:
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except Exception as error:  # the header is Python source, and fails in as many ways
        if "Python objects" in str(error):
            raise HpcrateError(f"{path} holds Python objects; save an array of numbers") from None
        raise damaged(path, f"is a truncated or damaged NumPy file ({error})") from None


def _choose_table(path: Path, file: Any) -> Any:
    """Return the first table that has positions, or else the first table."""
    tables = [hdu for hdu in file if hdu.header.get("XTENSION") == "BINTABLE"]
    if not tables:
        raise HpcrateError(
            f"{path} is FITS, but has no binary table; write the particles as one, as astropy's "
            "Table.write does"
        )
    for table in tables:
        if names_positions([title for field in _fields_of(table, None) for title in field.titles]):
            return table
    return tables[0]


def _fields_of(table: Any, given: tuple[str, ...] | None) -> list[Field]:
    """Return the columns of real numbers or types, and no other text, flags or ragged arrays."""
    record = table.columns.dtype
    return [
        Field(column.name, column.unit or None, record[column.name].shape)
        for column in table.columns
        if column.format.format in "BIJKED" or is_type_column(column.name, given)
    ]
