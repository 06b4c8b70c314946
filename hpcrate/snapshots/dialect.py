"""Works out from a text table's first lines how it is written, and parses its rows."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.errors import HpcrateError

_CELL_ERROR = r"(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"  # a spreadsheet's, after a #
_COMMENT = rf"(?:#(?!{_CELL_ERROR})|[%!]|//)"
_TOTALS = re.compile(r'\n[ "]*(?:grand total|total|sum|mean|average)\b', re.I)
_NUMBER = re.compile(r"[-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.I)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# With the line end before it, which lets the search skip ahead.
_EMPTY_LINE = re.compile(rf'\n(?:[^\S\n]|[,;|"\x1a])*(?:{_COMMENT}[^\n]*)?(?=\n)')
_SEPARATORS = (";", "|", "\t", None, ",")  # None is any white space


def is_empty(line: str) -> bool:
    return bool(_EMPTY_LINE.match(f"\n{line.rstrip()}\n"))


def without_empty_lines(text: str) -> str:
    """Each remaining line has a line end before it."""
    return _EMPTY_LINE.sub("", f"\n{text}\n")[:-1]


def _plain(text: str) -> str:
    text = re.sub(f"#{_CELL_ERROR}", "error", text)
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def _split(line: str, separator: str | None) -> list[str]:
    line = _plain(line).partition("#")[0].strip("\r\n")
    if separator is None:  # a unit in brackets belongs to the title before it
        fields = re.findall(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|\S+', line)
    else:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [field.strip().strip("\"'") for field in fields]


def _numbers(fields: list[str]) -> list[str]:
    return [field for field in fields if _NUMBER.fullmatch(field)]


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    decimal_comma: bool
    width: int

    @classmethod
    def of(cls, path: Path, lines: list[str], least: int = 3) -> "Dialect":
        """The way of splitting that yields the most lines of at least so many numbers."""
        lines = [line for line in lines if not is_empty(line) and len(line) < 100_000]

        def rows(separator: str | None) -> list[list[str]]:
            split = [_split(line, separator) for line in lines]
            if separator is None:  # in "1, 2, 3" the commas are the separators
                split = [row for row in split if not any(field.endswith(",") for field in row)]
            return [row for row in split if len(_numbers(row)) >= least]

        separator = max(_SEPARATORS, key=lambda candidate: len(rows(candidate)))
        if not (data := rows(separator)):
            raise HpcrateError(
                f"{path} is no snapshot that hpcrate knows: not HDF5, Gadget binary, Tipsy or "
                "NumPy, nor text with rows of three or more numbers; check that it is the right "
                "file, and whole (a run file must end in .toml)"
            )
        if separator == "\t" and len(rows(None)) == len(data) and len(set(map(len, data))) > 1:
            separator, data = None, rows(None)  # tabs that only line the columns up
        width = Counter(map(len, reversed(data))).most_common(1)[0][0]
        numbers = [number for row in data if len(row) == width for number in _numbers(row)]
        commas = [number for number in numbers if "," in number]
        decimal_comma = len(commas) > sum("." in number for number in numbers)
        if decimal_comma and all(map(_AMBIGUOUS.fullmatch, commas)):
            raise HpcrateError(
                f'{path} has numbers like "{commas[0]}", where the comma may mark decimals or '
                "thousands; save it with decimal points"
            )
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
        for separator in (self.separator, ",", None):
            fields = _split(line, separator)
            if len(fields) == self.width and not _numbers(fields):
                return fields
        return []

    def parse(self, text: str, columns: list[int]) -> Floats:
        """Some columns of the lines from ``without_empty_lines``. Raises ValueError."""
        if _TOTALS.search(text):
            raise ValueError("a row of totals")
        text, separator = _plain(text[1:]), self.separator
        if '"' in text or "'" in text:
            text, separator = "\n".join(";".join(self.split(x)) for x in text.split("\n")), ";"
        if self.decimal_comma:  # a point is then a mark of thousands, and must not pass
            text = text.replace(".", "?").replace(",", ".")
        text = text.replace("D", "E").replace("d", "e")
        # Every column has a field, so that a row of another length fails.
        row = [(str(i), "f8" if i in columns else "U1") for i in range(self.width)]
        table = np.loadtxt(text.split("\n"), row, delimiter=separator, ndmin=1)
        return np.column_stack([table[str(column)] for column in columns])
