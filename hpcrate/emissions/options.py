"""The options that decide what shines."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, WrapValidator, model_validator

from hpcrate.base import fields
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import AUTO, FilePath, Number, between, flag, one_of, option
from hpcrate.catalogues.own_table import HeldTable
from hpcrate.emissions.user_weights import (
    Dependences,
    OwnDependence,
    Parts,
    Weights,
    check_distinct,
)
from hpcrate.estimators.options import EstimateSettings
from hpcrate.mocks.samples import SampleSettings
from hpcrate.physics.halo import PROFILES
from hpcrate.physics.subhalo_models import (
    MODELS,
    SANCHEZ_CONDE,
    SASHIMI,
    USUAL_CROSS_SECTION,
    USUAL_MASS,
    USUAL_MINIMUM_MASS,
    annihilation_plateau,
)
from hpcrate.physics.velocities import DEPENDENCES
from hpcrate.snapshots.options import ReadSettings

R200 = "r200"
HALO_RADII = (R200, "r200m", "rvir", "r500")
EMISSION_OPPOSITES = (
    ("periodic", "no_periodic"),
    ("region", "radius"),
    ("center", "group"),
    ("as_simulated", "fit_halo"),
    ("as_simulated", "unresolved"),
)
_NEEDS = {
    "halo_density": "halo_radius",
    **dict.fromkeys(("halo_radius", "halo_core"), "halo_density"),
    "halo_slope": "halo_profile",
    "saturation": "velocity_dependence",
    "minimum_mass": "unresolved",
}


def _or_word(*words: str) -> WrapValidator:
    """Accept one of these words, in any case, in place of a value."""

    def check(value: Any, inner: Any) -> Any:
        word = value.strip().lower() if isinstance(value, str) else None
        return word if word in words else inner(value)

    return WrapValidator(check)


def _one_group(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in ("all", "*", "every", "each"):
        raise HpcrateError(
            "takes one halo; for all of them, drop it and give --clumps auto, or a catalogue"
        )
    return value


def _sample(table: Any) -> SampleSettings:
    if not isinstance(table, dict):
        raise HpcrateError('must be a table, such as [sample] with distribution = "plummer"')
    return SampleSettings.parse(table)


Group = Annotated[fields.Whole, fields.between(0, 2.0**64), BeforeValidator(_one_group)]
ClumpSource = Annotated[FilePath | Literal["auto"], _or_word(AUTO), *fields.or_held(HeldTable.of)]
Radius = Annotated[fields.Length | Literal["r200", "r200m", "rvir", "r500"], _or_word(*HALO_RADII)]
MinimumMass = Annotated[fields.Mass, fields.between(1e-12, 1e15, "Msun")]
SurvivingShare = Annotated[fields.Number, fields.between(1e-6, 1)]


class SimulatedHaloSettings(fields.Settings):
    center: fields.Center | None = option(
        None,
        "origin of halo and maps; auto finds the main halo (default: the halo's, if there is one)",
        *"XYZ",
    )
    radius: Radius | None = option(
        None, "integrate over this sphere around the centre; or r200, r200m, rvir or r500", "R"
    )
    as_simulated: bool = option(False, "complete nothing: the answer is the particles' own sum")
    fit_halo: bool = option(False, "complete one halo within R200, and no clumps unless asked")
    clumps: ClumpSource | None = option(
        None,
        "complete and list every halo and subhalo: auto finds them; or name a catalogue",
        "FILE",
    )
    group: Group | None = option(
        None, "take this object of the catalogue, or the Nth most massive halo, from 0", "N"
    )
    unresolved: Annotated[str, fields.one_of("model", MODELS)] | None = option(
        None, f"add the subhaloes below the resolution: {' or '.join(MODELS)}", "MODEL"
    )
    minimum_mass: MinimumMass | None = option(None, "their least mass (default: 1e-6 Msun)", "M")
    prompt_cusps: SurvivingShare | None = option(
        None, "add prompt cusps, of which this share survives, such as 0.5", "F"
    )


class HaloSettings(fields.Settings):
    halo_density: fields.Density | None = option(
        None, "scale density of a smooth halo, in Msun/kpc3", "RHO"
    )
    halo_radius: fields.PhysicalLength | None = option(None, "its scale radius", "R")
    halo_core: fields.Core | None = option(None, "its core radius (default: 0)", "R")
    halo_profile: Annotated[str, one_of("profile", PROFILES)] | None = option(
        None, f"{', '.join(PROFILES)} (default: nfw; with --fit-halo, all that fit)", "NAME"
    )
    halo_slope: Number | None = option(
        None, "gamma of gnfw (default: 1), alpha of einasto (0.17)", "S"
    )


class ParticleSettings(fields.Settings):
    """The emission needs these only for prompt cusps, and for the cap on a cusp's density."""

    wimp_mass: fields.Energy | None = option(None, "mass of your own particle, in GeV", "M")
    cross_section: fields.CrossSection | None = option(
        None, "its <sigma v>, in cm3/s (default with --channel: thermal)", "SV"
    )


