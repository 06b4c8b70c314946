"""pynbody's snapshots and haloes, known by their attributes."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcrate.api.libraries import ALL_ROWS, Arrays, LibraryFacts, file_header, held_arrays
from hpcrate.api.units import as_floats, as_period, size_of_unit, stated_unit
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.physics.cosmology import Cosmology
from hpcrate.snapshots.formats.tipsy import EPS_PER_PLUMMER
from hpcrate.snapshots.in_memory import Held
from hpcrate.snapshots.reader import DARK, GAS, STARS, Fact, Header

_TYPES = {"gas": GAS, "dm": DARK, "star": STARS}
_ARRAYS = {"positions": "pos", "masses": "mass", "velocities": "vel"}
_STOCK = {"pos": "Mpc", "mass": "1e10 Msol", "vel": "km s^-1"}  # but for a and h
_LIKELY_H = (0.2, 1.5)


def from_pynbody(snapshot: Any) -> Held:
    """Return the particles of a snapshot or a halo, with all that is known of them."""
    held = held_arrays("pynbody snapshot", _families(snapshot))
    length_unit = held.header.length_unit.value
    facts = pynbody_facts(snapshot, length_unit)
    header = replace(held.header, warnings=_guessed_units(snapshot))
    if (file := facts.file) is None:
        header = replace(header, softenings=_softenings(snapshot, length_unit))
    elif _has_stock_units(snapshot):
        facts = replace(facts, length_unit=None)
        header = replace(
            header,
            length_unit=file.length_unit,
            mass_unit=file.mass_unit,
            velocity_unit=file.velocity_unit,
            warnings=file.warnings,
        )
    header = replace(header, warnings=header.warnings + _unloaded_pieces(snapshot, file))
    return facts.complete(replace(held, header=header))


def _families(snapshot: Any) -> Iterator[tuple[Arrays, dict[int, Any]]]:
    for family in snapshot.families():
        if types := dict(_rows_by_type(snapshot, family)):
            arrays = {}
            for quantity, name in _ARRAYS.items():
                try:
                    arrays[quantity] = snapshot[family][name]
                except KeyError:
                    if quantity != "velocities":
                        fault = f"the pynbody snapshot has no array {name!r}; add it"
                        raise HpcrateError(fault) from None
            yield arrays, types


def pynbody_facts(snapshot: Any, length_unit: float | None) -> LibraryFacts:
    """Return what pynbody knows. ``length_unit`` is that of the positions, in kpc."""
    file = None if _format(snapshot) == "SimSnap" else file_header(snapshot.ancestor.filename)
    period, properties = _period(snapshot, length_unit), snapshot.properties
    facts = LibraryFacts("pynbody", file, _file_length_unit(snapshot), period=period)
    a, h, matter = (float(properties.get(name, 0)) for name in ("a", "h", "omegaM0"))
    # pynbody fills in a default cosmology, so only a box, or an a below 1, shows a real one.
    if not 0 < a < np.inf or (a >= 1 and period is None):
        return facts
    if not (h > 0 and matter > 0):
        return facts if a == 1 else replace(facts, scale_factor=a)
    cosmology = Cosmology(h, matter, float(properties.get("omegaL0", 1 - matter)))
    return replace(facts, scale_factor=a, cosmology=cosmology)


def with_file_lengths(options: dict[str, Any], snapshot: Any) -> dict[str, Any]:
    """Give options in the positions' unit the file's size of it, if the positions get that."""
    if not _has_stock_units(snapshot) or not (file := file_header(snapshot.ancestor.filename)):
        return options
    from astropy.units import Quantity

    def resized(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [resized(item) for item in value]
        if hasattr(value, "conversion_context") and value.units == snapshot["pos"].units:
            return Quantity(np.asarray(value, np.float64) * (file.length_unit.value or 1), "kpc")
        return value

    is_replaced = options.get("length_unit") is not None
    return options if is_replaced else {name: resized(value) for name, value in options.items()}


def _has_stock_units(snapshot: Any) -> bool:
    """Say whether the arrays still have the Mpc/h that pynbody gives every Gadget binary file."""
    if _format(snapshot) != "GadgetSnap" or _file_length_unit(snapshot) is None:
        return False
    original = {x: snapshot.ancestor.infer_original_units(unit) for x, unit in _STOCK.items()}
    return all(
        unit == snapshot[name].units and np.isclose(unit.ratio(_STOCK[name], a=1, h=1), 1)
        for name, unit in original.items()
    )


def _format(snapshot: Any) -> str:
    return type(snapshot.ancestor).__name__


def _rows_by_type(snapshot: Any, family: Any) -> Iterator[tuple[int, Any]]:
    """Yield each type in a family with its rows there.

    pynbody joins Gadget's types: its dark matter may hold a stellar disk, or black holes.
    """
    whole = snapshot.ancestor
    counts = {t: count for t, count in _gadget_counts(whole, family).items() if count}
    if not counts:
        if family.name in _TYPES:
            yield _TYPES[family.name], ALL_ROWS
    elif sum(counts.values()) != len(whole[family]):
        raise HpcrateError(
            f"pynbody's family {family.name} joins Gadget's types {list(counts)}, which cannot be "
            "told apart in this snapshot; pass the file's path in its place"
        )
    elif len(counts) == 1:
        yield next(iter(counts)), ALL_ROWS
    else:
        rows = snapshot[family].get_index_list(whole) - whole[family].get_index_list(whole)[0]
        places = np.searchsorted(np.cumsum(list(counts.values())), rows, "right")
        for place, particle_type in enumerate(counts):
            yield particle_type, places == place


def _gadget_counts(whole: Any, family: Any) -> dict[int, int]:
    """Count a family's particles of each Gadget type, in pynbody's order; none for other codes."""
    if groups := getattr(whole, "_family_to_group_map", {}).get(family):
        control = getattr(getattr(whole, "_array_loader", None), "_load_control", None)
        # The first knows what a partial load took, but older versions lack it.
        rows = control.mem_family_slice if control else whole._gadget_ptype_slice
        return {
            int(name.removeprefix("PartType")): rows[name].stop - rows[name].start
            for name in groups
        }
    if _format(whole) == "GadgetSnap":
        types = sys.modules[type(whole).__module__].gadget_type(family)
        return {int(t): sum(int(file.header.npart[t]) for file in whole._files) for t in types}
    return {}


def _file_length_unit(snapshot: Any) -> float | None:
    """Return the length unit in which pynbody read the file, even if it has converted since."""
    try:
        unit = snapshot.ancestor.infer_original_units("kpc")
        return size_of_unit(unit, "", "kpc", snapshot)
    except Exception:  # pynbody's own errors, for a snapshot without units
        return None


def _period(snapshot: Any, length_unit: float | None) -> Floats | None:
    """Return the box. A bare side is in the positions' unit, and a Gadget file may give 0."""
    side = snapshot.properties.get("boxsize")
    if side is None or not len(snapshot) or str(side).startswith("0.00e+00"):
        return None
    if stated_unit(side) is None:
        side = np.asarray(side, np.float64) * (length_unit or 1)
    else:
        side = as_floats(side, "boxsize", "kpc", snapshot["pos"])
    return as_period(side) if np.all(side > 0) else None


