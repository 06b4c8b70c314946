"""Works out a text table's separator and marks of numbers. csv and NumPy then split its rows."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError

# What a spreadsheet puts in a cell that has no value, after a #.
_CELL_ERROR = r"(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT = rf"(?:#(?!{_CELL_ERROR})|[%!]|//)"
_ROW_OF_TOTALS = re.compile(r'\n[ "]*+(?![-0-9])(?:grand total|total|sum|mean|average)\b', re.I)
_NUMBER = re.compile(
    r"""[-+]?
    (?: (?: \d{1,3} (?:[ ]\d{3})+ (?:[.,]\d*)?  # with spaces between its thousands
          | \d[\d.,]* | [.,]\d+ )  # with points and commas, whatever they mark
        (?: [ed][-+]?\d+ )?        # Fortran writes its exponent with a D
      | nan | inf | infinity )""",
    re.I | re.X,
)
_DECIMALS_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED_BY = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{decimal}]\d*)?")
    for mark, decimal in (",.", ".,", (" ", ".,"))
}
# Apostrophes and typeset spaces can mark nothing but thousands.
_TYPESET_THOUSANDS = re.compile(r"(?<![\w.])[1-9]\d{0,2}(?:['’\u00a0\u2009\u202f]\d{3})+(?!\d)")
_EMPTY_LINE = re.compile(
    r"\n(?! *+-?[0-9])"  # the line end before it, and no number: these let the search skip ahead
    r'(?:[^\S\n]|[,;|"\x1a]|[-=`]{3,})*+'  # spaces, separators, DOS's end of file, and rules
    rf"(?:{_COMMENT}[^\n]*)?"
    r"(?=\n)"
)
_WHITE_SPACE = None
_SEPARATORS = (";", "|", "\t", _WHITE_SPACE, ",")  # the first wins a tie
_SAMPLE_CHARACTERS = 1 << 18

# Stand-ins, of private use, for a "#" and a " #" in a name, which must not start a comment.
HASH, SPACED_HASH = "\ue023", "\ue020"

Rows = list[list[str]]


class NoTableError(Exception):
    """Says that no line holds enough numbers. The caller knows what the file should have been."""


def is_empty(line: str) -> bool:
    return bool(_EMPTY_LINE.match(f"\n{line.rstrip()}\n"))


def without_empty_lines(text: str) -> str:
    """Remove blank lines, rules and comments. Each remaining line has a line end before it."""
    return _EMPTY_LINE.sub("", f"\n{text}\n")[:-1]


def _plain(text: str) -> str:
    """Return text with ASCII digits, signs and spaces, and no # but those of comments."""
    if "#" in text:
        text = re.sub(f"#{_CELL_ERROR}", "error", text)
    if "'" in text or not text.isascii():
        text = _TYPESET_THOUSANDS.sub(lambda number: re.sub(r"\D", "", number[0]), text)
    if text.isascii():
        return text
    return re.sub(r"−|–(?=[.,]?\d)", "-", unicodedata.normalize("NFKC", text))


def without_comment_mark(line: str) -> str:
    return re.sub(rf"^\s*{_COMMENT}+\s*(?:columns?\s*:)?", "", line, flags=re.I)


def with_hashes(cell: str) -> str:
    """Put back each # of a name that was hidden from the parser."""
    return cell.replace(HASH, "#").replace(SPACED_HASH, " #")


def is_row_of_totals(line: str) -> bool:
    return bool(_ROW_OF_TOTALS.match(f"\n{line}"))


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def split_fields(line: str, separator: str | None) -> list[str]:
    line = _plain(line).partition("#")[0]
    if separator is _WHITE_SPACE:
        line, separator = line.strip().replace("\t", " "), " "
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a field of over 128 kB
        return [line]
    return [field.strip().strip("\"'") for field in fields]


def _numbers(fields: list[str]) -> list[str]:
    return [field for field in fields if is_number(field)]


def _rows_of_numbers(lines: list[str], separator: str | None, least: int) -> Rows:
    rows = [split_fields(line, separator) for line in lines]
    if separator is _WHITE_SPACE:  # in "1, 2, 3" the commas are the separators
        rows = [row for row in rows if not any(field.endswith(",") for field in row)]
    return [row for row in rows if len(_numbers(row)) >= least]


def _choose_separator(rows_by_separator: dict[str | None, Rows]) -> str | None:
    separator = max(rows_by_separator, key=lambda tried: len(rows_by_separator[tried]))
    rows = rows_by_separator[separator]
    if separator == "\t" and len(rows_by_separator[_WHITE_SPACE]) == len(rows):
        cells = [field.split() for field in rows[-1] if not is_number(field)]
        has_spaces_too = any(len(words) == len(_numbers(words)) > 1 for words in cells)
        if has_spaces_too or len(set(map(len, rows))) > 1:
            return _WHITE_SPACE  # the tabs only line the columns up
    return separator


