"""Makes a reader of the particles that callers hold: a Snapshot, a table, or a library's own."""

import math
import zlib
from collections import Counter
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from hpcrate.api.file_types import FileRecord, with_file_types
from hpcrate.api.pynbody_objects import from_pynbody, joined_types
from hpcrate.api.snapshot import CheckedFields, Snapshot
from hpcrate.api.units import (
    as_period,
    has_unit,
    mixed_units,
    numbers_and_unit,
    refuse_transposed,
    require_units,
    stated_unit,
)
from hpcrate.api.unyt_arrays import from_dataset, length_of_dataset
from hpcrate.base.arrays import Floats, repeated
from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.world import World
from hpcrate.physics.cosmology import PLANCK_2018, Cosmology
from hpcrate.snapshots.formats.tables.columns import (
    Field,
    ParticleColumns,
    components,
    is_type_column,
    type_numbers,
    with_types,
)
from hpcrate.snapshots.header_checks import softening_doubts
from hpcrate.snapshots.in_memory import Family, Held, held_header, with_age
from hpcrate.snapshots.reader import DARK, IDS, STATED, UNITS, Fact, Header

_CHECKED_ROWS = 1000  # of each type, which show whether two ranks hold the same particles


def particles_in_memory(world: World, source: Any, columns: tuple[str, ...] | None) -> Held | None:
    """Return this rank's particles, or None if no rank was given any. Collective."""
    is_path = isinstance(source, str | PathLike)
    local = None if is_path or source is None else _local_share(source, columns)
    shares = world.allgather(None if local is None else (local.header, _checksum(local)))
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
    held = Held(header, {} if local is None else local.families)
    return with_file_types(world, held, source._file if isinstance(source, Snapshot) else None)


def lengths_of(source: Any) -> Any:
    """Return lengths in the unit of a source's positions, if it holds any."""
    if hasattr(source, "conversion_context"):  # pynbody's
        return source["pos"]
    lengths = length_of_dataset(source)
    return getattr(source, "positions", None) if lengths is None else lengths


def _check_shares(headers: list[Header], checksums: list[int]) -> None:
    if len(set(checksums)) < len(checksums):
        raise HpcrateError(
            "several ranks were given the same particles, which would count them twice; read "
            "a share on each with read_snapshot(path, comm=MPI.COMM_WORLD), or give all of them to "
            "one rank and None to the others; for a job on each rank, pass comm=MPI.COMM_SELF"
        )
    facts = [_shared_facts(header) for header in headers]
    for name, value in facts[0].items():
        if any(other[name] != value for other in facts):
            raise HpcrateError(f"the ranks' particles differ in {name}; give the same on all")


def _shared_facts(header: Header) -> dict[str, Any]:
    """Return what every rank must state alike, by its name in an error."""
    units = header.length_unit.value, header.mass_unit.value, header.velocity_unit.value
    # pynbody's softening is the least of one rank's particles, and so may differ.
    softening = header.softenings.get(DARK) if header.format.startswith("Snapshot") else None
    return {
        "their units or their period": (units, str(header.period.value)),
        "their scale factor": (header.scale_factor.value, header.is_cosmological),
        "their cosmology": header.cosmology,
        "their softening": softening.value if softening else None,
    }


def _checksum(held: Held) -> int:
    rows = [family["positions"][:_CHECKED_ROWS] for family in held.families.values()]
    return zlib.crc32(b"".join(part.tobytes() for part in rows)) + sum(held.own_counts.values())


def _local_share(source: Any, columns: tuple[str, ...] | None) -> Held:
    if hasattr(source, "colnames"):
        return _from_table(source, columns)
    if columns is not None:
        raise HpcrateError(f"columns is for tables, not for a {type(source).__name__}; drop it")
    if isinstance(source, Snapshot):
        return _from_snapshot(source)
    if hasattr(source, "families") and hasattr(source, "properties"):
        return from_pynbody(source)
    if held := from_dataset(source):
        return held
    raise HpcrateError(
        f"cannot take particles from a {type(source).__name__}; give a path, an astropy table, a "
        "pynbody snapshot or halo, a dataset of yt or swiftsimio, or "
        "hpcrate.Snapshot(positions, masses)"
    )


