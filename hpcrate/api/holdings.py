"""Makes a reader of the particles that callers hold: a Snapshot, a table, or pynbody's objects."""

import zlib
from collections import Counter
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from hpcrate.api.conversion import as_floats, as_period, require_units
from hpcrate.api.quantities import UnresolvedUnitError, split, stated_unit
from hpcrate.api.results import Snapshot
from hpcrate.base.arrays import Floats, repeated
from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.world import World
from hpcrate.physics.cosmology import Cosmology
from hpcrate.snapshots.columns import Columns, Field, components
from hpcrate.snapshots.held import Family, Held
from hpcrate.snapshots.reader import DARK, GAS, STARS, Fact, Header
from hpcrate.snapshots.source import Source

_PYNBODY_TYPES = {"gas": GAS, "dm": DARK, "star": STARS}
_PYNBODY_ARRAYS = {
    "positions": ("pos", "kpc"),
    "masses": ("mass", "Msun"),
    "velocities": ("vel", "km / s"),
}
_CHECKED_ROWS = 1000


def hold(world: World, source: Any, columns: tuple[str, ...] | None) -> Held | None:
    """None if no rank was given particles, but a path or nothing. Collective."""
    is_path = isinstance(source, str | PathLike)
    own = None if is_path or source is None else _own_share(source, columns)
    shares = world.allgather(None if own is None else (own.header, _checksum(own)))
    given = [share for share in shares if share is not None]
    if not given:
        return None
    if is_path:
        raise HpcrateError(
            "some ranks were given particles and others a path; pass None on those that hold none"
        )
    headers = [header for header, _ in given if header.counts] or [given[0][0]]
    _check_shares(headers, [checksum for header, checksum in given if header.counts])
    totals = sum((Counter(header.counts) for header in headers), Counter[int]())
    if not totals:
        raise HpcrateError("there are no particles; give some")
    header = replace(headers[0], counts=dict(sorted(totals.items())))
    return Held(header, {} if own is None else own.families)


def _check_shares(headers: list[Header], checksums: list[int]) -> None:
    if len(set(checksums)) < len(checksums):
        raise HpcrateError(
            "several ranks were given the same particles, which would count them twice; give each "
            "rank its own share, or all of them to one and None to the others"
        )
    facts = [
        (own.length_unit.value, own.mass_unit.value, own.velocity_unit.value, str(own.period.value))
        for own in headers
    ]
    if len(set(facts)) > 1:
        raise HpcrateError(
            "the ranks' particles differ in their units or their period; give the same on all"
        )


def _checksum(held: Held) -> int:
    rows = [family["positions"][:_CHECKED_ROWS] for family in held.families.values()]
    return zlib.crc32(b"".join(own.tobytes() for own in rows)) + sum(held.own_counts.values())


def _own_share(source: Any, columns: tuple[str, ...] | None) -> Held:
    if hasattr(source, "colnames"):
        return _from_table(source, columns)
    if columns is not None:
        raise HpcrateError(f"columns is for tables, not for a {type(source).__name__}; drop it")
    if isinstance(source, Snapshot):
        return _from_snapshot(source)
    if hasattr(source, "families") and hasattr(source, "properties"):
        return _from_pynbody(source)
    raise HpcrateError(
        f"cannot take particles from a {type(source).__name__}; give a path, an astropy table, a "
        "pynbody snapshot or halo, or hpcrate.Snapshot(positions, masses)"
    )


def _header(kind: str, families: dict[int, Family], period: Floats | None) -> Header:
    """Of particles in kpc, Msun and km/s."""
    origin = f"as the {kind} has it"
    return Header(
        format=f"{kind} in memory",
        files=[],
        counts={t: len(own["positions"]) for t, own in families.items() if len(own["positions"])},
        type_masses={},
        dark_types=(DARK,),
        length_unit=Fact(1.0, origin),
        mass_unit=Fact(1.0, origin),
        velocity_unit=Fact(1.0, origin),
        scale_factor=Fact(1.0, "not known"),
        hubble=Fact(1.0, "not known"),
        period=Fact(period, origin),
    )


def _from_snapshot(snapshot: Snapshot) -> Held:
    require_units(snapshot.positions, period=snapshot.period)
    positions = as_floats(snapshot.positions, "positions", "kpc")
    positions = positions if positions.size else np.empty((0, 3))
    masses = as_floats(snapshot.masses, "masses", "Msun")
    count = len(positions) if positions.ndim else 0
    family = {
        "positions": positions,
        "masses": masses if masses.ndim else repeated(float(masses), count),
    }
    if snapshot.velocities is not None and count:
        family["velocities"] = as_floats(snapshot.velocities, "velocities", "km / s")
    for quantity, values in family.items():
        shape = (count,) if quantity == "masses" else (count, 3)
        if values.shape != shape:
            raise HpcrateError(f"{quantity} must have shape {shape}, not {values.shape}")
    header = _header("Snapshot", {DARK: family}, as_period(snapshot.period, snapshot.positions))
    if snapshot._source is not None:
        header = _as_read_from(snapshot._source, header)
    return Held(header, {DARK: family})