class FurtherSettings(fields.Settings):
    velocity_dependence: Dependences = option(
        None, f"further terms: {', '.join(DEPENDENCES)}, all, or a file of speed and weight", "LIST"
    )
    saturation: Annotated[fields.KilometresASecond, between(0, 1e20, "km / s")] | None = option(
        None, "speed below which 1/v grows no more, in km/s", "V"
    )
    part: Parts = option(
        None, "also give what the particles with these IDs emit; may be repeated", "NAME=FILE"
    )
    parts: Parts = option(None, "the same by {name: a flag or weight for each particle}", "dict")
    no_check: bool = option(False, "skip the check of whether the rate has converged")
    compare: bool = option(False, "also give the rate by every estimator, as a table and a figure")
    serial: bool = option(False, "do the job in this process alone, whatever launched it")


EMISSION_GROUPS: dict[str, type[fields.Settings]] = {
    "reading the snapshot": ReadSettings,
    "haloes in the snapshot": SimulatedHaloSettings,
    "the estimate": EstimateSettings,
    "a smooth halo that the snapshot leaves out": HaloSettings,
    "further terms and checks": FurtherSettings,
}


class EmissionSettings(
    ParticleSettings,
    FurtherSettings,
    SimulatedHaloSettings,
    HaloSettings,
    ReadSettings,
    EstimateSettings,
):
    snapshot: FilePath | None = None
    sample: Annotated[SampleSettings, BeforeValidator(_sample)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _imply_completion(cls, given: Any) -> Any:
        """Turn on the completion that --group or --unresolved implies."""
        if not isinstance(given, dict) or given.get("as_simulated"):
            return given
        is_plain = given.get("halo_density") or str(given.get("estimator")).lower() == "grid"
        if given.get("group") is not None and not (given.get("fit_halo") or is_plain):
            return given | {"fit_halo": True, "clumps": given.get("clumps", AUTO)}
        if given.get("unresolved") and given.get("fit_halo"):
            return given | {"clumps": given.get("clumps", AUTO)}
        return given

    @model_validator(mode="after")
    def _check_emission(self) -> Self:
        if (self.snapshot is None) == (self.sample is None):
            raise HpcrateError('a run file needs either snapshot = "PATH" or a [sample] table')
        self.check_pairs(EMISSION_OPPOSITES, _NEEDS)
        if self.halo_profile and not (self.halo_density or self.fit_halo):
            raise HpcrateError("--halo-profile needs --halo-density or --fit-halo too")
        self._check_completion()
        if self.unresolved == SASHIMI and self.minimum_mass not in (None, USUAL_MINIMUM_MASS):
            raise HpcrateError(
                f"{SASHIMI} is known only for a least mass of 1e-6 Msun; drop --minimum-mass, or "
                f"use --unresolved {SANCHEZ_CONDE}"
            )
        own = [dependence.name for dependence in self.own_dependences]
        check_distinct([*own, *(self.part or ()), *(self.parts or ())])
        if self.named_parts:
            self.refuse_grid("a part")
        return self

    def _check_completion(self) -> None:
        if self.as_simulated and self.clumps and (self.clumps == fields.AUTO or self.group is None):
            raise HpcrateError("--as-simulated and --clumps contradict each other; keep one")
        names = ("fit_halo", "unresolved", "clumps", "prompt_cusps")
        option = next((flag(name) for name in names if getattr(self, name)), None)
        if option and self.halo_density:
            raise HpcrateError(
                f"{option} is for haloes that are in the snapshot, and --halo-density for one that "
                "is not; keep one"
            )
        if option:
            self.refuse_grid(option)

    def refuse_grid(self, option: str) -> None:
        if self.estimator == "grid":
            raise HpcrateError(
                f"{option} needs each particle's own share of the rate, which the grid estimator "
                "does not give; choose another --estimator"
            )

    @property
    def own_dependences(self) -> list[OwnDependence]:
        return [x for x in self.velocity_dependence or () if isinstance(x, OwnDependence)]

    @property
    def named_parts(self) -> dict[str, Path | Weights]:
        return {**(self.part or {}), **(self.parts or {})}

    @property
    def completes(self) -> bool:
        return self.fit_halo or (self.clumps is not None and not self.as_simulated)

    @property
    def leaves_choice(self) -> bool:
        """Say whether the particles decide what is completed."""
        is_stated = self.as_simulated or self.completes or self.halo_density
        return not (is_stated or self.estimator == "grid")

    @property
    def measures_host(self) -> bool:
        return self.fit_halo or self.group is not None or self.radius in HALO_RADII

    @property
    def finds_center(self) -> bool:
        return self.center == AUTO or (self.center is None and self.measures_host)

    @property
    def density_cap(self) -> float:
        """Return the density at which annihilation flattens a cusp, in Msun / kpc³."""
        mass = self.wimp_mass or USUAL_MASS
        return annihilation_plateau(mass, self.cross_section or USUAL_CROSS_SECTION)
