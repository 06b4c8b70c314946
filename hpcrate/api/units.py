"""Converts numbers, and the quantities of astropy, pynbody and unyt, to checked float64 arrays.

Each library is known by its attributes, and not imported. Values convert by the library's own kpc
and solar mass, which differ in the sixth digit.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flatten
from hpcrate.base.units import bare_number, unit_size

_DEEPEST_LIST = 2
# The units that options take, as astropy, unyt and pynbody spell them.
_SPELLINGS = {
    "kpc": ("kpc", "kpc"),
    "Msun": ("Msun", "Msol"),
    "km / s": ("km/s", "km s^-1"),
    "Msun / kpc3": ("Msun/kpc**3", "Msol kpc^-3"),
    "deg": ("degree", None),
    "GeV": ("GeV", "GeV"),
    "s": ("s", "s"),
    "m2": ("m**2", "m^2"),
    "cm3 / s": ("cm**3/s", "cm^3 s^-1"),
}


class UnresolvedUnitError(HpcrateError):
    """A unit of the wrong kind, or with an a or h whose value is not known."""


def _unresolved(name: str, stated: str, unit: str) -> UnresolvedUnitError:
    return UnresolvedUnitError(
        f'the unit of {name}, "{stated}", cannot be resolved into {unit}; convert to physical '
        "units first, with a and h taken out"
    )


def stated_unit(values: Any) -> str | None:
    """Return the name of the values' unit, or None if they have none or an empty one."""
    unit = values if _is_pynbody_unit(values) else getattr(values, "unit", None)
    if unit is None:
        unit = getattr(values, "units", None)
    if unit is None or type(unit).__name__ == "NoUnit" or str(unit) in ("", "1", "dimensionless"):
        return None
    return str(unit)


def has_unit(values: Any) -> bool:
    """Say whether an array, a number or a list of them carries a unit."""
    if isinstance(values, list | tuple):
        return bool(values) and has_unit(values[0])
    return stated_unit(values) is not None


def size_of_unit(values: Any, name: str, unit: str, context: Any = None) -> float | None:
    """Return the physical size of the values' unit in ``unit``, or None if they have none.

    ``context`` is a pynbody array, whose a and h serve for a unit that stands alone.
    """
    if (stated := stated_unit(values)) is None:
        return None
    try:
        size = _size_in_library(values, unit, context)
    except Exception:  # Each library has its own errors.
        size = None
    if size is None or not 0 < size < np.inf:
        raise _unresolved(name, stated, unit)
    return size


def numbers_and_unit(
    values: Any, name: str, unit: str, context: Any = None
) -> tuple[Floats, float | None]:
    """Return the numbers as they are, and the size of their unit if they have one."""
    if isinstance(values, list | tuple) and has_unit(values):
        values = [as_floats(value, name, unit, context) for value in values]
    size = size_of_unit(values, name, unit, context)
    mask = getattr(values, "mask", None)  # NumPy's and astropy's; pandas has a method of this name
    try:
        if isinstance(mask, np.ndarray | np.bool_) and mask.any():
            raise TypeError("some are masked")
        if size:
            values = 1.0 if _is_pynbody_unit(values) else np.asarray(values)
        if np.iscomplexobj(values):
            raise TypeError("some are complex")
        # Before the unit is applied, since float32 could overflow.
        return np.require(values, np.float64, ["ALIGNED", "ENSUREARRAY"]), size
    except (TypeError, ValueError) as error:
        raise HpcrateError(
            f"{name} must be real numbers, or a quantity in {unit}: {error}"
        ) from None


def as_floats(values: Any, name: str, unit: str, context: Any = None) -> Floats:
    """Return the numbers, in ``unit`` if they carry one."""
    numbers, size = numbers_and_unit(values, name, unit, context)
    return numbers if size in (None, 1) else np.asarray(numbers * size)


def as_option(value: Any, name: str, context: Any = None, depth: int = 0) -> Any:
    """Return an option's value, with the units of other libraries made astropy's."""
    if isinstance(value, list | tuple) and depth < _DEEPEST_LIST:
        return [as_option(item, name, context, depth + 1) for item in value]
    is_astropy_quantity = hasattr(value, "unit") and hasattr(value, "to_value")
    if (stated := stated_unit(value)) is None or is_astropy_quantity:
        return value
    from astropy.units import Quantity

    for unit in _SPELLINGS:
        with suppress(UnresolvedUnitError):
            return Quantity(as_floats(value, name, unit, context), unit)
    raise _unresolved(name, stated, "a unit that hpcrate knows")


