"""Reads particles from text: a plain table, CSV, or astropy's ECSV."""

import json
import re
import warnings
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.files.dialect import Dialect, NoTableError, is_empty, is_number, without_empty_lines
from hpcrate.files.opening import damaged, open_text
from hpcrate.files.text_layout import Lines, TextLayout
from hpcrate.files.titles import has_unit
from hpcrate.snapshots.formats.binary import Runs
from hpcrate.snapshots.formats.tables.columns import (
    SKIP,
    Field,
    ParticleColumns,
    components,
    is_type_column,
    meaning_of,
)
from hpcrate.snapshots.formats.tables.text_blocks import TextBlocks, whole_lines
from hpcrate.snapshots.reader import Chunks, Header

_HEAD_CHARACTERS = 1 << 17

_LONGEST_HEADER = 1 << 22  # characters
_REAL = re.compile(r"(?:float|u?int)\d+(?:\[(?P<shape>[\d,]+)\])?")


@dataclass(frozen=True)
class TextTable:
    header: Header
    dialect: Dialect
    columns: ParticleColumns
    blocks: TextBlocks
    _masses: dict[str, Floats] = field(default_factory=dict)  # spares a second parse

    @classmethod
    def open(
        cls, path: Path, given: tuple[str, ...] | None, glance: bool, reporter: Reporter
    ) -> "TextTable":
        """Open the file and count its rows. With ``glance``, counting stops early."""
        with open_text(path) as file:
            head = dict(enumerate(whole_lines(file, _HEAD_CHARACTERS).split("\n"), 1))
        layout = _layout(path, head)
        dialect = layout.dialect
        blocks = TextBlocks.count(path, layout.start - 1, glance, reporter)
        count, whole = blocks.rows, blocks.whole
        columns = ParticleColumns.choose(path, dialect.width, _titles_with_units(layout), given)
        warnings = _check_preamble(path, layout.preamble, dialect, count if whole else None)
        header = replace(columns.header(path, "text", count).warned(*warnings), counted=whole)
        return cls(header, dialect, columns, blocks)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        key = repr([rows] if isinstance(rows, slice) else rows)
        if quantity == "masses" and key in self._masses:
            yield self._masses.pop(key)
            return
        if not (wanted := self.columns.of(quantity)):
            return
        if quantity == "types":
            for text, first_line, block_rows in self.blocks.read(rows):
                yield self._types(text, first_line, wanted[0])[block_rows]
            return
        extra, masses = self.columns.of("masses") if quantity == "positions" else [], []
        for text, first_line, block_rows in self.blocks.read(rows):
            table = self._parse(text, first_line, wanted + extra)[block_rows]
            masses.append(table[:, len(wanted) :].copy())
            yield table[:, : len(wanted)]
        if extra and masses and (isinstance(rows, slice) or len(rows) == 1):
            self._masses[key] = np.concatenate(masses)

    def _types(self, text: str, first_line: int, column: int) -> NDArray[Any]:
        """Return a column as numbers or, failing that, as words."""
        rows = without_empty_lines(text)
        try:
            return self.dialect.parse(rows, [column])
        except ValueError:
            self._parse(text, first_line, self.columns.of("positions"))  # which names a bad row
        return np.array([self.dialect.split(row)[column] for row in rows.split("\n")[1:]])

    def _parse(self, text: str, first_line: int, columns: list[int]) -> Floats:
        try:
            return self.dialect.parse(without_empty_lines(text), columns)
        except ValueError:
            pass
        for number, line in enumerate(text.split("\n"), first_line):
            try:
                if not is_empty(line):
                    self.dialect.parse(f"\n{line}", columns)
            except ValueError:
                found, width = len(self.dialect.split(line)), self.dialect.width
                fault = (
                    f"has {found} fields, not {width}"
                    if found != width
                    else "is not a particle in plain numbers"
                )
                raise HpcrateError(
                    f"{self.header.files[0]}, line {number:,} {fault}: {line.strip()[:100]!r}; "
                    "mend it, or start it with #"
                ) from None
        raise HpcrateError(f"{self.header.files[0]} has rows in different styles; save it again")


def _layout(path: Path, head: Lines) -> TextLayout:
    try:
        layout = TextLayout.of(path, head, lambda title: meaning_of(title) != SKIP, least=3)
    except NoTableError:
        raise HpcrateError(
            f"{path} is no snapshot that hpcrate knows: not HDF5, Gadget binary, Tipsy, "
            "RAMSES, NEMO, FITS or NumPy, nor text with rows of three or more numbers; check "
            "that it is the right file, and whole (a run file must end in .toml)"
        ) from None
    # As wide as a row, but "1000 0 0" above fractions is a count, and "0,1,2" a row of titles.
    start = layout.start
    rows = (line for number, line in head.items() if number >= start and not is_empty(line))
    numbers, *below = ([*filter(is_number, layout.dialect.split(x))] for x in islice(rows, 20))
    fractions = len(below) > 10 and not any(
        x.lstrip("-").isdigit() for row in below for x in row[-3:]
    )
    count = numbers[0].isdigit() and int(numbers[0]) > 10 and set(numbers[1:]) == {"0"}
    numbered = numbers == [str(column) for column in range(len(numbers))]
    if fractions and (count or numbered):
        return replace(layout, start=start + 1, preamble=layout.preamble | {start: head[start]})
    return layout


