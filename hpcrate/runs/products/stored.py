"""Reads a finished run's files back as arrays."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.errors import damaged, explaining_read_errors, missing_file
from hpcrate.files.marks import read_json
from hpcrate.runs.products import names
from hpcrate.runs.products.summary import FORMAT_VERSION


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / names.SUMMARY
    if not folder.exists():
        raise missing_file(folder)
    if not path.is_file():
        raise HpcrateError(f"{folder} has no {names.SUMMARY}; give the folder of a finished run")
    try:
        with explaining_read_errors(path):
            summary = read_json(path)
        is_newer = summary["format_version"] > FORMAT_VERSION
    except HpcrateError:
        raise
    except (KeyError, TypeError, ValueError):
        raise damaged(path, "is not the summary of a run") from None
    if is_newer:
        raise HpcrateError(f"{path} is from a newer hpcrate; upgrade")
    return dict(summary)


def read_maps(folder: Path) -> dict[str, Floats]:
    """As the file has them: an image by row and column, or HEALPix pixels in RING order."""
    path = folder / names.MAPS_FITS
    if not path.is_file():
        return {}
    from astropy.io import fits

    try:
        with fits.open(path, memmap=False) as file:
            return {
                hdu.name: np.array(hdu.data if hdu.is_image else hdu.data.field(0), np.float64)
                for hdu in file[1:]
            }
    except (OSError, TypeError, ValueError) as error:
        raise damaged(path, f"cannot be read ({error})") from None


def read_table(folder: Path, name: str) -> NDArray[np.void] | None:
    """An empty field is NaN. Whole numbers stay whole, since identities may need all 64 bits."""
    path = folder / name
    if not path.is_file():
        return None
    try:
        with explaining_read_errors(path), path.open(newline="", encoding="utf-8") as file:
            titles, *rows = csv.reader(file)
        columns = [_as_column([row[place] for row in rows]) for place in range(len(titles))]
    except (IndexError, ValueError, csv.Error) as error:
        raise damaged(path, f"cannot be read ({error})") from None
    table = np.empty(
        len(rows), [(title, own.dtype) for title, own in zip(titles, columns, strict=True)]
    )
    for title, column in zip(titles, columns, strict=True):
        table[title] = column
    return table


def _as_column(fields: list[str]) -> NDArray[Any]:
    if fields and all(field.removeprefix("-").isdecimal() for field in fields):
        return np.array(
            [int(field) for field in fields],
            np.uint64 if max(map(int, fields)) >= 2**63 else np.int64,
        )
    try:
        return np.array([float(field or "nan") for field in fields])
    except ValueError:
        return np.array(fields)
