"""Checks a header's box, softening, units and gas against the particles themselves."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.world import World
from hpcrate.snapshots.cache import Cache
from hpcrate.snapshots.reader import GAS, GIVEN, STARS, STATED, Fact, Header, Reader, ends_of

# Particles may stray this far past the faces of a box that is still periodic.
_OVERHANG = 0.02
# A side this many times the particles' reach is open. Wrapping into it would cost digits.
_AS_GOOD_AS_OPEN = 1e6

_NOTABLE = 1.15  # the factor between two softenings that earns a warning
_SAME_SLIP = 0.04  # leaves room for a softening that was rounded to two digits
# In mean spacings. Runs use about 0.02, and the deepest zooms 1e-4.
_LEAST_SOFTENING, _LARGE_SOFTENING, _MOST_SOFTENING = 1e-9, 2, 10

# Of the expected density. A snapshot may lack its baryons, a sixth of the matter.
_LEAST_DENSITY, _MOST_DENSITY = 0.8, 1.15
_ROUGHLY = 2  # a factor that is enough to tell Mpc from kpc, and both from a unit of 1 Msun
_SQUEEZED = 0.05  # of the box's side
_ALIKE = 4  # masses within this factor are judged from a glance
_CELLS = 4  # along each side
_FILLED = 0.9  # of the cells
_MOST_SAMPLED = 1 << 17
_LENGTHS = {"kpc": 1.0, "Mpc": 1000.0}

_COSMIC_SHARE = 0.157  # Ω_b / Ω_m of Planck 2018
_WHOLE = 0.95  # of the mean density: a box that has this much lacks nothing
_NEARLY_ALL = 0.995
_SLACK = 0.02  # between the share that a box lacks and the declared one


def confirm_box(header: Header, lo: Floats, hi: Floats) -> Header:
    """Check the header's box against the particles, which ``lo`` and ``hi`` bound in file units."""
    if header.period.value is None:
        return header
    header = _close_open_axes(header, lo, hi)
    if (period := header.period.value) is None:
        return header
    span = float(((hi - lo) / period).max())
    if span <= 1 + _OVERHANG:
        around_origin = np.all((lo < 0) & (hi > 0) & (np.abs(lo + hi) < (hi - lo) * 0.9))
        return replace(header, centered=True) if around_origin else header
    fault = f"The particles span {span:.3g} times the box size"
    if header.period.origin == GIVEN:
        warning = f"{fault}, and were wrapped into it. Is --periodic in file units?"
    else:
        warning = f"{fault}, so the snapshot is taken as not periodic."
        header = replace(header, period=Fact(None, "the particles span more than the box"))
    return header.warned(warning)


def _close_open_axes(header: Header, lo: Floats, hi: Floats) -> Header:
    """Give each open axis a period so long that no particle's neighbour lies across it."""
    period = header.period.value
    assert period is not None
    reach = float(np.maximum(np.abs(lo), np.abs(hi)).max() + np.linalg.norm(hi - lo))
    is_open = period > _AS_GOOD_AS_OPEN * reach
    if not is_open.any() or not reach:
        return header
    if is_open.all():
        return replace(header, period=Fact(None, "the box is vastly larger than the particles"))
    axes = ", ".join(
        axis for axis, axis_is_open in zip("xyz", is_open, strict=True) if axis_is_open
    )
    origin = f"{header.period.origin}; open along {axes}"
    return replace(header, period=Fact(np.where(is_open, 2 * reach, period), origin))


def softening_doubts(given: float, in_file: Fact[float], header: Header) -> list[str]:
    """Return a warning if two softenings differ notably. Both are in the header's length unit."""
    ratio = given / in_file.value
    if in_file.origin in (GIVEN, STATED) or 1 / _NOTABLE < ratio < _NOTABLE:
        return []
    a = header.scale_factor.value
    h = header.cosmology.hubble if header.cosmology else header.hubble.value
    is_tipsy = header.format == "Tipsy"
    slips = {
        "the reach of the kernel, which is 2.8 to 3 times as long": (2.8, 3.0),
        "a length that was divided by 2.8 once too often": (1 / 2.8,),
        "a comoving length": (1 / a,),
        "a length in kpc/h": (h,),
        "a comoving length in kpc/h": (h / a,) if a != 1 and h != 1 else (),
        "a length in Mpc or Mpc/h": (1e-3, 1e-3 * h, 1e-3 / a, 1e-3 * h / a),
        "a length in pc": (1e3,),
        "Tipsy's eps, which is 1.4 times as long": (1.4,) if is_tipsy else (),
        "PKDGRAV3's dSoft, which is 1.64 times as long": (1.64,) if is_tipsy else (),
    }
    fitting = [
        name
        for name, factors in slips.items()
        if any(math.isclose(ratio, factor, rel_tol=_SAME_SLIP) for factor in factors)
    ]
    guess = f" It may be {'; or '.join(fitting)}." if fitting else ""
    return [
        f"The softening that was given, {_length(given, header)}, is {ratio:.3g} times the file's "
        f"{_length(in_file.value, header)} ({in_file.origin}).{guess} It is used, and a completed "
        "rate depends on it: give the physical, Plummer-equivalent length, or none."
    ]


