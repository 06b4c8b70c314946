"""The HDF5 catalogues of SUBFIND, EAGLE, SOAP, FIRE, HBT+ and VELOCIraptor.

A table names each one's columns, and a function adds its units, hosts and rows that are no objects.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import to_unit
from hpcrate.catalogues.catalogue import Catalogue, comoving_kpc, count_in_use, hubble_of
from hpcrate.catalogues.hdf5_reader import NUMBER, VECTOR, Hdf5Columns, Hdf5Format, stated
from hpcrate.catalogues.shares import first_values, row_numbers, top_level_hosts
from hpcrate.parallel.lists import Delivery
from hpcrate.parallel.world import World
from hpcrate.physics.profiles import NFW_RMAX
from hpcrate.snapshots.formats.gadget.attributes import number
from hpcrate.snapshots.source import Source

_GROUP_NUMBERS = ("Subhalo/SubhaloGroupNr", "Subhalo/SubhaloGrNr")  # in Gadget-4, and in AREPO
_BARYONS = {0: "n_gas", 4: "n_star", 5: "n_bh"}  # by type
# SOAP's names. Where there is a choice, today's comes first.
_SOAP_CENTERS = ("InputHalos/HaloCentre", "VR/CentreOfPotential")
_SOAP_BOUND = ("BoundSubhalo", "BoundSubhaloProperties")
_SOAP_VMAX = ("MaximumCircularVelocity", "MaximumCircularVelocityUnsoftened")
_SOAP_RMAX = ("MaximumCircularVelocityRadiusUnsoftened", "MaximumCircularVelocityRadius")
_SOAP_KINDS = {0: "Gas", 4: "Star", 5: "BlackHole"}  # by SWIFT's types, beside the dark matter
_SOAP_HEADERS = ("Header", "Cosmology", "SWIFT/Header", "SWIFT/Cosmology")
_TO_PHYSICAL_CGS = (
    "Conversion factor to physical CGS (including cosmological corrections)",
    "Conversion factor to CGS (including cosmological corrections)",
)
_TO_CGS = "Conversion factor to CGS (not including cosmological corrections)"


def format_of(file: h5py.File) -> Hdf5Format | None:
    """Return the format whose mark the file has. SOAP and SUBFIND are told otherwise."""

    def has(name: str) -> bool:
        return name in file or stated(file, name) is not None

    if "PartType1" in file:  # EAGLE's files of the groups' particles have the catalogue's header.
        return None
    return next((form for form in _MARKED_FORMATS if any(map(has, form.marks))), None)


def soap_format(file: h5py.File, types: tuple[int, ...]) -> Hdf5Format | None:
    """Return SOAP's columns by the names that this file's version has, if it is of SOAP."""

    def bound(*names: str) -> str:
        paths = [f"{group}/{name}" for group in _SOAP_BOUND for name in names]
        return next((path for path in paths if path in file), paths[0])

    if not (centers := tuple(name for name in _SOAP_CENTERS if name in file)):
        return None
    counted = {bound(f"NumberOf{_SOAP_KINDS.get(t, 'DarkMatter')}Particles") for t in types}
    return Hdf5Format(
        finder="SOAP",
        positions=centers[:1],
        vmax=bound(*_SOAP_VMAX),
        rmax=bound(*_SOAP_RMAX),
        complete=_soap,
        others=("SOAP/HostHaloIndex", *sorted(counted)),
    )


def _soap(found: Catalogue, columns: Hdf5Columns, file: h5py.File, source: Source) -> Catalogue:
    """Convert by each dataset's own unit. The IDs are the rows, as in SOAP's HostHaloIndex."""
    scale_factor, h, box = (
        next(filter(None, (stated(file, f"{header}/{name}") for header in _SOAP_HEADERS)), None)
        for name in ("Scale-factor", "h", "BoxSize")
    )
    a, hubble = scale_factor or source.header.scale_factor.value, h or source.header.hubble.value

    def in_cgs(name: str) -> float:
        attributes = columns.attributes[name]
        for key in _TO_PHYSICAL_CGS:
            if factor := number(attributes, key):
                return factor
        if not (factor := number(attributes, _TO_CGS)):
            raise _unstated(found, f"the unit of {name}")
        if not number(attributes, "Value stored as physical"):
            factor *= a ** (number(attributes, "a-scale exponent") or 0)
        return float(factor * hubble ** (number(attributes, "h-scale exponent") or 0))

    hosts, *counted = columns.form.others
    return replace(
        _from_cgs(found, columns, in_cgs),
        particles=np.sum([columns.floats(name) for name in counted], axis=0),
        scale_factor=scale_factor,
        box=box and box * source.file_length_unit,
        parents=_hosts_in(hosts, found, columns),
    ).without_empty(source.types)


def _subfind(found: Catalogue, columns: Hdf5Columns, file: h5py.File, source: Source) -> Catalogue:
    """Convert from the snapshot's units, which Gadget-4, AREPO and TNG keep. Vmax has no a."""
    world, count = found.world, columns.total(SUBFIND.positions[0])
    if numbered := [name for name in _GROUP_NUMBERS if columns.total(name) == count]:
        groups: Integers | None = columns.integers(numbered[0])
    else:
        groups = _groups_by_size(world, found.ids, columns.integers("Group/GroupNsubs"))
    redshift = stated(file, "Header/Redshift")
    found = replace(
        found,
        scale_factor=None if redshift is None or redshift <= -1 else 1 / (1 + redshift),
        group_positions=columns.vectors("Group/GroupPos"),
        parents=groups,
    )
    units = (stated(file, f"{x}/UnitVelocity_in_cm_per_s") for x in ("Header", "Parameters"))
    km_s = next((unit / 1e5 for unit in units if unit), 1.0) if source.has_units else np.nan
    kpc, a = source.file_length_unit, source.header.scale_factor.value
    is_gadget4 = "Nsubhalos_Total" in file["Header"].attrs  # whose rmax is physical already
    found = found.scaled(kpc, km_s, kpc / a if is_gadget4 else kpc).without_empty(source.types)
    if found.parents is None:
        return found
    # Each group's first subhalo that was not left out is the parent of the others.
    distinct, firsts = np.unique(found.parents, return_index=True)
    centrals = first_values(world, distinct, found.ids[firsts], found.parents)
    return replace(found, parents=np.where(centrals == found.ids, -1, centrals))


