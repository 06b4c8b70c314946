"""The spectra of the usual channels against mass and x = E / mass.

They come from hpcrate's compact fit, or from a table of PPPC 4 DM ID or CosmiXs.
"""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import damaged
from hpcrate.files.small_table import read_small_table
from hpcrate.files.table import Column, Table
from hpcrate.gamma.messengers import (
    DIAGNOSTIC_CHANNELS,
    DIAGNOSTIC_MASS,
    EnergyBudget,
    Messenger,
    identify,
)
from hpcrate.gamma.spectrum import Neutrinos, Spectrum

FIT = Path(__file__).parents[1] / "data" / "channels.json"
_MASS, _LOG_X = "m?DM", r"Log\[10,x\]|Log10\[x\]"
_CLEAR_OF_THRESHOLD = 2  # PPPC has zeros for b at 5 GeV, which is 1.2 times its mass
_WANTED = "a neutrino or photon table of PPPC 4 DM ID or CosmiXs"


@dataclass(frozen=True)
class Channel:
    pppc_column: str  # in the table of Cirelli et al. (2011)
    cosmixs_columns: tuple[str, ...]  # in that of Arina et al. (2024), to be averaged
    threshold: float  # the mass of each product, in GeV


CHANNELS = {
    "b": Channel("b", ("b",), 4.18),
    "tau": Channel(r"\[Tau]", ("tau",), 1.777),
    "W": Channel("W", ("W",), 80.4),
    "Z": Channel("Z", ("Z",), 91.2),
    "h": Channel("h", ("H",), 125.1),
    "t": Channel("t", ("t",), 173.0),
    "q": Channel("q", ("u", "d", "s"), 0.0),
    "mu": Channel(r"\[Mu]", ("mu",), 0.106),
}
LIGHTEST, HEAVIEST = 5.0, 1e5  # GeV
COMPRESSION = 3  # the fit is of this root of the values, which evens out their sizes


@dataclass(frozen=True)
class ChannelTable:
    name: str
    masses: Floats  # those above the threshold
    log_x: Floats
    values: Floats  # dN / dlog₁₀ x, a row a mass
    neutrinos: Neutrinos | None = None  # None for photons
    warnings: tuple[str, ...] = ()  # about a user's table

    @classmethod
    def from_factors(
        cls, name: str, masses: Floats, log_x: Floats, by_mass: Floats, by_x: Floats
    ) -> "ChannelTable":
        return cls(name, masses, log_x, np.maximum(by_mass @ by_x, 0) ** COMPRESSION)

    @property
    def lightest(self) -> float:
        return max(CHANNELS[self.name].threshold, LIGHTEST)

    def spectrum(self, mass: float) -> Spectrum:
        """Interpolate at fixed x. Just above the threshold, the table's first mass stands in."""
        if not self.lightest <= mass <= HEAVIEST:
            cause = "is closed" if mass < CHANNELS[self.name].threshold else "has no spectrum"
            raise HpcrateError(
                f"the {self.name} channel {cause} at {mass:g} GeV; give a --wimp-mass from "
                f"{self.lightest:g} to {HEAVIEST:g} GeV, or another --channel"
            )
        logs = np.log(self.masses)
        values = np.array([np.interp(np.log(mass), logs, column) for column in self.values.T])
        energies = mass * 10**self.log_x
        return Spectrum(energies, values / (energies * np.log(10)), neutrinos=self.neutrinos)


def fitted_channel(name: str) -> ChannelTable:
    fit = json.loads(FIT.read_text())
    channel = fit["channels"][name]
    arrays = channel["masses"], fit["log_x"], channel["by_mass"], channel["by_x"]
    return ChannelTable.from_factors(name, *map(np.array, arrays))


