"""A request turned into the objects of a run, and checked before any particle is read."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.errors import HpcrateError
from hpcrate.estimators.method import Method
from hpcrate.estimators.survey import Survey
from hpcrate.maps.pixels import Pixels, central_field, default_field
from hpcrate.maps.view import View
from hpcrate.physics.halo import NFWHalo
from hpcrate.physics.wimps import BENCHMARKS, CUSTOM, UPPER_LIMIT, Wimp
from hpcrate.settings.fields import flag
from hpcrate.settings.run_file import Request
from hpcrate.settings.running import RunSettings
from hpcrate.snapshots.generated import Generated
from hpcrate.snapshots.source import Source
from hpcrate.space import Space, make_region
from hpcrate.validation import check_enough


@dataclass(frozen=True)
class Job:
    settings: RunSettings
    source: Source
    method: Method
    found_center: Floats | None = None  # once the particles are read, for --center auto

    @classmethod
    def prepare(cls, request: Request, ranks: int) -> "Job":
        """Reads headers only."""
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
        job = cls(settings, source, settings.method())
        check_enough(source.count, settings.k, settings.k + 1)
        job.method.check(job.space, ranks)
        _, field, pixel = map(job._plane_length, ("excise", "field_of_view", "pixel_size"))
        if field is not None:
            Pixels.covering(central_field(field), pixel)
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
        return View(self.space, self.settings.distance)

    @property
    def halo(self) -> NFWHalo | None:
        density, radius = self.settings.halo_density, self.settings.halo_radius
        if density is None or radius is None:
            return None
        return NFWHalo(density, radius, self.settings.halo_core or 0.0)

    @property
    def excised_side(self) -> float | None:
        return self._plane_length("excise")

    @property
    def wimps(self) -> dict[str, Wimp]:
        given = self.settings
        if not (given.wimp_mass and given.cross_section and given.photon_yield):
            return BENCHMARKS
        return BENCHMARKS | {
            CUSTOM: Wimp(given.wimp_mass, given.cross_section * given.photon_yield)
        }

    @property
    def flux_model(self) -> str:
        return self.settings.flux_model or (CUSTOM if CUSTOM in self.wimps else UPPER_LIMIT)

    @property
    def wants_cells(self) -> bool:
        return not (self.settings.no_maps or self.settings.no_cells)

    def pixels(self, survey: Survey) -> Pixels:
        side = self._plane_length("field_of_view")
        field = default_field(survey, self.view, self.halo) if side is None else central_field(side)
        return Pixels.covering(field, self._plane_length("pixel_size"))

    def _plane_length(self, name: str) -> float | None:
        """An option that is an angle or a length, as a length in the map plane."""
        text, distance = getattr(self.settings, name), self.settings.distance
        if text is None:
            return None
        number, _, unit = text.partition(" ")
        if unit != "deg":
            return float(number)
        if distance is None:
            raise HpcrateError(
                f"{flag(name)} is an angle, which needs --distance; add that, or give a length"
            )
        return math.radians(float(number)) * distance