def _titles_with_units(layout: TextLayout) -> list[str]:
    """Put a row of units into the titles, if it has both a length and a mass."""
    heads = list(zip(layout.titles, layout.units, strict=False))
    units = {meaning_of(title): unit for title, unit in heads}
    if not (has_unit(units.get("x", "")) and units.get("m")):
        return layout.titles
    return [f"{x} [{unit}]" if unit and not x.endswith(("]", ")")) else x for x, unit in heads]


def _check_preamble(path: Path, lines: Lines, dialect: Dialect, count: int | None) -> list[str]:
    """Check any stated count of rows, and warn if a skipped line looks like a particle."""
    warnings, counted = [], False
    for number, line in lines.items():
        fields = [] if is_empty(line) else [x for x in dialect.split(line) if x]
        numbers = [*filter(is_number, fields)]
        if fields and all(map(str.isdecimal, fields)) and not counted:
            counted = True
            if count is not None and int(fields[0]) > count:
                raise HpcrateError(
                    f"{path} is truncated: line {number} counts {int(fields[0]):,} particles, but "
                    f"{count:,} follow; copy it again or, if that is no count, start it with #"
                )
        elif len(numbers) > 1 and len(numbers) >= len(fields) - 1:
            warnings.append(f"Line {number} is not like the rows, and was skipped: {line[:80]!r}.")
    return warnings


@dataclass(frozen=True)
class EcsvTable:
    """Reads ECSV, whose header declares each column's name, type and unit."""

    header: Header
    columns: ParticleColumns
    fields: list[Field]  # those that hold real numbers, or particle types
    names: list[str]  # of all
    delimiter: str
    blocks: TextBlocks

    @classmethod
    def open(
        cls, path: Path, given: tuple[str, ...] | None, glance: bool, reporter: Reporter
    ) -> "EcsvTable":
        with open_text(path) as file:
            lines = whole_lines(file, _LONGEST_HEADER).split("\n")
        titles_at = next((n for n, line in enumerate(lines) if not is_empty(line)), len(lines))
        names, fields, delimiter = _read_declarations(path, lines[:titles_at], given)
        blocks = TextBlocks.count(path, titles_at + 1, glance, reporter)
        if not blocks.rows:
            raise HpcrateError(f"{path} has a table without rows; give one with particles")
        columns = ParticleColumns.of_fields(path, fields, given)
        header = replace(columns.header(path, "ECSV", blocks.rows), counted=blocks.whole)
        return cls(header, columns, fields, names, delimiter, blocks)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        if not (wanted := components(self.fields, self.columns.of(quantity))):
            return
        for text, first_line, block_rows in self.blocks.read(rows):
            if not text.endswith("\n"):
                raise damaged(self.blocks.path, "is truncated: its last row has no line end")
            try:
                values = self._parse(without_empty_lines(text), {name for name, _ in wanted})
                yield np.column_stack([values[name][block_rows, place] for name, place in wanted])
            except (ValueError, TypeError, IndexError) as error:
                cause = str(error).partition("\n")[0]
                raise damaged(
                    self.blocks.path, f"has a bad row at or after line {first_line:,} ({cause})"
                ) from None

    def _parse(self, text: str, names: set[str]) -> dict[str, NDArray[Any]]:
        """Parse each field into a row per particle. Missing values are NaN, and refused later."""
        from astropy.io import ascii

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = ascii.read(
                text,
                format="no_header",
                delimiter=self.delimiter,
                names=self.names,
                include_names=list(names),
                guess=False,
            )
        if len(table) != text.count("\n"):
            raise ValueError("a row runs over several lines")
        values = {}
        for name, shape in ((x.name, x.shape) for x in self.fields if x.name in names):
            column = table[name]
            if not (column.dtype.kind == "U" and is_type_column(name, None)):
                numbers = [json.loads(row) for row in column] if shape else column
                column = np.ma.filled(np.ma.asarray(numbers).astype(np.float64), np.nan)
            values[name] = np.asarray(column).reshape(len(table), -1)
        return values


def _read_declarations(
    path: Path, lines: list[str], given: tuple[str, ...] | None
) -> tuple[list[str], list[Field], str]:
    from astropy.table.meta import get_header_from_yaml

    comments = [line.removeprefix("#").removeprefix(" ") for line in lines[1:] if line.strip()]
    try:
        header = get_header_from_yaml([line for line in comments if not line.startswith("#")])
        names = [str(column["name"]) for column in header["datatype"]]
        fields = [*filter(None, (_field_of(column, given) for column in header["datatype"]))]
        return names, fields, header.get("delimiter", " ")
    except Exception as error:  # YAML fails in many ways
        raise damaged(path, f"has a damaged ECSV header ({error or type(error)})") from None


def _field_of(column: dict[str, Any], given: tuple[str, ...] | None) -> Field | None:
    if (real := _REAL.fullmatch(column.get("subtype") or column["datatype"])) is None:
        name = str(column["name"])
        return Field(name, None, ()) if is_type_column(name, given) else None
    shape = tuple(map(int, real["shape"].split(","))) if real["shape"] else ()
    return Field(str(column["name"]), str(column.get("unit") or "") or None, shape)