def _from_snapshot(snapshot: Snapshot) -> Held:
    """Take it as a file is read: the numbers stay as they are, and the header has their units."""
    checked: CheckedFields = vars(snapshot)["_checked"]
    file = snapshot._file.record if snapshot._file else None
    lengths: dict[str, Any] = {"period": snapshot.period}
    if not checked.is_file_softening:  # The file's is known to be in kpc.
        lengths["softening"] = snapshot.softening
    require_units(snapshot.positions, **lengths)
    family, sizes = _arrays_of(snapshot)
    doubts = mixed_units(snapshot.positions, snapshot.masses, **lengths)
    if getattr(snapshot.positions, "sim", None) is not None:
        doubts += joined_types(snapshot.positions)
    header = replace(held_header("Snapshot", {DARK: family}, dict(sizes), None), warnings=doubts)
    if checked.library:
        header = checked.library.fill(header)
    if (period := as_period(snapshot.period, snapshot.positions)) is not None:
        origin = STATED
        if file and file.period is not None and np.array_equal(period, file.period):
            origin = file.header.period.origin
        header = replace(header, period=Fact(period / sizes["positions"], origin))
    if file:
        header = _with_file_facts(header, file.header, snapshot)
    elif checked.library:
        header = _with_library_doubts(header, checked, snapshot)
    header = _with_epoch(header, checked, file)
    header = _with_softening(header, checked, file, sizes["positions"])
    ids = np.asarray(snapshot.ids)
    if ids.shape == (len(family["positions"]),):  # Few callers need to select them.
        family[IDS] = ids
    return Held(header, {DARK: family})


def _arrays_of(snapshot: Snapshot) -> tuple[Family, dict[str, float]]:
    """Return the arrays, checked for their shapes, and the sizes of their units."""
    family, sizes = {}, dict.fromkeys(UNITS, 1.0)
    for quantity, unit in UNITS.items():
        if (values := getattr(snapshot, quantity)) is not None:
            family[quantity], size = numbers_and_unit(values, quantity, unit)
            sizes[quantity] = size or 1.0
            if quantity != "masses":
                refuse_transposed(family[quantity], quantity)
    if not family.get("positions", np.empty(0)).size:
        family = {"positions": np.empty((0, 3)), "masses": np.empty(0)}
    count = len(np.atleast_1d(family["positions"]))
    if "masses" in family and family["masses"].ndim == 0:
        family["masses"] = repeated(float(family["masses"]), count)
    for quantity, values in family.items():
        shape = (count,) if quantity == "masses" else (count, 3)
        if values.shape != shape:
            raise HpcrateError(f"{quantity} must have shape {shape}, not {values.shape}")
    return family, sizes


def _with_file_facts(header: Header, file: Header, snapshot: Snapshot) -> Header:
    """Add what no field holds: whether the file has units, where its box lies, and its time."""
    header = replace(
        header,
        hubble=file.hubble,
        centered=file.centered,
        softening_kernel=file.softening_kernel,
        is_subhalo_cutout=file.is_subhalo_cutout,
        baryon_share=file.baryon_share,
        had_gas=file.had_gas,
        length_unit_on_disk=file.length_unit.value,
    )

    def applied(unit: Fact[float | None]) -> Fact[float | None]:
        return Fact(None if unit.value is None else 1.0, unit.origin)

    # The caller may have stated the units since.
    if not (has_unit(snapshot.positions) or has_unit(snapshot.masses)):
        header = replace(
            header, length_unit=applied(file.length_unit), mass_unit=applied(file.mass_unit)
        )
        if not has_unit(snapshot.velocities):
            header = replace(header, velocity_unit=applied(file.velocity_unit))
    if file.is_cosmological:
        return header
    # An isolated run's time stays in the file's unit until options give that a size.
    if file.length_unit.value is None and header.length_unit.value is None:
        return replace(header, time=file.time, velocity_over_virial=file.velocity_over_virial)
    return with_age(header, file.age)