def confirm_softening(header: Header, types: tuple[int, ...], span: float) -> Header:
    """Check the softening against particles that ``span`` so many length units.

    An absurd one is refused if it was given, and dropped if it is the file's.
    """
    if (softening := header.least_softening(types)) is None or not span > 0:
        return header
    spacing = span / sum(header.counts.get(t, 0) for t in types) ** (1 / 3)
    is_given = softening.origin in (GIVEN, STATED)
    finding = (
        f"softening of {_length(softening.value, header)} does not suit particles that span "
        f"{_length(span, header)}, at a mean spacing of {_length(spacing, header)} or less"
    )
    if _LEAST_SOFTENING * spacing < softening.value < min(_MOST_SOFTENING * spacing, span):
        if not is_given or softening.value < _LARGE_SOFTENING * spacing:
            return header
        return header.warned(f"A {finding}. Check its unit.")
    if is_given:
        raise HpcrateError(f"a {finding}; give the run's physical, Plummer-equivalent softening")
    warning = f"The file's {finding}, and is ignored. --softening gives another."
    return replace(header, softenings={}).warned(warning)


def _length(value: float, header: Header) -> str:
    unit = header.length_unit.value
    return f"{value * unit:.4g} kpc" if unit else f"{value:.4g}"


def expected_mass(header: Header) -> float | None:
    """Return the mass in Msun that the cosmology gives the whole box.

    Return None unless the box is cosmological and has a length unit.
    """
    box, unit = header.period.value, header.length_unit.value
    if not header.is_cosmological or header.cosmology is None or box is None or unit is None:
        return None
    if header.period.origin == GIVEN or box.max() > 100 * box.min():
        return None
    density = header.cosmology.mean_density(header.scale_factor.value)
    with np.errstate(all="ignore"):
        mass = float(density * np.prod(box * unit))
    return mass if 0 < mass < np.inf else None


def has_mean_density(ratio: float) -> bool:
    """Tell whether a box's mass is credible, given its ``ratio`` to the expected mass."""
    return _LEAST_DENSITY <= ratio <= _MOST_DENSITY


def settle_length_unit(reader: Reader, cache: Cache, header: Header) -> Header:
    """Choose between kpc/h and Mpc/h by the mean density, since Gadget's files do not say."""
    unit, mass_unit = header.length_unit, header.mass_unit.value
    if not (unit.assumed and unit.value and mass_unit):
        return header
    if _fitting_length(reader, cache, header) != "Mpc":
        return header
    origin = unit.origin.replace("Gadget's default", "Mpc, by the mean density,")
    inference = (
        "The file gives no units. Its lengths are taken as comoving Mpc/h, and not Gadget's "
        "default of kpc/h, since only then does the box have the mean density of its Omega0. "
        "--length-unit overrides this."
    )
    length, mass = (
        Fact[float | None](1000 * unit.value, origin),
        replace(header.mass_unit, assumed=False),
    )
    return replace(header, length_unit=length, mass_unit=mass).warned(inference)


def suggest_units(reader: Reader, cache: Cache, header: Header) -> Header:
    """Suggest the unit options that fit the mean density of a Gadget file without units."""
    a, h = header.scale_factor.value, header.hubble.value
    usual = replace(header, length_unit=Fact(a / h, ""), mass_unit=Fact(1e10 / h, ""))
    if (name := _fitting_length(reader, cache, usual)) is None:
        return header
    return header.warned(
        f"The box has the mean density of its Omega0 in comoving {name}/h and 1e10 Msun/h, "
        f'which is --length-unit "{a / h:.7g} {name}" --mass-unit "{1e10 / h:.7g} Msun".'
    )


def confirm_mean_density(
    header: Header, mass: float, span: Floats, is_filled: bool, left_out: Callable[[], float]
) -> Header:
    """Warn unless a cosmological box has the mean density that its Ω and h give.

    The particles in use have this ``mass`` and this ``span``, in sides of the box. ``left_out``
    weighs the other types, which may take a while.
    """
    if (expected := expected_mass(header)) is None:
        return header
    ratio = mass / expected
    if ratio < _LEAST_DENSITY:
        if not is_filled:
            return header
        ratio += left_out() / expected
    if has_mean_density(ratio):
        if span.max() > _SQUEEZED:
            return header
        return header.warned(
            f"The particles have the mass of the whole box, but span only {span.max():.2g} of its "
            "side. Their positions may be in another unit than the box: see --length-unit and "
            "--periodic."
        )
    assert header.cosmology is not None and header.mass_unit.value is not None
    fault = (
        f"The box has {ratio:.3g} times the mean density that its cosmology gives (Omega_m = "
        f"{header.cosmology.matter:.3g}, h = {header.cosmology.hubble:.3g}), and the rate goes as "
        "the square of that."
    )
    if ratio > 1:
        return header.warned(
            f"{fault} Check the units, a and h; --length-unit and --mass-unit replace them."
        )
    return header.warned(
        f"{fault} If the particles are a random sample, weigh them up with --mass-unit "
        f'"{header.mass_unit.value / ratio:.4g} Msun"; otherwise check the units, a and h.'
    )


