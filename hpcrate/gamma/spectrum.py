"""The photons or neutrinos from one annihilation, dN/dE."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hpcrate.base.arrays import Floats
from hpcrate.physics.quadrature import gauss_legendre

ELECTRON, MUON, TAU, ALL_FLAVOURS = "electron", "muon", "tau", "all"

THRESHOLD = 1.0  # GeV, above which yields are quoted
PHOTONS, NEUTRINOS = "photons", "neutrinos"


@dataclass(frozen=True)
class Neutrinos:
    """Each field is None where the table does not tell."""

    flavour: str | None = None
    has_antineutrinos: bool | None = None

    @property
    def name(self) -> str:
        if self.flavour == ALL_FLAVOURS:
            return "neutrinos of all flavours"
        return f"{self.flavour} neutrinos" if self.flavour else "neutrinos of no stated flavour"

    @property
    def description(self) -> str:
        antineutrinos = {
            True: "antineutrinos are included",
            False: "antineutrinos are not included, and add as many again",
            None: "the table does not say whether antineutrinos are included",
        }[self.has_antineutrinos]
        return f"{self.name} at production, with no oscillation; {antineutrinos}"

    def as_json(self) -> dict[str, str | bool | None]:
        return {
            "flavour": self.flavour,
            "includes_antineutrinos": self.has_antineutrinos,
            "oscillated": False,
        }

    @property
    def cards(self) -> dict[str, tuple[str | bool, str]]:
        """Return the cards that say all this in a FITS header."""
        antineutrinos = {True: "included", False: "excluded", None: "unknown"}
        return {
            "MESSENGR": ("neutrinos", "what the flux counts"),
            "FLAVOUR": (self.flavour or "unknown", "at production, with no oscillation"),
            "ANTINU": (antineutrinos[self.has_antineutrinos], "antineutrinos"),
        }


@dataclass(frozen=True)
class Spectrum:
    """A power law between its energies in GeV, or a line where one value is 0; 0 beyond them."""

    energies: Floats
    values: Floats
    neutrinos: Neutrinos | None = field(default=None, kw_only=True)  # None for photons

    @property
    def messenger(self) -> str:
        """Return "photons" or "neutrinos". Only photons are absorbed, or seen by the LAT."""
        return NEUTRINOS if self.neutrinos else PHOTONS

    @classmethod
    def continuum(cls, mass: float) -> "Spectrum":
        """Return x^−1.5 exp(−7.8 x) of Bergström, Ullio & Buckley (1998), with x = E / mass."""
        x = np.geomspace(min(1e-3, 0.1 / mass), 1, 400)
        return cls(mass * x, x**-1.5 * np.exp(-7.8 * x))

    def at(self, energies: Floats) -> Floats:
        known, values = self.energies, self.values
        logs = np.interp(
            np.log(energies), np.log(known), np.log(np.where(values > 0, values, np.nan))
        )
        straight = np.interp(energies, known, values, left=0, right=0)
        return np.where(np.isnan(logs) | (straight == 0), straight, np.exp(logs))

    def photons(
        self, lo: float, hi: float = np.inf, breaks: ArrayLike = ()
    ) -> tuple[Floats, Floats]:
        """Return energies from ``lo`` to ``hi``, and the photons that each stands for."""
        steps = np.geomspace(self.energies[0], self.energies[-1], 100)
        edges = np.unique(
            np.clip(np.concatenate([self.energies, steps, np.asarray(breaks, np.float64)]), lo, hi)
        )
        energies, weights = (x.ravel() for x in gauss_legendre(edges[:-1], edges[1:], 3))
        return energies, weights * self.at(energies)

    @property
    def photon_yield(self) -> float:
        return float(self.photons(THRESHOLD)[1].sum())
