"""Tables for the terminal, and JSON and CSV files."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcrate.base.errors import beyond_float64


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def format_point(point: Iterable[float]) -> str:
    """As --center and --observer take it."""
    values = list(point)
    rounding = 1e-12 * max(map(abs, values))
    return " ".join(f"{x:.8g}" if abs(x) > rounding else "0" for x in values)


def format_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The first column is set to the left, the others to the right."""
    first, *widths = (max(map(len, cells)) for cells in zip(header, *rows, strict=True))
    lines = [
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for label, *cells in (header, *rows)
    ]
    return "\n".join([title, *lines])


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    try:
        text = json.dumps(content, indent=2, allow_nan=False)
    except ValueError:
        raise beyond_float64() from None
    path.write_text(text + "\n")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)


def reads_as_formula(text: str) -> bool:
    """To a spreadsheet."""
    return text.lstrip().startswith(("=", "+", "-", "@"))


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.replace("\r", "\\r")  # which the writer would not quote, and so end the row
    return f"'{text}" if reads_as_formula(text) else text
