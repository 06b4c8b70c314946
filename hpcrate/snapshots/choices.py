"""Puts the user's choices into a header, and says what is then still missing or assumed."""

import math
from dataclasses import replace

import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import G
from hpcrate.snapshots import header_checks as checks
from hpcrate.snapshots.cache import Cache
from hpcrate.snapshots.formats.gadget.hdf5 import GadgetHDF5
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.reader import GIVEN, Fact, Header, Reader

_UNIT_OPTIONS = {"positions": "length", "masses": "mass", "velocities": "velocity"}


def apply(reader: Reader, cache: Cache, settings: ReadSettings) -> tuple[Header, tuple[int, ...]]:
    """Return the header as the user chose it, and the particle types to use."""
    header = reader.header
    if settings.length_unit is not None:
        header = replace(header, length_unit=Fact(settings.length_unit, GIVEN))
    if settings.mass_unit is not None:
        header = replace(header, mass_unit=Fact(settings.mass_unit, GIVEN))
    length, mass = header.length_unit.value, header.mass_unit.value
    has_given_unit = settings.length_unit or settings.mass_unit
    if settings.velocity_unit is not None:
        header = replace(header, velocity_unit=Fact(settings.velocity_unit, GIVEN))
    elif header.velocity_over_virial and has_given_unit and length and mass:
        speed = header.velocity_over_virial * math.sqrt(G * mass / length)
        header = replace(header, velocity_unit=Fact(speed, "G = 1, with the given units"))
    if settings.no_periodic or settings.periodic is not None:
        period = None if settings.periodic is None else np.full(3, settings.periodic)
        header = replace(header, period=Fact(period, GIVEN))
    header = checks.settle_length_unit(reader, cache, header)
    if isinstance(reader, GadgetHDF5) and header.length_unit.value is None:
        header = checks.suggest_units(reader, cache, header)
    dark = tuple(t for t in header.dark_types if t in header.counts | header.unusable_types)
    types = settings.types or dark
    if settings.softening is not None:
        given = Fact(settings.softening / (header.length_unit.value or 1), GIVEN)
        in_file = header.least_softening(types)
        doubts = checks.softening_doubts(given.value, in_file, header) if in_file else []
        header = replace(header, softenings=dict.fromkeys(header.counts, given)).warned(*doubts)
    if settings.softening_kernel is not None:
        header = replace(header, softening_kernel=settings.softening_kernel)
    return header, types


def warnings_of(reader: Reader, header: Header, types: tuple[int, ...]) -> list[str]:
    warnings = []
    if header.length_unit.value is None:
        holder, gadget = "The file gives" if header.files else "The particles carry", ""
        if isinstance(reader, GadgetHDF5):
            gadget = "; Gadget's defaults are a/h kpc and 1e10/h Msun"
        warnings.append(
            f"{holder} no units, so everything is in file units. --length-unit and "
            f"--mass-unit give the physical size of one{gadget}."
        )
    elif header.length_unit.assumed or header.mass_unit.assumed:
        warnings.append(
            "The file gives no units, so Gadget's defaults are assumed: comoving kpc/h and "
            "1e10 Msun/h. If the run used others, such as Mpc/h, give --length-unit and "
            "--mass-unit."
        )
        if header.hubble.assumed and (
            header.scale_factor.value != 1 or header.period.value is not None
        ):
            warnings.append(
                "The run looks cosmological, but the file has no h, so h = 1 is used. If its "
                "units have an h, give them with --length-unit and --mass-unit."
            )
    warnings += [
        f"The file holds a random {share:.4g} of the particles of type {t}, so their masses "
        f"were scaled up {1 / share:.4g} times."
        for t, share in header.kept_shares.items()
        if t in types
    ]
    return [*header.warnings, *warnings]


def check(header: Header, types: tuple[int, ...]) -> None:
    """Raise unless these types can be read."""
    has_units = header.length_unit.value is not None
    present = ", ".join(f"{t} ({count:,} particles)" for t, count in header.counts.items())
    if not types:
        raise HpcrateError(
            f"the snapshot has no dark matter; choose with --types from its types: {present}"
        )
    for particle_type in types:
        if particle_type in header.unusable_types:
            raise HpcrateError(header.unusable_types[particle_type])
        if particle_type not in header.counts:
            raise HpcrateError(
                f"the snapshot has no particles of type {particle_type}; choose from {present}"
            )
    check_resolved(header, "positions", header.length_unit)
    check_resolved(header, "masses", header.mass_unit)
    if has_units and header.mass_unit.value is None and not header.has_masses:
        raise HpcrateError(
            "the table has no mass column; add one called m or, if all particles weigh the "
            'same, give that mass, as in --mass-unit "1e6 Msun"'
        )
    if has_units == (header.mass_unit.value is None):
        known, missing = ("length", "mass") if has_units else ("mass", "length")
        origin = (header.mass_unit if has_units else header.length_unit).origin
        raise HpcrateError(
            f"the {known} unit is known but the {missing} unit is not ({origin}); "
            f"give --{missing}-unit"
        )


def check_resolved(header: Header, quantity: str, unit: Fact[float | None]) -> None:
    if unit.value is None and (name := header.unresolved_units.get(quantity)):
        raise HpcrateError(
            f'the unit of the {quantity}, "{name}", cannot be resolved; give its physical '
            f"size, a and h included, with --{_UNIT_OPTIONS[quantity]}-unit"
        )