def _groups_by_size(world: World, ids: Integers, sizes: Integers) -> Integers | None:
    """Return the first subhalo of each one's group, if the groups' sizes account for them all."""
    offset, total = world.offset_and_total(int(sizes.sum()))
    ends = np.cumsum(world.allgather(len(ids)))
    if total != ends[-1] or world.sum(np.count_nonzero(sizes < 0)):
        return None
    starts = (offset + np.cumsum(sizes) - sizes)[sizes > 0]
    starts = Delivery.to(world, np.searchsorted(ends, starts, side="right")).send(starts)
    # This rank's first subhaloes may be of a group that starts on an earlier one.
    starts = np.concatenate([*world.allgather(starts[-1:])[: world.rank], starts])
    return starts[np.searchsorted(starts, ids, side="right") - 1]


def _eagle(found: Catalogue, columns: Hdf5Columns, file: h5py.File, source: Source) -> Catalogue:
    """Convert by each dataset's factor to CGS, and its powers of a and h."""
    a = found.scale_factor or source.header.scale_factor.value
    h = stated(file, "Header/HubbleParam") or hubble_of(source)

    def in_cgs(name: str) -> float:
        keys = "CGSConversionFactor", "aexp-scale-exponent", "h-scale-exponent"
        cgs, of_a, of_h = (number(columns.attributes[name], key) for key in keys)
        if not cgs or of_a is None or of_h is None:
            raise _unstated(found, f"the unit of {name}")
        return float(cgs * a**of_a * h**of_h)

    found = _with_centrals(_from_cgs(found, columns, in_cgs), columns)
    (centers,) = _EAGLE.of_groups
    group_positions = columns.vectors(centers)
    if centers in columns:
        group_positions *= in_cgs(centers) * to_unit("cm", "kpc")
    elif found.parents is not None:
        # The centrals stand for the groups, up to the first group that has none.
        groups, ranks = map(columns.integers, _EAGLE.others)
        rows = np.flatnonzero(ranks == 0)
        is_in_turn = groups[rows] == 1 + row_numbers(found.world, len(rows))
        group_positions = found.positions[rows[is_in_turn]]
    return replace(found, group_positions=group_positions).without_empty(source.types)


