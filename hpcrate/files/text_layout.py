"""Tells the rows of a text table from its titles, its row of units and its comments."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress, takewhile
from pathlib import Path

from hpcrate.base.errors import HpcrateError
from hpcrate.files.dialect import (
    HASH,
    SPACED_HASH,
    Dialect,
    NoTableError,
    is_empty,
    is_number,
    is_row_of_totals,
    split_fields,
    with_hashes,
    without_comment_mark,
)
from hpcrate.files.table import NO_VALUE, Column, Table
from hpcrate.files.titles import BRACKETS, has_unit, unit_in_cell

_LABEL = re.compile(r".*(id|name|label)", re.I)
_NUMBERED = re.compile(r"\s*#\d+\b")
_SEPARATORS = ";|\t,"
_FEWEST = 3  # known titles in their line, and numbers in a row
_SEARCHED_LINES = 1000  # for titles of names, and below them

_SPACED_FORMULA = re.compile(r"(?:\b[Ex](?:\^|\*\*)?[2²] +)?dN ?/ ?d ?(?:(?:log(?:10)?|ln) ?)?")
_COUNT_OR_LABEL = re.compile(r"(?:\w*_)?id|name|n?particles|npart|np", re.I)
_SPACED_TITLE = re.compile(
    rf""" "[^"]*"                      # quoted
       | {BRACKETS} (?!\S)             # a unit in brackets, alone
       | [^\s\[(]+ (?: \s*{BRACKETS} [^\s\[(]* )*  # a word, and the brackets after it
       | \S+ """,
    re.X,
)
_NUMBERED_TITLE = re.compile(
    r"\s*(?:col(?:umn)?\.?\s*)?[(\[$]?(\d+)[\s.:)\]=-]+(\D.*|\d+%.*)", re.I
)
_SAMPLE = 200  # rows, which show the columns that hold numbers

Lines = dict[int, str]  # by their numbers, from 1


def hide_leading_hash(line: str) -> str:
    """Keep a row such as "#1 ..." of a format that has its comments in a header, as ECSV does."""
    return line.replace("#", HASH, 1) if _NUMBERED.match(line) else line


@dataclass(frozen=True)
class _NameColumns:
    """Tells a # in a row's name, as in "#1" or "Halo #3", from one that starts a comment."""

    titles_line: int = 0  # counted from 0
    width: int = 0
    places: tuple[int, ...] = ()  # of the columns of names
    may_lead: bool = False  # A line such as "#1 ..." is a row, and not one that is commented out.

    @classmethod
    def of(cls, lines: Sequence[str], is_known: Callable[[str], bool]) -> "_NameColumns":
        for number, line in enumerate(lines[:_SEARCHED_LINES]):
            titles = _fields(without_comment_mark(line))
            if len(known := [*filter(is_known, titles)]) < _FEWEST:
                continue
            places = tuple(n for n, x in enumerate(titles) if x in known and _LABEL.fullmatch(x))
            if places:
                rows = [
                    _fields(row)
                    for row in lines[number + 1 :][:_SEARCHED_LINES]
                    if not is_empty(row)
                ]
                is_numbered = any(is_number(row[0]) for row in rows if len(row) == len(titles))
                has_plain_ids = is_numbered and titles[0].lower().endswith("id")
                return cls(number, len(titles), places, 0 in places and not has_plain_ids)
        return cls()

    def hide(self, line: str) -> str:
        """Return a line below the titles with a stand-in for each # of a name."""
        if not self.places or "#" not in line:
            return line
        line = self._with_number_joined(line)
        while (place := line.find("#")) >= 0 and self._is_in_name(line, place):
            line = line.replace("#", HASH, 1)
        return line

    def _with_number_joined(self, line: str) -> str:
        """Make one word of "Halo #3" among spaces, if the row then has a word for each column."""
        joined = re.sub(r"(?<=[^\W\d]) #(?=\d+(?!\S))", SPACED_HASH, line, count=1)
        words = split_fields(joined, None)
        if len(words) != self.width or _separator(joined) is not None:
            return line
        return joined if any(SPACED_HASH in words[n] for n in self.places) else line

    def _is_in_name(self, line: str, place: int) -> bool:
        before, after = line[:place], line[place + 1 :]
        if not before.strip():
            is_row = sum(map(is_number, _fields(after)[1:])) >= _FEWEST
            return self.may_lead and bool(_NUMBERED.match(line)) and is_row
        if is_empty(before):
            return False
        if before.count('"') % 2:
            return True
        column = len(split_fields(before + HASH, _separator(before, after))) - 1
        if column < self.width - 1:  # A comment would leave the row short.
            return after[:1].isdigit() or (column in self.places and not after.startswith("N/A"))
        return column in self.places and after[:1].isdigit()


def _separator(*texts: str) -> str | None:
    """Return what divides the first of the texts that shows it, or None for white space."""
    for text in texts:
        if marks := [mark for mark in _SEPARATORS if text.count(mark) >= _FEWEST - 1]:
            return marks[0]
        if sum(map(is_number, text.split())) >= _FEWEST:
            return None
    return next((mark for mark in _SEPARATORS if mark in texts[0]), None)


def _fields(line: str) -> list[str]:
    return split_fields(line, _separator(line))


@dataclass(frozen=True)
class TextLayout:
    """Describes how a text table is written, so that any of its lines can be read on their own."""

    path: Path
    dialect: Dialect
    start: int  # the line of the first row
    titles: list[str]  # empty, or one for each column; and so are the units
    units: list[str]
    titled_at: int  # the line of the titles, or 0
    preamble: Lines  # the other lines above the rows
    comments: list[str]  # above and below the rows
    names: _NameColumns

    @classmethod
    def of(
        cls, path: Path, lines: Lines, is_known: Callable[[str], bool], least: int
    ) -> "TextLayout":
        """Take the lines at the start of a file, and perhaps those at its end.

        Raise NoTableError if none holds at least so many numbers.
        """
        names = _NameColumns.of([*lines.values()], is_known)
        lines = {n: names.hide(x) if n > names.titles_line + 1 else x for n, x in lines.items()}
        filled = {n: line for n, line in lines.items() if not is_empty(line)}
        dialect = Dialect.of(path, [*filled.values()], least)
        start = _first_row(filled, dialect, least)
        above = {n: line for n, line in lines.items() if n < start and line.strip()}
        titled_at, titles = _take_titles(above, dialect, is_known)
        units = _take_units(above, dialect, titled_at, titles)
        below = [*takewhile(is_empty, reversed(lines.values()))][::-1]
        comments = [without_comment_mark(line) for line in [*above.values(), *below]]
        return cls(path, dialect, start, titles, units, titled_at, above, comments, names)

    def check_preamble(self, is_known: Callable[[str], bool]) -> None:
        """Refuse a line above the rows that is a broken row, or titles that do not fit them."""
        for number, line in self.preamble.items():
            fields = [] if is_empty(line) else self.dialect.split(line)
            are_titles = self.dialect.separator and sum(map(is_known, fields)) > 1
            is_below_titles = number > self.titled_at > 0
            if (are_titles and not self.titles) or (
                fields and _is_broken_row(fields, self.dialect, is_below_titles)
            ):
                raise self._misfit(number, line)

    def table(self, lines: Lines) -> Table:
        """Return the rows that are among these lines."""
        rows = {}
        for number, written in lines.items():
            if number < self.start or is_empty(line := self.names.hide(written)):
                continue
            if (fields := self.dialect.split(line)) == self.titles:  # of tables that were joined
                continue
            if len(fields) != self.dialect.width or is_row_of_totals(line):
                raise self._misfit(number, line)
            rows[number] = fields
        blank = [""] * self.dialect.width
        heads = zip(self.titles or blank, self.units or blank, strict=True)
        columns = [
            Column(title, unit, [with_hashes(fields[place]) for fields in rows.values()])
            for place, (title, unit) in enumerate(heads)
        ]
        return Table(self.path, columns, self.comments, self.dialect, list(rows))

    def _misfit(self, number: int, line: str) -> HpcrateError:
        return HpcrateError(
            f"{self.path}, line {number:,} does not fit the rows, which have {self.dialect.width} "
            f"columns: {with_hashes(line).strip()[:80]!r}; mend it, or start it with #"
        )


def _first_row(lines: Lines, dialect: Dialect, least: int) -> int:
    """Return the first line that has numbers where most lines do."""
    sampled = map(dialect.split, [*lines.values()][:: len(lines) // _SAMPLE + 1])
    sample = [row for row in sampled if len(row) == dialect.width and any(map(is_number, row))]
    is_numeric = [
        2 * sum(map(is_number, cells)) > len(sample) for cells in zip(*sample, strict=True)
    ]
    for number, line in lines.items():
        if (
            len(fields := dialect.split(line)) == dialect.width
            and sum(map(is_number, fields)) >= least
        ):
            cells = [*compress(fields, is_numeric)]
            others = [cell for cell in cells if not is_number(cell)]
            if 2 * len(others) < len(cells) or all(map(NO_VALUE.fullmatch, others)):
                return number
    raise NoTableError


def _is_broken_row(fields: list[str], dialect: Dialect, is_below_titles: bool) -> bool:
    """Tell a row that lacks something from a heading, a count or a footnote."""
    cells = [field for field in fields if field]
    numbers = sum(map(is_number, cells))
    if numbers and len(fields) == dialect.width:
        lacks_value = any(NO_VALUE.fullmatch(cell) for cell in fields)
        if is_below_titles or (lacks_value and len(cells) > 1):
            return True
    if len(cells) == 1:
        return bool(numbers) and (is_below_titles or not cells[0].isdecimal())
    is_led_by_number = bool(cells) and is_number(cells[0]) and not has_unit(cells[1])
    return 2 * numbers >= len(cells) and (is_led_by_number or numbers > 2 - is_below_titles)


def _cells_of(line: str, dialect: Dialect) -> list[str]:
    """Return a cell for each column, if some way of splitting the line gives that."""
    line = re.sub(r"^\s*units?\s*[:=]", "", without_comment_mark(line), flags=re.I)
    ways = [split_fields(line, dialect.separator)] if dialect.separator else []
    ways += [split_fields(line.strip(" |"), mark) for mark in ";,|"]
    ways.append(re.split(r"\s*\t\s*|\s{2,}(?![\s\[(])", line.strip()))
    closed_up = _SPACED_FORMULA.sub(lambda formula: "".join(formula[0].split()), line)
    words = _SPACED_TITLE.findall(closed_up.partition("#")[0])
    ways.append([word.strip("\"'") for word in words])
    ways.append(line.split())
    if line.startswith('"'):  # R gives its names of rows no title
        ways.append(["", *dialect.split(line)])
    return next((cells for cells in ways if len(cells) == dialect.width), [])


def _take_titles(
    above: Lines, dialect: Dialect, is_known: Callable[[str], bool]
) -> tuple[int, list[str]]:
    """Remove the titles from the lines above the rows, and return them with their line."""
    candidates = []
    for n, line in above.items():
        cells = _cells_of(line, dialect)
        known = sum(map(is_known, cells))
        # A comment or a heading may have the right number of words by chance.
        is_plain = not is_empty(line) and all(cells[1:2]) and not any(map(is_number, cells))
        if cells and (known > 1 or (is_plain and _units_in(cells) is None)):
            candidates.append((known, n, cells))
    known, n, titles = max(candidates, default=(0, 0, []))
    numbered = {
        n: found
        for n in above
        if (found := _NUMBERED_TITLE.fullmatch(without_comment_mark(above[n])))
    }
    places = [int(found[1]) for found in numbered.values()]
    if known < 2 and places in (list(range(start, start + dialect.width)) for start in (0, 1)):
        for n in numbered:
            del above[n]
        return n, [found[2].strip() for found in numbered.values()]
    above.pop(n, None)
    return n, titles


def _units_in(cells: list[str]) -> list[str] | None:
    units = [unit_in_cell(cell) for cell in cells]
    if None in units[1:] or not any(has_unit(unit) for unit in units if unit):
        return None
    if units[0] is None and not re.fullmatch("units?:?", cells[0], re.I):
        return None
    return [unit or "" for unit in units]


def _under_measures(line: str, titles: list[str]) -> list[str]:
    """Return a row of units in which spaces stand for those of the IDs and counts."""
    words = without_comment_mark(line).split()
    measured = [not _COUNT_OR_LABEL.fullmatch(title) for title in titles]
    if len(words) != sum(measured) or not _units_in(words):
        return []
    return [words.pop(0) if is_measured else "" for is_measured in measured]


def _take_units(above: Lines, dialect: Dialect, titled_at: int, titles: list[str]) -> list[str]:
    """Remove a row of units from the lines above the rows, and return it."""
    rows = {
        n: _cells_of(above[n], dialect) or _under_measures(above[n], titles)
        for n in reversed(above)
    }
    for n, cells in rows.items():
        if units := _units_in(cells):
            del above[n]
            return units
    # Words right below the titles are units that we do not know, and must not be passed over.
    cells = rows.get(titled_at + 1, []) if titled_at else []
    if not cells or is_empty(above[titled_at + 1]) or any(map(is_number, cells)):
        return []
    del above[titled_at + 1]
    return [cell if (unit := unit_in_cell(cell)) is None else unit for cell in cells]
