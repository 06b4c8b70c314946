"""Reads a user's spectrum, background or instrument, and checks its numbers against its units."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.table import ArrayTable, Quantity, Table, values_and_unit
from hpcrate.files.titles import size_in
from hpcrate.gamma.channels import ChannelTable, fitted_channel, read_channel
from hpcrate.gamma.energy_table import FORM_TITLES, EnergyTable, Form, energy_in, form_of
from hpcrate.gamma.instrument import LARGEST_IN_SPACE, Instrument
from hpcrate.gamma.messengers import identify_plain
from hpcrate.gamma.spectrum import THRESHOLD, Spectrum

_MOST_ENERGY = 1.2  # of 2m: interpolating a coarse table may add some
_FAR_FROM_THE_MASS = 200  # a factor a little under the 1000 between two usual units

# Arrays on the ground start at some 20 GeV, and reach 1e4 to 1e6 m².
_GROUND_AREAS = (1e4, 2e7)
_LOWEST_ON_THE_GROUND = 10  # GeV
# In GeV. A table for space starts below the first, and ends below the second.
_SPACE_ENERGIES = (100, 2e4)
_BEST_RADII = (0.005, 1.5)  # degrees, above 10 GeV: the LAT and HAWC reach 0.1, and CTA 0.03

_FLUX_WORDS = r"d[nφf]\w*\W*d\w+|flux|intensit|background|photons"
_YIELD = Quantity("dN/dE", "1/GeV", FORM_TITLES, _FLUX_WORDS, preferred="dnde")
_INTENSITY = Quantity(
    "the intensity", "1/(cm2 s MeV sr)", FORM_TITLES, _FLUX_WORDS, preferred="dnde"
)
_RADIUS_WORDS = r"68|95|radi[iu]|psf|angle|containment"
_INNER = Quantity("the 68% radius", "deg", r"(?!.*(?:err|diam))\D*68\D*", _RADIUS_WORDS)
_OUTER = Quantity("the 95% radius", "deg", r"(?!.*(?:err|diam))\D*95\D*", _RADIUS_WORDS)
_AREA = Quantity("the area", "m2", r"(?!.*(?:err|log))(?:a|.*(?:area|aeff).*)", r"area|a_?eff")
# Of the annihilation's energy, in photons. The range is under the 1000 between two usual units.
_LIKELY_SHARES = (2e-3, _MOST_ENERGY)


@dataclass(frozen=True)
class UserSpectrum(Spectrum):
    """The spectrum of the user's particle, from a channel or from a plain table."""

    warnings: list[str]
    reading: str | None = None  # the form and the units in which a plain table was read, in words
    channel: ChannelTable | None = None


@dataclass(frozen=True, eq=False)
class HeldSpectrum:
    """The spectrum of one annihilation, in memory. It is checked as a file's is."""

    table: Table

    @classmethod
    def of(cls, pair: Any) -> "HeldSpectrum":
        """Take the energies and dN/dE: quantities, or numbers in GeV and 1/GeV."""
        if isinstance(pair, cls):
            return pair
        try:
            (energies, energy_unit), (values, unit) = map(values_and_unit, pair)
            is_pair = energies.ndim == 1 and energies.shape == values.shape and len(values) > 1
        except (TypeError, ValueError):
            is_pair = False
        if not is_pair:
            raise HpcrateError(
                "a spectrum in memory must be (energies, dN_dE); give two arrays of one length, "
                "with two or more values each"
            )
        arrays = {"E": (energies, energy_unit), "dN/dE": (values, unit)}
        return cls(ArrayTable("the given spectrum", arrays, []).part())

    def __str__(self) -> str:
        return str(self.table.path)


