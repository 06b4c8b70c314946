"""Finds numbers among a header's attributes, such as the Plummer-equivalent softening."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrate.snapshots.reader import Fact

Groups = Mapping[str, Mapping[str, Any]]  # the attributes of each group
ASSUMED = "Gadget's default"  # a group for what a binary file leaves unsaid

_SPLINE_REACH = 2.8  # of Gadget's kernel, in Plummer lengths
_SWIFT_REACH = 3.0
# By Kernel_Function_ID: each kernel's reach in Plummer lengths.
_GIZMO_REACHES = dict(
    enumerate((2, 2.5, 2.8, 8393 / 2688, 239 / 70, 3, 55 / 16, 2.484, 245 / 64), 1)
)
SWIFT_LENGTH = "Unit length in cgs (U_L)"
_GADGET2_NAMES = ("Gas", "Halo", "Disk", "Bulge", "Stars", "Bndry")


def number(attributes: Mapping[str, Any], name: str, place: int = 0) -> float | None:
    """Return an attribute as a number, even if it is stored as text or as an array of one."""
    try:
        return float(np.ravel(attributes[name])[place]) if name in attributes else None
    except (IndexError, TypeError, ValueError):
        return None


def find(groups: Groups, *names: str) -> Fact[float] | None:
    """Return the first of these attributes that any group has."""
    for name in names:
        for group, attributes in groups.items():
            if group == "InternalCodeUnits":  # which are not those of the particles
                continue
            if (value := number(attributes, name)) is not None:
                assumed = group == ASSUMED
                return Fact(value, group if assumed else f"{group}/{name}", assumed)
    return None


def find_softening(
    groups: Groups,
    particle_type: int,
    scale_factor: float | None,
    least_in_dataset: Fact[float] | None,
) -> Fact[float] | None:
    """Return the softening in the file's length unit, which may be comoving.

    ``scale_factor`` is None unless the run is cosmological.
    """
    is_swift = "GravityScheme" in groups or "Cosmological run" in groups.get("Cosmology", {})
    if least_in_dataset:
        reach = 1 if is_swift else _kernel_reach(groups.get("Header", {}))
        return Fact(least_in_dataset.value / reach, least_in_dataset.origin)
    found = _of_swift(groups, particle_type, scale_factor)
    for name in ("Parameters", "RuntimePars", "Header"):
        found = found or _of_gadget(groups.get(name, {}), name, particle_type, scale_factor)
    return found or _of_gizmo(groups.get("Header", {}), particle_type)


def _least(
    comoving: float | None, physical: float | None, scale_factor: float | None
) -> float | None:
    """Return the softening in force. Only a cosmological run holds it to the physical limit."""
    lengths = [comoving or 0, (physical or 0) / scale_factor if scale_factor else 0]
    return min((length for length in lengths if 0 < length < math.inf), default=None)


def _of_gadget(
    values: Mapping[str, Any], group: str, particle_type: int, scale_factor: float | None
) -> Fact[float] | None:
    names = []
    for word in ("Class", "Type"):  # Gadget-4, and AREPO
        index = number(values, f"Softening{word}OfPartType{particle_type}")
        if index is not None:
            names.append((f"SofteningComoving{word}{index:g}", f"SofteningMaxPhys{word}{index:g}"))
    if particle_type < len(_GADGET2_NAMES):  # Gadget-2 and 3, and EAGLE
        name = f"Softening{_GADGET2_NAMES[particle_type]}"
        names.append((name, f"{name}MaxPhys"))
    for comoving, physical in names:
        if length := _least(number(values, comoving), number(values, physical), scale_factor):
            return Fact(length, f"{group}/{comoving}")
    return None


def _of_swift(groups: Groups, particle_type: int, scale_factor: float | None) -> Fact[float] | None:
    values = groups.get("GravityScheme", {})
    kind = "baryon" if particle_type in (0, 3, 4, 5) else "DM"

    def length(start: str) -> float | None:
        """Versions differ in their spaces, and old ones have one length for all kinds."""
        pattern = re.compile(rf"{start} (?:{kind} )?softening length")
        names = sorted(filter(pattern.match, values), key=lambda name: "Plummer" not in name)
        for name in names:
            if value := number(values, name):
                return value if "Plummer" in name else value / _SWIFT_REACH
        return None

    comoving, physical = length("Comoving"), length("Maximal physical")
    # Unlike Gadget, SWIFT takes the physical one when it runs without cosmology.
    found = _least(comoving if scale_factor else physical or comoving, physical, scale_factor)
    internal, own = (
        number(groups.get(x, {}), SWIFT_LENGTH) for x in ("InternalCodeUnits", "Units")
    )
    scale = internal / own if internal and own else 1  # GravityScheme is in the internal units.
    return Fact(found * scale, "GravityScheme") if found else None


def _of_gizmo(header: Mapping[str, Any], particle_type: int) -> Fact[float] | None:
    name = "Fixed_ForceSoftening_Keplerian_Kernel_Extent"
    extent = number(header, name, particle_type)
    if not (extent and 0 < extent < math.inf):
        return None
    return Fact(extent / _kernel_reach(header), f"Header/{name}")


def _kernel_reach(header: Mapping[str, Any]) -> float:
    kernel = number(header, "Kernel_Function_ID")
    return next((reach for key, reach in _GIZMO_REACHES.items() if key == kernel), _SPLINE_REACH)
