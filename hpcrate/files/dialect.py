"""Works out from a text table's first lines how it is written, and parses its rows."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError

# What a spreadsheet puts in a cell that has no value, after a #.
_CELL_ERROR = r"(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT = rf"(?:#(?!{_CELL_ERROR})|[%!]|//)"
_ROW_OF_TOTALS = re.compile(r'\n[ "]*(?:grand total|total|sum|mean|average)\b', re.I)
_NUMBER = re.compile(
    r"""[-+]?
    (?: (?: \d[\d.,]* | [.,]\d+ )  # with points and commas, whatever they mark
        (?: [ed][-+]?\d+ )?        # Fortran writes its exponent with a D
      | nan | inf | infinity )""",
    re.I | re.X,
)
_DECIMALS_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_EMPTY_LINE = re.compile(
    r"\n"  # the line end before it, which lets the search skip ahead
    r'(?:[^\S\n]|[,;|"\x1a])*'  # spaces, separators, and the end-of-file mark of DOS
    rf"(?:{_COMMENT}[^\n]*)?"
    r"(?=\n)"
)
_SPACED_FIELD = re.compile(
    r""" "[^"]*"                               # quoted
       | [^\s\[(]+ (?: \s*[\[(][^\])]*[\])] )? # a word, and the unit in brackets after it
       | \S+ """,
    re.X,
)
_WHITE_SPACE = None
_SEPARATORS = (";", "|", "\t", _WHITE_SPACE, ",")  # the first wins a tie
_LONGEST_LINE = 100_000

Rows = list[list[str]]


class NoTableError(Exception):
    """No line holds enough numbers. The caller knows what the file should have been."""


def is_empty(line: str) -> bool:
    return bool(_EMPTY_LINE.match(f"\n{line.rstrip()}\n"))


def without_empty_lines(text: str) -> str:
    """Each remaining line has a line end before it."""
    return _EMPTY_LINE.sub("", f"\n{text}\n")[:-1]


def _plain(text: str) -> str:
    """With ASCII for its digits, signs and spaces, and no # but those of comments."""
    text = re.sub(f"#{_CELL_ERROR}", "error", text)
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _split(line: str, separator: str | None) -> list[str]:
    line = _plain(line).partition("#")[0].strip("\r\n")
    if separator is _WHITE_SPACE:
        fields = _SPACED_FIELD.findall(line)
    else:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [field.strip().strip("\"'") for field in fields]


def _numbers(fields: list[str]) -> list[str]:
    return [field for field in fields if _NUMBER.fullmatch(field)]


def _rows_of_numbers(lines: list[str], separator: str | None, least: int) -> Rows:
    rows = [_split(line, separator) for line in lines]
    if separator is _WHITE_SPACE:  # in "1, 2, 3" the commas are the separators
        rows = [row for row in rows if not any(field.endswith(",") for field in row)]
    return [row for row in rows if len(_numbers(row)) >= least]


def _choose_separator(rows_by_separator: dict[str | None, Rows]) -> str | None:
    separator = max(rows_by_separator, key=lambda own: len(rows_by_separator[own]))
    if separator == "\t":
        rows = rows_by_separator[separator]
        ragged = len({len(row) for row in rows}) > 1
        if ragged and len(rows_by_separator[_WHITE_SPACE]) == len(rows):
            return _WHITE_SPACE  # the tabs only line the columns up
    return separator


def _commonest_width(rows: Rows) -> int:
    """The later rows win a tie, since a preamble comes first."""
    ((width, _),) = Counter(len(row) for row in reversed(rows)).most_common(1)
    return width


def _has_decimal_comma(path: Path, rows: Rows) -> bool:
    numbers = [number for row in rows for number in _numbers(row)]
    with_comma = [number for number in numbers if "," in number]
    with_point = [number for number in numbers if "." in number]
    if len(with_comma) <= len(with_point):
        return False
    if all(_DECIMALS_OR_THOUSANDS.fullmatch(number) for number in with_comma):
        raise HpcrateError(
            f'{path} has numbers like "{with_comma[0]}", where the comma may mark decimals or '
            "thousands; save it with decimal points"
        )
    return True


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    decimal_comma: bool
    width: int

    @classmethod
    def of(cls, path: Path, lines: list[str], least: int = 3) -> "Dialect":
        """The way of splitting that yields the most lines of at least so many numbers."""
        lines = [line for line in lines if not is_empty(line) and len(line) < _LONGEST_LINE]
        rows_by_separator = {own: _rows_of_numbers(lines, own, least) for own in _SEPARATORS}
        separator = _choose_separator(rows_by_separator)
        if not (rows := rows_by_separator[separator]):
            raise NoTableError
        width = _commonest_width(rows)
        decimal_comma = _has_decimal_comma(path, [row for row in rows if len(row) == width])
        return cls(separator, decimal_comma, width)

    def split(self, line: str) -> list[str]:
        return _split(line, self.separator)

    def numbers_in(self, line: str) -> list[str]:
        return _numbers(self.split(line))

    def starts_with_number(self, line: str) -> bool:
        return bool(_numbers(self.split(line)[:1]))

    def titles_in(self, line: str) -> list[str]:
        """The line's column titles, if it has one for each. It may be a comment."""
        line = re.sub(rf"^\s*{_COMMENT}+\s*(?:columns?\s*:)?", "", line, flags=re.I)
        for separator in (self.separator, ",", _WHITE_SPACE):
            fields = _split(line, separator)
            if len(fields) == self.width and not _numbers(fields):
                return fields
        return []

    def parse(self, text: str, columns: list[int]) -> Floats:
        """Some columns of the lines from ``without_empty_lines``. Raises ValueError."""
        if _ROW_OF_TOTALS.search(text):
            raise ValueError("a row of totals")
        text, separator = _plain(text.removeprefix("\n")), self.separator
        if '"' in text or "'" in text:
            separator = ";"  # loadtxt is given the fields without their quotes
            text = "\n".join(separator.join(self.split(line)) for line in text.split("\n"))
        if self.decimal_comma:  # a point is then a mark of thousands, and must not pass
            text = text.replace(".", "?").replace(",", ".")
        text = text.replace("D", "E").replace("d", "e")
        # Every column has a field, so that a row of another length fails.
        row = [(str(i), "f8" if i in columns else "U1") for i in range(self.width)]
        table = np.loadtxt(text.split("\n"), row, delimiter=separator, ndmin=1)
        return np.column_stack([table[str(column)] for column in columns])
