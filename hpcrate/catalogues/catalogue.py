"""What every catalogue gives, and the conversions that its readers share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers
from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import separations
from hpcrate.files.text import listed
from hpcrate.parallel.world import World
from hpcrate.snapshots.source import Source

HELD = "the table of clumps"
_TESTED_OBJECTS = 30  # so many of the largest objects tell whether a catalogue fits the snapshot


@dataclass(frozen=True)
class Omitted:
    """This rank's rows of the file that are no objects."""

    ids: NDArray[Any]
    reason: str  # the words that follow "the object"


@dataclass(frozen=True)
class Catalogue:
    """Holds this rank's share of a halo finder's objects. The methods are collective.

    The shares follow each other in the catalogue's order, and may be empty. Values are in physical
    kpc and km/s, and what a format lacks is NaN.
    """

    world: World
    format: str
    files: list[Path]  # none, for a table in memory
    ids: NDArray[Any]
    positions: Floats
    particles: Floats  # of the types in use, where the format tells them apart
    vmax: Floats
    rmax: Floats
    scale_factor: float | None = None
    box: float | None = None
    group_positions: Floats | None = None  # of SUBFIND's groups, which --group then counts
    # The id of each object's top-level host, or -1 if it names no row; None if the format has none.
    parents: NDArray[Any] | None = None
    part_read: float = 1.0  # less after a glance at a large catalogue
    omitted: Omitted | None = None

    @property
    def name(self) -> str:
        """Return what messages call the catalogue."""
        return str(self.files[0]) if self.files else HELD

    def scaled(self, kpc: float, km_s: float = 1, rmax_kpc: float | None = None) -> "Catalogue":
        """Convert from a file's units, given their sizes. That of rmax is ``kpc`` by default."""
        vmax, rmax = km_s * self.vmax, (rmax_kpc or kpc) * self.rmax
        box = self.box and kpc * self.box
        return replace(self.transformed(lambda x: kpc * x), vmax=vmax, rmax=rmax, box=box)

    def without(self, rows: Flags, reason: str) -> "Catalogue":
        """Leave out rows that are no objects of these particles, for a reason as in ``Omitted``."""
        names = ("ids", "positions", "particles", "vmax", "rmax", "parents")
        columns = {name: getattr(self, name) for name in names}
        kept = {name: column[~rows] for name, column in columns.items() if column is not None}
        return replace(self, omitted=Omitted(self.ids[rows], reason), **kept)

    def without_empty(self, types: tuple[int, ...]) -> "Catalogue":
        """Leave out the objects without particles, such as clumps of stars alone."""
        in_use = f"type {listed([str(number) for number in types])}"
        return self.without(self.particles == 0, f"has no particles of {in_use}")

    def count(self) -> int:
        """Return the number of objects in the whole catalogue, which a glance only estimates."""
        return round(self.world.sum(len(self.ids)) / self.part_read)

    def largest(self, among: Integers | None = None) -> "Catalogue":
        """Give every rank the largest objects of all, by their particles or else by Vmax."""
        world, rows = self.world, np.arange(len(self.ids)) if among is None else among
        has_particles = world.sum(np.count_nonzero(self.particles > 0))
        sizes = np.nan_to_num(self.particles if has_particles else self.vmax)
        rows = rows[np.argsort(-sizes[rows], kind="stable")[:_TESTED_OBJECTS]]
        best = np.argsort(-world.concatenate(sizes[rows]), kind="stable")[:_TESTED_OBJECTS]
        columns = self.ids, self.positions, self.particles, self.vmax, self.rmax
        ids, positions, particles, vmax, rmax = (world.concatenate(c[rows])[best] for c in columns)
        return Catalogue(World(), self.format, self.files, ids, positions, particles, vmax, rmax)

    def nearest(self, place: Floats, period: Floats | None) -> tuple[float, float]:
        """Return the distance from ``place`` to the nearest object, and that object's rmax."""
        distances = separations(self.positions, place, period)
        rows = np.flatnonzero(distances == self.world.min(distances.min(initial=np.inf)))
        return float(self.first(distances[rows])), float(self.first(self.rmax[rows]))

    def first(self, values: NDArray[Any]) -> Any:
        """Return the first of all ranks' values, or None if there are none."""
        return next(iter(self.world.concatenate(values[:1])), None)

    def moved(self, place: Floats, to: Floats) -> "Catalogue":
        """Return this catalogue with all that it lists at ``place`` moved."""
        return self.transformed(lambda x: np.where((x == place).all(axis=1, keepdims=True), to, x))

    def transformed(self, move: Callable[[Floats], Floats]) -> "Catalogue":
        """Apply a function to the positions of the objects and of the groups."""
        groups = None if self.group_positions is None else move(self.group_positions)
        return replace(self, positions=move(self.positions), group_positions=groups)

    def center_of(self, group: int) -> Floats:
        """Return the position of the halo that --group names."""
        if self.group_positions is not None:
            offset, groups = self.world.offset_and_total(len(self.group_positions))
            if group >= groups:
                raise HpcrateError(
                    f"{self.name} has {groups:,} groups, counted from 0, "
                    f"and so no --group {group}; choose a lower one"
                )
            numbers = offset + np.arange(len(self.group_positions))
            return self.first(self.group_positions[numbers == group])
        if self.omitted and self.first(self.omitted.ids[self.omitted.ids == group]) is not None:
            raise HpcrateError(
                f"{self.name}: the object of ID {group} {self.omitted.reason}; give --group "
                f"another ID, such as {self.first(self.ids)}"
            )
        wanted = str(group) if self.ids.dtype.kind == "U" else group
        if (center := self.first(self.positions[self.ids == wanted])) is None:
            raise HpcrateError(
                f"{self.name} has no object of ID {group}; give --group one of its IDs, such "
                f"as {self.first(self.ids)}"
            )
        return center


def require_units(path: Path, source: Source) -> None:
    if not source.has_units:
        raise HpcrateError(
            f"{path} is in physical units, but the snapshot gives none; add --length-unit and "
            "--mass-unit"
        )


def comoving_kpc(path: Path, source: Source, a: float | None, h: float | None) -> float:
    """Return one comoving kpc/h in physical kpc.

    The snapshot's scale factor is preferred, since it has more digits than a catalogue's.
    """
    require_units(path, source)
    header = source.header
    a = header.scale_factor.value if header.is_cosmological else a or 1
    return a / (h or hubble_of(source))


def hubble_of(source: Source) -> float:
    header = source.header
    return header.cosmology.hubble if header.cosmology else header.hubble.value


def count_in_use(total: Floats, baryons: dict[int, Floats], types: tuple[int, ...]) -> Floats:
    """Count each object's particles of ``types``, from its total and its baryons by type."""
    dark = (total - sum(baryons.values())) * bool({*types} - baryons.keys())
    return dark + sum(counts for t, counts in baryons.items() if t in types)


def unknown(count: int) -> Floats:
    return np.full(count, np.nan)