def _softenings(snapshot: Any, length_unit: float | None) -> dict[int, Fact[float]]:
    """Return Tipsy's softening. Other formats' eps may be another multiple of Plummer's."""
    if _format(snapshot) != "TipsySnap" or not len(snapshot.dm) or not length_unit:
        return {}
    least = float(as_floats(snapshot.dm["eps"], "eps", "kpc").min()) / length_unit
    return {DARK: Fact(least / EPS_PER_PLUMMER, "pynbody's eps")} if least > 0 else {}


def joined_types(positions: Any) -> list[str]:
    """Warn if an array of pynbody's holds more than the dark matter."""
    snapshot = positions.sim
    types = [
        particle_type
        for family in snapshot.families()
        for particle_type, rows in _rows_by_type(snapshot, family)
        if isinstance(rows, slice) or rows.any()
    ]
    if len(types) < 2 or len(snapshot) != len(positions):
        return []
    return [
        f"These arrays of pynbody's join the particle types {types}, and all of them annihilate. "
        "To take the dark matter alone, pass pynbody's snapshot in place of its arrays."
    ]


def _unloaded_pieces(snapshot: Any, file: Header | None) -> list[str]:
    """Warn if pynbody was given one piece of a snapshot, since it loads just that one."""
    if file is None:
        return []
    whole, total = snapshot.ancestor, file.counts.get(DARK, 0)
    loaded_dark = sum(len(whole[x]) for x in whole.families() if x.name == "dm")
    if len(file.files) == 1 or loaded_dark >= total:
        return []
    return [
        f"pynbody has loaded {loaded_dark:,} of the {total:,} dark matter particles in this "
        f"snapshot's {len(file.files)} files. Unless you meant that, load their stem, or pass "
        "the path in place of the snapshot."
    ]


def _guessed_units(snapshot: Any) -> list[str]:
    parameters = getattr(snapshot.ancestor, "_paramfile", {})
    is_bare_tipsy = _format(snapshot) == "TipsySnap" and "dKpcUnit" not in parameters
    h = float(snapshot.properties.get("h", 1))
    if _format(snapshot) != "GadgetSnap" and not is_bare_tipsy and _LIKELY_H[0] < h < _LIKELY_H[1]:
        return []
    return [
        f"pynbody may have guessed this snapshot's units: {snapshot['pos'].units} and "
        f"{snapshot['mass'].units}, with h = {h:.4g}. Unless you set them, give length_unit and "
        "mass_unit, or pass the file's path in place of the snapshot."
    ]
