"""Reads SWIFT's own index: the rows of each top-level cell, and a box that holds its particles."""

import re
from typing import NamedTuple

import h5py
import numpy as np

from hpcrate.base.arrays import Floats, Integers

# In cell widths. Without stated bounds, the search for neighbours only assures that a particle is
# not beyond the next cell.
_DRIFT = 1.0
_PRECISION = 2.0**-22  # of single floats, twice over
_LOSSY = re.compile(r"DScale(?P<decimals>\d)|[FD]Mantissa(?P<bits>\d+)|(?i:none|)")


class SwiftCells(NamedTuple):
    """Lists the cells that hold particles, in the order of their rows, which they cover.

    A box is in file units. It may stick out of a periodic box, while the positions are wrapped.
    """

    firsts: Integers
    counts: Integers
    lows: Floats
    highs: Floats

    def hold(self, positions: Floats, period: Floats | None) -> bool:
        """Test the first rows, since a file that was shifted or sorted may have kept its cells."""
        own = np.searchsorted(self.firsts, np.arange(len(positions)), "right") - 1
        above = positions - self.lows[own]
        above = above if period is None else above % period
        return bool(np.all((above >= 0) & (above <= self.highs[own] - self.lows[own])))


def read_cells(file: h5py.File, particle_type: int, piece_counts: list[int]) -> SwiftCells | None:
    """Return a type's cells, or None if the file has none that fit the counts of its pieces."""

    def column(name: str) -> np.ndarray:
        return np.asarray(file[f"Cells/{name}/PartType{particle_type}"])

    try:
        counts = column("Counts").astype(np.int64)
        held = counts > 0
        firsts = column("OffsetsInFile" if "Cells/OffsetsInFile" in file else "Offsets")
        firsts = firsts.astype(np.int64)[held]
        if len(piece_counts) > 1:
            firsts += np.cumsum([0, *piece_counts])[column("Files")[held]]
        if "Cells/MinPositions" in file:
            lows, highs = column("MinPositions")[held], column("MaxPositions")[held]
        else:
            centres = np.asarray(file["Cells/Centres"])[held]
            reach = (0.5 + _DRIFT) * file["Cells/Meta-data"].attrs["size"]
            lows, highs = centres - reach, centres + reach
        absolute, relative = _rounding_of(file[f"PartType{particle_type}/Coordinates"])
        box = np.max(file["Header"].attrs["BoxSize"])
    except (KeyError, IndexError, TypeError, ValueError, OSError):
        return None
    order = np.argsort(firsts)
    edges = np.cumsum([0, *counts[held][order]])
    if edges[-1] != sum(piece_counts) or not np.array_equal(edges[:-1], firsts[order]):
        return None
    if not (lows.shape == highs.shape == (len(order), 3) and np.all(lows <= highs)):
        return None
    margin = absolute + relative * max(box, np.abs(lows).max(), np.abs(highs).max())
    return SwiftCells(edges[:-1], np.diff(edges), lows[order] - margin, highs[order] + margin)


def _rounding_of(positions: h5py.Dataset) -> tuple[float, float]:
    """Return the absolute and the relative error of stored positions, which the bounds predate."""
    name = positions.attrs.get("Lossy compression filter", "")
    if not (lossy := _LOSSY.fullmatch(name.decode() if isinstance(name, bytes) else name)):
        raise ValueError(name)
    decimals = lossy["decimals"] or positions.scaleoffset
    absolute = 0.0 if decimals is None else 10.0 ** -int(decimals)
    return absolute, max(_PRECISION, 2.0 ** -int(lossy["bits"] or 52))