def fills_box(world: World, positions: Floats, period: Floats) -> bool:
    """Tell whether the particles fill the box, unlike a cut-out or a zoom region. Collective."""
    sample = positions[:: 1 + len(positions) // _MOST_SAMPLED]
    return bool(np.mean(world.sum(counts_in_parts(sample, period)) > 0) >= _FILLED)


def counts_in_parts(positions: Floats, period: Floats) -> Integers:
    """Count the positions in each of a few equal parts of the box."""
    with np.errstate(all="ignore"):  # What is no number is refused later.
        cells = np.floor(positions / period * _CELLS).astype(np.int64) % _CELLS
    return np.bincount(np.ravel_multi_index(tuple(cells.T), (_CELLS,) * 3), minlength=_CELLS**3)


def middles_of_parts(counts: Integers, period: Floats) -> Floats:
    """Return the middle of each of those parts that is not empty."""
    cells = np.transpose(np.unravel_index(np.flatnonzero(counts), (_CELLS,) * 3))
    return (cells + 0.5) * period / _CELLS


def _fitting_length(reader: Reader, cache: Cache, header: Header) -> str | None:
    """Return "kpc" if the header's length unit fits as it is, or "Mpc" if that fits instead."""
    if (expected := expected_mass(header)) is None:
        return None
    mass = sum(_mass_of_type(reader, cache, t) for t in header.counts)
    ratio = mass * (header.mass_unit.value or 1) / expected
    return next(
        (name for name, size in _LENGTHS.items() if 1 / _ROUGHLY < ratio / size**3 < _ROUGHLY), None
    )


def _mass_of_type(reader: Reader, cache: Cache, particle_type: int) -> float:
    """Return a type's total mass in file units.

    All its masses are read only if they differ much, as a zoom's do.
    """
    header = reader.header
    count = header.counts[particle_type]
    if particle_type in header.type_masses:
        return count * header.type_masses[particle_type]
    glance = [
        chunk for rows in ends_of(count) for chunk in reader.read("masses", particle_type, rows)
    ]
    if not glance:
        return 0.0
    with np.errstate(all="ignore"):
        masses = np.concatenate(glance).astype(np.float64)
        if masses.max() <= _ALIKE * masses.min():
            return count * float(masses.mean())
        chunks = reader.read("masses", particle_type, slice(0, count))
        sums = (float(chunk.sum(dtype=np.float64)) for chunk in chunks)
        return cache.remembered(World(), f"mass of type {particle_type}", lambda: sum(sums))


def weigh_absent_gas(
    header: Header, mass: float, is_filled: bool, left_out: Callable[..., float]
) -> Header:
    """Find the share of the matter that the particles hold, if a cosmological run had gas too.

    R200 bounds all the matter, so without the gas it would be 6% too small, and M200 18%. If the
    particles fill the box, their mass decides. ``left_out`` weighs all other types, or one of them.
    """
    if not header.is_cosmological or GAS in header.counts:
        return header
    declared, expected = header.baryon_share, expected_mass(header)
    if expected and is_filled and has_mean_density(ratio := (mass + left_out()) / expected):
        if ratio >= _WHOLE:
            return header
        if header.had_gas or (declared and 1 - ratio < declared + _SLACK):
            return _with_gas_counted(header, ratio)
        return _with_gas_in_doubt(header, f"The box lacks {1 - ratio:.0%} of its matter.")
    if header.had_gas:
        return _with_gas_counted(
            header, (1 - (declared or _COSMIC_SHARE)) * (1 + left_out(STARS) / mass)
        )
    if header.had_gas is None and declared:
        return _with_gas_in_doubt(
            header, f"The cosmology has {declared:.0%} of the matter in baryons."
        )
    return header


def _with_gas_counted(header: Header, read_share: float) -> Header:
    if read_share > _NEARLY_ALL:
        return header
    warning = (
        "The run's gas is not among the particles. R200, M200 and Vmax count it as "
        f"{1 - read_share:.1%} of the matter, spread like the rest."
    )
    return replace(header, read_share=read_share, had_gas=True, gas_warning=warning)


def _with_gas_in_doubt(header: Header, finding: str) -> Header:
    warning = (
        f"{finding} If the run had gas, it is not among the particles, and R200 and M200 are "
        "too low: give a snapshot that has it, or --radius as a length."
    )
    return replace(header, gas_warning=warning)
