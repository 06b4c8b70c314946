"""Reads a snapshot as the user chose: which types, in what units, and in what box."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers, chunks, repeated
from hpcrate.base.errors import HpcrateError, NoHaloError
from hpcrate.base.fields import usable_path
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Sphere
from hpcrate.parallel.validation import LARGEST_COORDINATE, check_masses, check_positions
from hpcrate.parallel.world import World
from hpcrate.snapshots import choices, open_reader
from hpcrate.snapshots import header_checks as checks
from hpcrate.snapshots.cache import Cache
from hpcrate.snapshots.in_memory import Held
from hpcrate.snapshots.index import (
    BLOCK_ROWS,
    Index,
    MassCensus,
    Search,
    Sift,
    T,
    changed_while_read,
)
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.reader import (
    GAS,
    IDS,
    STARS,
    Chunks,
    Fact,
    Header,
    Reader,
    overlaps,
    runs_of,
)

_SHAPES = {"positions": (3,), "velocities": (3,)}
_FEWEST_CACHED = 1_000_000  # particles, below which a scan takes no time
_STRAY_SHARE = 0.001  # of a type that is left out may lack a mass, without changing a halo's
_CUTOUT = (
    "The file is the cut-out of one subhalo, so it lacks every satellite and all unbound matter. "
    "M200, R200, the rate and the boost are too low for the whole halo: for those, download the "
    "cut-out of its parent halo."
)


@dataclass(frozen=True)
class Source:
    """Reads each rank's slice. ``header`` is the reader's, with the user's choices put in."""

    reader: Reader
    header: Header
    types: tuple[int, ...]
    index: Index
    window: Sphere | None = None  # beyond which no particle is kept

    @classmethod
    def open(
        cls,
        path: Path,
        settings: ReadSettings,
        reporter: Reporter | None = None,
        glance: bool = False,
    ) -> "Source":
        opened_at = time.time_ns()
        reader = open_reader(usable_path(path), settings.columns, glance, reporter)
        header, cache = reader.header, None
        if header.counted and sum(header.counts.values()) >= _FEWEST_CACHED:
            reading = header.format, header.counts, header.period.value, settings.columns
            cache = Cache(header.files, repr(reading), opened_at)
        return cls.choose(reader, settings, cache)

    @classmethod
    def choose(cls, reader: Reader, settings: ReadSettings, cache: Cache | None = None) -> "Source":
        cache = cache or Cache()
        header, types = choices.apply(reader, cache, settings)
        index = Index(reader, cache, header.period is reader.header.period)
        return cls(reader, header, types, index)

    @property
    def count(self) -> int:
        return sum(self.header.counts.get(t, 0) for t in self.types)

    @property
    def common_mass(self) -> float | None:
        """Return the particles' mass in file units, if the header says that all have the same."""
        header = self.header
        if not all(t in header.type_masses for t in self.types):
            return None
        table = {header.type_masses[t] / header.kept_shares.get(t, 1) for t in self.types}
        return table.pop() if len(table) == 1 else None

    @property
    def has_units(self) -> bool:
        return self.header.length_unit.value is not None

    @property
    def has_velocity_unit(self) -> bool:
        return self.has_units and self.header.velocity_unit.value is not None

    @property
    def period(self) -> Floats | None:
        """Return the box's sides, in kpc if the file has units."""
        period = self.header.period.value
        return None if period is None else period * (self.header.length_unit.value or 1)

    @property
    def file_length_unit(self) -> float:
        """Return the length unit of the simulation's files in kpc, or 1 if there are no units."""
        return self.header.length_unit_on_disk or self.header.length_unit.value or 1

    @property
    def types_left_out(self) -> list[int]:
        return [t for t in self.header.counts if t not in self.types]

    @property
    def softening(self) -> Fact[float] | None:
        """Return the least Plummer softening of the types in use, in kpc if there are units."""
        if (least := self.header.least_softening(self.types)) is None:
            return None
        return Fact(least.value * (self.header.length_unit.value or 1), least.origin)

    @property
    def critical_density(self) -> float | None:
        return self.header.critical_density

    @property
    def warnings(self) -> list[str]:
        return choices.warnings_of(self.reader, self.header, self.types)

    @property
    def halo_warnings(self) -> list[str]:
        """Return the warnings that concern only a run that measures a halo."""
        cutout = _CUTOUT if self.header.is_subhalo_cutout else None
        return [warning for warning in (self.header.gas_warning, cutout) if warning]

    def check(self) -> None:
        """Raise unless this can be read."""
        choices.check(self.header, self.types)

    def load(self, world: World) -> tuple["Source", Floats, Floats]:
        """Read this rank's positions and masses. Collective, like the methods below.

        Return first this source with its header checked against the particles.
        """
        positions = self._read("positions", world)
        if positions is None:
            raise changed_while_read()
        lo, hi = check_positions(world, positions)
        masses: Floats | None
        if (mass := self.common_mass) is not None:
            masses = repeated(mass * (self.header.mass_unit.value or 1), len(positions))
        elif (masses := self._read("masses", world)) is None:
            raise without_masses(self.types)
        check_masses(world, masses)
        (lo, hi), total = world.span(lo, hi), float(world.sum(masses.sum()))
        return self.checked_against(world, lo, hi, positions, total), positions, masses

    def checked_against(
        self, world: World, lo: Floats, hi: Floats, sample: Floats, mass: float
    ) -> "Source":
        """Return this source with its box, softening and mass checked against the particles.

        The bounds and the mass are those of all; each rank gives a sample of the positions.
        """

        def left_out(only: int | None = None) -> float:
            types = [t for t in self.types_left_out if only in (None, t)]
            return sum(self.mass_of_type(world, t) for t in types)

        unit = self.header.length_unit.value or 1
        header = checks.confirm_box(self.header, lo / unit, hi / unit)
        header = checks.confirm_softening(header, self.types, float((hi - lo).max()) / unit)
        period, is_filled = replace(self, header=header).period, False
        if period is not None and checks.expected_mass(header):
            is_filled = checks.fills_box(world, sample, period)
            header = checks.confirm_mean_density(
                header, mass, (hi - lo) / period, is_filled, left_out
            )
        return replace(self, header=checks.weigh_absent_gas(header, mass, is_filled, left_out))

    def weights(self, world: World, particle_type: int) -> MassCensus:
        """Describe all masses of a type, in physical units."""
        found, unit = self.index.weights(world, particle_type), self._unit("masses", particle_type)
        least, most, total = (unit * x for x in (found.least, found.most, found.total))
        return found._replace(
            least=least, most=most, total=total, squares=found.squares * unit * unit
        )

    def mass_of_type(self, world: World, particle_type: int) -> float:
        mass = self.weights(world, particle_type).total
        # It is held against the mass in use, of which a caller may have selected a part.
        return mass * self.reader.selected_share if isinstance(self.reader, Held) else mass

    def own_counts(self, world: World) -> dict[int, int]:
        """Count this rank's particles of each type in use, in the order in which they are read."""
        return {
            self.types[n]: rows.stop - rows.start for n, rows in overlaps(*self._local_rows(world))
        }

    def check_left_out_masses(self, world: World) -> None:
        """Raise unless the types that are left out can be weighed, as a halo's mass needs."""
        for particle_type in self.types_left_out:
            if particle_type in self.header.type_masses:
                continue
            may_be_tracers = particle_type not in (GAS, STARS)
            found, count = self.weights(world, particle_type), self.header.counts[particle_type]
            lacking = count - found.positive - found.zero * may_be_tracers
            if lacking > _STRAY_SHARE * count:
                raise NoHaloError(
                    f"the masses of {lacking:,} of the {count:,} particles of type {particle_type} "
                    "are missing, 0 or NaN, and a halo's mass counts every type; add their masses, "
                    "or remove that type from the snapshot"
                )

    def read_velocities(self, world: World) -> Floats | None:
        self.check_velocity_unit()
        return self._read_optional("velocities", world)

    def rough_velocities(
        self, world: World, rows: Integers | None = None
    ) -> NDArray[np.float32] | None:
        """Read this rank's velocities, or those of some rows, in half the memory and unchecked."""
        with np.errstate(over="ignore"):
            if rows is not None:
                found = self.take("velocities", rows)
                values = None if found is None else found.astype(np.float32)
            else:
                values = self._read("velocities", world, np.float32)
        return None if world.sum(int(values is None)) else values

    def check_velocity_unit(self) -> None:
        choices.check_resolved(self.header, "velocities", self.header.velocity_unit)

    def require_velocities(self, world: World, purpose: str) -> Floats:
        return checked_velocities(world, self.read_velocities(world), purpose)

    def read_pericenters(self, world: World) -> Floats | None:
        return self._read_optional("pericenters", world)

    def stream_ids(self, world: World) -> Iterator[Integers]:
        """Yield this rank's IDs, if there are any. Those from 2⁶³ on wrap. Not collective."""
        for chunk, _ in self._raw_chunks(IDS, world):
            if chunk.dtype.kind in "iu":
                yield chunk.astype(np.int64)

    def read_ids(self, world: World) -> NDArray[np.integer] | None:
        ids = np.concatenate([np.empty(0, np.int64), *self.stream_ids(world)])
        count, wrapped = world.sum([len(ids), int(np.count_nonzero(ids < 0))])
        if count != self.count:
            return None
        return ids.view(np.uint64) if wrapped else ids

    def read_as_they_are(self, world: World) -> tuple[Floats | None, Floats | None, Floats | None]:
        """Read positions, masses and velocities unchecked, with None for what the file lacks."""
        positions, masses, velocities = self._read_window(
            world, "positions", "masses", "velocities"
        )
        return positions, masses, velocities

    def read_left_out(self, world: World, particle_type: int) -> tuple[Floats, Floats]:
        """Read this rank's positions and masses of an unused type, less any that are not finite."""
        other = replace(self, types=(particle_type,))
        positions, masses = other._read_window(world, "positions", "masses")
        if positions is None or masses is None:
            return np.empty((0, 3)), np.empty(0)
        sound = (
            (np.abs(positions) < LARGEST_COORDINATE).all(axis=1) & (masses > 0) & (masses < np.inf)
        )
        return (positions, masses) if sound.all() else (positions[sound], masses[sound])

    def find(
        self,
        world: World,
        spheres: list[Sphere],
        room: Sphere | None = None,
        done: Sphere | None = None,
    ) -> tuple[Integers, Floats, list[bool]]:
        """Return this rank's share of the rows and positions within any of the spheres.

        With ``room``, all that their blocks have within that is kept, and the blocks of ``done``
        are left out. Return too whether each type was read whole instead.
        """
        kept = [room] if room else spheres

        def sift(rows: Integers, positions: Floats) -> tuple[Integers, Floats]:
            within, *more = (sphere.rows_within(positions, self.period) for sphere in kept)
            within = np.unique(np.concatenate([within, *more])) if more else within
            return rows[within], positions[within]

        found, are_all = self.sift(world, spheres, sift, room, done)
        rows = np.concatenate([np.empty(0, np.int64), *(x for x, _ in found)])
        return rows, np.concatenate([np.empty((0, 3)), *(x for _, x in found)]), are_all

    def sift(
        self,
        world: World,
        spheres: list[Sphere],
        sift: Sift[T],
        room: Sphere | None = None,
        done: Sphere | None = None,
    ) -> tuple[list[T], list[bool]]:
        """Do ``Index.collect`` for all types in use, in physical units."""
        unit, first = self.header.length_unit.value or 1, 0
        found: list[T] = []
        are_all: list[bool] = []
        wanted, skipped, kept = (
            np.reshape([(*x.center, x.radius) for x in some], (-1, 4)) / unit
            for some in (spheres, [done] if done else [], [room] if room else spheres)
        )
        search = Search(
            wanted, skipped, kept, np.zeros(3) if self.period is None else self.period / unit
        )

        def convert(rows: Integers, positions: Floats) -> T:
            with np.errstate(all="ignore"):  # What is no number is counted, and refused.
                return sift(first + rows, np.multiply(positions, unit, out=positions))

        for particle_type, count in zip(self.types, self._local_rows(world)[1], strict=True):
            some, is_all = self.index.collect(world, particle_type, search, convert)
            found, are_all, first = found + some, [*are_all, is_all], first + count
        return found, are_all

    def take(self, quantity: str, rows: Integers) -> NDArray[Any] | None:
        """Read some ascending rows, or return None if the file lacks them. Not collective."""
        values = np.empty(
            (len(rows), *_SHAPES.get(quantity, ())), np.int64 if quantity == IDS else np.float64
        )
        first, filled = 0, 0
        for particle_type, count in zip(self.types, self._local_rows(World())[1], strict=True):
            own = rows[filled : np.searchsorted(rows, first + count)] - first
            runs, first, done = runs_of(own, BLOCK_ROWS // 4), first + count, 0
            starts, stops = np.array([(x.start, x.stop) for x in runs], np.int64).reshape(-1, 2).T
            # Each row's place among those that are read.
            places = own + (np.cumsum(stops - starts) - stops)[np.searchsorted(stops, own, "right")]
            for chunk in self._chunks_of(quantity, particle_type, runs) if runs else ():
                some = places[slice(*np.searchsorted(places, [done, done + len(chunk)]))] - done
                unit = self._unit(quantity, particle_type)
                _convert(chunk[some], unit, values[filled : filled + len(some)])
                done, filled = done + len(chunk), filled + len(some)
            if done != (stops - starts).sum():
                return None
        return values

    def numbers_of(self, world: World, rows: Integers) -> Integers:
        """Return the rows' numbers among the particles of all ranks."""
        if not isinstance(self.reader, Held):
            return rows
        return rows + world.offset_and_total(self._local_rows(world)[0].stop)[0]

    def _read_window(self, world: World, *quantities: str) -> list[Floats | None]:
        """Read a share of the particles in the window, or of all. The positions come first."""
        if self.window is None:
            return [self._read_optional(quantity, world) for quantity in quantities]
        rows, positions, _ = self.find(world, [self.window])
        others = [self.take(quantity, rows) for quantity in quantities[1:]]
        lacking = world.sum([int(values is None) for values in others])
        return [positions, *(None if n else x for x, n in zip(others, lacking, strict=True))]

    def _local_rows(self, world: World) -> tuple[slice, list[int]]:
        """Return this rank's rows among the reader's particles, and the count of each type."""
        if isinstance(self.reader, Held):
            counts = [self.reader.own_counts.get(t, 0) for t in self.types]
            return slice(0, sum(counts)), counts
        return world.share(self.count), [self.header.counts[t] for t in self.types]

    def _read_optional(self, quantity: str, world: World) -> Floats | None:
        values = self._read(quantity, world)
        return None if world.sum(int(values is None)) else values

    def _read(self, quantity: str, world: World, dtype: type = np.float64) -> NDArray[Any] | None:
        rows, _ = self._local_rows(world)
        values, filled = np.empty((rows.stop - rows.start, *_SHAPES.get(quantity, ())), dtype), 0
        for chunk, factor in self._raw_chunks(quantity, world):
            _convert(chunk, factor, values[filled : filled + len(chunk)])
            filled += len(chunk)
        return values if filled == len(values) else None

    def stream(self, quantity: str, world: World) -> Iterator[Floats]:
        """Yield this rank's slice in physical units, a chunk at a time. Not collective."""
        for chunk, factor in self._raw_chunks(quantity, world):
            for part in chunks(len(chunk)):
                values = np.empty((part.stop - part.start, *_SHAPES.get(quantity, ())))
                _convert(chunk[part], factor, values)
                yield values

    def _raw_chunks(self, quantity: str, world: World) -> Iterator[tuple[NDArray[Any], float]]:
        """Yield this rank's chunks as the file stores them, each with its unit."""
        for part, rows in overlaps(*self._local_rows(world)):
            for chunk in self._chunks_of(quantity, self.types[part], [rows]):
                yield chunk, self._unit(quantity, self.types[part])

    def _chunks_of(self, quantity: str, particle_type: int, runs: list[slice]) -> Chunks:
        header = self.header
        if quantity == "masses" and particle_type in header.type_masses:
            yield repeated(header.type_masses[particle_type], sum(x.stop - x.start for x in runs))
        else:
            yield from self.index.read(quantity, particle_type, runs)

    def _unit(self, quantity: str, particle_type: int) -> float:
        header = self.header
        if quantity == "masses":
            return (header.mass_unit.value or 1) / header.kept_shares.get(particle_type, 1)
        units = {"positions": header.length_unit.value, "velocities": header.velocity_unit.value}
        return units.get(quantity) or 1


def _convert(chunk: NDArray[Any], factor: float, target: Floats) -> None:
    # What does not fit a float64 is counted and refused afterwards.
    with np.errstate(all="ignore"):
        target[...] = chunk.reshape(target.shape)
        if factor != 1:
            target *= factor


def without_masses(types: tuple[int, ...]) -> HpcrateError:
    return HpcrateError(
        "the snapshot gives no masses, in its header or in a dataset, for some of the "
        f"types {list(types)}; add them, or choose other --types"
    )


def checked_velocities(world: World, velocities: Floats | None, purpose: str) -> Floats:
    if world.sum(int(velocities is None)) or velocities is None:
        raise HpcrateError(
            f"{purpose} needs velocities, and this snapshot has none; give one that has "
            "(a table's columns are vx, vy and vz)"
        )
    if count := world.sum(np.count_nonzero(~(np.abs(velocities) < 1e30).all(axis=1))):
        raise HpcrateError(f"the velocity of {count:,} particles is NaN or infinite; remove them")
    return velocities
