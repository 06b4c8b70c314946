"""Reads only the particles within a sphere, and checks all the others by the index's census."""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats, Integers, extent_of, repeated
from hpcrate.base.space import Sphere
from hpcrate.parallel.particles import Whole
from hpcrate.parallel.validation import (
    LARGEST_COORDINATE,
    count_bad_masses,
    count_bad_positions,
    refuse_bad_masses,
    refuse_bad_positions,
)
from hpcrate.parallel.world import World
from hpcrate.snapshots.header_checks import middles_of_parts
from hpcrate.snapshots.index import changed_while_read
from hpcrate.snapshots.source import Source, checked_velocities, without_masses

_MORE_ROOM = 1.5
_TRIES = 3  # An index may be found false, and then another type's be lacking.


@dataclass(frozen=True)
class Excerpt:
    """Holds this rank's share of an excerpt. The methods are collective."""

    source: Source  # with its header checked against the particles
    rows: Integers  # ascending, among the reader's particles of the types in use
    positions: Floats
    masses: Floats
    whole: Whole

    @classmethod
    def read_many(cls, world: World, source: Source, spheres: list[Sphere]) -> list["Excerpt"]:
        """Collect the particles of all these spheres in one pass."""
        rows, positions, _ = source.find(world, spheres)
        union = cls.of(world, source, spheres[0], rows, positions)
        return [union.within(sphere) for sphere in spheres]

    @classmethod
    def of(
        cls, world: World, source: Source, window: Sphere, rows: Integers, positions: Floats
    ) -> "Excerpt":
        """Add the masses, and refuse what a run on all the particles would."""
        lo, hi, sample = _checked_spread(world, source)
        mass, squares = _checked_weights(world, source)
        checked = replace(source.checked_against(world, lo, hi, sample, mass), window=window)
        whole = Whole(window, mass, mass / squares * mass)
        return cls(checked, rows, positions, _masses_of(source, rows), whole)

    @classmethod
    def joined(cls, shares: list["Excerpt"]) -> "Excerpt":
        """Return shares of one excerpt as a single one. Not collective."""
        rows = np.concatenate([share.rows for share in shares])
        order = np.argsort(rows, kind="stable")
        return replace(
            shares[0],
            rows=rows[order],
            positions=np.concatenate([share.positions for share in shares])[order],
            masses=np.concatenate([share.masses for share in shares])[order],
        )

    def narrowed(self, radius: float) -> "Excerpt":
        return self.within(Sphere(self.whole.window.center, radius))

    def within(self, sphere: Sphere) -> "Excerpt":
        kept = sphere.rows_within(self.positions, self.source.period)
        chosen = slice(None) if len(kept) == len(self.rows) else kept  # which spares a copy
        is_even = self.source.common_mass is not None
        return Excerpt(
            replace(self.source, window=sphere),
            self.rows[chosen],
            self.positions[chosen],
            _masses_of(self.source, kept) if is_even else self.masses[chosen],
            replace(self.whole, window=sphere),
        )

    def velocities(self, world: World, purpose: str) -> Floats:
        self.source.check_velocity_unit()
        return checked_velocities(world, self.source.take("velocities", self.rows), purpose)


class GrowingSphere:
    """Reads ever wider spheres around one centre, and each block only once.

    For that it holds on to what the blocks have out to the radius ``room``.
    """

    def __init__(self, source: Source, center: Floats, room: float) -> None:
        self._source, self._room = source, Sphere(center, room)
        self._held: Excerpt | None = None
        self._done = Sphere(center, 0)  # within which every particle is held

    def read(self, world: World, radius: float) -> Excerpt:
        """Collective."""
        source, sphere = self._source, Sphere(self._room.center, radius)
        if radius > self._room.radius:
            self._held, self._room = None, Sphere(sphere.center, _MORE_ROOM * radius)
        for _ in range(_TRIES):
            if self._held and radius <= self._done.radius:
                break
            done = self._done if self._held else None
            rows, positions, are_all = source.find(world, [sphere], self._room, done)
            self._done = self._room if all(are_all) else sphere
            if any(are_all) and not all(are_all):  # By now each type has an index.
                self._held = None
            elif self._held is None or all(are_all):
                self._held = Excerpt.of(world, source, self._room, rows, positions)
            else:
                masses = _masses_of(source, rows)
                new = replace(self._held, rows=rows, positions=positions, masses=masses)
                self._held = Excerpt.joined([self._held, new])
        if self._held is None:
            raise changed_while_read()
        return self._held.within(sphere)


def _masses_of(source: Source, rows: Integers) -> Floats:
    if (mass := source.common_mass) is not None:
        return repeated(mass * (source.header.mass_unit.value or 1), len(rows))
    if (masses := source.take("masses", rows)) is None:
        raise without_masses(source.types)
    return masses


def _checked_spread(world: World, source: Source) -> tuple[Floats, Floats, Floats]:
    """Return the particles' bounds, and a point for each part of the box that holds some."""
    spreads = [source.index.spread(world, t) for t in source.types]
    unit, period = source.header.length_unit.value or 1, source.period
    with np.errstate(over="ignore"):
        lo = unit * np.min([x.lo for x in spreads], axis=0)
        hi = unit * np.max([x.hi for x in spreads], axis=0)
    if any(x.bad for x in spreads) or not np.abs([lo, hi]).max() < LARGEST_COORDINATE:
        bad = sum(count_bad_positions(x, *extent_of(x)) for x in source.stream("positions", world))
        refuse_bad_positions(world, bad, sum(source.own_counts(world).values()))
    in_parts = np.sum([x.in_parts for x in spreads], axis=0)
    return lo, hi, np.empty((0, 3)) if period is None else middles_of_parts(in_parts, period)


def _checked_weights(world: World, source: Source) -> tuple[float, float]:
    """Return the sums of the masses and of their squares."""
    weights = [source.weights(world, t) for t in source.types]
    if sum(x.rows for x in weights) != source.count:
        raise without_masses(source.types)
    if count_bad_masses(np.ravel([(x.least, x.most) for x in weights])):
        bad = sum(map(count_bad_masses, source.stream("masses", world)))
        refuse_bad_masses(world, bad, sum(source.own_counts(world).values()))
    return sum(x.total for x in weights), sum(x.squares for x in weights)
