"""Constants and unit parsing. Inside hpcrate, lengths are kpc, masses Msun, speeds km/s."""

import math
import re
import warnings
from contextlib import suppress
from typing import Any

from hpcrate.base.errors import HpcrateError, abridged

# Astropy's values, written out because importing it is slow; a test compares them.
KPC_IN_CM = 3.0856775814913673e21
MSUN_IN_G = 1.988409870698051e33
GEV_IN_G = 1.7826619216278976e-24
KM_IN_CM = 1e5
YEAR_IN_S = 365.25 * 86400
LIGHT_SPEED = 299792.458  # km/s
G = 4.300917270036279e-06  # kpc (km/s)² / Msun
MYR = 1e6 * YEAR_IN_S * KM_IN_CM / KPC_IN_CM  # in kpc / (km/s)

# From Msun² / kpc⁵ to GeV² / cm⁵.
J_UNIT = (MSUN_IN_G / GEV_IN_G) ** 2 / KPC_IN_CM**5
D_UNIT = MSUN_IN_G / GEV_IN_G / KPC_IN_CM**2  # and from Msun / kpc² to GeV / cm²
DENSITY_UNIT = MSUN_IN_G / GEV_IN_G / KPC_IN_CM**3  # and from Msun / kpc³ to GeV / cm³

# Spares the commonest run files the import of Astropy.
_PLAIN_UNITS = {"kpc", "Msun", "deg", "GeV", "m2", "Myr"}


def bare_number(value: Any) -> float | None:
    """The value as a float if it carries no unit, otherwise None."""
    if isinstance(value, bool) or hasattr(value, "unit"):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None


def to_unit(value: Any, unit: str) -> float:
    """Convert a number (taken to be in ``unit``), a text such as "2 Mpc", or a quantity."""
    number = bare_number(value)
    if number is None and isinstance(value, str) and unit in _PLAIN_UNITS:
        head, _, tail = value.strip().rpartition(" ")
        number = bare_number(head or 1) if tail == unit else None
    if number is None:
        number = _convert_with_astropy(value, unit)
    if not math.isfinite(number):
        raise HpcrateError(f"{abridged(value)} is not a finite number")
    return number


def unit_size(name: str, unit: str) -> float | None:
    """A unit, spelt as people, FITS or the CDS do, in another; None if it is not understood."""
    name = re.sub(r"\bM_?(sol|sun|Sun|SUN)\b", "Msun", name)
    with suppress(HpcrateError):
        if bare_number(name) is None:
            return to_unit(name, unit)
    from astropy import units

    for style in ("fits", "cds"):
        with suppress(ValueError, ArithmeticError, RecursionError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            size = float(units.Unit(name, format=style).to(unit))
            return size if 0 < size < math.inf else None
    return None


def _convert_with_astropy(value: Any, unit: str) -> float:
    import numpy as np
    from astropy import units

    try:
        if isinstance(value, bool):
            raise TypeError
        if isinstance(value, str) and value.strip()[:1].isalpha():
            value = units.Unit(value)
        quantity = 1 * value if isinstance(value, units.UnitBase) else units.Quantity(value)
        with np.errstate(all="ignore"):
            return float(quantity.to_value(unit))
    except (TypeError, ValueError, ArithmeticError, RecursionError):
        shown = abridged(value).strip("'") if isinstance(value, str | list | dict) else value
        raise HpcrateError(
            f'cannot read "{shown}" in {unit}; write a number and a unit, such as "2.5 {unit}"'
        ) from None