def _as_read_from(source: Source, header: Header) -> Header:
    """What ``read_snapshot`` knew of the file: whether it has units, its time, its softening."""
    file, softening = source.header, source.softening

    def applied(unit: Fact[float | None]) -> Fact[float | None]:
        return Fact(None if unit.value is None else 1.0, unit.origin)

    return replace(
        header,
        length_unit=applied(file.length_unit),
        mass_unit=applied(file.mass_unit),
        velocity_unit=applied(file.velocity_unit),
        scale_factor=file.scale_factor,
        hubble=file.hubble,
        softenings={DARK: softening} if softening else {},
        cosmology=file.cosmology,
        is_cosmological=file.is_cosmological,
        centered=file.centered,
    )


def _from_table(table: Any, given: tuple[str, ...] | None) -> Held:
    """As a file would be read: the numbers stay as they are, and the header has their units."""
    fields = [
        Field(name, stated_unit(column), column.shape[1:])
        for name in table.colnames
        if getattr(getattr(column := table[name], "dtype", None), "kind", "O") in "fiu"
    ]
    columns = Columns.of_fields("the table", fields, given)
    family: Family = {}
    for quantity in ("positions", "masses", "velocities"):
        if wanted := components(fields, columns.of(quantity)):
            family[quantity] = np.column_stack(
                [_bare(table[name], place) for name, place in wanted]
            )
    header = columns.header("the table", "table in memory", len(table))
    return Held(header if len(table) else replace(header, counts={}), {DARK: family})


def _bare(column: Any, place: int) -> Floats:
    """What is masked becomes NaN, and is refused with the rest."""
    values = np.array(getattr(column, "unmasked", column), np.float64)
    values[np.asarray(getattr(column, "mask", False), bool)] = np.nan
    return (
        values
        if values.ndim == 1
        else values.reshape(len(values), np.prod(values.shape[1:]))[:, place]
    )


def _from_pynbody(snapshot: Any) -> Held:
    families: dict[int, Family] = {}
    unitless, unresolved = set(), {}
    for family in snapshot.families():
        if (particle_type := _PYNBODY_TYPES.get(family.name)) is None:
            continue
        particles, families[particle_type] = snapshot[family], {}
        for quantity, (name, unit) in _PYNBODY_ARRAYS.items():
            try:
                values = particles[name]
                families[particle_type][quantity] = as_floats(values, quantity, unit)
            except KeyError:
                raise HpcrateError(f"the pynbody snapshot has no array {name!r}; add it") from None
            except UnresolvedUnitError:
                if quantity != "velocities":
                    raise
                unresolved[quantity] = str(values.units)
                families[particle_type][quantity] = np.asarray(values)
            if stated_unit(values) is None or quantity in unresolved:
                unitless.add(quantity)

    header = _header("pynbody snapshot", families, _pynbody_period(snapshot))
    unknown: Fact[float | None] = Fact(None, "pynbody has none")
    header = replace(
        header,
        length_unit=unknown if "positions" in unitless else header.length_unit,
        mass_unit=unknown if "masses" in unitless else header.mass_unit,
        velocity_unit=unknown if "velocities" in unitless else header.velocity_unit,
        unresolved_units=unresolved,
    )
    return Held(_with_pynbody_cosmology(header, snapshot.properties), families)


def _pynbody_period(snapshot: Any) -> Floats | None:
    """A bare side is in the unit of the positions."""
    side, positions = snapshot.properties.get("boxsize"), snapshot["pos"]
    if side is None or not len(snapshot):
        return None
    if stated_unit(side) is None:
        side = np.asarray(side, np.float64) * (split(positions, "positions", "kpc")[1] or 1)
    else:
        try:
            side = as_floats(side, "boxsize", "kpc", positions)
        except UnresolvedUnitError:
            if _is_zero(side):
                return None
            raise
    return as_period(side) if np.all(side > 0) else None


def _is_zero(unit: Any) -> bool:
    """pynbody keeps a Gadget file's BoxSize of 0 as a unit."""
    return str(unit).startswith("0.00e+00")


def _with_pynbody_cosmology(header: Header, properties: Any) -> Header:
    """pynbody fills in a default cosmology, so only a box, or an a below 1, shows a real one."""
    a, h, matter = (float(properties.get(name, 0)) for name in ("a", "h", "omegaM0"))
    if not (a > 0 and h > 0 and matter > 0) or (a >= 1 and header.period.value is None):
        return header
    return replace(
        header,
        scale_factor=Fact(a, "pynbody's properties"),
        hubble=Fact(h, "pynbody's properties"),
        cosmology=Cosmology(h, matter, float(properties.get("omegaL0", 1 - matter))),
        is_cosmological=True,
    )
