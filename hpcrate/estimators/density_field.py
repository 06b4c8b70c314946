"""The density at every particle, which every estimator starts from.

Its search also notices particles that are not a random sample of a three-dimensional density.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrate.base.arrays import Flags, Floats, Integers, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.estimators.elements import Elements, sphere_volume
from hpcrate.kernels.tree import Wanted
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World

SEARCH_BATCH = 1 << 18  # rows at a time, for searches whose answers would fill the memory

_FLAT_THICKNESS = 0.1  # of the smallest neighbour sphere's radius
_SIGMAS = 5
# Enough to move the estimate by a few percent.
_LARGEST_SPACING_EXCESS = 0.5


@dataclass(frozen=True)
class DensityField:
    particles: ParticleSet
    space: Space
    k: int
    density: Floats  # the mass of the k − 1 nearest others, over the sphere that reaches the k-th
    inside: Flags
    sums: dict[str, Floats]  # over the same k − 1, as in Wanted

    @classmethod
    def take(
        cls,
        particles: ParticleSet,
        space: Space,
        k: int,
        reporter: Reporter,
        sums: tuple[str, ...] = (),
        saturation: float = 0,
        assumes_random: bool = True,
        seeks_pairs: bool = True,
        tables: Mapping[str, Floats] | None = None,
    ) -> "DensityField":
        inside = find_region(particles, space)
        with reporter.stage("neighbours", len(particles)) as advance:
            found = particles.search(
                Wanted(
                    (1, k) if seeks_pairs else (k,),
                    ("inner_mass", "pair_mass", *sums),
                    saturation=saturation,
                    tables=tables or {},
                ),
                advance=advance,
            )
        nearest2, radius2 = found.distance2[0] if seeks_pairs else None, found.distance2[-1]
        _check_sampling(particles, k, nearest2, radius2, reporter, assumes_random)
        density = radius2  # in its place, to save memory
        for part in chunks(len(particles)):
            density[part] = found.sums["inner_mass"][part] / sphere_volume(radius2[part])
        return cls(particles, space, k, density, inside, found.sums)

    @property
    def world(self) -> World:
        return self.particles.world

    @cached_property
    def count(self) -> int:
        """Count this rank's particles in the region."""
        return int(np.count_nonzero(self.inside))

    @property
    def rows(self) -> slice | Integers:
        """Return the rows of those particles."""
        return slice(None) if self.count == len(self.particles) else np.flatnonzero(self.inside)

    def volume(self, rows: slice | Integers) -> Floats:
        """Return the volumes of these particles' spheres."""
        return self.sums["inner_mass"][rows] / self.density[rows]

    @cached_property
    def rate(self) -> float:
        masses = self.particles.masses
        terms = (float((masses[rows] * self.density[rows]).sum()) for rows in self.row_chunks())
        return float(self.world.sum(sum(terms, 0.0)))

    def row_chunks(self) -> Iterator[slice | Integers]:
        for part in chunks(len(self.particles)):
            inside = self.inside[part]
            yield part if inside.all() else part.start + np.flatnonzero(inside)

    def numbered_chunks(self) -> Iterator[tuple[slice, slice | Integers]]:
        """Yield each chunk's places among the region's particles, and its rows."""
        done = 0
        for rows in self.row_chunks():
            count = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
            yield slice(done, done + count), rows
            done += count

    def elements(self, densities: Floats | None = None) -> Iterator[Elements]:
        """Yield an element of volume m/ρ for each particle in the region. Not collective."""
        particles, densities = self.particles, self.density if densities is None else densities
        for rows in self.row_chunks():
            mass, density = particles.masses[rows], densities[rows]
            yield Elements(
                position=self.space.unwrap(particles.positions[rows]),
                size=mass / density,
                density=density,
                rate=mass * density,
                index=None if particles.index is None else particles.index[rows],
                sharp=False,
            )

    def noise(self, part: slice | Integers) -> Floats:
        """Return each density's variance over its square. Σm² is what the pairs leave of (Σm)²."""
        inner = self.sums["inner_mass"][part]
        return 1 - self.sums["pair_mass"][part] / inner / inner


def find_region(particles: ParticleSet, space: Space) -> Flags:
    """Flag the particles that lie in the region, of which there must be some. Collective."""
    inside = space.find_inside(particles.positions)
    if not particles.world.sum(np.count_nonzero(inside)):
        extent = particles.extent
        spans = ", ".join(f"{lo:.6g} to {hi:.6g}" for lo, hi in extent.as_pairs())
        raise HpcrateError(
            f"no particle lies in the region; move it to where they are (x, y, z: {spans})"
        )
    return inside


def _check_sampling(
    particles: ParticleSet,
    k: int,
    nearest2: Floats | None,
    radius2: Floats,
    reporter: Reporter,
    assumes_random: bool,
) -> None:
    """Raise or warn, given each particle's squared distance to its first and k-th neighbour."""
    world, total = particles.world, particles.total
    if collapsed := world.sum(np.count_nonzero(radius2 == 0)):
        raise HpcrateError(
            f"{collapsed:,} of the {total:,} particles are coincident with {k} or more others, "
            "which makes the density infinite; remove the duplicates, or raise k"
        )
    if nearest2 is not None:
        warn_of_pairs(particles, nearest2, reporter)
    if _is_flat(particles, radius2):
        reporter.warn(
            f"All {total:,} particles lie in a plane. Their true rate is infinite; "
            "this one only reflects their spacing."
        )
    elif (
        assumes_random
        and nearest2 is not None
        and _is_evenly_spaced(particles, k, nearest2, radius2)
    ):
        reporter.warn(
            "The particles are spaced more evenly than random (Poisson) points, like a lattice "
            "or a glass. The named estimators assume random points; the rate may be off by tens "
            "of percent."
        )
    if particles.tree.period is not None:
        wrapped = world.sum(np.count_nonzero(radius2 > (particles.tree.period.min() / 2) ** 2))
        if wrapped:
            reporter.warn(
                f"The neighbour spheres of {wrapped:,} particles are wider than the periodic "
                "box, so their density is too low: the box is too thin for so few particles."
            )


def warn_of_pairs(particles: ParticleSet, nearest2: Floats, reporter: Reporter) -> None:
    if paired := particles.world.sum(np.count_nonzero(nearest2 == 0)):
        reporter.warn(
            f"{paired:,} of the {particles.total:,} particles are coincident with another. "
            "If they are duplicates, the rate is too high: remove them."
        )


def _is_flat(particles: ParticleSet, radius2: Floats) -> bool:
    world = particles.world
    origin = particles.extent.center
    moments = np.zeros((4, 3))
    for part in chunks(len(particles)):
        offsets = particles.tree.points[:, part] - origin[:, None]
        moments[:3] += offsets @ offsets.T
        moments[3] += offsets.sum(axis=1)
    moments = world.sum(moments) / particles.total
    variances = np.linalg.eigvalsh(moments[:3] - np.outer(moments[3], moments[3]))
    return bool(variances[0] <= _FLAT_THICKNESS**2 * world.min(radius2.min(initial=np.inf)))


def _is_evenly_spaced(particles: ParticleSet, k: int, nearest2: Floats, radius2: Floats) -> bool:
    """For random points of any density, V₁/V_k has mean 1/k and a scatter of about as much."""
    ratios = 0.0
    for part in chunks(len(particles)):
        ratio2 = nearest2[part] / radius2[part]
        ratios += float(ratio2 @ np.sqrt(ratio2))
    excess = k * particles.world.sum(ratios) / particles.total - 1
    return bool(excess > _LARGEST_SPACING_EXCESS + _SIGMAS / math.sqrt(particles.total))
