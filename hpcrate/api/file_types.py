"""The particle types of the file that a Snapshot was read from.

Its fields hold the types in use, joined. It carries the others, such as gas, stars and a zoom's
heavy particles, privately, and they follow what the caller has done to the fields.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.space import nearest_image
from hpcrate.files.text import listed
from hpcrate.parallel.world import World
from hpcrate.physics.cosmology import Cosmology
from hpcrate.snapshots.in_memory import Family, Held, Motion, find_rows, sampled_rows
from hpcrate.snapshots.reader import DARK, GAS, STARS, UNITS, Fact, Header
from hpcrate.snapshots.source import Source

_SAME = 1e-5  # between two ratios of masses or of speeds
_THINNING_SLACK = 1.2  # A random sample that was weighed up may outweigh the whole by chance.


@dataclass(frozen=True)
class FileRecord:
    """What ``read_snapshot`` learned of a file. It is the same on all ranks."""

    header: Header
    types: tuple[int, ...]  # in use
    mass: float  # of those
    baryons: float  # the mass of the gas and stars that are not in use
    period: Floats | None
    softening: Fact[float] | None

    @property
    def scale_factor(self) -> float | None:
        a = float(self.header.scale_factor.value)
        return a if self.header.is_cosmological or a != 1 else None

    @property
    def cosmology(self) -> Cosmology | None:
        return self.header.cosmology if self.header.is_cosmological else None

    @property
    def left_out(self) -> dict[int, int]:
        return {t: count for t, count in self.header.counts.items() if t not in self.types}

    @property
    def main_type(self) -> int:
        return DARK if DARK in self.types else self.types[0]


@dataclass(frozen=True)
class FileShare:
    """One rank's share of a file. A file of a single type needs none of the arrays."""

    record: FileRecord
    rank: int  # that read it
    own_counts: dict[int, int]  # of the types in use, in the order of the fields' rows
    others: dict[int, Family]
    as_read: Family  # the types in use, with copies of what the caller might change in place
    given_positions: Floats | None  # the very array that the caller got

    @classmethod
    def read(cls, world: World, source: Source, in_use: Family) -> "FileShare":
        """Read the types that ``source`` leaves out. Collective."""
        others, baryons = {}, 0.0
        for number in source.types_left_out:
            arrays = zip(
                UNITS, replace(source, types=(number,)).read_as_they_are(world), strict=True
            )
            others[number] = {name: values for name, values in arrays if values is not None}
            if number in (GAS, STARS):
                baryons += float(np.nansum(others[number].get("masses", 0.0)))
        mass, baryons = world.sum([float(in_use["masses"].sum()), baryons])
        record = FileRecord(
            source.header, source.types, mass, baryons, source.period, source.softening
        )
        own_counts = source.own_counts(world)
        if len(source.header.counts) == 1:
            return cls(record, world.rank, own_counts, {}, {}, None)
        copies = {name: in_use[name].copy() for name in ("positions", "masses")}
        return cls(record, world.rank, own_counts, others, in_use | copies, in_use["positions"])


@dataclass(frozen=True)
class _Change:
    """What the caller has done to the particles in use, on all ranks."""

    motion: Motion
    old: Family  # of some particles, as they were read
    new: Family  # and of the same ones now
    keeps_rows: bool