def read_spectrum(given: Path | Table, mass: float) -> UserSpectrum:
    """Return the photons or neutrinos of one annihilation of particles of this mass in GeV."""
    wanted = "columns of E in GeV and dN/dE in 1/GeV, or titles that say otherwise"
    table = EnergyTable.read(given, [energy_in("GeV"), _YIELD], wanted)
    path = table.source.path
    titles = [column.name for column in table.columns.values()]
    messenger, warnings = identify_plain(table.source, titles)
    messenger.refuse_if_charged(path)
    energies, form = table.energies(mass), form_of(table, _YIELD, "")
    values = table.values(_YIELD) * form.factors(energies, mass)
    if not values.any():
        raise HpcrateError(
            f"{path} has dN/dE = 0 at every energy; give the {messenger.kind}' spectrum"
        )
    energy_unit = table.unit(table.energy)
    if form.unit_power and table.energy_unit != 1:
        values = values * _likely_factor(table, form, Spectrum(*_sorted(energies, values)), mass)
    elif not energy_unit and (top := energies[values > 0].max()) > _FAR_FROM_THE_MASS * mass:
        raise HpcrateError(
            f"{path} has {messenger.kind} of {top:.4g} GeV, from particles of {mass:g} GeV; check "
            "--wimp-mass, or give the columns titles with units, as in: E[MeV] dN/dE[1/MeV]"
        )
    spectrum = Spectrum(*_sorted(energies, values), neutrinos=messenger.neutrinos)
    reading = (
        f"{path} was read as {form.name}{_unit_in_words(table, form)}, from "
        f"{spectrum.energies[0]:.4g} to {spectrum.energies[-1]:.4g} GeV. One annihilation gives "
        f"{spectrum.photon_yield:.4g} {messenger.kind} above {THRESHOLD:g} GeV, and all its "
        f"{messenger.kind} carry {100 * _energy_share(spectrum, mass):.3g}% of its energy."
    )
    warnings += _spectrum_warnings(path, spectrum, mass, bool(energy_unit))
    return UserSpectrum(
        spectrum.energies, spectrum.values, warnings, reading, neutrinos=messenger.neutrinos
    )


def _unit_in_words(table: EnergyTable, form: Form) -> str:
    """Name the units of a spectrum's two columns, as stated or as assumed."""
    energy_unit, unit = table.unit(table.energy) or "GeV", table.unit(_YIELD)
    if form.unit_power:
        unit = f"{energy_unit}^{form.unit_power}".removesuffix("^1")
    against = "x = E / mass" if table.holds_fractions else f"E in {energy_unit}"
    return f"{f' in {unit}' if unit else ''} against {against}"


def _likely_factor(table: EnergyTable, form: Form, in_gev: Spectrum, mass: float) -> float:
    """Decide by the energy carried whether values without a unit share that of the energies."""
    share = _energy_share(in_gev, mass)
    factor = table.energy_unit**form.unit_power
    least, most = _LIKELY_SHARES
    if least < share * factor < most and not least < share < most:
        return factor
    raise table.lacks_unit(_YIELD)


def read_background(path: Path, lo: float, hi: float) -> Spectrum:
    """Return an intensity in 1 / (cm² s GeV sr). It must cover ``lo`` to ``hi`` GeV."""
    wanted = "columns of E in MeV and intensity in 1/(cm2 s MeV sr), or titles that say otherwise"
    table = EnergyTable.read(path, [energy_in("MeV"), _INTENSITY], wanted, spare_columns=1)
    energies, form = table.energies(), form_of(table, _INTENSITY, "cm-2 s-1 sr-1")
    values = table.values(_INTENSITY) * form.factors(energies, None)
    if form.unit_power and table.energy_unit != size_in("MeV", "GeV"):
        raise table.lacks_unit(_INTENSITY)
    energies, values = _sorted(energies, values * table.energy_unit**form.unit_power)
    if energies[0] > lo * (1 + 1e-9) or energies[-1] < hi * (1 - 1e-9):
        assumed = "" if table.unit(table.energy) else ", read as MeV"
        raise HpcrateError(
            f"{path} covers {energies[0]:.4g} to {energies[-1]:.4g} GeV{assumed}, but the signal "
            f"is counted from {lo:.4g} to {hi:.4g}; narrow --energy-range, or extend the file"
        )
    if not values.all():
        raise HpcrateError(f"{path} has an intensity of 0; give a background above 0 everywhere")
    return Spectrum(energies, values)


def read_instrument(path: Path) -> Instrument:
    wanted = (
        "the energy, 68% radius, 95% radius and effective area, in columns such as E[GeV] "
        "r68[deg] r95[deg] Aeff[m2]"
    )
    table = EnergyTable.read(path, [energy_in("GeV"), _INNER, _OUTER, _AREA], wanted)
    if bool(table.unit(_INNER)) != bool(table.unit(_OUTER)):
        stated, bare = (_INNER, _OUTER) if table.unit(_INNER) else (_OUTER, _INNER)
        if table.size(stated) != 1:
            raise table.lacks_unit(bare)
    measures = [table.values(one) * table.size(one) for one in (_INNER, _OUTER, _AREA)]
    energies, inner, outer, area = _sorted(table.energies(), *measures)
    if not np.all((inner > 0) & (outer > inner)):
        raise HpcrateError(f"{path} has a 95% radius within its 68% one; give {wanted}")
    if outer.max() > 180:
        raise HpcrateError(f"{path} has a radius of over 180 degrees; give {wanted}")
    found = Instrument(path.name, np.column_stack([energies, inner, outer, area]), energies[-1])
    units = table.unit(table.energy), table.unit(_INNER) or table.unit(_OUTER), table.unit(_AREA)
    _check_instrument(path, found, *units)
    return found


