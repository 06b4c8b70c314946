"""The datasets and arrays of yt and swiftsimio, which are known by their attributes."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcrate.api.libraries import ALL_ROWS, SAME, Arrays, LibraryFacts, file_header, held_arrays
from hpcrate.api.units import UnresolvedUnitError, as_floats
from hpcrate.base.errors import HpcrateError
from hpcrate.physics.cosmology import Cosmology
from hpcrate.snapshots.in_memory import Held
from hpcrate.snapshots.reader import DARK, GAS, STARS

# Gadget's number for each name that yt's frontends give a type of particle, in lower case.
_YT_TYPES = (
    {f"parttype{number}": number for number in range(10)}
    | {"gas": GAS, "disk": 2, "bulge": 3, "bndry": 5}
    | dict.fromkeys(("halo", "dm", "darkmatter", "dark_matter", "n-body"), DARK)
    | dict.fromkeys(("star", "stars"), STARS)
)
_YT_UNITS = {"positions": "code_length", "masses": "code_mass", "velocities": "code_velocity"}
_YT_FIELDS = {"positions": "position", "masses": "mass", "velocities": "velocity"}
# A field by which a code tells its stars from its dark matter, where one type holds both.
_MARK_OF_STARS = re.compile("type|family|birth|creation|formation|_age", re.IGNORECASE)
_SWIFT_FIELDS = {"positions": "coordinates", "masses": "masses", "velocities": "velocities"}
_MAYBE_GUESSED = (
    "yt's length unit is the kpc (comoving and over h, in a cosmological run) that it assumes for "
    "Gadget's files, even some that state Mpc. Unless you know it to be right, pass the file's "
    "path in place of the particles."
)


def unyt_facts(positions: Any) -> LibraryFacts | None:
    """Return what a bare array's unit states: the scale factor and, of yt's, h."""
    if (factor := getattr(positions, "cosmo_factor", None)) is not None:
        a = float(getattr(factor, "scale_factor", None) or 1)  # 1 in an isolated run too
        return LibraryFacts("swiftsimio", scale_factor=None if a == 1 else a)
    registry = getattr(getattr(positions, "units", None), "registry", None)
    return _of_yt_units(registry) if "code_length" in getattr(registry, "lut", ()) else None


def from_dataset(source: Any) -> Held | None:
    """Return the particles of yt's dataset or data object, or of swiftsimio's; or else None."""
    if (dataset := _yt_dataset(source)) is not None:
        facts = _of_yt_dataset(dataset)
        types = _yt_arrays(dataset.all_data() if source is dataset else source)
    elif _is_swift_dataset(source):
        if (file := file_header(source.metadata.filename)) is None:
            raise HpcrateError(
                f"swiftsimio's file {source.metadata.filename} cannot be read as a snapshot; give "
                "its arrays as hpcrate.Snapshot(positions, masses)"
            )
        facts, types = LibraryFacts("swiftsimio", file), _swift_arrays(source)
    else:
        return None
    groups = ((arrays, {particle_type: ALL_ROWS}) for particle_type, arrays in types)
    return facts.complete(held_arrays(f"{facts.library} dataset", groups))


def length_of_dataset(source: Any) -> Any:
    """Return a length in the unit of a dataset's positions, or None for any other source."""
    if (dataset := _yt_dataset(source)) is not None:
        return dataset.domain_width
    return source.metadata.boxsize if _is_swift_dataset(source) else None


def _is_swift_dataset(source: Any) -> bool:
    return hasattr(getattr(source, "metadata", None), "present_group_names")


def _swift_arrays(dataset: Any) -> Iterator[tuple[int, Arrays]]:
    metadata = dataset.metadata
    for group, name in zip(metadata.present_groups, metadata.present_group_names, strict=True):
        particles = getattr(dataset, name)
        arrays = {x: getattr(particles, field, None) for x, field in _SWIFT_FIELDS.items()}
        if arrays["masses"] is None:  # as for black holes
            arrays["masses"] = getattr(particles, "dynamical_masses", None)
        found = {quantity: values for quantity, values in arrays.items() if values is not None}
        yield int(group.removeprefix("PartType")), found


def _yt_dataset(source: Any) -> Any:
    dataset = getattr(source, "ds", source)
    return dataset if hasattr(dataset, "all_data") else None


