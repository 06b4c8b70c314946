"""From J to photons or neutrinos: the particle models, the spectrum, and the instrument."""

from dataclasses import dataclass

from hpcrate.base.errors import HpcrateError
from hpcrate.gamma.channels import ChannelTable
from hpcrate.gamma.instrument import (
    EXTRAGALACTIC,
    LAT,
    Exposure,
    extragalactic_background,
)
from hpcrate.gamma.options import ALL_MODELS, PhotonSettings
from hpcrate.gamma.spectrum import Neutrinos, Spectrum
from hpcrate.gamma.user_tables import (
    UserSpectrum,
    check_yield,
    load_spectrum,
    read_background,
    read_instrument,
)
from hpcrate.gamma.wimps import BENCHMARKS, CUSTOM, THERMAL, UPPER_LIMIT, DecayingParticle, Wimp


@dataclass(frozen=True)
class Photons:
    wimps: dict[str, Wimp | DecayingParticle]
    model: str
    spectrum: Spectrum
    exposure: Exposure | None
    cross_section: float | None  # of the chosen model; a benchmark gives none
    channel: ChannelTable | None
    effective_area: float | None  # a flat one, for the counts in a year; None for neutrinos
    spectrum_reading: str | None  # how the user's table was read
    warnings: list[str]  # about the user's tables
    lifetime: float | None  # in seconds, if the particle decays

    @classmethod
    def of(cls, settings: PhotonSettings, redshift: float) -> "Photons":
        """Read the tables that the settings name. They must have a particle."""
        named = settings.flux_model
        wimps: dict[str, Wimp | DecayingParticle] = {
            name: x for name, x in BENCHMARKS.items() if named in (name, ALL_MODELS)
        }
        table, cross_section = _own_spectrum(settings), settings.cross_section
        channel = table.channel if table else None
        if channel and not settings.lifetime:
            cross_section = cross_section or THERMAL
        area: float | None = settings.effective_area
        if table and table.neutrinos:
            _refuse_gamma_ray_options(settings, table.neutrinos)
            wimps, area = {}, None  # The benchmarks and the flat area are of photons.
        photon_yield = table.photon_yield if table else settings.photon_yield or 0
        if settings.wimp_mass and cross_section:
            wimps[CUSTOM] = Wimp(settings.wimp_mass, cross_section * photon_yield)
        if settings.wimp_mass and settings.lifetime:
            wimps[CUSTOM] = DecayingParticle(settings.wimp_mass, photon_yield / settings.lifetime)
        model = named if named in BENCHMARKS else CUSTOM if CUSTOM in wimps else UPPER_LIMIT
        energy = wimps[model].mass / (2 if settings.lifetime else 1)
        spectrum = table if table and model == CUSTOM else Spectrum.continuum(energy)
        check_yield(spectrum, channel, settings.spectrum)
        return cls(
            wimps=wimps,
            model=model,
            spectrum=spectrum,
            exposure=_exposure(settings, spectrum, wimps[model].flux(1), redshift),
            cross_section=cross_section if model == CUSTOM else None,
            channel=channel if model == CUSTOM else None,
            effective_area=area,
            spectrum_reading=table.reading if table else None,
            warnings=table.warnings if table else [],
            lifetime=settings.lifetime,
        )

    @property
    def flux_per_factor(self) -> float:
        """Return the flux for each unit of J, or of D if the particle decays."""
        return self.wimps[self.model].flux(1)


def _own_spectrum(settings: PhotonSettings) -> UserSpectrum | None:
    if not (settings.wimp_mass and (settings.channel or settings.spectrum)):
        return None
    if not settings.lifetime:
        return load_spectrum(settings.wimp_mass, settings.channel, settings.spectrum)
    try:  # A decay into two has the spectrum of an annihilation at half the mass.
        return load_spectrum(settings.wimp_mass / 2, settings.channel, settings.spectrum)
    except HpcrateError as error:
        raise HpcrateError(f"{error} (with --lifetime, that is half of --wimp-mass)") from None


def _exposure(
    settings: PhotonSettings, spectrum: Spectrum, flux_per_factor: float, redshift: float
) -> Exposure | None:
    if not (years := settings.exposure):
        return None
    instrument = read_instrument(settings.instrument) if settings.instrument else LAT
    response = instrument.respond(spectrum, settings.energy_range, redshift)
    background, origin = extragalactic_background(), EXTRAGALACTIC
    if path := settings.background:
        (lo, hi), hardest = response.band, spectrum.energies[-1] / (1 + redshift)
        background, origin = read_background(path, lo, min(hi, hardest)), path.name
    counts = response.counts_per_flux * flux_per_factor * years
    return Exposure(instrument, years, response, counts, background, origin)


def _refuse_gamma_ray_options(settings: PhotonSettings, neutrinos: Neutrinos) -> None:
    holds = f"{settings.spectrum} holds {neutrinos.name}"
    if settings.instrument:
        raise HpcrateError(
            f"{holds} at production, but a telescope's counts depend on the flavours that arrive, "
            "and on the antineutrinos; drop --exposure and --instrument, and fold the flux with "
            "your own response"
        )
    if settings.exposure:
        raise HpcrateError(
            f"{holds}, which the Fermi LAT does not see, so there are no counts, forecast or "
            "limits; drop --exposure"
        )
    if settings.flux_model:
        raise HpcrateError(f"{holds}, but the benchmarks give photons; drop --flux-model")
    if settings.effective_area != PhotonSettings.model_fields["effective_area"].default:
        raise HpcrateError(
            f"{holds}, for which no telescope's area is flat in energy; drop --effective-area"
        )
