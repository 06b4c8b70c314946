"""The options that name a particle and an instrument."""

from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from hpcrate.base import fields
from hpcrate.base.errors import HpcrateError, unknown_name
from hpcrate.base.fields import FilePath, Number, between, option
from hpcrate.emissions.options import ParticleSettings
from hpcrate.gamma.channels import CHANNELS
from hpcrate.gamma.user_tables import HeldSpectrum
from hpcrate.gamma.wimps import BENCHMARKS
from hpcrate.sky.options import DecaySettings

ALL_MODELS = "all"
PHOTON_OPPOSITES = (
    *(("photon_yield", name) for name in ("spectrum", "channel")),
    *(("lifetime", name) for name in ("cross_section", "flux_model")),
)
_NEEDS = {
    **dict.fromkeys(
        ("cross_section", "photon_yield", "spectrum", "channel", "lifetime"), "wimp_mass"
    ),
    **dict.fromkeys(("instrument", "energy_range", "background"), "exposure"),
}


def _benchmark(name: str) -> str:
    """Accept B for B', which is awkward in a shell."""
    for known in (*BENCHMARKS, ALL_MODELS):
        if name.lower().replace("-", " ").rstrip("'") == known.lower().rstrip("'"):
            return known
    raise unknown_name("model", name, [*BENCHMARKS, ALL_MODELS])


def _channel(name: str) -> str:
    for known in CHANNELS:
        if name.lower() in (known.lower(), 2 * known.lower()):  # b, or bb
            return known
    raise unknown_name("channel", name, CHANNELS)


ChannelName = Annotated[str, AfterValidator(_channel)]


class PhotonSettings(DecaySettings, ParticleSettings):
    photon_yield: Annotated[Number, between(1e-30, 1e20)] | None = option(
        None, "its photons above 1 GeV for each annihilation", "N"
    )
    spectrum: Annotated[FilePath, *fields.or_held(HeldSpectrum.of)] | None = option(
        None, "or its table of E in GeV and dN/dE", "FILE"
    )
    channel: ChannelName | None = option(None, f"or its channel: {', '.join(CHANNELS)}", "NAME")
    flux_model: Annotated[str, AfterValidator(_benchmark)] | None = option(
        None, "or a benchmark of Sanderson & Bertschinger (2010), or all of them", "NAME"
    )
    effective_area: fields.Area = option(0.8, "a flat one, in m2, for counts a year", "A")
    exposure: fields.Years | None = option(
        None, "years on axis, for counts through an instrument, and a forecast", "T"
    )
    instrument: FilePath | None = option(
        None, "table of GeV, 68 and 95 percent radii in degrees, m2 (default: Fermi LAT)", "FILE"
    )
    background: FilePath | None = option(
        None,
        "isotropic intensity for the forecast, as Fermi's iso_*.txt (default: extragalactic)",
        "FILE",
    )
    energy_range: Annotated[tuple[fields.Energy, fields.Energy], fields.exactly(2)] | None = option(
        None, "of those counts, in GeV (default: from 1)", "E0", "E1"
    )

    @model_validator(mode="after")
    def _check_photons(self) -> Self:
        self.check_pairs(PHOTON_OPPOSITES, _NEEDS)
        if self.wimp_mass and not (self.cross_section or self.channel or self.lifetime):
            raise HpcrateError("--wimp-mass needs --cross-section too, or --channel")
        if self.wimp_mass and not (self.photon_yield or self.spectrum or self.channel):
            raise HpcrateError("--wimp-mass needs --photon-yield or --spectrum too, or --channel")
        if self.exposure and not self.has_particle:
            raise HpcrateError("--exposure needs --wimp-mass or --flux-model too")
        return self

    @property
    def has_particle(self) -> bool:
        return bool(self.wimp_mass or self.flux_model)
