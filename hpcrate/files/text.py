"""Formats numbers and tables for the terminal, and writes JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import chunks
from hpcrate.base.errors import beyond_float64

_LARGEST_JSON = 1 << 28  # characters; a user's file of any size may have the same name

_BATCH = 4096  # rows


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[str]) -> str:
    """Join items as a sentence would: a, b and c."""
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def format_range(value: float, low: float | None, high: float | None, unit: str = "") -> str:
    """Return a value with its range, in as many digits as it takes to tell the two ends apart."""
    if low is None or high is None:
        return f"{value:.4g} {unit}".rstrip()
    digits = 3
    if value > 0 and high > low:
        digits = min(max(2 + math.ceil(math.log10(value / (high - low))), 3), 7)
    low_text, text, high_text = (
        f"{number:#.{digits}g}".rstrip(".") for number in (low, value, high)
    )
    return f"{text} {unit}".rstrip() + f" (90% range {low_text} to {high_text})"


def format_point(point: Iterable[float]) -> str:
    """Format a point as --center and --observer take it."""
    values = list(point)
    rounding = 1e-12 * max(map(abs, values))
    return " ".join(f"{x:.8g}" if abs(x) > rounding else "0" for x in values)


def format_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Align the first column to the left, and the others to the right."""
    first, *widths = (max(map(len, cells)) for cells in zip(header, *rows, strict=True))
    lines = [
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for label, *cells in (header, *rows)
    ]
    return "\n".join([title, *lines])


def read_json(path: Path) -> Any:
    """Read a JSON file, or raise ValueError."""
    with path.open(encoding="utf-8-sig") as file:
        try:
            return json.loads(file.read(_LARGEST_JSON))
        except RecursionError:
            raise ValueError("nested too deeply") from None


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    try:
        text = json.dumps(content, indent=2, allow_nan=False)
    except ValueError:
        raise beyond_float64() from None
    path.write_text(text + "\n")


def csv_text(titles: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(titles)
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    titles = list(rows[0])
    write_text(path, csv_text(titles, ([row.get(title) for title in titles] for row in rows)))


def reads_as_formula(text: str) -> bool:
    """Tell whether a spreadsheet would run the text as a formula."""
    return text.lstrip().startswith(("=", "+", "-", "@"))


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.replace("\r", "\\r")  # which the writer would not quote, and so end the row
    return f"'{text}" if reads_as_formula(text) else text


def csv_batches(columns: Mapping[str, NDArray[Any]], exact: Collection[str]) -> Iterator[str]:
    """Yield CSV rows in batches, formatted by column, which is far faster than by row.

    NaN and masked values are left empty. Floats keep seven digits, or all in the ``exact`` columns.
    """
    for rows in chunks(len(next(iter(columns.values()))), _BATCH):
        fields = [_fields(x[rows], "" if name in exact else ".7") for name, x in columns.items()]
        yield "\n".join(map(",".join, zip(*fields, strict=True))) + "\n"


def _fields(column: NDArray[Any], float_format: str) -> list[str]:
    values, is_empty = np.ma.getdata(column), np.ma.getmaskarray(column)
    if values.dtype.kind == "f":
        is_empty = is_empty | np.isnan(values)
    given = values[~is_empty].tolist()
    if values.dtype.kind == "f":
        fields = list(map(float.__format__, given, repeat(float_format)))
    elif values.dtype.kind in "iu":
        fields = list(map(str, given))
    else:
        # csv quotes each distinct text, as the first of two fields so that an empty one stays bare.
        quoted = {x: csv_text([], [[str(x), ""]])[1:].removesuffix(",\n") for x in set(given)}
        fields = [quoted[text] for text in given]
    if len(fields) == len(values):
        return fields
    padded = np.full(len(values), "", object)
    padded[~is_empty] = fields
    return list(padded.tolist())
