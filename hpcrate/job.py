"""A request turned into the objects of a run, and checked before any particle is read."""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.errors import HpcrateError
from hpcrate.estimators.method import Method
from hpcrate.maps.view import View
from hpcrate.observer import Observer
from hpcrate.physics.halo import Halo
from hpcrate.physics.instrument import LAT, Instrument, Response
from hpcrate.physics.spectrum import THRESHOLD, Spectrum
from hpcrate.physics.wimps import BENCHMARKS, CUSTOM, UPPER_LIMIT, Wimp
from hpcrate.settings.fields import flag
from hpcrate.settings.run_file import Request
from hpcrate.settings.running import RunSettings
from hpcrate.snapshots.generated import Generated
from hpcrate.snapshots.source import Source
from hpcrate.space import Space, make_region
from hpcrate.validation import check_enough


@dataclass(frozen=True)
class Photons:
    """The particle models; and the chosen one's spectrum, and the instrument's response to it."""

    wimps: dict[str, Wimp]
    model: str
    spectrum: Spectrum
    response: Response | None

    @classmethod
    def of(cls, settings: RunSettings) -> "Photons":
        wimps, own = dict(BENCHMARKS), settings.spectrum and Spectrum.read(settings.spectrum)
        if settings.wimp_mass and settings.cross_section:
            photon_yield = own.photon_yield if own else settings.photon_yield or 0
            wimps[CUSTOM] = Wimp(settings.wimp_mass, settings.cross_section * photon_yield)
        model = settings.flux_model or (CUSTOM if CUSTOM in wimps else UPPER_LIMIT)
        spectrum = own if own and model == CUSTOM else Spectrum.continuum(wimps[model].mass)
        if not spectrum.photon_yield:
            raise HpcrateError(
                f"the spectrum has no photons above {THRESHOLD:g} GeV, where fluxes are counted; "
                "check that its energies and the particle's mass are in GeV"
            )
        response = None
        if settings.exposure:
            instrument = Instrument.read(settings.instrument) if settings.instrument else LAT
            response = instrument.respond(spectrum, settings.energy_range, settings.redshift or 0)
        return cls(wimps, model, spectrum, response)

    @property
    def flux_per_j(self) -> float:
        return self.wimps[self.model].flux(1)


@dataclass(frozen=True)
class Job:
    name: str
    settings: RunSettings
    source: Source
    method: Method
    observer: Observer
    photons: Photons
    found_center: Floats | None = None  # once the particles are read, for --center auto

    @classmethod
    def prepare(cls, request: Request, ranks: int | None) -> "Job":
        """Reads headers only. ``ranks`` is None if their number is yet to be chosen."""
        settings = request.settings
        if settings.sample is not None:
            generated = Generated(settings.sample.distribution, settings.sample.realization())
            source = Source.choose(generated, settings)
        else:
            assert settings.snapshot is not None
            source = Source.open(settings.snapshot, settings)
        source.check()
        if request.physical and not source.has_units:
            raise HpcrateError(
                f"{flag(request.physical[0])} is in physical units, but the file gives none; "
                "add --length-unit and --mass-unit"
            )
        name = settings.name or "".join(filter(str.isprintable, request.output.absolute().name))
        job = cls(
            name, settings, source, settings.method(), Observer.of(settings), Photons.of(settings)
        )
        check_enough(source.count, settings.k, settings.k + 1)
        if ranks is not None:
            job.method.check(job.space, ranks)
        job.observer.check(job.view, job.halo)
        return job

    @property
    def space(self) -> Space:
        settings, center = self.settings, self.found_center
        region = None if settings.region is None else make_region(settings.region)
        if isinstance(settings.center, tuple):
            center = np.array(settings.center)
        elif center is None and region is None and self.source.header.centered:
            center = np.zeros(3)
        return Space.define(self.source.period, region, center, settings.radius)

    @property
    def view(self) -> View:
        return self.observer.view(self.space)

    @property
    def halo(self) -> Halo | None:
        given = self.settings
        if given.halo_density is None or given.halo_radius is None:
            return None
        profile = given.halo_profile or "nfw"
        return Halo(
            given.halo_density, given.halo_radius, given.halo_core or 0, profile, given.halo_slope
        )

    @property
    def excised_side(self) -> float | None:
        return self.observer.plane_length("excise", self.view)

    @property
    def wants_cells(self) -> bool:
        return not (self.settings.no_maps or self.settings.no_cells)

    @property
    def counts_per_j(self) -> float | None:
        """In the whole exposure."""
        response, years = self.photons.response, self.settings.exposure
        return (
            response.counts_per_flux * self.photons.flux_per_j * years
            if response and years
            else None
        )
