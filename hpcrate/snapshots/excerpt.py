"""Reads only the particles within a sphere, and checks all the others as they pass."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hpcrate.base.arrays import Floats, Integers, extent_of, repeated
from hpcrate.base.space import Sphere
from hpcrate.parallel.particles import Whole
from hpcrate.parallel.validation import (
    count_bad_masses,
    count_bad_positions,
    refuse_bad_masses,
    refuse_bad_positions,
)
from hpcrate.parallel.world import World
from hpcrate.snapshots.reader import rows_in_sphere, take_rows
from hpcrate.snapshots.source import Source, changed_while_read, checked_velocities, without_masses

_SAMPLE = 1 << 16  # positions, which show whether the particles fill their box


@dataclass(frozen=True)
class Excerpt:
    """Holds this rank's share of an excerpt. The methods are collective."""

    source: Source  # with its header checked against the particles
    rows: Integers  # among those of this rank's slice
    first_row: int  # of that slice, among all
    positions: Floats
    masses: Floats
    whole: Whole

    @classmethod
    def read(cls, world: World, source: Source, sphere: Sphere) -> "Excerpt":
        return cls.read_many(world, source, [sphere])[0]

    @classmethod
    def read_many(cls, world: World, source: Source, spheres: list[Sphere]) -> list["Excerpt"]:
        """Collect the particles of all these spheres in one pass."""
        census = _Census(stride=1 + source.count // _SAMPLE)
        with np.errstate(all="ignore"):  # what is no number is counted, and refused
            stream = census.watch_positions(source.stream("positions", world))
            rows, positions = _rows_in_any(stream, spheres, source.period)
        first_row, total = world.offset_and_total(census.positions)
        if total != source.count:
            raise changed_while_read()
        refuse_bad_positions(world, census.bad_positions, census.positions)

        masses = take_rows(census.watch_masses(source.stream("masses", world)), rows, ())
        if world.sum(census.masses) != total or masses is None:
            raise without_masses(source.types)
        refuse_bad_masses(world, census.bad_masses, census.masses)
        if source.common_mass is not None and len(masses):
            masses = repeated(masses[0], len(masses))

        mass, squares = world.sum([census.mass, census.squares])
        source = source.checked_against(
            world, census.lo, census.hi, np.concatenate(census.sample), census.mass
        )
        whole = Whole(spheres[0], float(mass), float(mass / squares * mass))
        union = cls(replace(source, window=spheres[0]), rows, first_row, positions, masses, whole)
        return [union] if len(spheres) == 1 else [union._within(sphere) for sphere in spheres]

    @classmethod
    def joined(cls, shares: list["Excerpt"]) -> "Excerpt":
        """Return all ranks' shares as the excerpt of one process. Not collective."""
        return replace(
            shares[0],
            rows=np.concatenate([share.first_row + share.rows for share in shares]),
            first_row=0,
            positions=np.concatenate([share.positions for share in shares]),
            masses=np.concatenate([share.masses for share in shares]),
        )

    def narrowed(self, radius: float) -> "Excerpt":
        return self._within(Sphere(self.whole.window.center, radius))

    def _within(self, sphere: Sphere) -> "Excerpt":
        kept = sphere.rows_within(self.positions, self.source.period)
        return Excerpt(
            replace(self.source, window=sphere),
            self.rows[kept],
            self.first_row,
            self.positions[kept],
            self.masses[kept],
            replace(self.whole, window=sphere),
        )

    def velocities(self, world: World, purpose: str) -> Floats:
        self.source.check_velocity_unit()
        found = take_rows(self.source.stream("velocities", world), self.rows, (3,))
        return checked_velocities(world, found, purpose)


def _rows_in_any(
    chunks: Iterator[Floats], spheres: list[Sphere], period: Floats | None
) -> tuple[Integers, Floats]:
    if len(spheres) == 1:
        return rows_in_sphere(chunks, spheres[0], period)
    rows, positions, done = [np.empty(0, np.int64)], [np.empty((0, 3))], 0
    for chunk in chunks:
        within = np.unique(np.concatenate([x.rows_within(chunk, period) for x in spheres]))
        rows.append(done + within)
        positions.append(chunk[within])
        done += len(chunk)
    return np.concatenate(rows), np.concatenate(positions)


@dataclass
class _Census:
    """Of all that passes."""

    stride: int
    positions: int = 0
    bad_positions: int = 0
    lo: Floats = field(default_factory=lambda: np.full(3, np.inf))
    hi: Floats = field(default_factory=lambda: np.full(3, -np.inf))
    sample: list[Floats] = field(default_factory=lambda: [np.empty((0, 3))])
    masses: int = 0
    bad_masses: int = 0
    mass: float = 0.0
    squares: float = 0.0

    def watch_positions(self, chunks: Iterator[Floats]) -> Iterator[Floats]:
        for chunk in chunks:
            lo, hi = extent_of(chunk)
            self.lo, self.hi = np.minimum(self.lo, lo), np.maximum(self.hi, hi)
            self.positions += len(chunk)
            self.bad_positions += count_bad_positions(chunk, lo, hi)
            self.sample.append(chunk[:: self.stride].copy())
            yield chunk

    def watch_masses(self, chunks: Iterator[Floats]) -> Iterator[Floats]:
        for chunk in chunks:
            self.masses += len(chunk)
            self.bad_masses += count_bad_masses(chunk)
            if not self.bad_masses:
                self.mass += float(chunk.sum())
                self.squares += float(chunk @ chunk)
            yield chunk