def read_channel(path: Path, name: str) -> ChannelTable:
    """Return one channel of a table of photons or neutrinos. Refuse any other messenger."""
    wanted = f"{_WANTED}, as --channel needs"
    table = read_small_table(path, wanted, lambda title: bool(re.match("m?DM|Log|dNdLog", title)))
    masses, log_x, values = _read_grid(table, name)
    is_whole = masses[0] <= LIGHTEST and masses[-1] >= HEAVIEST and len(log_x) > 1
    if not (is_whole and np.all((values >= 0) & (values < np.inf))):
        raise damaged(path, "is a truncated or damaged table of spectra")
    if log_x[-1] < 0:  # CosmiXs gives the middles of bins, of which the last reaches x = 1
        edge = min(log_x[-1] + (log_x[-1] - log_x[-2]) / 2, 0)
        log_x, values = np.append(log_x, edge), np.column_stack([values, values[:, -1]])
    # Below a threshold PPPC has zeros, and CosmiXs the spectra of virtual particles.
    is_open = values.any(axis=1) & (masses >= CHANNELS[name].threshold)
    if not is_open.any():
        raise HpcrateError(f"{path} has only zeros for {name}; give another --channel, or table")
    channel = ChannelTable(name, masses[is_open], log_x, values[is_open])
    messenger, warnings = _messenger_of(table, channel)
    messenger.refuse_if_charged(path)
    if messenger.neutrinos:
        # Light particles may give none of a flavour, so zeros mean a closed channel only beside
        # the threshold.
        is_open |= masses > _CLEAR_OF_THRESHOLD * CHANNELS[name].threshold
        channel = ChannelTable(name, masses[is_open], log_x, values[is_open])
    return replace(channel, neutrinos=messenger.neutrinos, warnings=tuple(warnings))


def _read_grid(table: Table, name: str) -> tuple[Floats, Floats, Floats]:
    """Return the masses, the values of log₁₀ x, and a row of dN / dlog₁₀ x for each mass."""
    path, channel = table.path, CHANNELS[name]
    spectra = _spectrum_titles(channel.pppc_column, *channel.cosmixs_columns)
    found = [_titled(table, title) for title in (_MASS, _LOG_X, spectra)]
    if not all(found):
        raise HpcrateError(
            f"with --channel, --spectrum must be {_WANTED}, and {path} lacks their columns for "
            f"the mass, x or {name}; give one such as AtProduction_gammas.dat or "
            "AtProduction-Numu.dat, or drop one option"
        )
    rows = np.array([np.mean([table.numbers(one) for one in group], axis=0) for group in found])
    masses, log_x = np.unique(rows[0]), np.unique(rows[1])
    if not len(masses) * len(log_x) == rows.shape[1] == np.unique(rows[:2], axis=1).shape[1]:
        raise damaged(path, "is a truncated or damaged table of spectra")
    return masses, log_x, rows[2, np.lexsort(rows[1::-1])].reshape(len(masses), -1)


def _spectrum_titles(pppc: str, *cosmixs: str) -> str:
    return rf"{re.escape(pppc)}|dNdLog10x\[({'|'.join(cosmixs)})\]"


def _titled(table: Table, title: str) -> list[Column]:
    return [one for one in table.columns if re.fullmatch(title, one.title.replace(" ", ""))]


def _messenger_of(table: Table, channel: ChannelTable) -> tuple[Messenger, list[str]]:
    """Return what the table holds, and warnings."""
    row = _diagnostic_row(channel.masses)
    fit = fitted_channel(channel.name)
    fitted_row = np.argmin(abs(np.log(fit.masses / channel.masses[row])))
    chosen = EnergyBudget.from_spectrum(channel.log_x, channel.values[row])
    as_photons = EnergyBudget.from_spectrum(fit.log_x, fit.values[fitted_row])
    return identify(table, _diagnostic_budgets(table), channel.name, chosen, as_photons)


def _diagnostic_row(masses: Floats) -> int:
    return int(np.argmin(abs(np.log(masses / DIAGNOSTIC_MASS))))


def _diagnostic_budgets(table: Table) -> dict[str, EnergyBudget]:
    """Return the budget of each diagnostic channel that the table has, and that can be read."""
    masses, log_x = (table.numbers(_titled(table, title)[0]) for title in (_MASS, _LOG_X))
    at_mass = np.flatnonzero(masses == masses[_diagnostic_row(masses)])
    rows = at_mass[np.argsort(log_x[at_mass])].tolist()
    budgets = {}
    for name, titles in DIAGNOSTIC_CHANNELS.items():
        for column in _titled(table, _spectrum_titles(*titles)):
            with suppress(HpcrateError):  # A fault in another channel does no harm.
                values = table.numbers(replace(column, cells=[column.cells[n] for n in rows]))
                if np.isfinite(values).all():
                    budgets[name] = EnergyBudget.from_spectrum(log_x[rows], values)
    return budgets
