"""Reads a spectrum, an instrument, a background or a catalogue: text, CSV, ECSV or FITS.

``wanted`` says in a refusal what the file should be. ``is_known`` tells the titles that the caller
looks for, which marks their line out among the comments.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.files.dialect import NoTableError, is_empty
from hpcrate.files.opening import damaged, explaining_read_errors, open_bytes, open_text
from hpcrate.files.table import ArrayTable, Table, comments_in, values_and_unit
from hpcrate.files.text_layout import Lines, TextLayout, hide_leading_hash

FITS_MAGIC = b"SIMPLE  ="


def read_small_table(path: Path, wanted: str, is_known: Callable[[str], bool]) -> Table:
    with explaining_read_errors(path):
        if is_fits(path):
            return read_fits(path, wanted).part()
        with open_text(path) as file:
            lines = dict(enumerate(file.read().split("\n"), 1))
    if is_ecsv(lines[1]):
        return read_ecsv(path, [*lines.values()], wanted)
    layout = checked_layout(path, lines, wanted, is_known, least=2)
    numbered = [str(place) for place in range(layout.dialect.width)]
    if not layout.titles and layout.dialect.split(lines[layout.start]) == numbered:
        layout = replace(layout, start=layout.start + 1)  # pandas' titles for unnamed columns
    table = layout.table(lines)
    return replace(table, columns=[one for one in table.columns if one.title or any(one.cells)])


def checked_layout(
    path: Path, lines: Lines, wanted: str, is_known: Callable[[str], bool], least: int
) -> TextLayout:
    """Find the layout of rows of at least so many numbers, and refuse a broken row above them."""
    try:
        layout = TextLayout.of(path, lines, is_known, least)
    except NoTableError:
        cause = f"is no table: it has no rows of {least} or more numbers"
        if any("\0" in line for line in lines.values()):
            cause = "is binary, and no table"
        elif all(map(is_empty, lines.values())):
            cause = (
                "has only comments, and no rows" if "".join(lines.values()).strip() else "is empty"
            )
        raise HpcrateError(f"{path} {cause}; give {wanted}") from None
    layout.check_preamble(is_known)
    return layout


def is_fits(path: Path) -> bool:
    with open_bytes(path) as file:
        return file.read(len(FITS_MAGIC)) == FITS_MAGIC


def is_ecsv(first_line: str) -> bool:
    return bool(re.match(r"#\s*%ECSV", first_line))


def read_ecsv(path: Path, lines: list[str], wanted: str) -> Table:
    from astropy import table as tables

    with reading_with_astropy(path, "ECSV"):
        table = tables.Table.read([*map(hide_leading_hash, lines)], format="ascii.ecsv")
    return _arrays(path, table, [column.unit for column in table.itercols()], wanted).part()


def read_fits(path: Path, wanted: str) -> ArrayTable:
    """Map the first table of the file, so that only the rows in use are read."""
    from astropy import table as tables
    from astropy.io import fits

    with reading_with_astropy(path, "FITS"), fits.open(path, character_as_bytes=True) as file:
        if (hdu := next((hdu for hdu in file if not hdu.is_image), None)) is None:
            raise HpcrateError(f"{path} is FITS, but has no whole table; give {wanted}")
        table = tables.Table.read(hdu, mask_invalid=False)
        units = [column.unit for column in hdu.columns]  # as written, legal or not
    return _arrays(path, table, units, wanted)


@contextmanager
def reading_with_astropy(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except HpcrateError:
        raise
    except Exception as error:  # astropy has no one class for a damaged file
        cause = str(error).partition("\n")[0]
        raise damaged(path, f"is a truncated or damaged {kind} file ({cause})") from None


def _arrays(path: Path, table: Any, units: list[Any], wanted: str) -> ArrayTable:
    if not len(table):
        raise HpcrateError(f"{path} has a table with no rows; give {wanted}")
    arrays = {}
    for title, unit in zip(table.colnames, units, strict=True):
        values, _ = values_and_unit(table[title])
        is_in_one_row = len(values) == 1 and values.size > 3
        arrays[title] = values.ravel() if is_in_one_row else values, str(unit or "")
    return ArrayTable(path, arrays, comments_in(table.meta))
