"""The interface that every snapshot format implements."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from hpcrate.arrays import Floats

T = TypeVar("T")


@dataclass(frozen=True)
class Fact(Generic[T]):
    """A value and where it came from, since a wrong guess here means a wrong paper."""

    value: T
    origin: str


@dataclass(frozen=True)
class Header:
    """What a snapshot says of itself. Units are physical: a and h are already in them."""

    format: str
    files: list[Path]
    counts: dict[int, int]  # of each type that is present
    type_masses: dict[int, float]  # in file units, for the types whose particles weigh the same
    dark_types: tuple[int, ...]
    length_unit: Fact[float | None]  # kpc
    mass_unit: Fact[float | None]  # Msun
    velocity_unit: Fact[float | None]  # km/s
    scale_factor: Fact[float]
    hubble: Fact[float]
    period: Fact[Floats | None]  # in file units
    warnings: list[str] = field(default_factory=list)


class Reader(Protocol):
    """Picklable, so that one rank can read the headers for all. Values are in file units."""

    @property
    def header(self) -> Header: ...

    def read(self, quantity: str, particle_type: int, rows: slice, out: Floats) -> bool:
        """Fill ``out`` with "positions", "masses" or "velocities"; False if there are none."""


def overlaps(rows: slice, counts: list[int]) -> list[tuple[int, slice, slice]]:
    """Where ``rows`` falls among consecutive parts: (part, rows of it, rows of the result)."""
    found, first = [], 0
    for part, count in enumerate(counts):
        start, stop = max(rows.start, first), min(rows.stop, first + count)
        if start < stop:
            found.append(
                (
                    part,
                    slice(start - first, stop - first),
                    slice(start - rows.start, stop - rows.start),
                )
            )
        first += count
    return found
