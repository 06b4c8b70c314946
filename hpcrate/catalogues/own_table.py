"""A user's own list of objects: x, y, z, and perhaps id or name, vmax, rmax and particles.

Each rank reads its share of the table, a few thousand rows at a time.
"""

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.catalogues.catalogue import HELD, Catalogue, unknown
from hpcrate.catalogues.shares import Share, earlier_uses, numbered_lines, row_numbers
from hpcrate.files.opening import is_gzipped
from hpcrate.files.small_table import checked_layout, is_ecsv, is_fits, read_ecsv, read_fits
from hpcrate.files.table import (
    ArrayTable,
    Column,
    Quantity,
    Table,
    comments_in,
    find_column,
    stated_unit,
    values_and_unit,
)
from hpcrate.files.text_layout import Lines, TextLayout, hide_leading_hash
from hpcrate.files.titles import size_in
from hpcrate.parallel.world import World
from hpcrate.snapshots.formats.tables.columns import titles_for
from hpcrate.snapshots.source import Source

_OBJECT = "(?:sub|subhalo|halo|clump|group|object)"
_POSITION_WORDS = r"\b[xyz]\b|xyz|\bpos|coord|cent(?:er|re)|length"
_AXES = [Quantity(axis, "kpc", "|".join(titles_for(axis)), _POSITION_WORDS) for axis in "xyz"]
_VMAX = Quantity("vmax", "km / s", "vmax", r"\bv_?max|veloc|speed")
_RMAX = Quantity("rmax", "kpc", "rv?max", r"\br_?v?max|radi[iu]|length")
_PARTICLES = Quantity("particles", "", "n?particles|npart|np|nump", "particles")
_ID = Quantity("the ID", "", f"{_OBJECT}?id", "")
_NAME = Quantity("the name", "", f"{_OBJECT}?name|label", "")
_MEASURES = [*_AXES, _VMAX, _RMAX]
_WANTED = "a catalogue with the columns x, y and z, or --clumps auto"
_END_BLOCKS = 2  # at each end of a text, which show its titles, its style and its comments
_PART_ROWS = 4096

# The table without its rows, this rank's parts of it, and the fraction that all ranks read.
_Divided = tuple[Table, Iterable[Table], float]


class HeldTable(ArrayTable):
    """A catalogue in memory, the same on every rank. It keeps only the columns that are read."""

    @classmethod
    def of(cls, table: Any) -> "HeldTable":
        """Take an astropy table, a structured array, a data frame or a dict of columns."""
        if isinstance(table, cls):
            return table
        if hasattr(table, "keys"):
            titles = list(table.keys())
        else:
            titles = getattr(getattr(table, "dtype", None), "names", None) or []
        columns = {
            str(title): values_and_unit(table[title])
            for title in titles
            if _is_known(str(title)) or _is_known(f"{title}0")  # a vector, such as pos
        }
        lengths = {values.shape[:1] for values, _ in columns.values()}
        if len(lengths) != 1 or () in lengths:
            raise HpcrateError(
                f"{HELD} must have the columns x, y and z, of one length; give an astropy table "
                "or a structured array"
            )
        meta = getattr(table, "meta", None)
        return cls(HELD, columns, comments_in(meta) if isinstance(meta, dict) else [])

    def __str__(self) -> str:
        return HELD


def read_own_table(share: Share, path: Path | HeldTable, source: Source) -> Catalogue:
    """Read a user's table. Numbers without a unit are physical kpc and km/s, as in clumps.csv."""
    table, parts, part_read = _divide(share, path)
    axes = [find_column(table, axis) for axis in _AXES]
    if not all(axes):
        raise HpcrateError(
            f"{path} is no catalogue that hpcrate knows: not a halo finder's that it reads, nor a "
            "table with the columns x, y and z; give one of those, or --clumps auto"
        )
    is_comoving = any(re.search(r"(?i)^(?!.*physical).*comoving", text) for text in table.comments)
    if is_comoving and source.header.scale_factor.value != 1:
        raise HpcrateError(
            f"{path} has a comment that calls it comoving; give physical lengths, with a and h "
            "taken out, and remove that comment"
        )
    shared_unit = next((axis.unit for axis in axes if axis and axis.unit), "")
    sizes = {_PARTICLES: 1.0} if find_column(table, _PARTICLES) else {}
    for quantity in _MEASURES:
        column = find_column(table, quantity) if source.has_units or quantity != _VMAX else None
        if column:
            unit = column.unit or (shared_unit if quantity in _AXES else "")
            unit = unit or stated_unit(table, column, quantity, _MEASURES)
            sizes[quantity] = _size(table, column, unit, quantity, source)

    values, labels = {quantity: array("d") for quantity in sizes}, _Labels(table)
    for part in parts:
        labels.add(part)
        for quantity, numbers in values.items():
            if column := find_column(part, quantity):
                numbers.frombytes((sizes[quantity] * part.numbers(column)).tobytes())
    count = len(values[_AXES[0]])

    def measure(quantity: Quantity) -> Floats:
        return np.array(values[quantity]) if quantity in values else unknown(count)

    return Catalogue(
        world=share.world,
        format="table",
        files=[path] if isinstance(path, Path) else [],
        ids=labels.ids(share.world, count),
        positions=np.column_stack([measure(axis) for axis in _AXES]),
        particles=measure(_PARTICLES),
        vmax=measure(_VMAX),
        rmax=measure(_RMAX),
        part_read=part_read,
    )


