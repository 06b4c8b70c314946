"""Options of ``hpcrate run``."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from hpcrate.errors import HpcrateError, unknown_name
from hpcrate.estimators import ESTIMATORS, find_estimator
from hpcrate.estimators.method import Method
from hpcrate.estimators.trimming import name_faces
from hpcrate.physics.wimps import BENCHMARKS
from hpcrate.settings import fields
from hpcrate.settings.fields import flag, option
from hpcrate.settings.reading import ReadSettings
from hpcrate.settings.sampling import SampleSettings
from hpcrate.space import make_region


def _valid_region(limits: tuple[float, ...]) -> tuple[float, ...]:
    make_region(limits)
    return limits


def _on_the_sky(position: tuple[float, float]) -> tuple[float, float]:
    if abs(position[1]) > 90:
        raise HpcrateError(f"the declination is {position[1]:g} degrees; give RA first, then Dec")
    return position[0] % 360, position[1]


def _benchmark(name: str) -> str:
    """Accepts B for B', which is awkward in a shell."""
    for known in BENCHMARKS:
        if name.lower().replace("-", " ").rstrip("'") == known.lower().rstrip("'"):
            return known
    raise unknown_name("model", name, BENCHMARKS)


def _sample(table: Any) -> SampleSettings:
    if not isinstance(table, dict):
        raise HpcrateError('must be a table, such as [sample] with distribution = "plummer"')
    return SampleSettings.parse(table)


EstimatorName = Annotated[str, AfterValidator(lambda name: find_estimator(name).name)]
Trim = Annotated[str, BeforeValidator(lambda faces: name_faces(fields.flatten(faces)))]
Region = Annotated[tuple[fields.Coordinate, ...], fields.exactly(6), AfterValidator(_valid_region)]
SkyPosition = Annotated[
    tuple[fields.Angle, fields.Angle], fields.exactly(2), AfterValidator(_on_the_sky)
]

# An option, and those without which it means nothing.
_NEEDS = {
    "halo_density": ("halo_radius",),
    "halo_radius": ("halo_density",),
    "halo_core": ("halo_density",),
    "wimp_mass": ("cross_section", "photon_yield", "distance"),
    "cross_section": ("wimp_mass",),
    "photon_yield": ("wimp_mass",),
    "sky_position": ("distance",),
    "flux_model": ("distance",),
}


class EstimateSettings(fields.Settings):
    estimator: EstimatorName = option("particle", ", ".join(ESTIMATORS), "NAME")
    k: fields.Count = option(10, "number of neighbours", "N")
    region: Region | None = option(
        None,
        "integration volume; particles outside it still count as neighbours",
        *("X0", "X1", "Y0", "Y1", "Z0", "Z1"),
    )
    cell_size: fields.Length | None = option(
        None, "side of the grid's cubes (default: the particle spacing)", "S"
    )
    trim: Trim | None = option(
        None,
        "outer faces of tree cells to trim: none, all, or such as x1,z0 (default: auto)",
        "FACES",
    )
    calibration: Path | None = option(
        None, "a corrections.json of your own, from hpcrate calibrate poisson", "FILE"
    )

    def method(self) -> Method:
        estimator = find_estimator(self.estimator)
        return Method.choose(estimator, self.k, self.cell_size, self.trim, self.calibration)


class SignalSettings(fields.Settings):
    center: fields.Center | None = option(
        None,
        "origin of halo and maps; auto finds the main halo (default: 0 0 0, or the box's middle)",
        *"XYZ",
    )
    radius: fields.Length | None = option(None, "integrate over this sphere around the centre", "R")
    distance: fields.Length | None = option(
        None, "from the centre to an observer on -z; needed for J and flux", "D"
    )
    halo_density: fields.Density | None = option(
        None, "scale density of a smooth NFW halo, in Msun/kpc3; needed for the boost", "RHO"
    )
    halo_radius: fields.Length | None = option(None, "its scale radius", "R")
    halo_core: fields.LengthOrZero | None = option(None, "its core radius (default: 0)", "R")
    excise: fields.SkySize | None = option(
        None, 'also give totals without a central square of this side, such as "0.2 deg"', "SIZE"
    )
    wimp_mass: fields.Energy | None = option(None, "mass of your own particle, in GeV", "M")
    cross_section: fields.CrossSection | None = option(None, "its <sigma v>, in cm3/s", "SV")
    photon_yield: fields.Positive | None = option(
        None, "its photons above 1 GeV for each annihilation", "N"
    )
    effective_area: fields.Area = option(0.8, "of the detector, in m2, for counts a year", "A")


class OutputSettings(fields.Settings):
    output: Path | None = option(None, "folder for the result (default: output/NAME)", "DIR")
    field_of_view: fields.SkySize | None = option(
        None, 'side of the maps, such as "8 deg" or "100 kpc" (default: fits the source)', "SIZE"
    )
    pixel_size: fields.SkySize | None = option(
        None, "side of a pixel (default: 1/256 of that)", "SIZE"
    )
    sky_position: SkyPosition | None = option(
        None, "of the centre, in J2000 degrees (default: 0 0)", "RA", "DEC"
    )
    flux_model: Annotated[str, AfterValidator(_benchmark)] | None = option(
        None, "benchmark of the FLUX map (default: your own particle, or upper-limit)", "NAME"
    )
    no_maps: bool = option(False, "totals only: write nothing but summary.json")
    no_cells: bool = option(False, "leave out cells.hdf5")
    no_check: bool = option(False, "skip the check of whether the rate has converged")
    compare: bool = option(False, "also give the rate by every estimator, as a table and a figure")
    overwrite: bool = option(False, "replace an earlier result")


class RunSettings(OutputSettings, SignalSettings, ReadSettings, EstimateSettings):
    snapshot: Path | None = None
    sample: Annotated[SampleSettings, BeforeValidator(_sample)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.snapshot is None) == (self.sample is None):
            raise HpcrateError('a run file needs either snapshot = "PATH" or a [sample] table')
        if self.region is not None and self.radius is not None:
            raise HpcrateError("--region and --radius both give the volume; keep one")
        for name, others in _NEEDS.items():
            missing = [other for other in others if getattr(self, other) is None]
            if missing and getattr(self, name) is not None:
                raise HpcrateError(f"{flag(name)} needs {' and '.join(map(flag, missing))} too")
        return self
