"""From J to photons: the particle models, the chosen one's spectrum, and the instrument."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.files.small_table import read_small_table
from hpcrate.physics.instrument import LAT, TABLE_COLUMNS, Instrument, Response
from hpcrate.physics.spectrum import THRESHOLD, Spectrum
from hpcrate.physics.wimps import BENCHMARKS, CUSTOM, UPPER_LIMIT, Wimp
from hpcrate.runs.options import RunSettings


@dataclass(frozen=True)
class Exposure:
    instrument: str
    years: float
    response: Response
    counts_per_j: float  # in all those years


@dataclass(frozen=True)
class Photons:
    wimps: dict[str, Wimp]
    model: str
    spectrum: Spectrum
    exposure: Exposure | None

    @classmethod
    def of(cls, settings: RunSettings) -> "Photons":
        wimps = dict(BENCHMARKS)
        table = read_spectrum(settings.spectrum) if settings.spectrum else None
        if settings.wimp_mass and settings.cross_section:
            photon_yield = table.photon_yield if table else settings.photon_yield or 0
            wimps[CUSTOM] = Wimp(settings.wimp_mass, settings.cross_section * photon_yield)
        model = settings.flux_model or (CUSTOM if CUSTOM in wimps else UPPER_LIMIT)
        spectrum = table if table and model == CUSTOM else Spectrum.continuum(wimps[model].mass)
        if not spectrum.photon_yield:
            raise HpcrateError(
                f"the spectrum has no photons above {THRESHOLD:g} GeV, where fluxes are counted; "
                "check that its energies and the particle's mass are in GeV"
            )
        exposure = None
        if settings.exposure:
            instrument = read_instrument(settings.instrument) if settings.instrument else LAT
            response = instrument.respond(spectrum, settings.energy_range, settings.redshift or 0)
            counts_per_j = response.counts_per_flux * wimps[model].flux(1) * settings.exposure
            exposure = Exposure(instrument.name, settings.exposure, response, counts_per_j)
        return cls(wimps, model, spectrum, exposure)

    @property
    def flux_per_j(self) -> float:
        return self.wimps[self.model].flux(1)


def read_spectrum(path: Path) -> Spectrum:
    energies, values = read_small_table(path, ("energy in GeV", "dN/dE in 1/GeV")).T
    if not values.any():
        raise HpcrateError(f"{path} has dN/dE = 0 at every energy; give the photons' spectrum")
    return Spectrum(energies, values)


def read_instrument(path: Path) -> Instrument:
    table = read_small_table(path, TABLE_COLUMNS)
    energies, inner, outer, _ = table.T
    if not np.all((inner > 0) & (outer > inner)):
        raise HpcrateError(
            f"{path} has a 95% radius within its 68% one; give: {', '.join(TABLE_COLUMNS)}"
        )
    return Instrument(path.name, table, energies[-1])
