"""Particles that another library has loaded, and what it knows of their simulation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.api.units import UnresolvedUnitError, numbers_and_unit
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.physics.cosmology import Cosmology
from hpcrate.snapshots.in_memory import Family, Held, held_header, with_age
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.reader import UNITS, Fact, Header
from hpcrate.snapshots.source import Source

Arrays = dict[str, Any]  # a library's, with their units, by quantity
ALL_ROWS = slice(None)
SAME = 0.01  # two libraries' constants differ by far less


def held_arrays(kind: str, groups: Iterable[tuple[Arrays, dict[int, Any]]]) -> Held:
    """Take groups of arrays, each with the rows of every particle type in it.

    The numbers stay as they are, and the header has their units, which options may replace.
    """
    families: dict[int, Family] = {}
    sizes: dict[str, float | None] = dict.fromkeys(UNITS)
    unresolved: dict[str, str] = {}
    for arrays, types in groups:
        for quantity, values in arrays.items():
            try:
                numbers, size = numbers_and_unit(values, quantity, UNITS[quantity])
            except UnresolvedUnitError:
                numbers, size = np.asarray(values, np.float64), None
                unresolved[quantity] = str(values.units)
            common = sizes[quantity] = sizes[quantity] or size
            if size and common and size != common:  # A caller may have converted one group.
                numbers = numbers * (size / common)
            for particle_type, rows in types.items():
                families.setdefault(particle_type, {})[quantity] = numbers[rows]
    families = dict(sorted(families.items()))
    header = held_header(kind, families, sizes, None)
    return Held(replace(header, unresolved_units=unresolved), families)


@dataclass(frozen=True)
class LibraryFacts:
    """What a library states of a simulation, and hpcrate's own reading of its file.

    The file comes first, so that its particles give the same answer however they arrive.
    """

    library: str
    file: Header | None = None
    length_unit: float | None = None  # the file's, in physical kpc, as the library takes it
    scale_factor: float | None = None  # None unless the library takes the run as cosmological
    cosmology: Cosmology | None = None
    period: Floats | None = None  # physical kpc
    hubble: float | None = None  # of a unit, which states no more of the cosmology
    doubt: str | None = None  # a warning about the library's units

    def complete(self, held: Held) -> Held:
        """Fill the header of a whole dataset, whose types are its file's."""
        header = self.fill(held.header)
        if file := self.file:
            header = replace(header, dark_types=file.dark_types, kept_shares=file.kept_shares)
        return replace(held, header=header)

    def fill(self, header: Header) -> Header:
        """Add the epoch, box, softening and gas to the header of particles in memory."""
        origin, unit = f"as {self.library} has it", header.length_unit.value or 1
        if self.doubt:
            header = replace(header, warnings=[*header.warnings, self.doubt])
        if self.period is not None:
            header = replace(header, period=Fact(self.period / unit, origin))
        if self.scale_factor is not None:
            h = self.cosmology.hubble if self.cosmology else self.hubble
            header = replace(
                header,
                is_cosmological=True,
                scale_factor=Fact(self.scale_factor, origin),
                hubble=Fact(h, origin) if h else header.hubble,
                cosmology=self.cosmology,
            )
        if self.file is None:
            return header
        header = replace(
            header,
            softening_kernel=self.file.softening_kernel,
            is_subhalo_cutout=self.file.is_subhalo_cutout,
        )
        return self._with_lengths(self._with_epoch(header, self.file), self.file)

    def _with_epoch(self, header: Header, file: Header) -> Header:
        """Take the file's epoch, unless the library has scaled the particles by another."""
        a = file.scale_factor.value
        if not math.isclose(self.scale_factor or a, a, rel_tol=SAME):
            return header
        if not file.is_cosmological and file.length_unit.value is None and self.cosmology:
            return header  # as for Tipsy without parameters, where only the caller knows
        header = replace(
            header,
            is_cosmological=file.is_cosmological,
            scale_factor=file.scale_factor,
            hubble=file.hubble,
            cosmology=file.cosmology or (self.cosmology if file.is_cosmological else None),
            stated_critical_density=file.stated_critical_density,
            baryon_share=file.baryon_share,
            had_gas=file.had_gas,
        )
        return header if file.is_cosmological else with_age(header, file.age)

    def _with_lengths(self, header: Header, file: Header) -> Header:
        stated = file.length_unit.value
        if not (on_disk := self.length_unit or stated) or not header.length_unit.value:
            return header
        scale, period = on_disk / header.length_unit.value, file.period
        if period.value is not None:
            header = replace(header, period=Fact(period.value * scale, period.origin))
        elif stated:  # A file without units may lack the parameters that tell of its box, too.
            header = replace(header, period=period)
        doubts = []
        if stated and not file.length_unit.assumed and abs(on_disk / stated - 1) > SAME:
            doubts.append(
                f"{self.library} takes the file's length unit as {on_disk:.4g} kpc, but the file "
                f"gives {stated:.4g} kpc ({file.length_unit.origin}). Unless you set that, pass "
                "the file's path in place of the particles."
            )
        return replace(
            header,
            softenings={t: Fact(x.value * scale, x.origin) for t, x in file.softenings.items()},
            centered=file.centered,
            length_unit_on_disk=on_disk,
            warnings=[*header.warnings, *doubts],
        )


def file_header(name: Any) -> Header | None:
    """Return what hpcrate itself reads in a library's file, if it can read that."""
    if not name:
        return None
    try:
        return Source.open(Path(str(name)), ReadSettings(), glance=True).header
    except HpcrateError:
        return None
