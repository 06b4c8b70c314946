"""Pulls in the faces that tree cells inherit from the outer boundary."""

from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import unknown_name
from hpcrate.base.space import Box

AUTO = "auto"
_FACES = ("x0", "y0", "z0", "x1", "y1", "z1")
_WORDS = (AUTO, "none", "all")
# In neighbour radii. Random points all but never leave a cell's face so far from its particle.
_EMPTY_REACH = 3


def name_faces(words: list[Any]) -> str:
    """A checked choice of faces, in its standard spelling."""
    names = [str(word).strip().lower() for word in words]
    if len(names) == 1 and names[0] in _WORDS:
        return names[0]
    for name in names or [""]:
        if name not in _FACES:
            known = sorted(_FACES) if len(names) > 1 else [*sorted(_FACES), *_WORDS]
            raise unknown_name("face", name, known)
    return ",".join(sorted(set(names)))


def trim_cells(
    cells: Floats, positions: Floats, root: Box, faces: str, radii: Floats | None = None
) -> Floats:
    """A copy of the (n, 6) cells, with each chosen face moved in until its particle is centred.

    ``auto`` chooses the faces that lie in empty space, as judged by the neighbour ``radii``. A
    cell with both faces chosen has no inner one to mirror, and shrinks to its radius.
    """
    trimmed, outer = cells.copy(), np.concatenate([root.lo, root.hi])
    for face, name in enumerate(_FACES):
        if faces not in (AUTO, "all") and name not in faces.split(","):
            continue
        opposite, outwards = (face + 3) % 6, -1 if face < 3 else 1
        rows = np.flatnonzero(cells[:, face] == outer[face])
        x = positions[rows, face % 3]
        gap, reach = np.abs(cells[rows, face] - x), np.abs(cells[rows, opposite] - x)
        spans = cells[rows, opposite] == outer[opposite]
        reach[spans] = np.inf if radii is None else radii[rows[spans]]
        moves = reach < gap
        if faces == AUTO:
            assert radii is not None
            moves &= gap > _EMPTY_REACH * radii[rows]
        trimmed[rows[moves], face] = (x + outwards * reach)[moves]
    return trimmed
