"""Defines what every format gives, a header and chunks of rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.physics.cosmology import GYR, PLANCK_2018, Cosmology
from hpcrate.snapshots.formats.binary import Runs

T = TypeVar("T")
Chunks = Iterator[NDArray[Any]]

GAS, DARK, STARS = 0, 1, 4  # every format takes Gadget's numbers for its types
SPLINE, PLUMMER = KERNELS = "spline", "plummer"  # of the softening; a spline is any steeper one
IDS = "identities"  # the quantity that a reader gives as integers
UNITS = {"positions": "kpc", "masses": "Msun", "velocities": "km / s"}
OPEN = 1e30  # the period along an axis that has none
GIVEN = "given"  # the origin of what an option sets
STATED = "as the Snapshot has it"  # and of what a caller's field sets
_END_ROWS = 4096


@dataclass(frozen=True)
class Fact(Generic[T]):
    """Holds a value and where it came from, since a wrong guess here means a wrong paper."""

    value: T
    origin: str
    assumed: bool = False


@dataclass(frozen=True)
class Header:
    """Holds what a snapshot says of itself. Units are physical: a and h are already in them."""

    format: str
    files: list[Path]
    counts: dict[int, int]  # of each type that is present
    length_unit: Fact[float | None]  # kpc
    mass_unit: Fact[float | None]  # Msun
    velocity_unit: Fact[float | None]  # km/s
    scale_factor: Fact[float]
    hubble: Fact[float]
    period: Fact[Floats | None]  # in file units
    # In file units, for the types whose particles all weigh the same.
    type_masses: dict[int, float] = field(default_factory=dict)
    dark_types: tuple[int, ...] = (DARK,)
    softenings: dict[int, Fact[float]] = field(default_factory=dict)  # Plummer's, in file units
    softening_kernel: str = SPLINE
    cosmology: Cosmology | None = None
    is_cosmological: bool = False
    time: float | None = None  # of a run that is not cosmological, in length over velocity units
    stated_critical_density: float | None = None  # at the snapshot's time, in Msun / kpc³
    baryon_share: float | None = None  # Ω_b / Ω_m
    had_gas: bool | None = False  # the run did, even if there is none here; None if in doubt
    read_share: float = 1.0  # of the matter, in all types here; the rest is gas that is not
    gas_warning: str | None = None  # which concerns only a run that measures a halo
    is_subhalo_cutout: bool = False  # it holds only what is bound to one subhalo
    centered: bool = False  # the box is around the origin, not from it
    counted: bool = True  # otherwise the counts are lower limits
    length_unit_on_disk: float | None = None  # of particles that were converted as they were read
    has_masses: bool = True  # otherwise each particle weighs one mass unit
    # Where G = 1: the velocity unit over √(G M / L), for the physical units M and L.
    velocity_over_virial: float | None = None
    kept_shares: dict[int, float] = field(default_factory=dict)  # of the types that were thinned
    unusable_types: dict[int, str] = field(default_factory=dict)  # and the error for using one
    unresolved_units: dict[str, str] = field(default_factory=dict)  # by quantity, the unit's name
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def plain(
        cls, name: str, files: list[Path], counts: dict[int, int], origin: str, unit: float | None
    ) -> "Header":
        """Return a header with no epoch or box, and ``unit`` as the size of all three units."""
        size, one = Fact(unit, origin), Fact(1.0, origin)
        return cls(name, files, counts, size, size, size, one, one, Fact(None, origin))

    def warned(self, *warnings: str) -> "Header":
        return replace(self, warnings=[*self.warnings, *warnings])

    @property
    def cosmology_in_force(self) -> Cosmology:
        """Return the cosmology of a cosmological run that states one, and otherwise Planck's."""
        return (self.cosmology if self.is_cosmological else None) or PLANCK_2018

    @property
    def critical_density(self) -> float | None:
        """Return the critical density at the snapshot's time, or None without units."""
        if self.length_unit.value is None:
            return None
        computed = self.cosmology_in_force.critical_density(self.scale_factor.value)
        return self.stated_critical_density or computed

    def least_softening(self, types: tuple[int, ...]) -> Fact[float] | None:
        known = [fact for t, fact in self.softenings.items() if t in types]
        return min(known, key=lambda fact: fact.value, default=None)

    @property
    def time_unit(self) -> float | None:
        """Return the unit of ``time`` in Gyr, if it is known."""
        length, velocity = self.length_unit.value, self.velocity_unit.value
        return length / velocity / GYR if length and velocity else None

    @property
    def age(self) -> float | None:
        """Return for how many Gyr the particles have evolved, if that is known."""
        if self.is_cosmological:
            return self.cosmology_in_force.age(self.scale_factor.value)
        if self.time is None or not 0 <= self.time < math.inf:
            return None
        if self.time == 0:
            return 0.0
        return self.time * self.time_unit if self.time_unit else None


class Reader(Protocol):
    """Reads values in file units. It can be pickled, so one rank reads the headers for all."""

    @property
    def header(self) -> Header: ...

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        """Yield consecutive chunks of any number type, or none if the file lacks the quantity.

        The quantities are "positions", "velocities", "masses", "pericenters" and IDS, and in a
        table "types", which may be words.
        """


def ends_of(count: int) -> tuple[slice, slice]:
    """Return the first and the last rows. A zoom has its finest particles at one end."""
    return slice(0, min(count, _END_ROWS)), slice(max(count - _END_ROWS, 0), count)


def overlaps(rows: slice, counts: list[int]) -> Iterator[tuple[int, slice]]:
    """Split ``rows`` over consecutive parts; yield each part's number and the rows within it."""
    first = 0
    for part, count in enumerate(counts):
        start, stop = max(rows.start, first), min(rows.stop, first + count)
        if start < stop:
            yield part, slice(start - first, stop - first)
        first += count


def runs_of(rows: Integers, gap: int = 1) -> list[slice]:
    """Return runs that hold the ascending ``rows``. Rows up to ``gap`` apart share one."""
    starts = np.flatnonzero(np.diff(rows, prepend=-gap - 1) > gap)
    lasts = np.append(rows[starts[1:] - 1], rows[-1:])
    return [slice(*ends) for ends in zip(rows[starts].tolist(), (lasts + 1).tolist(), strict=True)]


def row_numbers(runs: list[slice]) -> Integers:
    return np.concatenate([np.empty(0, np.int64), *(np.arange(x.start, x.stop) for x in runs)])