def as_period(value: Any, positions: Any = None) -> Floats | None:
    if value is None:
        return None
    sides = as_floats(value, "period", "kpc", positions)
    if (
        isinstance(value, bool)
        or sides.shape not in ((), (1,), (3,))
        or not np.all((sides > 0) & (sides < np.inf))
    ):
        raise HpcrateError(f"period must be one length above 0, or three, or None; not {value!r}")
    return sides * np.ones(3)


def refuse_transposed(vectors: Floats, name: str) -> None:
    if vectors.ndim == 2 and vectors.shape[0] == 3 and vectors.shape[1] != 3:
        raise HpcrateError(
            f"{name} must have shape (N, 3), a row for each point, but {vectors.shape} has a row "
            f"for each axis; transpose it, as with {name}.T or np.column_stack([x, y, z])"
        )


def require_units(positions: Any, **lengths: Any) -> None:
    """Refuse a bare length beside positions in Mpc, say, since it could mean Mpc or kpc."""
    if (unit := _other_unit(positions, "kpc")) is None:
        return
    for name, value in lengths.items():
        if value is None or has_unit(value):
            continue
        if any(bare_number(number) is not None for number in flatten(value)):
            raise HpcrateError(f"positions are in {unit}, but {name} has no unit; give it one")


def mixed_units(positions: Any, masses: Any = None, **lengths: Any) -> list[str]:
    """Return warnings of plain numbers that are taken as kpc or Msun, but may not be."""
    doubts = []
    if not has_unit(positions):
        doubts += [
            f"{name} is in {unit}, but the positions have no unit, and are taken as kpc."
            for name, value in lengths.items()
            if (unit := _other_unit(value, "kpc"))
        ]
    elif (unit := _other_unit(positions, "kpc")) and not (masses is None or has_unit(masses)):
        doubts.append(
            f"The positions are in {unit}, but the masses have no unit, and are taken as Msun."
        )
    return doubts


def _other_unit(values: Any, unit: str) -> str | None:
    """Return the name of the values' unit, unless it is ``unit`` or there is none."""
    try:
        return None if size_of_unit(values, "", unit) in (None, 1) else stated_unit(values)
    except UnresolvedUnitError:
        return None  # which is refused once the values are converted


def _is_pynbody_unit(value: Any) -> bool:
    return hasattr(value, "dimensional_project") and type(value).__name__ != "NoUnit"


def _size_in_library(values: Any, unit: str, context: Any) -> float | None:
    in_unyt, in_pynbody = _SPELLINGS[unit]
    if _is_pynbody_unit(values):
        known = context.conversion_context() if hasattr(context, "conversion_context") else {}
        return float(values.in_units(in_pynbody, **known))
    if hasattr(values, "conversion_context"):
        return float(values.units.in_units(in_pynbody, **values.conversion_context()))
    if hasattr(getattr(values, "units", None), "registry"):
        return _size_in_unyt(values, in_unyt)
    if hasattr(getattr(values, "unit", None), "physical_type"):
        try:
            return float(values.unit.to(unit))
        except ValueError:
            return unit_size(str(values.unit), unit)  # a spelling that astropy did not know
    return None


def _size_in_unyt(values: Any, unit: str) -> float | None:
    own, known = values.units, values.units.registry.lut
    symbols = set(map(str, own.expr.free_symbols))
    # Outside a dataset, yt's h is 1, whatever the simulation's was.
    if "h" in symbols and "code_length" not in known:
        return None
    if any(x.startswith("code_") for x in symbols) and _has_stock_code_units(own.registry):
        return None
    size = float((1.0 * own).to_value(unit))
    if getattr(values, "comoving", False):  # swiftsimio's
        size *= float(values.cosmo_factor.a_factor)
    return size


def _has_stock_code_units(registry: Any) -> bool:
    """Say whether they are 1 cm and 1 g, which yt takes where it is told none."""
    return all(
        code in registry and math.isclose(registry[code][0], registry[stock][0])
        for code, stock in (("code_length", "cm"), ("code_mass", "g"))
    )