def _decimal_mark(number: str) -> str | None:
    """Return the mark of decimals that a number proves, if any."""
    if _DECIMALS_OR_THOUSANDS.fullmatch(number):
        return None
    for thousands, decimal in (",.", ".,"):
        if _GROUPED_BY[thousands].fullmatch(number):
            return decimal
    return next((mark for mark in ".," if mark in number), None)


def _has_decimal_comma(path: Path, rows: Rows, separator: str | None) -> bool:
    numbers = [number for row in rows for number in _numbers(row)]
    proven = Counter(map(_decimal_mark, numbers))
    if proven[","] or proven["."]:
        return proven[","] > proven["."]
    # Spreadsheets write semicolons where a point marks thousands.
    for mark, name in [(",", "comma"), *[(".", "point")] * (separator == ";")]:
        if unclear := next((number for number in numbers if mark in number), None):
            raise HpcrateError(
                f'{path} has numbers like "{unclear}", where the {name} may mark decimals or '
                "thousands; save it with decimal points, and commas only between the columns"
            )
    return False


def _thousands_mark(rows: Rows, decimal_comma: bool) -> str | None:
    """Return the mark of thousands, if the columns that have it leave no doubt."""
    columns = [_numbers(list(column)) for column in zip(*rows, strict=True)]
    for mark in (" ", "." if decimal_comma else ","):
        marked = [column for column in columns if any(map(_GROUPED_BY[mark].fullmatch, column))]
        if marked and all(_is_grouped(column, mark) for column in marked):
            return mark
    return None


def _is_grouped(column: list[str], mark: str) -> bool:
    """Tell whether the mark surely groups thousands: not if it is a lone 1.234, or beside 2345."""
    first, *others = filter(_GROUPED_BY[mark].fullmatch, column)
    is_lone = not others and _DECIMALS_OR_THOUSANDS.fullmatch(first) and not first.endswith("000")
    if is_lone and any(map(_decimal_mark, column)):
        return False
    return not any(re.match(r"[-+]?\d{4}", number) for number in column)


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    decimal_comma: bool
    width: int
    thousands: str | None = None

    @classmethod
    def of(cls, path: Path, lines: list[str], least: int) -> "Dialect":
        """Choose the way of splitting that yields the most lines of at least so many numbers."""
        lines = lines[:: sum(map(len, lines)) // _SAMPLE_CHARACTERS + 1]
        rows_by_separator = {mark: _rows_of_numbers(lines, mark, least) for mark in _SEPARATORS}
        separator = _choose_separator(rows_by_separator)
        if not (rows := rows_by_separator[separator]):
            raise NoTableError
        width = mode(map(len, reversed(rows)))  # Later rows win a tie, since a preamble is first.
        rows = [row for row in rows if len(row) == width]
        decimal_comma = _has_decimal_comma(path, rows, separator)
        return cls(separator, decimal_comma, width, _thousands_mark(rows, decimal_comma))

    def split(self, line: str) -> list[str]:
        return split_fields(line, self.separator)

    def spelt_plainly(self, field: str) -> str:
        """Return a number as Python writes it. One in another style is left unreadable."""
        return self._with_decimal_points(self._ungrouped(field))

    def _ungrouped(self, field: str) -> str:
        if self.thousands and _GROUPED_BY[self.thousands].fullmatch(field):
            return field.replace(self.thousands, "")
        return field

    def _with_decimal_points(self, text: str) -> str:
        if self.decimal_comma:  # a point is then out of place, and must not pass
            text = text.replace(".", "?").replace(",", ".")
        return text.replace("D", "E").replace("d", "e")

    def parse(self, text: str, columns: list[int]) -> Floats:
        """Parse some columns of the lines from ``without_empty_lines``, or raise ValueError."""
        if _ROW_OF_TOTALS.search(text):
            raise ValueError("a row of totals")
        text, separator = _plain(text.removeprefix("\n")), self.separator
        if self.thousands or '"' in text or "'" in text:
            separator = ";"  # loadtxt is given the fields without quotes and marks of thousands
            rows = (map(self._ungrouped, self.split(line)) for line in text.split("\n"))
            text = "\n".join(map(separator.join, rows))
        text = self._with_decimal_points(text)
        # Every column has a field, so that a row of another length fails.
        row = [(str(i), "f8" if i in columns else "U1") for i in range(self.width)]
        table = np.loadtxt(text.split("\n"), row, delimiter=separator, ndmin=1)
        return np.column_stack([table[str(column)] for column in columns])