def with_file_types(world: World, held: Held, own: FileShare | None) -> Held:
    """Give particles from ``read_snapshot`` their file's types, and add the others. Collective."""
    readers = world.allgather(own and (own.record, own.rank))
    if (record := next((reader[0] for reader in readers if reader), None)) is None:
        return held
    fields = held.families.get(DARK, {"positions": np.empty((0, 3)), "masses": np.empty(0)})
    change = _find_change(world, record, own, fields) if len(record.header.counts) > 1 else None
    keeps_rows = bool(change and change.keeps_rows)
    header = _with_types(held.header, record, keeps_rows)
    # Once the fields' rows have changed, their types count as one.
    families = (
        _by_type(fields, own.own_counts) if own and keeps_rows else {record.main_type: fields}
    )
    if not record.left_out:
        return _as_stored(world, header, families, record)

    # Ranks that read the same share, and then divided its dark matter, all have its other types.
    is_first = own and all(reader[1] != own.rank for reader in readers[: world.rank] if reader)
    others = own.others if own and is_first else {}
    count, mass = world.sum([float(len(fields["positions"])), float(fields["masses"].sum())])
    factor = change and _mass_factor(change, record, header, count)
    if not (change and factor and _counts(world, others) == record.left_out):
        return _as_stored(world, _without_others(header, record), families, record)
    middle = _middle(world, fields["positions"])
    for number, family in others.items():
        families[number] = _moved(family, change, record, header, middle, factor)
    found = _as_stored(world, header, families, record)
    return replace(found, selected_share=float(mass) / (factor * record.mass))


def _find_change(
    world: World, record: FileRecord, own: FileShare | None, fields: Family
) -> _Change | None:
    """Find some of the particles among those that were read, and the motion that they share."""
    sample = sampled_rows(len(fields["positions"]))
    as_read = own.as_read if own else {}
    sampled = world.sum(len(sample))
    for attempt, rows in enumerate(_guesses_of_rows(own, fields, sample)):
        is_found = rows >= 0
        if 2 * world.sum(np.count_nonzero(is_found)) <= sampled:
            continue
        old = _gathered(world, as_read, rows[is_found])
        new = _gathered(world, fields, sample[is_found])
        if motion := Motion.between(old["positions"], new["positions"], record.period):
            keeps_rows = attempt == 0 and len(old["positions"]) == sampled
            return _Change(motion, old, new, keeps_rows)
    return None


def _guesses_of_rows(own: FileShare | None, fields: Family, sample: Integers) -> Iterator[Integers]:
    """Yield the rows in which the sample was read: the same, those of its places, of its speeds."""
    unknown = np.full(len(sample), -1)
    as_read = own.as_read if own else {}
    yield sample if len(as_read.get("positions", ())) == len(fields["positions"]) else unknown
    given = own.given_positions if own else None
    for name, vectors in (("positions", given), ("velocities", as_read.get("velocities"))):
        if vectors is not None and name in fields:
            yield find_rows(vectors, fields[name][sample])
        else:
            yield unknown


