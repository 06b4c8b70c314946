"""A model for ``hpcrate simulate``: the keys of its file, which are also its options."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import model_validator

from hpcrate.base import fields
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import Duration, Mass, Number, PhysicalLength, Whole, between, flag, option
from hpcrate.files.toml_file import read_toml

M31_MODEL = Path(__file__).parents[2] / "data" / "m31-model.toml"
M31_SNAPSHOT = M31_MODEL.with_name("m31.hdf5")

_MOST_STEPS = 10**9
_PARTS = (
    ("bulge_mass", "bulge_radius"),
    ("disk_mass", "disk_length", "disk_height"),
    ("halo_density", "halo_radius"),
)


class HostSettings(fields.Settings):
    bulge_mass: Mass | None = option(None, "of a Hernquist bulge", "M")
    bulge_radius: PhysicalLength | None = option(None, "its scale radius", "R")
    disk_mass: Mass | None = option(None, "of an exponential disk", "M")
    disk_length: PhysicalLength | None = option(None, "its scale length", "R")
    disk_height: PhysicalLength | None = option(None, "its exponential scale height", "Z")
    disk_axis: fields.Direction = option((0.0, 0.0, 1.0), "its axis", *"XYZ")
    halo_density: fields.Density | None = option(None, "scale density of an NFW halo", "RHO")
    halo_radius: PhysicalLength | None = option(None, "its scale radius", "R")

    @property
    def has_mass(self) -> bool:
        return any(getattr(self, part[0]) for part in _PARTS)

    @model_validator(mode="after")
    def _whole_parts(self) -> Self:
        for part in _PARTS:
            missing = [name for name in part if getattr(self, name) is None]
            if 0 < len(missing) < len(part):
                kind = part[0].partition("_")[0]
                raise HpcrateError(f"the {kind} needs {missing[0].replace('_', '-')} too")
        if not any(self.disk_axis):
            raise HpcrateError("disk-axis is 0 0 0; give a direction, such as 0 0 1")
        return self


class SatelliteSettings(fields.Settings):
    satellite_mass: Mass = option(..., "of the Plummer sphere", "M")
    satellite_radius: PhysicalLength = option(..., "its scale radius", "R")
    position: fields.Point = option((0.0, 0.0, 0.0), "at the start", *"XYZ")
    velocity: fields.Velocity = option((0.0, 0.0, 0.0), "at the start, in km/s", "VX", "VY", "VZ")
    particles: Annotated[Whole, between(2, 2**32 - 1)] = option(131_072, "their number", "N")
    seed: fields.Seed = option(0, "random seed", "N")


class StepSettings(fields.Settings):
    duration: Duration = option(..., "in Myr", "T")
    step: Duration = option(0.5, "longest step of the self-gravity, in Myr", "T")
    substeps: Annotated[Whole, between(1, 1e6)] = option(10, "host steps within each", "N")
    softening: PhysicalLength = option(0.1, "Plummer softening length", "L")
    opening_angle: Annotated[Number, between(1e-12, 1)] = option(
        0.5, "a tree node's radius over its least distance", "A"
    )


class CheckpointSettings(fields.Settings):
    checkpoint_every: Annotated[float, between(0, math.inf, "s")] = option(30, "seconds", "S")


class Model(StepSettings, SatelliteSettings, HostSettings):
    @model_validator(mode="after")
    def _can_finish(self) -> Self:
        if self.steps > _MOST_STEPS:
            raise HpcrateError(
                f"the duration takes {self.steps:.2g} steps, and the limit is {_MOST_STEPS:.0e}; "
                "lengthen --step, or shorten --duration"
            )
        return self

    @property
    def steps(self) -> int:
        return math.ceil(self.duration / self.step * (1 - 1e-12))

    @property
    def particle_mass(self) -> float:
        return self.satellite_mass / self.particles


def load_host(path: Path) -> HostSettings:
    """Return the host's part of a model file, which need have no satellite."""
    values = {n: v for n, v in read_toml(path, Model).items() if n in HostSettings.model_fields}
    return HostSettings.parse(values, lambda name: f"{path}: {name}")


def load_model(path: Path, options: Mapping[str, Any]) -> Model:
    given = Model.normalise(options)
    return Model.parse(
        read_toml(path, Model) | given,
        lambda name: flag(name) if name in given else f"{path}: {name}",
    )
