"""A gamma-ray telescope: its area and PSF against energy, its exposure and its background."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.gamma.spectrum import Spectrum
from hpcrate.gamma.wimps import counts_per_year
from hpcrate.physics.psf import PointSpread, king_mixture

LARGEST_IN_SPACE = 30  # m². The LAT has about 1, and arrays on the ground 1e4 to 1e6.
EXTRAGALACTIC = "extragalactic"
MEV_PER_GEV = 1e3
_BLURS_A_DECADE = 4


@dataclass(frozen=True, eq=False)
class Response(PointSpread):
    """An instrument's PSF and counts for one spectrum, over a band of observed GeV."""

    band: tuple[float, float]
    counts_per_flux: float  # in a year, for a flux of 1 / (cm² s) above 1 GeV


@dataclass(frozen=True)
class Instrument:
    name: str
    table: Floats  # rows of GeV, the 68% and 95% radii in degrees, and the area in m²
    highest_energy: float

    @property
    def is_on_the_ground(self) -> bool:
        return bool(self.table[:, 3].max() > LARGEST_IN_SPACE)

    def respond(
        self, spectrum: Spectrum, band: tuple[float, float] | None, redshift: float
    ) -> Response:
        """Fold the spectrum over ``band``, which is in observed GeV; by default from 1 GeV up."""
        known = self.table[0, 0], self.highest_energy
        lo, hi = band or (max(known[0], 1.0), known[1])
        if not known[0] <= lo < hi <= known[1]:
            raise HpcrateError(
                f"{self.name} covers {known[0]:g} to {known[1]:g} GeV, not {lo:g} to {hi:g}; "
                "give an --energy-range within that"
            )
        emitted, photons = spectrum.photons(lo * (1 + redshift), hi * (1 + redshift))
        observed = emitted / (1 + redshift)
        counts = photons * self.area(observed)
        if not counts.sum() > 0:
            raise HpcrateError(
                f"the spectrum has no photons that {self.name} sees from {lo:g} to {hi:g} GeV; "
                "change --energy-range"
            )
        per_flux = counts_per_year(1, counts.sum() / spectrum.photon_yield)
        return Response(*king_mixture(*self._radii(observed), counts), (lo, hi), per_flux)

    def area(self, energies: Floats) -> Floats:
        return np.interp(np.log(energies), np.log(self.table[:, 0]), self.table[:, 3])

    def at_energy(self, energy: float) -> PointSpread:
        return PointSpread(*king_mixture(*self._radii(np.array([energy])), np.ones(1)))

    def _radii(self, energies: Floats) -> tuple[Floats, Floats]:
        """Return the 68% and 95% radii, in radians."""
        logs, nodes = np.log(energies), np.log(self.table[:, 0])
        inner, outer = (
            np.exp(np.interp(logs, nodes, np.log(np.radians(self.table[:, c])))) for c in (1, 2)
        )
        return inner, outer


# Front and back, from the public P8R3_SOURCE_V3 response. The radii are averages over all angles
# of incidence, and the area is on axis. Level from 100 GeV to 1 TeV.
LAT = Instrument(
    "Fermi LAT",
    np.array(
        [
            [0.1, 0.3, 1, 3, 10, 30, 100],
            [5.19, 2.25, 0.84, 0.35, 0.158, 0.109, 0.101],
            [12.5, 5.9, 2.6, 1.4, 0.75, 0.54, 0.44],
            [0.34, 0.60, 0.83, 0.93, 0.92, 0.91, 0.90],
        ]
    ).T,
    1000.0,
)


@dataclass(frozen=True)
class Exposure:
    instrument: Instrument
    years: float
    response: Response
    counts_per_factor: float  # in all those years, for a unit of J, or of D if the particle decays
    background: Spectrum  # in 1 / (cm² s GeV sr)
    background_name: str

    @property
    def has_own_background(self) -> bool:
        return self.background_name != EXTRAGALACTIC

    @property
    def description(self) -> str:
        lo, hi = self.response.band
        psf = " (angle-averaged PSF)" if self.instrument is LAT else ""
        return f"{self.instrument.name}{psf}, {self.years:g} yr on axis, {lo:g} to {hi:g} GeV"

    @property
    def blur_energies(self) -> Floats:
        """Return the energies at which a forecast blurs the map."""
        return steps_over(self.response.band, _BLURS_A_DECADE)

    @cached_property
    def psfs(self) -> list[PointSpread]:
        """Return the PSF at each of those energies. Equal ones are one object, blurred once."""
        by_width: dict[float, PointSpread] = {}
        psfs = map(self.instrument.at_energy, self.blur_energies)
        return [by_width.setdefault(psf.radius(0.68) + psf.radius(0.95), psf) for psf in psfs]


def extragalactic_background() -> Spectrum:
    """Return the total of Ackermann et al. (2015), in 1 / (cm² s GeV sr)."""
    energies = np.geomspace(1e-3, 1e4, 281)
    per_mev = 1.48e-7 * (energies / 0.1) ** -2.31 * np.exp(-energies / 362)
    return Spectrum(energies, per_mev * MEV_PER_GEV)


def steps_over(band: tuple[float, float], a_decade: int) -> Floats:
    return np.geomspace(*band, 1 + math.ceil(a_decade * math.log10(band[1] / band[0]) - 1e-9))
