"""Finds a Gadget-family file's scale factor and cosmology, and whether its run had gas."""

import math
import re
from collections.abc import Collection

from hpcrate.base.units import KM_IN_CM, KPC_IN_CM, MSUN_IN_G
from hpcrate.physics.cosmology import HUBBLE_UNIT, Cosmology
from hpcrate.snapshots.formats.gadget.attributes import SWIFT_LENGTH, Groups, find, number
from hpcrate.snapshots.reader import GAS, STARS, Fact

_OVERRIDE = "--length-unit overrides it"

COMOVING_FLAGS = ("ComovingIntegrationOn", "Cosmological run")
_MATTER = ("Omega0", "Omega_m", "Omega_Matter")
_BARYONS = ("OmegaBaryon", "Omega_b", "Omega_Baryon", "OmegaBaryons")
_W0 = ("w_0", "w0", "DarkEnergyParam", "DarkEnergyConstantW", "w")
_CREDIBLE = 3  # the factor within which a stated critical density lies of the cosmology's


def find_scale_factor(
    groups: Groups, time_may_be_a: bool, has_cosmic_box: bool
) -> tuple[Fact[float] | None, str | None]:
    """Return the scale factor, or None if the run is not cosmological, and any warning.

    Writers mix up a header's scale factor, time and redshift, so two that agree decide.
    """
    stated = find(groups, "Scale-factor", "ExpansionFactor")
    time, redshift, matter = find(groups, "Time"), find(groups, "Redshift"), find(groups, *_MATTER)
    is_comoving, by_redshift = find(groups, *COMOVING_FLAGS) is not None, None
    if redshift and redshift.value > -1:
        by_redshift = Fact(1 / (1 + redshift.value), redshift.origin)
    if stated:
        if by_redshift is None or _agree(stated, by_redshift):
            return stated, None
        if _agree(time, by_redshift) or _agree(stated, redshift) or not 0 < stated.value <= 1:
            return by_redshift, _overruled(by_redshift, stated)
        return stated, _overruled(stated, redshift)
    if matter and redshift and matter.value == redshift.value == 0 and not is_comoving:
        return None, None  # An isolated run, whose Time may happen to be 1.
    if _agree(time, by_redshift):
        return time, None
    time = time if time_may_be_a else None
    if time and is_comoving:
        return time, _overruled(time, redshift)
    if by_redshift and by_redshift.value < 1:
        return by_redshift, _overruled(by_redshift, time)
    if not (time and has_cosmic_box and 0 < time.value < 1):
        return None, None
    if redshift is None:
        return time, (
            f"The header has a cosmology but no Redshift, so its Time, {time.value:g}, is "
            f"taken as the scale factor; {_OVERRIDE}."
        )
    return None, (
        "The header has a cosmology, but its Redshift is 0, as in a run that is not "
        f"cosmological, so a = 1 is used. If its Time, {time.value:g}, is the scale factor, "
        "give --length-unit with it."
    )


def _agree(one: Fact[float] | None, other: Fact[float] | None) -> bool:
    return bool(one and other and math.isclose(one.value, other.value, rel_tol=1e-3))


def _overruled(used: Fact[float], other: Fact[float] | None) -> str | None:
    if other is None:
        return None
    return (
        f"{used.origin} and {other.origin} ({other.value:g}) disagree. The first is used, which "
        f"gives the scale factor a = {used.value:g}; {_OVERRIDE}."
    )


def true_hubble(groups: Groups, in_units: Fact[float]) -> Fact[float]:
    """Return H0 / (100 km/s/Mpc), which in Gadget-4 need not be the h of the units.

    Its H0 is Hubble × HubbleParam, in the unit of velocity over that of length.
    """
    names = "Hubble", "UnitVelocity_in_cm_per_s", "UnitLength_in_cm"
    rate, velocity, length = (number(groups.get("Parameters", {}), name) for name in names)
    if not (rate and velocity and length):
        return in_units
    h = in_units.value * rate * (velocity / KM_IN_CM) / (length / KPC_IN_CM) / HUBBLE_UNIT
    if math.isclose(h, in_units.value, rel_tol=1e-3) or not 0.01 < h < 10:
        return in_units
    return Fact(h, f"Parameters/Hubble; the units have h = {in_units.value:g}")


def find_cosmology(groups: Groups, h: Fact[float]) -> Cosmology | None:
    def value(*names: str, default: float) -> float:
        found = find(groups, *names)
        return found.value if found and math.isfinite(found.value) else default

    cold = value("Omega_cdm", default=0)
    matter = value(*_MATTER, default=cold and cold + value(*_BARYONS, default=0))
    if h.assumed or not 0 < matter < 10:
        return None
    vacuum = value("OmegaLambda", "Omega_lambda", "Omega_Lambda", default=1 - matter)
    w0, wa = value(*_W0, default=-1), value("w_a", "wa", default=0)
    if w0 == wa == 0:  # left unset, since dark energy of w = 0 would be matter
        w0 = -1
    return Cosmology(h.value, matter, vacuum, w0, wa)


def find_critical_density(groups: Groups, cosmology: Cosmology, a: float) -> float | None:
    """Return the critical density that SWIFT states, in Msun / kpc³.

    It includes what the cosmology here leaves out, such as neutrinos.
    """
    stated = groups.get("Cosmology", {})
    rate, today, density = (
        number(stated, f"{name} [internal units]") for name in ("H", "H0", "Critical density")
    )
    units = groups.get("InternalCodeUnits") or groups.get("Units", {})
    length = number(units, SWIFT_LENGTH)
    mass = number(units, "Unit mass in cgs (U_M)")
    if rate and today:  # Their ratio needs no units.
        density = cosmology.critical_density(1) * (rate / today) * (rate / today)
    elif density and length and mass:
        density *= mass / MSUN_IN_G * (KPC_IN_CM / length) ** 3
    else:
        return None
    return density if 1 / _CREDIBLE < density / cosmology.critical_density(a) < _CREDIBLE else None


def find_baryon_share(groups: Groups, cosmology: Cosmology | None) -> float | None:
    baryons = find(groups, *_BARYONS)
    return cosmology.share_of(baryons.value) if baryons and cosmology else None


def had_gas(groups: Groups, types: Collection[int]) -> bool | None:
    """Tell whether the run had gas, or return None if the file does not say."""
    header = groups["Header"]
    totals = [number(header, name, GAS) for name in ("NumPart_Total", "TotalNumberOfParticles")]
    hydro = number(groups.get("Policy", {}), "hydro")
    if GAS in types or STARS in types or any(totals) or hydro:
        return True
    flags = {number(header, name) for name in ("Flag_Sfr", "Flag_Cooling")}
    # TNG's cut-outs have no flags, but their run's name tells.
    is_named_dark = re.search(r"(_DM|-Dark)\b", str(header.get("SimulationName", "")))
    return False if hydro == 0 or flags == {0} or is_named_dark else None