def _is_known(title: str) -> bool:
    return any(quantity.is_named_by(title) for quantity in [*_MEASURES, _PARTICLES, _ID, _NAME])


def _size(table: Table, column: Column, unit: str, quantity: Quantity, source: Source) -> float:
    if not unit:
        return 1.0
    size = size_in(unit, quantity.unit)
    if size is None or (not source.has_units and (column.unit or size != 1)):
        raise HpcrateError(
            f'{table.path}: the unit of {column.title}, "{unit}", cannot be related to the '
            "snapshot's; give physical units in both, with a and h taken out"
        )
    return size


class _Labels:
    """Collects the IDs of a table's parts, both as names and as numbers."""

    def __init__(self, outline: Table) -> None:
        self.outline = outline
        self.names: list[NDArray[np.str_]] = [np.array([], str)]
        self.numbers, self.lines = array("q"), array("q")

    def add(self, part: Table) -> None:
        if column := _column_of_labels(part):
            self.names.append(np.array(column.cells, str))
            self.lines.extend(part.line_numbers)
            numbers = (_whole_number(part.dialect.spelt_plainly(cell)) for cell in column.cells)
            self.numbers.extend(number for number in numbers if number is not None)

    def ids(self, world: World, count: int) -> NDArray[Any]:
        """Return whole numbers if all the IDs are, however written, or else names. Collective."""
        if not (column := _column_of_labels(self.outline)):
            return row_numbers(world, count)
        names = np.concatenate(self.names)
        names = names.astype(np.result_type(*world.allgather(names.dtype)), copy=False)
        ids = names if world.sum(count - len(self.numbers)) else np.array(self.numbers, np.int64)
        offset, _ = world.offset_and_total(count)
        is_missing = np.isin(names, ["", "nan", "NaN"])
        if len(faulty := np.flatnonzero(is_missing | (earlier_uses(world, ids) > 0))):
            table, row = replace(self.outline, line_numbers=self.lines, first_row=offset), faulty[0]
            fault = "has no ID" if is_missing[row] else f"repeats the ID {ids[row]}"
            raise HpcrateError(
                f"{table.place(row)} {fault}; give each row its own in {table.label(column)}, or "
                "remove that column"
            )
        return ids


def _column_of_labels(table: Table) -> Column | None:
    return find_column(table, _ID) or find_column(table, _NAME)


def _whole_number(text: str) -> int | None:
    """Go through Decimal, since a float would round an ID of over 15 digits."""
    try:
        number = Decimal(text)
        is_whole = "_" not in text and -(2**63) <= number < 2**63 and number == int(number)
    except InvalidOperation:
        return None
    return int(number) if is_whole else None


def _divide(share: Share, path: Path | HeldTable) -> _Divided:
    if isinstance(path, Path) and not is_fits(path):
        return _divide_text(share, path)
    if isinstance(path, Path) and is_gzipped(path):
        # It cannot be mapped, so one rank unpacks and reads it all.
        tables = [read_fits(path, _WANTED)] if share.world.is_root else []
        outline = share.world.from_root(lambda: tables[0].part(slice(0, 0)))
        return outline, (part for x in tables for part in _parts(x, slice(0, x.count))), 1.0
    table = read_fits(path, _WANTED) if isinstance(path, Path) else path
    parts = _parts(table, share.rows(table.count))
    return table.part(slice(0, 0)), parts, share.part_read(table.count)


def _parts(table: ArrayTable, rows: slice) -> Iterator[Table]:
    for start in range(rows.start, rows.stop, _PART_ROWS):
        yield table.part(slice(start, min(start + _PART_ROWS, rows.stop)))


def _divide_text(share: Share, path: Path) -> _Divided:
    world, (blocks, part_read) = share.world, share.index([path])
    local = (lines for _, lines in numbered_lines(blocks[world.share(len(blocks))]))

    def read_head() -> TextLayout | list[str]:
        """Return the layout of plain text, or the lines of ECSV down to its first row."""
        ends = dict.fromkeys(blocks[:_END_BLOCKS] + blocks[-_END_BLOCKS:])
        lines = {n: line for _, part in numbered_lines(ends) for n, line in part.items()}
        if not is_ecsv(lines.get(1, "")):
            return checked_layout(path, lines, _WANTED, _is_known, least=3)
        return [*lines.values()][: max(islice(_ecsv_rows(lines), 2), default=None)]

    head = world.from_root(read_head)
    if isinstance(head, TextLayout):
        return head.table({}), map(head.table, local), part_read
    return read_ecsv(path, head, _WANTED), _ecsv_parts(path, head, local), part_read


def _ecsv_rows(lines: Lines) -> Lines:
    return {n: x for n, x in lines.items() if hide_leading_hash(x).lstrip()[:1] not in ("", "#")}


def _ecsv_parts(path: Path, head: list[str], blocks: Iterable[Lines]) -> Iterator[Table]:
    """Give each block the header, as if it were a file of its own."""
    for lines in blocks:
        if rows := {n: line for n, line in _ecsv_rows(lines).items() if n >= len(head)}:
            table = read_ecsv(path, [*head[:-1], *rows.values()], _WANTED)
            yield replace(table, line_numbers=[*rows])
