"""Reads a list of particle IDs: text with one on each line, or a NumPy file."""

from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Integers
from hpcrate.base.errors import HpcrateError, abridged
from hpcrate.files.opening import explaining_read_errors, open_text

_WANTED = "give one whole particle ID on each line, or a .npy file of integers"
_EXACT_IN_FLOATS = 2**53


def read_id_list(path: Path) -> Integers:
    """Return the distinct IDs in order. Those from 2⁶³ on wrap around, as a snapshot's do."""
    with explaining_read_errors(path):
        ids = _from_numpy(path) if path.suffix.lower() == ".npy" else _from_text(path)
    if not len(ids):
        raise HpcrateError(f"{path} lists no IDs; {_WANTED}")
    return np.unique(ids.astype(np.int64))


def _from_numpy(path: Path) -> NDArray[np.integer]:
    try:
        ids = np.atleast_1d(np.load(path).squeeze())
    except (ValueError, EOFError, AttributeError):
        raise HpcrateError(f"{path} is no NumPy array of numbers; {_WANTED}") from None
    if ids.ndim != 1 or ids.dtype.kind not in "iu":
        raise HpcrateError(f"{path} holds {ids.dtype} of shape {ids.shape}; {_WANTED}")
    return ids


def _from_text(path: Path) -> NDArray[np.integer]:
    with open_text(path) as file:
        rows = [row for line in file if (row := line.partition("#")[0].strip(" \t\r\n,"))]
    if rows and rows[0].strip("\"'")[:1].isalpha():  # a title
        rows = rows[1:]
    words = rows[0].replace(",", " ").split() if len(rows) == 1 else rows
    return np.fromiter((_whole(word, path) % 2**64 for word in words), np.uint64, len(words))


def _whole(word: str, path: Path) -> int:
    if word.isdecimal() and len(word) <= 20 and int(word) < 2**64:
        return int(word)
    with suppress(ArithmeticError):
        number = Decimal(word)  # as numpy.savetxt writes it by default
        if abs(number) < _EXACT_IN_FLOATS and number == int(number):
            return int(number)
    raise HpcrateError(f"{path} has {abridged(word)}, which is no exact ID; {_WANTED}")