def _gathered(world: World, family: Family, rows: Integers) -> Family:
    """Return all ranks' rows, of the quantities that all of them have."""
    own = {name: values[rows] for name, values in family.items()}
    parts = [part for part in world.allgather(own) if len(part.get("positions", ()))]
    names = [name for name in UNITS if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _mass_factor(change: _Change, record: FileRecord, header: Header, count: float) -> float | None:
    """Return what takes the other types' masses to the fields' unit and scale, if that is clear.

    A common factor on all the particles rescales the simulation. On some, it makes up for the rest.
    """
    unit = _size(header.mass_unit, record.header.mass_unit)
    ratios = change.new["masses"] / change.old["masses"]
    if not np.allclose(ratios, ratios[0], rtol=_SAME, atol=0):
        return 1 / unit
    kept = count / sum(record.header.counts[t] for t in record.types)
    if kept == 1:
        return float(ratios[0])
    return 1 / unit if 1 - _SAME < ratios[0] * unit < _THINNING_SLACK / min(kept, 1) else None


def _size(unit: Fact[float | None], in_file: Fact[float | None]) -> float:
    """Return the fields' present unit in the one that ``read_snapshot`` gave them."""
    return unit.value if unit.value and in_file.value else 1.0


def _middle(world: World, positions: Floats) -> Floats:
    least, greatest = positions.min(axis=0, initial=np.inf), positions.max(axis=0, initial=-np.inf)
    return (world.min(least) + world.max(greatest)) / 2


def _moved(
    family: Family,
    change: _Change,
    record: FileRecord,
    header: Header,
    middle: Floats,
    factor: float,
) -> Family:
    motion, moved = change.motion, dict(family)
    with np.errstate(all="ignore"):  # What is no number is passed over, as it is in a file.
        moved["positions"] = motion.move(family["positions"])
        is_in_place = np.array_equal(change.old["positions"], change.new["positions"])
        if motion.matrix is None and record.period is not None and not is_in_place:
            moved["positions"] = middle + nearest_image(moved["positions"] - middle, record.period)
        if "masses" in family and factor != 1:
            moved["masses"] = factor * family["masses"]
        if "velocities" in family:
            unit = _size(header.velocity_unit, record.header.velocity_unit)
            moved["velocities"] = _boosted(motion.turn(family["velocities"]), change, unit)
    return moved


def _boosted(turned: Floats, change: _Change, unit: float) -> Floats:
    """Give velocities the fields' change of frame and of scale.

    They turn with the positions even if the fields' did not, or the stars' spin would be askew.
    """
    if "velocities" in change.old and "velocities" in change.new:
        old = change.motion.turn(change.old["velocities"])
        if boost := Motion.between(old, change.new["velocities"]):
            matrix = np.eye(3) if boost.matrix is None else boost.matrix
            if np.allclose(matrix, matrix[0, 0] * np.eye(3), atol=_SAME * abs(matrix[0, 0])):
                return boost.move(turned)
    return turned if unit == 1 else turned / unit


def _by_type(fields: Family, counts: dict[int, int]) -> dict[int, Family]:
    ends = np.cumsum(list(counts.values()))
    return {
        number: {name: values[end - count : end] for name, values in fields.items()}
        for (number, count), end in zip(counts.items(), ends, strict=True)
    }


def _with_types(header: Header, record: FileRecord, keeps_rows: bool) -> Header:
    """Say which types are in use, and give each type its softening."""
    file, types = record.header, record.types if keeps_rows else (record.main_type,)
    in_file, softenings = file.least_softening(record.types), {}
    if stated := header.softenings.get(DARK):
        softenings = dict.fromkeys(file.counts, stated)
    if stated and in_file and stated.origin == in_file.origin:
        scale = stated.value / in_file.value
        softenings = {t: replace(x, value=scale * x.value) for t, x in file.softenings.items()}
        softenings |= {t: stated for t, x in file.softenings.items() if x == in_file}
        softenings |= {} if keeps_rows else {types[0]: stated}
    if GAS in record.types:  # which may no longer show in the counts
        header = replace(header, had_gas=keeps_rows and header.had_gas, baryon_share=None)
    return replace(
        header, dark_types=types, softenings=softenings, unusable_types=file.unusable_types
    )


def _without_others(header: Header, record: FileRecord) -> Header:
    """Warn of the types that cannot be placed, and note their share, which R200 counts."""
    warning = (
        "The Snapshot's particles are not the file's, selected or moved as a whole, so its "
        f"particles of type {listed([str(t) for t in record.left_out])} cannot be placed, and are "
        "left out. Vmax, R200, the fit and the disk's axis may differ from the file's. To choose a "
        "part, give --center and --radius, or --region, with the Snapshot as it was read."
    )
    header = replace(header, warnings=[*header.warnings, warning])
    if not (record.header.is_cosmological and GAS in record.left_out and record.baryons > 0):
        return header
    return replace(header, baryon_share=record.baryons / (record.baryons + record.mass))


def _counts(world: World, families: dict[int, Family]) -> dict[int, int]:
    own = Counter({t: len(family.get("positions", ())) for t, family in families.items()})
    return dict(sorted(sum(world.allgather(own), Counter[int]()).items()))


def _as_stored(
    world: World, header: Header, families: dict[int, Family], record: FileRecord
) -> Held:
    """Count the types. Those that the file had thinned get back the masses that it stores."""
    shares = record.header.kept_shares
    for number, family in families.items():
        if number in shares and "masses" in family:
            families[number] = family | {"masses": shares[number] * family["masses"]}
    return Held(replace(header, counts=_counts(world, families), kept_shares=shares), families)
