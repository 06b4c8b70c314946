"""Reads SWIFT's own index: the rows of each top-level cell, and a box that holds its particles."""

from typing import NamedTuple

import h5py
import numpy as np

from hpcrate.base.arrays import Floats, Integers

# In cell widths. Without stated bounds, the search for neighbours only assures that a particle is
# not beyond the next cell.
_DRIFT = 1.0
# Of the box. The bounds are those before rounding, and the lossy filters keep 5 or 6 decimals.
_ROUNDING = 2.0**-22


class Cells(NamedTuple):
    """Lists the cells that hold particles, in the order of their rows, which they cover.

    A box is in file units. It may stick out of a periodic box, while the positions are wrapped.
    """

    firsts: Integers
    counts: Integers
    lows: Floats
    highs: Floats


def read_cells(
    file: h5py.File, particle_type: int, piece_counts: list[int], rounding: float
) -> Cells | None:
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
    except (KeyError, IndexError, TypeError, ValueError, OSError):
        return None
    order = np.argsort(firsts)
    edges = np.cumsum([0, *counts[held][order]])
    if edges[-1] != sum(piece_counts) or not np.array_equal(edges[:-1], firsts[order]):
        return None
    if not lows.shape == highs.shape == (len(order), 3) or not np.all(lows <= highs):
        return None
    margin = rounding + _ROUNDING * max(np.abs(lows).max(initial=0), np.abs(highs).max(initial=0))
    return Cells(edges[:-1], np.diff(edges), lows[order] - margin, highs[order] + margin)