def _of_yt_units(registry: Any) -> LibraryFacts:
    def size(unit: str) -> float:
        return float(registry[unit][0])

    facts = LibraryFacts("yt")
    if "pccm" in registry:  # Only a cosmological dataset has comoving units.
        knows_h = "h" in registry and 0 < size("h") != 1
        a, h = size("pccm") / size("pc"), size("h") if knows_h else None
        facts = LibraryFacts("yt", scale_factor=a, hubble=h)
    default = size("kpc") * (facts.scale_factor or 1) / (facts.hubble or 1)
    is_default = math.isclose(size("code_length"), default, rel_tol=SAME)
    return replace(facts, doubt=_MAYBE_GUESSED) if is_default else facts


def _of_yt_dataset(dataset: Any) -> LibraryFacts:
    facts = _of_yt_units(dataset.unit_registry)
    is_cosmological = facts.scale_factor is not None
    if is_cosmological and dataset.hubble_constant > 0 and dataset.omega_matter > 0:
        cosmology = Cosmology(
            hubble=float(dataset.hubble_constant),
            matter=float(dataset.omega_matter),
            vacuum=float(dataset.omega_lambda),
            w0=float(getattr(dataset, "w_0", -1)),
            wa=float(getattr(dataset, "w_a", 0)),
        )
        facts = replace(facts, cosmology=cosmology)
    try:
        length_unit = float(as_floats(dataset.quan(1.0, "code_length"), "code_length", "kpc"))
    except UnresolvedUnitError:
        return facts  # The run asks for the units.
    if is_cosmological and np.all(dataset.periodicity):  # yt calls most isolated runs periodic too
        period = as_floats(dataset.domain_width, "the domain", "kpc")
        facts = replace(facts, period=period)
    file = file_header(dataset.parameter_filename)
    stated = file.length_unit if file else None
    if facts.doubt and stated and stated.value and not stated.assumed:
        if not math.isclose(length_unit, stated.value, rel_tol=SAME):
            raise HpcrateError(
                f"yt assumes a length unit of {length_unit:.4g} kpc, but the file gives "
                f"{stated.value:.4g} kpc ({stated.origin}); pass the file's path in place of the "
                "dataset, or give yt.load a unit_base"
            )
        facts = replace(facts, doubt=None)
    return replace(facts, file=file, length_unit=length_unit)


def _yt_arrays(data: Any) -> Iterator[tuple[int, Arrays]]:
    """Yield each type of particle, and a mesh's cells as the gas, which a halo's mass counts."""
    fields = set(data.ds.derived_field_list)
    names = _yt_type_names(data.ds)
    for particle_type, name in names.items():
        wanted = {x: (name, f"particle_{field}") for x, field in _YT_FIELDS.items()}
        if (name, "particle_velocity_x") not in fields:
            del wanted["velocities"]
        yield particle_type, {x: data[field].to(_YT_UNITS[x]) for x, field in wanted.items()}
    if GAS not in names and {("gas", "mass"), ("index", "cell_volume")} <= fields:
        centers = [data["index", axis].to_value("code_length") for axis in "xyz"]
        positions = data.ds.arr(np.column_stack(centers), "code_length")
        yield GAS, {"positions": positions, "masses": data["gas", "mass"].to("code_mass")}


def _yt_type_names(dataset: Any) -> dict[int, str]:
    """Return yt's name for each type. Filters serve where the file does not name them."""
    raw = dataset.particle_types_raw
    for known in (raw, dataset.particle_types):
        names = {_YT_TYPES[x.lower()]: x for x in known if x.lower() in _YT_TYPES}
        if DARK in names:
            return names
    if any(name.lower() in _YT_TYPES for name in raw):
        return names  # The run asks which types to take.
    if len(raw) == 1:
        fields = [field for kind, field in dataset.field_list if kind == raw[0]]
        if not names and not any(map(_MARK_OF_STARS.search, fields)):
            return {DARK: raw[0]}
    raise HpcrateError(
        f"yt does not say which of the dataset's particles ({', '.join(raw) or 'none'}) are dark "
        'matter; give it a particle filter named "DM", and one named "stars" if there are any'
    )
