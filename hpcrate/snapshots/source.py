"""A snapshot together with how it is to be read: which types, in what units, in what box."""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.arrays import Floats, repeated
from hpcrate.errors import HpcrateError
from hpcrate.parallel.world import World
from hpcrate.settings.reading import ReadSettings
from hpcrate.snapshots.reader import Fact, Header, Reader, overlaps
from hpcrate.validation import check_masses, check_positions

# Particles may stray this far past the faces of a box that is still periodic.
_BOX_OVERHANG = 0.02
_GIVEN = "given"


@dataclass(frozen=True)
class Source:
    """``header`` is the reader's, with the user's choices in place of the file's."""

    reader: Reader
    header: Header
    types: tuple[int, ...]

    @classmethod
    def choose(cls, reader: Reader, settings: ReadSettings) -> "Source":
        header = reader.header
        if settings.length_unit is not None:
            header = replace(header, length_unit=Fact(settings.length_unit, _GIVEN))
        if settings.mass_unit is not None:
            header = replace(header, mass_unit=Fact(settings.mass_unit, _GIVEN))
        if settings.no_periodic or settings.periodic is not None:
            period = None if settings.periodic is None else np.full(3, settings.periodic)
            header = replace(header, period=Fact(period, _GIVEN))
        dark = tuple(t for t in header.dark_types if t in header.counts)
        return cls(reader, header, settings.types or dark)

    @property
    def count(self) -> int:
        return sum(self.header.counts.get(t, 0) for t in self.types)

    @property
    def has_units(self) -> bool:
        return self.header.length_unit.value is not None

    @property
    def period(self) -> Floats | None:
        """In kpc, if the file has units."""
        period = self.header.period.value
        return None if period is None else period * (self.header.length_unit.value or 1)

    @property
    def warnings(self) -> list[str]:
        if self.has_units:
            return self.header.warnings
        return [
            *self.header.warnings,
            "The file gives no units, so everything is in file units. --length-unit and "
            "--mass-unit give the physical size of one; Gadget's defaults are a/h kpc and "
            "1e10/h Msun.",
        ]

    def check(self) -> None:
        """Raise unless this can be read."""
        header = self.header
        present = ", ".join(f"{t} ({count:,} particles)" for t, count in header.counts.items())
        if not self.types:
            raise HpcrateError(
                f"the snapshot has no dark matter; choose with --types from its types: {present}"
            )
        for particle_type in self.types:
            if particle_type not in header.counts:
                raise HpcrateError(
                    f"the snapshot has no particles of type {particle_type}; choose from {present}"
                )
        if self.has_units == (header.mass_unit.value is None):
            known, missing = ("length", "mass") if self.has_units else ("mass", "length")
            raise HpcrateError(
                f"the {known} unit is known but the {missing} unit is not; give --{missing}-unit"
            )

    def read_positions(self, world: World) -> Floats:
        """This rank's slice. Collective, like the two methods below."""
        positions = self._read("positions", world, self.header.length_unit)
        assert positions is not None
        check_positions(world, positions)
        return positions

    def read_masses(self, world: World) -> Floats:
        table = {self.header.type_masses.get(t) for t in self.types}
        masses: Floats | None
        if len(table) == 1 and (mass := table.pop()) is not None:
            rows = world.share(self.count)
            masses = repeated(mass * (self.header.mass_unit.value or 1), rows.stop - rows.start)
        elif (masses := self._read("masses", world, self.header.mass_unit)) is None:
            raise HpcrateError(
                "the snapshot gives no masses, in its header or in a dataset, for some of the "
                f"types {list(self.types)}; add them, or choose other --types"
            )
        check_masses(world, masses)
        return masses

    def read_velocities(self, world: World) -> Floats | None:
        velocities = self._read("velocities", world, self.header.velocity_unit)
        return None if world.sum(int(velocities is None)) else velocities

    def confirm_box(self, world: World, positions: Floats) -> "Source":
        """This source, no longer periodic if its particles do not fit the file's box."""
        period = self.period
        if period is None:
            return self
        # Column by column: NumPy is slow to reduce an (N, 3) array along its first axis.
        lo = world.min([column.min(initial=np.inf) for column in positions.T])
        hi = world.max([column.max(initial=-np.inf) for column in positions.T])
        span = float(((hi - lo) / period).max())
        if span <= 1 + _BOX_OVERHANG:
            return self
        header, fault = self.header, f"The particles span {span:.3g} times the box size"
        if header.period.origin == _GIVEN:
            warning = f"{fault}, and were wrapped into it. Is --periodic in file units?"
        else:
            warning = f"{fault}, so the snapshot is taken as not periodic."
            header = replace(header, period=Fact(None, "the particles span more than the box"))
        return replace(self, header=replace(header, warnings=[*header.warnings, warning]))

    def _read(self, quantity: str, world: World, unit: Fact[float | None]) -> Floats | None:
        rows = world.share(self.count)
        count = rows.stop - rows.start
        values = np.empty(count if quantity == "masses" else (count, 3))
        for part, source, target in overlaps(rows, [self.header.counts[t] for t in self.types]):
            particle_type = self.types[part]
            if quantity == "masses" and particle_type in self.header.type_masses:
                values[target] = self.header.type_masses[particle_type]
            elif not self.reader.read(quantity, particle_type, source, values[target]):
                return None
        if unit.value not in (None, 1):
            values *= unit.value
        return values
