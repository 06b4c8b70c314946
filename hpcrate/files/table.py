"""Holds a table of any format, and finds which column has a quantity, and in what unit."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.dialect import Dialect, with_hashes
from hpcrate.files.titles import mentions_in, size_in, split_title

NO_VALUE = re.compile(r"[-–—]*|n/?a|nan|null|none|error", re.I)
_PLAIN = Dialect(separator=None, decimal_comma=False, width=0)

_ABOUT_ALL = re.compile(r"(?:\W|\b(?:units?|all|are|is|in|of|and|columns?|values|given)\b)*", re.I)
_ABOUT_NO_COLUMN = re.compile(
    r"\b(?:box|softening)[^,;]*$"
    r"|\b(?:mass|m_?(?:dm|chi|χ))(?:\W|is|in|units?|of|the|wimp|particle|dm)*$",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    declared_unit: str  # by the format, or in a row of units
    cells: Sequence[str]

    @property
    def name(self) -> str:
        return split_title(self.title)[0]

    @property
    def unit(self) -> str:
        return self.declared_unit or split_title(self.title)[1]


@dataclass(frozen=True)
class Table:
    path: Path | str  # or a few words for a table in memory
    columns: list[Column]
    comments: list[str]
    dialect: Dialect = _PLAIN
    line_numbers: Sequence[int] = ()  # of the rows of a text file
    first_row: int = 0  # if this is a part of a longer table

    def place(self, row: int) -> str:
        if self.line_numbers:
            return f"{self.path}, line {self.line_numbers[row]:,}"
        return f"{self.path}, row {self.first_row + row + 1:,}"

    def label(self, column: Column) -> str:
        return f'"{column.title}"' if column.title else f"column {self.columns.index(column) + 1}"

    def numbers(self, column: Column) -> Floats:
        """Return a column's numbers, with NaN where a cell has no value."""
        numbers = np.full(len(column.cells), np.nan)
        for row, cell in enumerate(column.cells):
            try:
                numbers[row] = float(self.dialect.spelt_plainly(cell))
            except ValueError:
                if not NO_VALUE.fullmatch(cell):
                    raise HpcrateError(
                        f"{self.place(row)} has {cell[:40]!r} in {self.label(column)}, which is no "
                        "number, or is not written as the others are; mend it"
                    ) from None
        return numbers


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """Holds a table whose columns are arrays, in memory or mapped from a file."""

    path: Path | str
    arrays: dict[str, tuple[NDArray[Any], str]]  # the values and the unit, by title
    comments: list[str]

    @property
    def count(self) -> int:
        return min((len(values) for values, _ in self.arrays.values()), default=0)

    def part(self, rows: slice = slice(0, None)) -> Table:
        columns = [
            column
            for title, (values, unit) in self.arrays.items()
            for column in _components(title, values[rows], unit)
        ]
        return Table(self.path, columns, self.comments, first_row=rows.start)


def comments_in(meta: Mapping[str, Any]) -> list[str]:
    """Return the comments of an astropy table, and what else it says of units."""
    return [
        f"{'' if key == 'comments' else key.replace('_', ' ')} {value}"
        for key, values in meta.items()
        if key == "comments" or "unit" in str(key).lower()
        for value in (values if isinstance(values, list) else [values])
    ]


def values_and_unit(column: Any) -> tuple[NDArray[Any], str]:
    """Split a column or a quantity, of any library, into a masked array and its unit's name."""
    unit = getattr(column, "unit", None) or getattr(column, "units", None)
    values = np.asarray(getattr(column, "unmasked", column))
    return np.ma.array(values, mask=np.ma.getmask(column)), str(unit or "")


def _components(title: str, values: NDArray[Any], unit: str) -> Iterator[Column]:
    """Yield a column for each component of a vector."""
    values = values.reshape(len(values), math.prod(values.shape[1:]))
    for place, component in enumerate(values.T):
        cells = [with_hashes(cell_text(cell)).strip() for cell in component.tolist()]
        yield Column(f"{title}{place}" if values.shape[1] > 1 else title, unit, cells)


def cell_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)


@dataclass(frozen=True)
class Quantity:
    label: str
    unit: str  # taken where the table states none
    titles: str  # a pattern for a whole name, in the form that ``compact`` gives
    subjects: str  # a pattern for what a comment calls it
    preferred: str = ""  # the name that wins, where several columns hold it

    def is_named_by(self, title: str) -> bool:
        return bool(re.fullmatch(self.titles, compact(split_title(title)[0])))


def compact(name: str) -> str:
    """Return only the letters and digits of a name, in lower case."""
    return re.sub(r"[\W_]|gamma|γ", "", name.lower())


def find_column(table: Table, quantity: Quantity) -> Column | None:
    found = [column for column in table.columns if quantity.is_named_by(column.title)]
    found = [column for column in found if compact(column.name) == quantity.preferred] or found
    if len(found) > 1:
        raise HpcrateError(
            f"{table.path} has two columns for {quantity.label}, {table.label(found[0])} and "
            f"{table.label(found[1])}; remove or rename one"
        )
    return found[0] if found else None


def stated_unit(table: Table, column: Column, quantity: Quantity, every: Sequence[Quantity]) -> str:
    """Return the unit that a column or a comment states, or "". ``every`` is all that is read."""
    if column.unit:
        return column.unit
    named, general, unclear = [], [], []
    for words, unit in (found for comment in table.comments for found in mentions_in(comment)):
        fits = size_in(unit, quantity.unit) is not None
        subjects = _subjects(words, every)
        if quantity in subjects and (fits or quantity.subjects == subjects[-1].subjects):
            named.append(unit)
        elif _ABOUT_ALL.fullmatch(words):
            if fits or all(size_in(unit, other.unit) is None for other in every):
                general.append(unit)
        elif fits and not subjects and not _ABOUT_NO_COLUMN.search(words):
            unclear.append(unit)
    units = named or general or [quantity.unit, *unclear]
    if len({size_in(unit, quantity.unit) for unit in units}) > 1:
        raise HpcrateError(
            f"the comments of {table.path} leave open whether {quantity.label} is in "
            f"{' or '.join(dict.fromkeys(units))}; put the unit in brackets in the column's title"
        )
    return units[0] if named or general else ""


def _subjects(words: str, every: Sequence[Quantity]) -> list[Quantity]:
    """Return the quantities that the words before a unit name, with the nearest last."""
    if _ABOUT_NO_COLUMN.search(words):
        return []
    ends = {
        quantity: found.end()
        for quantity in every
        for found in re.finditer(quantity.subjects, words, re.I)
    }
    return sorted(ends, key=ends.__getitem__)


def size_of(table: Table, column: Column, unit: str, ours: str) -> float:
    """Return a column's unit in ours."""
    if (size := size_in(unit, ours)) is None:
        raise HpcrateError(
            f'{table.path}: the unit of {table.label(column)}, "{unit}", cannot be converted to '
            f"{ours or 'a pure number'}; check the column, and its unit"
        )
    return size
