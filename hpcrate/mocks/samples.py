"""A random sample of a distribution, and its options: ``hpcrate sample``, or a [sample] table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import (
    Core,
    Count,
    Density,
    Mass,
    Number,
    PhysicalLength,
    Point,
    Seed,
    Settings,
    between,
    flag,
    one_of,
    option,
)
from hpcrate.base.space import Box
from hpcrate.mocks.caustic import Caustic
from hpcrate.mocks.distributions import Distribution, Plummer, TruncatedNFW, Uniform
from hpcrate.mocks.galaxy import Galaxy, Motions

# Each block has a random stream of its own, so a particle is the same whichever rank draws it.
# Changing this would change every seeded sample.
_BLOCK = 1 << 14
_PARTICLES_A_STAR = 20


@dataclass(frozen=True)
class Realization:
    distribution: Distribution
    count: int
    seed: int
    center: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def particle_mass(self) -> float:
        return self.distribution.mass / self.count

    @property
    def region(self) -> Box | None:
        """Return where the true rate holds, if not everywhere."""
        region = getattr(self.distribution, "region", None)
        return region and region.relative_to(-np.array(self.center))

    @property
    def galaxy(self) -> Galaxy | None:
        return self.distribution if isinstance(self.distribution, Galaxy) else None

    @cached_property
    def motions(self) -> Motions | None:
        return Motions(self.galaxy) if self.galaxy else None

    @property
    def star_count(self) -> int:
        return -(-self.count // _PARTICLES_A_STAR) if self.galaxy else 0

    @property
    def star_mass(self) -> float:
        return self.galaxy.disk.mass / self.star_count if self.galaxy else 0.0

    def positions(self, rows: slice) -> Floats:
        return self._draw(self.distribution.draw, rows) + self.center

    def velocities(self, rows: slice) -> Floats:
        """Return those of the dark matter. Only a galaxy has any."""
        assert self.motions is not None
        return self._draw(self.motions.draw, rows)

    def stars(self, rows: slice) -> tuple[Floats, Floats]:
        """Return positions and velocities."""
        assert self.galaxy is not None
        offsets = self._draw(self.galaxy.disk.draw, rows, 1)
        return offsets + self.center, self.galaxy.disk.velocities(offsets)

    def _draw(
        self, draw: Callable[[np.random.Generator, int], Floats], rows: slice, *stream: int
    ) -> Floats:
        positions = np.empty((rows.stop - rows.start, 3))
        for first in range(rows.start // _BLOCK * _BLOCK, rows.stop, _BLOCK):
            rng = np.random.default_rng([self.seed, first // _BLOCK, *stream])
            start, stop = max(first, rows.start), min(first + _BLOCK, rows.stop)
            drawn = draw(rng, _BLOCK)[start - first : stop - first]
            positions[start - rows.start : stop - rows.start] = drawn
        return positions


# Each distribution, and the options that it takes, in order, with their defaults.
DISTRIBUTIONS: dict[str, tuple[Callable[..., Distribution], dict[str, float]]] = {
    "uniform": (Uniform, {"mass": 1e10, "box": 100.0}),
    "caustic": (Caustic, {"sigma": 0.01, "density": 625.0}),
    "plummer": (Plummer, {"mass": 2.2e9, "radius": 1.03}),
    "nfw": (TruncatedNFW, {"mass": 1e12, "radius": 20.0, "concentration": 10.0, "core": 0.0}),
    "galaxy": (Galaxy, {"mass": 1e12, "radius": 20.0, "concentration": 10.0}),
}
_SHAPE_OPTIONS = {name for _, defaults in DISTRIBUTIONS.values() for name in defaults}


def _shape_option(name: str, description: str, metavar: str) -> Any:
    defaults = [
        f"{kind} {values[name]:g}" for kind, (_, values) in DISTRIBUTIONS.items() if name in values
    ]
    return option(None, f"{description} (default: {', '.join(defaults)})", metavar)


class SampleSettings(Settings):
    distribution: Annotated[str, one_of("distribution", DISTRIBUTIONS)]
    particles: Count = option(100_000, "number of particles", "N")
    seed: Seed = option(0, "random seed", "N")
    mass: Mass | None = _shape_option("mass", "total mass in Msun", "M")
    box: PhysicalLength | None = _shape_option("box", "side of the periodic box", "L")
    radius: PhysicalLength | None = _shape_option("radius", "scale radius", "R")
    concentration: Annotated[Number, between(1e-3, 1e6)] | None = _shape_option(
        "concentration", "outer edge, in scale radii", "C"
    )
    core: Core | None = _shape_option("core", "core radius", "R")
    sigma: PhysicalLength | None = _shape_option("sigma", "width of the caustic", "S")
    density: Density | None = _shape_option("density", "initial density", "RHO")
    center: Point = option((0.0, 0.0, 0.0), "shift of every particle", "X", "Y", "Z")

    @model_validator(mode="after")
    def _only_its_own_options(self) -> Self:
        own = DISTRIBUTIONS[self.distribution][1]
        for name in sorted(_SHAPE_OPTIONS - own.keys()):
            if getattr(self, name) is not None:
                raise HpcrateError(
                    f"{self.distribution} has no {name}; it takes {', '.join(map(flag, own))}"
                )
        return self

    def realization(self) -> Realization:
        make, defaults = DISTRIBUTIONS[self.distribution]
        values = defaults | self.model_dump(include=set(defaults), exclude_none=True)
        return Realization(make(*values.values()), self.particles, self.seed, self.center)
