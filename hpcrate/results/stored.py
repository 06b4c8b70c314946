"""Reads a finished run's files back."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import damaged, explaining_read_errors, missing_file
from hpcrate.files.text import read_json
from hpcrate.results import names
from hpcrate.results.contents import Contents, Maps, StoredFile
from hpcrate.results.migration import from_format_1
from hpcrate.results.summary import FORMAT_VERSION
from hpcrate.results.tables import Columns

NOT_A_SUMMARY = "is not the summary of a run"
_NOT_A_TABLE = "cannot be read as a table"
_BATCH = 10_000  # rows

Batch = dict[str, tuple[str, ...]]  # the fields of some rows, by their column's title
T = TypeVar("T")


def open_result(folder: Path) -> Contents:
    """Return a stored result in today's format. Only its summary is read at once."""
    path = folder / names.SUMMARY
    if not folder.exists():
        raise missing_file(folder)
    if not path.is_file():
        raise HpcrateError(f"{folder} has no {names.SUMMARY}; give the folder of a finished run")
    with explaining_damage(path, NOT_A_SUMMARY):
        summary = read_json(path)
        if summary["format_version"] > FORMAT_VERSION:
            raise HpcrateError(f"{path} is from a newer hpcrate; upgrade")
        contents = stored_contents(folder, summary)
        return from_format_1(contents) if summary["format_version"] == 1 else contents


def read_summary(folder: Path) -> dict[str, Any]:
    return open_result(folder).summary


def stored_contents(folder: Path, summary: dict[str, Any]) -> Contents:
    listed = summary.get("files") or {}
    present = [x for x in names.RUN.others if x in listed or (folder / x).is_file()]
    maps = StoredFile(folder / names.MAPS_FITS, partial(_read_maps, summary))
    kept = [names.TEMPLATE, *names.OF_PHOTONS]
    if (summary.get("host") or {}).get("profile") and names.HALO_CSV not in present:
        kept.append(names.HALO_PNG)  # Its release stored the host's shells only as this picture.
    return Contents(
        summary,
        {name: StoredFile(folder / name, read_table) for name in present if name.endswith(".csv")},
        maps if names.MAPS_FITS in present else None,
        kept={x: StoredFile(folder / x, Path.read_bytes) for x in present if x in kept},
    )


def _read_maps(summary: dict[str, Any], path: Path) -> Maps:
    from hpcrate.results.fits import read_layers  # Astropy is slow to import.

    try:
        return read_layers(path, summary)
    except (KeyError, OSError, TypeError, ValueError) as error:
        raise damaged(path, f"cannot be read ({error})") from None


def read_table(path: Path) -> Columns:
    """Return a CSV's columns. An empty field is NaN, and IDs keep all their 64 bits."""
    batches = list(map_batches(path, dict))
    fields = {x: tuple(field for batch in batches for field in batch[x]) for x in batches[0]}
    with explaining_damage(path, _NOT_A_TABLE):
        columns = {title: _as_column(cells) for title, cells in fields.items()}
        if parents := fields.get("parent"):
            is_text = columns["id"].dtype.kind == "U"
            ids = parents if is_text else [int(cell or 0) for cell in parents]
            kind = str if is_text else np.int64 if "-1" in parents else columns["id"].dtype
            columns["parent"] = np.ma.masked_array(np.array(ids, kind), [not x for x in parents])
        return columns


def map_batches(path: Path, function: Callable[[Batch], T]) -> Iterator[T]:
    """Yield the function of a CSV's rows, some at a time. A table without rows is one batch."""
    with explaining_damage(path, _NOT_A_TABLE), path.open(encoding="utf-8-sig", newline="") as file:
        reader = filter(None, csv.reader(file))
        (titles,) = islice(reader, 1)
        if not (rows := list(islice(reader, _BATCH))):
            yield function(dict.fromkeys(titles, ()))
        while rows:
            yield function(dict(zip(titles, zip(*rows, strict=True), strict=True)))
            rows = list(islice(reader, _BATCH))


def as_numbers(fields: tuple[str, ...]) -> Floats:
    return np.array([float(field or "nan") for field in fields])


def _as_column(fields: tuple[str, ...]) -> NDArray[Any]:
    if fields and all(field.removeprefix("-").isdecimal() for field in fields):
        whole = [int(field) for field in fields]
        return np.array(whole, np.uint64 if max(whole) >= 2**63 else np.int64)
    try:
        return as_numbers(fields)
    except ValueError:
        return np.array(fields)


@contextmanager
def explaining_damage(path: Path, cause: str) -> Iterator[None]:
    """Blame the file for a key that is missing, or a value of the wrong kind."""
    try:
        with explaining_read_errors(path):
            yield
    except HpcrateError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError, csv.Error):
        raise damaged(path, cause) from None
