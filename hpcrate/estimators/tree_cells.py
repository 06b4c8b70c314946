"""The Riemann sum over tree cells, which ``cells``, ``fiestas`` and ``kernel`` share.

The faces that cells inherit from the outer boundary are trimmed first.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers, chunks
from hpcrate.base.errors import unknown_name
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Box
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import UNIT_BALL, Elements, Estimate
from hpcrate.estimators.extent import Spacings
from hpcrate.estimators.method import Method
from hpcrate.kernels.tree import box_metric
from hpcrate.parallel.tessellation import Tessellation

OPTIONS = ("trim", "calibration")

_LARGEST_DISAGREEMENT = 0.05
_SIGMAS = 4

# From places among the region's particles, and their rows, to the uncorrected ρ and ρ² there.
Densities = Callable[[slice, slice | Integers], tuple[Floats, Floats]]

_THINNEST_SHAPE = 1e-3
_FAMILIES_AT_A_TIME = 4096

AUTO = "auto"
_FACES = ("x0", "y0", "z0", "x1", "y1", "z1")
_WORDS = (AUTO, "none", "all")
# In neighbour radii. Random points all but never leave a cell's face so far from its particle.
_EMPTY_REACH = 3


@dataclass(frozen=True)
class Cells:
    """The tree's boxes for the particles in the region."""

    field: DensityField
    root: Box
    faces: list[Floats]
    copies: NDArray[np.int32]
    metric: Floats | None  # of boxes shaped like the cells around, if asked for

    @classmethod
    def around(cls, field: DensityField, reporter: Reporter, with_metric: bool = False) -> "Cells":
        particles, space = field.particles, field.space
        root = space.bounds or particles.extent.at_least(Spacings.of(field).median())
        with reporter.stage("tree cells"):
            tiled = replace(space, radius=None).find_inside(particles.positions)
            tessellation = Tessellation.take_over(particles.world, [_unwrap(field, tiled)], root)
            shapes = FamilyShapes.of(tessellation, root) if with_metric else None
            columns: list[NDArray[Any]] = [*tessellation.faces, tessellation.copies]
            way_back = tessellation.way_back
            del tessellation  # from here on, each column is freed once it has moved
            # A sphere takes some cells of the cube around it.
            chosen = field.inside[tiled] if space.radius else slice(None)
            *faces, copies = (way_back.carry(columns.pop(0))[chosen] for _ in range(7))
            metric = None
            if shapes:
                metric = np.empty((3, field.count)).T
                for axis in range(3):
                    metric[:, axis] = way_back.carry(shapes.metric(axis))[chosen]
        return cls(field, root, faces, copies, metric)

    def estimate(self, method: Method, densities: Densities, reporter: Reporter) -> Estimate:
        field, trim, index = self.field, method.trim or AUTO, self.field.particles.index
        self._trim(trim)

        def elements() -> Iterator[Elements]:
            for places, rows in field.numbered_chunks():
                cells, copies = self._cells(places), self.copies[places]
                extent = cell_sides(cells)
                extent[copies > 1] /= np.cbrt(copies[copies > 1, None])
                volume = extent[:, 0] * extent[:, 1] * extent[:, 2]
                density, density2 = densities(places, rows)
                yield Elements(
                    position=(cells[:, :3] + cells[:, 3:]) / 2,
                    size=extent,
                    density=density / math.sqrt(method.correction),
                    rate=density2 * (volume / method.correction),
                    index=None if index is None else index[rows],
                    sharp=True,
                )

        rate = field.world.sum(sum((float(part.rate.sum()) for part in elements()), 0.0))
        return Estimate(
            count=field.count,
            chunks=elements(),
            density=field.density,
            systematic=_cell_bias(field, method, rate, reporter),
            details={"region": self.root.as_pairs(), "trim": trim, "correction": method.correction},
        )

    def _cells(self, places: slice) -> Floats:
        return np.array([face[places] for face in self.faces]).T

    def _trim(self, trim: str) -> None:
        field = self.field
        for places, rows in field.numbered_chunks():
            positions = field.space.unwrap(field.particles.positions[rows])
            radii = np.cbrt(field.volume(rows) / UNIT_BALL)
            trimmed = trim_cells(self._cells(places), positions, self.root, trim, radii)
            for face, values in zip(self.faces, trimmed.T, strict=True):
                face[places] = values


def _unwrap(field: DensityField, tiled: Flags) -> Floats:
    positions, done = np.empty((np.count_nonzero(tiled), 3)), 0
    for part in chunks(len(tiled)):
        some = field.space.unwrap(field.particles.positions[part])[tiled[part]]
        positions[done : done + len(some)] = some
        done += len(some)
    return positions


def _cell_bias(field: DensityField, method: Method, rate: float, reporter: Reporter) -> float:
    """Return the distance from the particle estimate, beyond its noise, as a share of Γ."""
    ratio, masses, squares = rate / field.rate, field.particles.masses, 0.0
    for rows in field.row_chunks():
        shares = masses[rows] * field.density[rows] / field.rate
        squares += float(shares @ shares)
    variance = method.estimator.relative_variance(method.k) * field.world.sum(squares)
    if abs(ratio - 1) > _LARGEST_DISAGREEMENT + _SIGMAS * math.sqrt(variance):
        reporter.warn(
            f"The {method.estimator.name} estimator gives {ratio:.3g} times what the particle "
            "estimator does. Tree cells mislead where they are long and thin, or reach into empty "
            "space: use the particle estimator or, if the particles end short of the region, fit "
            "--region to them or change --trim."
        )
    return math.sqrt(max((ratio - 1) ** 2 - variance, 0)) / ratio


def cell_sides(cells: Floats) -> Floats:
    """Return sides that are never 0, even between particles that differ in their last bit."""
    sides = cells[:, 3:] - cells[:, :3]
    flat = sides <= 0
    sides[flat] = np.maximum(1e-16 * np.abs(cells[:, 3:][flat]), 1e-100)
    return sides


@dataclass(frozen=True)
class FamilyShapes:
    """Boxes shaped like the geometric mean of each family's cells, which are trimmed for this."""

    metrics: Floats  # a row a family
    sizes: Integers

    @classmethod
    def of(cls, tessellation: Tessellation, root: Box) -> "FamilyShapes":
        firsts = tessellation.families
        sizes = np.diff(firsts, append=len(tessellation.positions))
        metrics = np.empty((len(firsts), 3))
        for part in chunks(len(firsts), _FAMILIES_AT_A_TIME):
            start = firsts[part.start]
            rows = slice(start, start + sizes[part].sum())
            cells = trim_cells(tessellation.cells(rows), tessellation.positions[rows], root, "all")
            logs = np.add.reduceat(np.log(cell_sides(cells)), firsts[part] - start)
            logs /= sizes[part, None]
            shapes = np.exp(logs - logs.max(axis=1, keepdims=True))
            metrics[part] = box_metric(np.maximum(shapes, _THINNEST_SHAPE))
        return cls(metrics, sizes)

    def metric(self, axes: int | slice = slice(None)) -> Floats:
        """Return the metric of each cell."""
        return np.repeat(self.metrics[:, axes], self.sizes, axis=0)


def name_faces(words: list[Any]) -> str:
    """Check a choice of faces, and return its standard spelling."""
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
    """Copy the (n, 6) cells, with each chosen face moved in until its particle is centred.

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
