"""Reads particles that come from no file: a caller's own, or those drawn from a mock."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hpcrate.base.arrays import CHUNK, Floats, Integers
from hpcrate.base.space import nearest_image
from hpcrate.snapshots.formats.binary import Runs, batches
from hpcrate.snapshots.reader import DARK, STARS, UNITS, Chunks, Fact, Header

if TYPE_CHECKING:
    from hpcrate.mocks.samples import Realization

Family = dict[str, Floats]  # the arrays of one type, by quantity

_SAMPLED = 256  # rows on each rank
_FEWEST = 8  # twice as many points as fix an affine map
_ROUNDING = 1e-6  # of the largest coordinate; the caller may have worked in float32


@dataclass(frozen=True)
class Held:
    """Reads particles from memory. ``header`` counts all ranks', but rows are this rank's."""

    header: Header
    families: dict[int, Family]
    # The part of a file's dark mass that a caller has selected, while its other types stay whole.
    selected_share: float = 1.0

    @property
    def own_counts(self) -> dict[int, int]:
        return {t: len(family["positions"]) for t, family in self.families.items()}

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        values = self.families[particle_type].get(quantity)
        if values is not None:
            yield from (values[run] for runs in batches(rows, CHUNK) for run in runs)


def with_age(header: Header, age: float | None) -> Header:
    """Return the header with the time, in its units, of a run that has lasted ``age`` Gyr."""
    if age and header.time_unit:
        return replace(header, time=age / header.time_unit)
    return replace(header, time=0.0 if age == 0 else None)


def held_header(
    kind: str, families: dict[int, Family], sizes: dict[str, float | None], period: Floats | None
) -> Header:
    """Build the header of particles in memory.

    ``sizes`` gives the unit of each quantity. ``period`` is in kpc, if there are units.
    """
    origin = f"as the {kind} has it"
    length, mass, velocity = (Fact(sizes[quantity], origin) for quantity in UNITS)
    counts = {t: count for t, family in families.items() if (count := len(family["positions"]))}
    return replace(
        Header.plain(f"{kind} in memory", [], counts, "not known", None),
        length_unit=length,
        mass_unit=mass,
        velocity_unit=velocity,
        period=Fact(None if period is None else period / (length.value or 1), origin),
    )


@dataclass(frozen=True)
class Generated:
    """Draws particles from a distribution as they are asked for."""

    name: str
    realization: "Realization"

    @property
    def header(self) -> Header:
        sample, origin = self.realization, "generated"
        period, softenings = sample.distribution.period, {}
        counts, masses = {DARK: sample.count}, {DARK: sample.particle_mass}
        if sample.galaxy:
            counts[STARS], masses[STARS] = sample.star_count, sample.star_mass
            softenings[DARK] = Fact(sample.galaxy.softening, origin)
        return replace(
            Header.plain(f"{self.name} sample, seed {sample.seed}", [], counts, origin, 1.0),
            type_masses=masses,
            softenings=softenings,
            period=Fact(None if period is None else np.full(3, period), origin),
            time=0.0,
        )

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        for some in (run for runs in batches(rows, 1 << 20) for run in runs):
            if particle_type == STARS and quantity in ("positions", "velocities"):
                positions, velocities = self.realization.stars(some)
                yield positions if quantity == "positions" else velocities
            elif quantity == "positions":
                yield self.realization.positions(some)
            elif quantity == "velocities" and self.realization.motions:
                yield self.realization.velocities(some)


@dataclass(frozen=True)
class Motion:
    """Describes how a caller has moved its particles: from x to x ``matrix`` + ``shift``."""

    matrix: Floats | None  # None for a shift alone
    shift: Floats

    @classmethod
    def between(cls, old: Floats, new: Floats, period: Floats | None = None) -> "Motion | None":
        """Return the shift, in a box of that period, or the affine map; None if neither fits."""
        if len(old) < _FEWEST or not (np.isfinite(old).all() and np.isfinite(new).all()):
            return None
        steps = new - old
        misses = steps - steps[0] if period is None else nearest_image(steps - steps[0], period)
        if np.abs(misses).max() <= _ROUNDING * max(np.abs(old).max(), np.abs(new).max()):
            return cls(None, steps[0])
        offsets = old - old.mean(axis=0)
        matrix, _, rank, _ = np.linalg.lstsq(offsets, new - new.mean(axis=0), rcond=None)
        motion = cls(matrix, new.mean(axis=0) - old.mean(axis=0) @ matrix)
        tolerance = _ROUNDING * max(np.abs(old @ matrix).max(), np.abs(new).max())
        is_solid = rank == np.linalg.matrix_rank(matrix) == 3
        return motion if is_solid and np.abs(motion.move(old) - new).max() <= tolerance else None

    def move(self, points: Floats) -> Floats:
        moved = points if self.matrix is None else points @ self.matrix
        return moved + self.shift if self.shift.any() else moved

    def turn(self, vectors: Floats) -> Floats:
        """Apply the rotation or reflection, without the shift and the change of scale."""
        if self.matrix is None:
            return vectors
        return vectors @ (self.matrix / np.cbrt(abs(np.linalg.det(self.matrix))))


def sampled_rows(count: int) -> Integers:
    """Return a few rows, spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, _SAMPLED)).astype(np.int64)


def find_rows(vectors: Floats, wanted: Floats) -> Integers:
    """Return a row of ``vectors`` that equals each of a few wanted ones, or else -1."""
    if not len(wanted):
        return np.empty(0, np.int64)
    distinct, places = np.unique(_keys(wanted), return_inverse=True)
    keys, rows = _keys(vectors), np.full(len(distinct), -1)
    slots = np.searchsorted(distinct[:-1], keys)
    (matching,) = np.nonzero(distinct[slots] == keys)
    rows[slots[matching]] = matching
    return rows[places]


def _keys(vectors: Floats) -> Floats:
    """Give each vector one number, which a detour through float32 leaves as it is."""
    with np.errstate(all="ignore"):
        x, y, z = (axis.astype(np.float32).astype(np.float64) for axis in vectors.T)
        return x + np.pi * y + np.e * z