def _fire(found: Catalogue, columns: Hdf5Columns, file: h5py.File, source: Source) -> Catalogue:
    """Convert from comoving kpc with no h. Radii are physical, and what is unknown is -1."""

    def known(values: Floats) -> Floats:
        return np.where(values > 0, values, np.nan)

    # There is no count of particles, but the masses tell which objects are too small to show.
    masses = columns.floats("mass.bound" if "mass.bound" in columns else "mass")
    particles = known(np.rint(masses / (stated(file, "info:dark.particle.mass") or np.nan)))
    found = replace(found, particles=particles, vmax=known(found.vmax), rmax=known(found.rmax))
    kpc = comoving_kpc(found.files[0], source, found.scale_factor, h=1)
    reason = "is a phantom, which the merger tree interpolated"
    return found.scaled(kpc, rmax_kpc=NFW_RMAX).without(columns.floats("am.phantom") > 0, reason)


def _hbt(found: Catalogue, columns: Hdf5Columns, file: h5py.File, source: Source) -> Catalogue:
    """Convert comoving lengths and physical velocities. Its HubbleParam is H(z), and not h."""
    path = found.files[0]
    length, speed = (
        stated(file, f"Units/{name}") or _logged(path, name)
        for name in ("LengthInMpch", "VelInKmS")
    )
    # Versions that state no units keep the snapshot's.
    kpc = source.file_length_unit
    if length:
        kpc = 1000 * length * comoving_kpc(path, source, found.scale_factor, None)
    found = _with_centrals(found.scaled(kpc, speed or 1), columns)
    # An orphan keeps its most bound particle in HBT+, and none in HBT-HERONS.
    is_orphan = columns.floats(_HBT.particles) <= 1
    reason = "is an orphan, or has no particles of the types in use"
    return found.without(is_orphan | (found.particles == 0), reason)


def _logged(path: Path, name: str) -> float | None:
    """Return a parameter of HBT+ from its log, which is beside the file or a folder above."""
    for folder in path.absolute().parents[:2]:
        if (log := folder / "Parameters.log").is_file():
            line = re.search(rf"(?m)^{name}\s+(\S+)", log.read_text(errors="replace"))
            return number({name: line[1]}, name) if line else None
    return None


def _velociraptor(
    found: Catalogue, columns: Hdf5Columns, file: h5py.File, source: Source
) -> Catalogue:
    """Convert lengths that are either physical with no h, or comoving and over h."""
    names = "Length_unit_to_kpc", "Comoving_or_Physical"
    kpc, is_comoving = (stated(file, f"UnitInfo/{name}", name) for name in names)
    if not kpc or is_comoving is None:
        raise _unstated(found, " and ".join(names))
    if is_comoving:
        h = stated(file, "SimulationInfo/h_val")
        kpc *= comoving_kpc(found.files[0], source, found.scale_factor, h)
    km_s = stated(file, "UnitInfo/Velocity_unit_to_kms", "Velocity_to_kms")
    baryons = {t: columns.floats(name) for t, name in _BARYONS.items() if name in columns}
    particles = count_in_use(found.particles, baryons, source.types)
    found = replace(found, particles=particles, parents=_hosts_in("hostHaloID", found, columns))
    return found.scaled(kpc, km_s or np.nan).without_empty(source.types)


def _from_cgs(found: Catalogue, columns: Hdf5Columns, in_cgs: Callable[[str], float]) -> Catalogue:
    """Convert the columns, given a function that returns a column's physical unit in CGS."""
    names = columns.form.positions[0], columns.form.vmax, columns.form.rmax
    length, speed, radius = (in_cgs(name) if name in columns else np.nan for name in names)
    kpc = to_unit("cm", "kpc")
    return found.scaled(length * kpc, speed * to_unit("cm / s", "km / s"), radius * kpc)


def _hosts_in(name: str, found: Catalogue, columns: Hdf5Columns) -> Integers | None:
    hosts = columns.integers(name) if name in columns else None
    return top_level_hosts(found.world, found.ids, hosts)