def _sorted(energies: Floats, *others: Floats) -> list[Floats]:
    order = np.argsort(energies)
    return [values[order] for values in (energies, *others)]


def _energy_share(spectrum: Spectrum, mass: float) -> float:
    """Return the share of an annihilation's energy, 2m, that its photons carry."""
    energies, photons = spectrum.photons(0)
    return float(energies @ photons / (2 * mass))


def _spectrum_warnings(
    path: Path | str, spectrum: Spectrum, mass: float, has_energy_unit: bool
) -> Iterator[str]:
    """Yield a doubt of too much energy. Refuse energies that seem to be in another unit."""
    mend = "check --wimp-mass, and title the columns as in: E[MeV] dN/dE[1/MeV]"
    highest = spectrum.energies[spectrum.values > 0].max()
    if (share := _energy_share(spectrum, mass)) > _MOST_ENERGY:
        yield (
            f"The {spectrum.messenger} of {path} carry {share:.3g} times the energy of two "
            f"particles of {mass:g} GeV, which no annihilation can; {mend}."
        )
    elif not has_energy_unit and highest < mass / _FAR_FROM_THE_MASS:
        raise HpcrateError(
            f"the energies of {path} have no unit, and in GeV they would end at {highest:.3g}, "
            f"far below the mass of {mass:g} GeV; {mend}"
        )


def _check_instrument(
    path: Path, instrument: Instrument, energy_unit: str, radius_unit: str, area_unit: str
) -> None:
    """Refuse a column that states no unit, for which "" is given, if the usual one is absurd."""
    energies, radii, _, areas = instrument.table.T
    largest = areas.max()
    is_in_space = largest < LARGEST_IN_SPACE
    is_too_low = (areas[energies < _LOWEST_ON_THE_GROUND] > LARGEST_IN_SPACE).any()
    is_too_high = energies[0] >= _SPACE_ENERGIES[0] or energies[-1] > _SPACE_ENERGIES[1]
    is_on_the_ground = _GROUND_AREAS[0] <= largest < _GROUND_AREAS[1] and not is_too_low

    titles = []
    if not area_unit and not (is_in_space or is_on_the_ground):
        titles.append("Aeff[cm2]")
    if not energy_unit and (is_too_low or (is_in_space and is_too_high)):
        titles.append("E[TeV]" if is_too_low else "E[MeV]")
    if titles:
        raise HpcrateError(
            f"{path} would have an area of up to {largest:.3g} m2, from {energies[0]:.3g} to "
            f"{energies[-1]:.3g} GeV, unlike any telescope; put the units in the titles, as in "
            f"{' or '.join(titles)}"
        )
    best = radii.min()
    is_too_wide = best > _BEST_RADII[1] and energies[-1] >= _LOWEST_ON_THE_GROUND
    if not radius_unit and (is_too_wide or best < _BEST_RADII[0]):
        raise HpcrateError(
            f"the radii of {path} have no unit, and in degrees the least 68% radius would be "
            f"{best:.3g}, where telescopes reach about 0.1; put the unit in the titles, as in "
            f"r68[{'arcmin' if is_too_wide else 'rad'}]"
        )


def load_spectrum(
    mass: float, channel_name: str | None, path: Path | HeldSpectrum | None
) -> UserSpectrum:
    """Return the spectrum of a channel, of a plain table, or of a channel in a table of many."""
    if not channel_name:
        assert path is not None
        return read_spectrum(path.table if isinstance(path, HeldSpectrum) else path, mass)
    if isinstance(path, HeldSpectrum):
        raise HpcrateError(f"{path} is one spectrum, and has no channels; drop --channel")
    channel = read_channel(path, channel_name) if path else fitted_channel(channel_name)
    found = channel.spectrum(mass)
    return UserSpectrum(
        found.energies, found.values, [*channel.warnings], None, channel, neutrinos=found.neutrinos
    )


def check_yield(
    spectrum: Spectrum, channel: ChannelTable | None, path: Path | HeldSpectrum | None
) -> None:
    """Refuse a spectrum that has nothing where fluxes are counted."""
    if not spectrum.photon_yield and spectrum.neutrinos and channel:
        raise HpcrateError(
            f"{path} has no {spectrum.neutrinos.name} above {THRESHOLD:g} GeV "
            f"from {channel.name} at this mass; give another --channel, or flavour"
        )
    if not spectrum.photon_yield:
        raise HpcrateError(
            f"the spectrum has no {spectrum.messenger} above {THRESHOLD:g} GeV, where fluxes "
            "are counted; check that its energies and the particle's mass are in GeV"
        )
