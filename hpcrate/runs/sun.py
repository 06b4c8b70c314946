"""Places observers around the centre in the plane of the disk, and weighs the halo at each."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.units import DENSITY_UNIT
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.files.text import format_point
from hpcrate.haloes.disk import Axis, find_axis
from hpcrate.haloes.spheres import Weighed
from hpcrate.parallel.particles import ParticleSet
from hpcrate.runs.options import RunSettings
from hpcrate.snapshots.source import Source

_WANTED, _FEWEST = 2500, 10  # particles for a local density
_WIDEST = 0.5  # of the Sun's distance; the halo's curvature then adds about 1%
_LOPSIDED = 0.27  # of the sphere's radius: its centre of mass, once a third of it is empty
_NOISY = 0.1


@dataclass(frozen=True)
class Sun:
    axis: Axis
    offsets: Floats  # of each position from the centre
    densities: Floats  # as simulated, in GeV / cm³
    errors: Floats
    rescaling: float  # of the density

    @classmethod
    def place(
        cls,
        settings: RunSettings,
        particles: ParticleSet,
        source: Source,
        center: Floats,
        reporter: Reporter,
    ) -> "Sun":
        """Collective."""
        distance = settings.sun
        assert distance is not None
        if settings.disk_axis is None:
            axis = find_axis(particles, source, center, distance, reporter)
        else:
            axis = Axis(np.array(settings.disk_axis) / math.hypot(*settings.disk_axis), "given")
        offsets = solar_circle(axis.direction, distance, settings.sun_positions or 1)
        densities, errors = _local_densities(particles, center + offsets, _WIDEST * distance)
        rescaling = 1.0
        if settings.local_density is not None:
            rescaling = settings.local_density / float(densities.mean())
            if (noise := float((errors / densities).mean())) > _NOISY:
                reporter.warn(
                    f"The local density has an error of {noise:.0%}, so --local-density gives J "
                    f"one of up to {2 * noise:.0%}, which no error bar includes."
                )
        return cls(axis, offsets, densities, errors, rescaling)


def solar_circle(axis: Floats, distance: float, count: int) -> Floats:
    """Evenly spaced, the way that the disk turns, from the place nearest −x; or else −y."""
    start = -np.eye(3)[0 if abs(axis[0]) < 0.99 else 1]
    start -= (start @ axis) / (axis @ axis) * axis
    start /= np.linalg.norm(start)
    angles = 2 * np.pi * np.arange(count)[:, None] / count
    return distance * (np.cos(angles) * start + np.sin(angles) * np.cross(axis, start))


def _local_densities(
    particles: ParticleSet, places: Floats, widest: float
) -> tuple[Floats, Floats]:
    weighed = Weighed.of(particles)
    profiles = weighed.profiles(places, widest, octaves=8)
    radii = np.array([own.radii[np.searchsorted(own.counts[:-1], _WANTED)] for own in profiles])
    found = weighed.contents(places, radii)
    shifts = np.linalg.norm(found.moments, axis=1) / np.maximum(found.masses, 1e-300) / radii
    at_an_edge = shifts > _LOPSIDED + 1.5 / np.sqrt(np.maximum(found.counts, 1))
    for place, radius, count, is_lopsided in zip(
        places, radii, found.counts, at_an_edge, strict=True
    ):
        if count < _FEWEST or is_lopsided:
            finding = f"only {count:.0f} lie" if count < _FEWEST else "they end"
            raise HpcrateError(
                f"the Sun at {format_point(place)} is outside the particles, or they are too "
                f"sparse there: {finding} within {radius:.3g} kpc; check --sun, which is "
                "physical, and --center"
            )
    densities = DENSITY_UNIT * found.masses / (UNIT_BALL * radii**3)
    return densities, densities / np.sqrt(found.counts)