def _with_centrals(found: Catalogue, columns: Hdf5Columns) -> Catalogue:
    """Make each group's central the parent of its other members. A negative group is none.

    The format's ``others`` are each object's group, and its rank there.
    """
    if not all(name in columns for name in columns.form.others):
        return found
    groups, ranks = map(columns.integers, columns.form.others)
    keys, rows = -2 - groups, (ranks == 0) & (groups >= 0)  # No key can pass for an ID.
    centrals = first_values(found.world, keys[rows], found.ids[rows], keys)
    return replace(found, parents=np.where((ranks == 0) | (groups < 0), -1, centrals.clip(-1)))


def _unstated(found: Catalogue, what: str) -> HpcrateError:
    return HpcrateError(
        f"{found.name} does not state {what}; give the file as {found.format} wrote it, with all "
        "its attributes"
    )


SUBFIND = Hdf5Format(
    finder="SUBFIND",
    positions=("Subhalo/SubhaloPos",),
    vmax="Subhalo/SubhaloVmax",
    rmax="Subhalo/SubhaloVmaxRad",
    complete=_subfind,
    particles="Subhalo/SubhaloLen",
    by_type="Subhalo/SubhaloLenType",
    of_groups={"Group/GroupPos": VECTOR}
    | dict.fromkeys(("Group/GroupNsubs", *_GROUP_NUMBERS), NUMBER),
    pieces=("Header/NumFiles",),
    total=("Header/Nsubhalos_Total", "Header/Nsubgroups_Total"),  # in Gadget-4, and in AREPO
    box=("Header/BoxSize",),
    needs_units=False,
)
_EAGLE = Hdf5Format(
    finder="EAGLE's SUBFIND",
    marks=("Subhalo/CentreOfPotential", "Header/TotNsubgroups"),
    positions=("Subhalo/CentreOfPotential",),
    vmax="Subhalo/Vmax",
    rmax="Subhalo/VmaxRadius",
    complete=_eagle,
    particles="Subhalo/SubLength",
    by_type="Subhalo/SubLengthType",
    others=("Subhalo/GroupNumber", "Subhalo/SubGroupNumber"),
    of_groups={"FOF/GroupCentreOfPotential": VECTOR},
    pieces=("Header/NumFilesPerSnapshot", "Header/NTask"),
    total=("Header/TotNsubgroups",),
    scale_factor=("Header/ExpansionFactor", "Header/Time"),
    box=("Header/BoxSize",),
)
_FIRE = Hdf5Format(
    finder="FIRE",
    marks=("vel.circ.max",),
    positions=("position",),
    vmax="vel.circ.max",
    rmax="scale.radius.klypin",
    complete=_fire,
    ids="id",
    others=("mass.bound", "mass", "am.phantom"),  # host.index is the main host, and no parent
    scale_factor=("snapshot:scalefactor",),
    box=("info:box.length",),
)
_HBT = Hdf5Format(
    finder="HBT+",
    marks=("Subhalos", "NumberOfSubhalosInAllFiles"),
    positions=("Subhalos/ComovingMostBoundPosition",),
    vmax="Subhalos/VmaxPhysical",
    rmax="Subhalos/RmaxComoving",
    complete=_hbt,
    ids="Subhalos/TrackId",
    particles="Subhalos/Nbound",
    by_type="Subhalos/NboundType",
    others=("Subhalos/HostHaloId", "Subhalos/Rank"),
    pieces=("NumberOfFiles",),
    total=("NumberOfSubhalosInAllFiles",),
    scale_factor=("Cosmology/ScaleFactor",),
)
_VELOCIRAPTOR = Hdf5Format(
    finder="VELOCIraptor",
    marks=("Xcminpot",),
    positions=("Xcminpot", "Ycminpot", "Zcminpot"),
    vmax="Vmax",
    rmax="Rmax",
    complete=_velociraptor,
    ids="ID",
    particles="npart",
    others=("hostHaloID", *_BARYONS.values()),
    pieces=("Num_of_files",),
    total=("Total_num_of_groups",),
    scale_factor=("SimulationInfo/ScaleFactor", "Time"),
)
_BY_MOST_BOUND = replace(_VELOCIRAPTOR, marks=("Xcmbp",), positions=("Xcmbp", "Ycmbp", "Zcmbp"))
_MARKED_FORMATS = (_EAGLE, _FIRE, _HBT, _VELOCIRAPTOR, _BY_MOST_BOUND)