def _with_library_doubts(header: Header, checked: CheckedFields, snapshot: Snapshot) -> Header:
    """Warn of what a library's bare positions contradict or leave unknown, and use their h."""
    assert checked.library is not None
    library, a, doubts = checked.library.library, header.scale_factor.value, []
    stated = checked.scale_factor
    if stated and header.is_cosmological and not math.isclose(stated, a, rel_tol=0.01):
        doubts.append(
            f"scale_factor is {stated:.4g}, but the positions come from a snapshot at "
            f"{a:.4g}. It sets the critical density, and their own makes them physical."
        )
    has_cosmology = checked.cosmology or header.cosmology
    has_fields = any(field is not None for field in (snapshot.period, stated, snapshot.softening))
    mend = f"pass {library}'s dataset or the file's path in its place."
    if header.is_cosmological and not has_cosmology:
        taken = "Planck 2018 is used"
        if h := checked.library.hubble:
            matter = PLANCK_2018.matter
            header = replace(header, cosmology=Cosmology(h, matter, 1 - matter))
            taken += f" with their h of {h:.4g}"
        doubts.append(
            f"The positions state their scale factor, {a:.4g}, but no cosmology, so {taken}, and "
            f"no box or softening. Give the Snapshot its cosmology, period and softening, or {mend}"
        )
    elif library != "pynbody" and not (has_cosmology or has_fields):
        doubts.append(
            "The positions state no epoch, box or softening, so they count as isolated. Give the "
            f"Snapshot those that apply, or {mend}"
        )
    return replace(header, warnings=[*header.warnings, *doubts])


def _with_epoch(header: Header, checked: CheckedFields, file: FileRecord | None) -> Header:
    """Add the scale factor and the cosmology. The file's keep their origins, unless replaced."""
    a, cosmology = checked.scale_factor, checked.cosmology
    header = replace(header, baryon_share=header.baryon_share or checked.baryon_share)
    if file and a == file.scale_factor:
        header = replace(header, scale_factor=file.header.scale_factor)
    elif a is not None:
        header = replace(header, scale_factor=Fact(a, STATED))
    if file and (a, cosmology) == (file.scale_factor, file.cosmology):
        # An isolated run may state a cosmology all the same, whose h its catalogues need.
        return replace(
            header,
            is_cosmological=file.header.is_cosmological,
            cosmology=file.header.cosmology,
            stated_critical_density=file.header.stated_critical_density,
        )
    if cosmology:
        is_files = file and cosmology == file.cosmology
        hubble = header.hubble if is_files else Fact(cosmology.hubble, STATED)
        header = replace(header, cosmology=cosmology, hubble=hubble)
    if a is None and cosmology is None:
        return header
    return replace(header, is_cosmological=True, stated_critical_density=None)


def _with_softening(
    header: Header, checked: CheckedFields, file: FileRecord | None, length_unit: float
) -> Header:
    """Add the softening, in the unit of the positions, and warn if it is not the file's."""
    if checked.softening is None:
        return header
    in_file = header.softenings.get(DARK)
    if file and file.softening:
        in_file = Fact(file.softening.value / length_unit, file.softening.origin)
    if in_file and checked.is_file_softening:
        return replace(header, softenings={DARK: in_file})
    stated = Fact(checked.softening / length_unit, STATED)
    doubts = softening_doubts(stated.value, in_file, header) if in_file else []
    return replace(header, softenings={DARK: stated}, warnings=[*header.warnings, *doubts])


def _from_table(table: Any, given: tuple[str, ...] | None) -> Held:
    """Take it as a file is read: the numbers stay as they are, and the header has their units."""
    fields = [
        Field(name, stated_unit(column), column.shape[1:])
        for name in table.colnames
        if getattr(getattr(column := table[name], "dtype", None), "kind", "O") in "fiu"
        or is_type_column(name, given)
    ]
    columns = ParticleColumns.of_fields("the table", fields, given)
    family: Family = {}
    for quantity in ("positions", "masses", "velocities"):
        if wanted := components(fields, columns.of(quantity)):
            family[quantity] = np.column_stack(
                [_bare(table[name], place) for name, place in wanted]
            )
    header = columns.header("the table", "table in memory", len(table))
    if len(table) and (wanted := components(fields, columns.of("types"))):
        types = type_numbers(np.asarray(table[wanted[0][0]]), "the table")
        rows = {t: types == t for t in np.unique(types).tolist()}
        families = {t: {name: x[rows[t]] for name, x in family.items()} for t in rows}
        return Held(with_types(header, {t: int(rows[t].sum()) for t in rows}), families)
    return Held(header if len(table) else replace(header, counts={}), {DARK: family})


def _bare(column: Any, place: int) -> Floats:
    """Return one component of a column. What is masked becomes NaN, which is refused later."""
    values = np.array(getattr(column, "unmasked", column), np.float64)
    values[np.asarray(getattr(column, "mask", False), bool)] = np.nan
    return values.reshape(len(values), math.prod(values.shape[1:]))[:, place]
