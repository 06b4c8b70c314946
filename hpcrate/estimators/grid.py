"""Γ as a Riemann sum over constant cubes: estimator u of Sanderson & Bertschinger (2010).

At each cube's centre ρ² = [(Σm)² − Σm²] / V_k², summed over the k − 1 inner neighbours, which is
unbiased on uniform random points. The grid is walked block by block, and never held whole.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hpcrate.base.arrays import Floats, Integers, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Box, Space, wrap
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Elements, Estimate, sphere_volume
from hpcrate.estimators.extent import Spacings, emission_box
from hpcrate.estimators.method import Estimator, Method
from hpcrate.kernels.tree import Wanted
from hpcrate.parallel.decomposition import SAMPLES_PER_RANK, Domains, Work
from hpcrate.parallel.particles import ParticleSet

_BLOCK_CUBES = 1 << 18

Block = tuple[Integers, ...]  # the cube numbers that it takes along each axis

_MOST_CUBES_PER_RANK = 2e9  # about a quarter of an hour
_DEFAULT_MOST_CUBES = 1e7
_DEFAULT_MOST_CUBES_PER_PARTICLE = 10
_COARSE_SHARE = 0.1
# How fast the correlation between cubes grows with radius² / side²; measured on uniform points.
_CORRELATION = 3.9
# Particles count for at least this share of the cubes' work, so that no rank gets them all.
_PARTICLE_WORK = 1 / 3

_NO_CUBES: Block = (np.empty(0, dtype=np.int64),) * 3


@dataclass(frozen=True)
class Cubes:
    box: Box
    shape: tuple[int, ...]

    @classmethod
    def tiling(cls, box: Box, cell_size: float) -> "Cubes":
        """Shrink the cells along each axis until a whole number of them fills the box."""
        counts = np.ceil(np.minimum(box.size / cell_size, 1e100) * (1 - 1e-9))
        return cls(box, tuple(max(1, int(count)) for count in counts))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def cell(self) -> Floats:
        return self.box.size / self.shape

    def centers(self, numbers: Integers) -> Floats:
        """Return the centres of the cubes with the given (n, 3) numbers."""
        return self.box.lo + (numbers + 0.5) * self.cell

    def sample(self, count: int) -> Floats:
        """Return the centres of random cubes, the same on every rank."""
        return self.centers(np.random.default_rng(0).integers(self.shape, size=(count, 3)))

    def blocks_in(self, domain: Box, period: Floats | None) -> list[Block]:
        """Return compact blocks that hold, once each, the cubes centred in ``domain``."""
        owned = []
        for axis, count in enumerate(self.shape):
            centers = self.box.lo[axis] + (np.arange(count) + 0.5) * self.cell[axis]
            if period is not None:
                centers %= period[axis]
            owned.append(np.flatnonzero((centers >= domain.lo[axis]) & (centers < domain.hi[axis])))
        sides = [max(1, len(numbers)) for numbers in owned]
        while math.prod(sides) > _BLOCK_CUBES:
            longest = sides.index(max(sides))
            sides[longest] = 2 * math.ceil(sides[longest] / 4)
        runs = [
            [n[part] for part in chunks(len(n), side)] for n, side in zip(owned, sides, strict=True)
        ]
        return list(itertools.product(*runs))


def block_size(block: Block) -> int:
    return math.prod(map(len, block))


def cube_numbers(block: Block) -> Integers:
    """Return the (n, 3) numbers of a block's cubes, in groups of 2 x 2 x 2 for the search."""
    places = _grouped_places(tuple(map(len, block)))
    return np.array([numbers[place] for numbers, place in zip(block, places, strict=True)]).T


@lru_cache(maxsize=8)
def _grouped_places(shape: tuple[int, ...]) -> Integers:
    groups = np.indices([(side + 1) // 2 for side in shape]).reshape(3, -1, 1)
    places = (2 * groups + np.indices((2, 2, 2)).reshape(3, 1, 8)).reshape(3, -1)
    return np.ascontiguousarray(places[:, (places < np.array(shape)[:, None]).all(axis=0)])


def _refuse_early(method: Method, space: Space, ranks: int) -> None:
    if method.cell_size is not None and space.bounds is not None:
        _affordable_cubes(space.bounds, method.cell_size, ranks)


def _affordable_cubes(box: Box, cell_size: float, ranks: int) -> Cubes:
    cubes = Cubes.tiling(box, cell_size)
    limit = _MOST_CUBES_PER_RANK * ranks
    if cubes.count > limit:
        raise HpcrateError(
            f"a cell size of {cell_size:g} makes a grid of {cubes.count:.2g} cubes, too large to "
            f"finish (the limit is {_MOST_CUBES_PER_RANK:.0e} a rank); use a cell size of "
            f"{_cell_size_for(box, limit / 10):g} or more, a smaller region, more ranks, or the "
            "particle estimator"
        )
    return cubes


def _cell_size_for(box: Box, most_cubes: float) -> float:
    """Return the least size, to two digits, whose grid over ``box`` has at most so many cubes."""
    size = float(np.cbrt(box.size).prod() / np.cbrt(most_cubes))
    while Cubes.tiling(box, _two_digits(size)).count > most_cubes:
        size *= 1.02
    return _two_digits(size)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _choose_cubes(field: DensityField, cell_size: float | None, reporter: Reporter) -> Cubes:
    particles, spacings = field.particles, Spacings.of(field)
    spacing = _two_digits(spacings.median())
    box = field.space.bounds or emission_box(field).at_least(spacing)
    if cell_size is None:
        most = max(_DEFAULT_MOST_CUBES, _DEFAULT_MOST_CUBES_PER_PARTICLE * particles.total)
        cell_size = max(spacing, _cell_size_for(box, most))
    cubes = _affordable_cubes(box, cell_size, particles.world.size)

    # A cube wider than a neighbour sphere can miss that sphere altogether.
    diameter_in_spacings = 2 * np.cbrt((field.k - 1) / (4 / 3 * np.pi))
    missable = spacings.share_closer_than(cubes.cell.max() / diameter_in_spacings)
    if missable > _COARSE_SHARE:
        reporter.warn(
            f"The grid is too coarse: {missable:.0%} of the emission comes from particles whose "
            f"neighbour spheres are narrower than a cell ({cubes.cell.max():.3g}), so the rate "
            f"can be far off. Use a cell size of {min(spacing, _two_digits(cell_size / 2)):g} or "
            "less, in a smaller region if need be, or the particle estimator."
        )
    return cubes


def _share_by_work(particles: ParticleSet, cubes: Cubes) -> ParticleSet:
    """Move the particles into domains that hold equal numbers of cubes, near enough."""
    world, period = particles.world, particles.tree.period
    own = sum(map(block_size, cubes.blocks_in(particles.domains.own, period)))
    # Moving a particle costs about as much as a cube does.
    if world.size * int(world.max(own)) - cubes.count <= particles.total / 2:
        return particles
    samples = SAMPLES_PER_RANK * world.size
    sample = Work.of_particles(world, particles.positions)
    emphasis = _PARTICLE_WORK * max(1, cubes.count / particles.total)
    domains = Domains.balance(
        world,
        replace(sample, weight=sample.weight * emphasis),
        Work(wrap(cubes.sample(samples), period), cubes.count / samples),
    )
    return ParticleSet.distribute(
        world, particles.positions, particles.masses, period, domains=domains
    )


def _numbers_within(space: Space, cubes: Cubes, block: Block) -> Integers:
    """Return the block's cubes in the region. A sphere takes those whose centres it holds."""
    numbers = cube_numbers(block)
    return numbers[space.contains(cubes.centers(numbers))] if space.radius else numbers


def _sampling_noise(k: int, cube_volume: float, radius2: Floats) -> Floats:
    """Return the variance that a cube adds by taking ρ² at its centre alone."""
    variance = 1 - (k - 3) * (k - 4) / ((k - 1) * (k - 2))  # of 1/V_k², over its mean square
    return variance / (1 + _CORRELATION * radius2 / cube_volume ** (2 / 3))


def _elements(
    particles: ParticleSet, cubes: Cubes, blocks: list[Block], space: Space, k: int
) -> Iterator[Elements]:
    # Searches are collective, so a rank that runs out of blocks keeps answering the others.
    rounds = int(particles.world.max(len(blocks)))
    for block in blocks + [_NO_CUBES] * (rounds - len(blocks)):
        numbers = _numbers_within(space, cubes, block)
        centers = cubes.centers(numbers)
        found = particles.search(
            Wanted((k,), ("inner_mass", "pair_mass")), wrap(centers, particles.tree.period)
        )
        volume = sphere_volume(found.distance2[0])
        if not volume.all():
            raise HpcrateError(
                f"{k} coincident particles sit on the centre of a cube, which makes the density "
                "infinite; remove the duplicates, or raise k"
            )
        yield Elements(
            position=centers,
            size=np.broadcast_to(cubes.cell, centers.shape),
            density=found.sums["inner_mass"] / volume,
            rate=found.sums["pair_mass"] / volume * (math.prod(cubes.cell) / volume),
            index=np.ravel_multi_index(tuple(numbers.T), cubes.shape),
            sharp=True,
            noise=_sampling_noise(k, math.prod(cubes.cell), found.distance2[0]),
        )


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    k, space = method.k, field.space
    cubes = _choose_cubes(field, method.cell_size, reporter)
    particles = _share_by_work(field.particles, cubes)
    blocks = cubes.blocks_in(particles.domains.own, particles.tree.period)
    return Estimate(
        count=sum(
            len(_numbers_within(space, cubes, b)) if space.radius else block_size(b) for b in blocks
        ),
        chunks=_elements(particles, cubes, blocks, space, k),
        density=field.density,
        details={
            "region": cubes.box.as_pairs(),
            "shape": list(cubes.shape),
            "cell_size": cubes.cell.tolist(),
        },
    )


ESTIMATOR = Estimator(
    "grid",
    letter="u",
    least_k=3,
    least_k_for_variance=5,
    noise=(1.75, 3),
    estimate=_estimate,
    options=("cell_size",),
    refuse_early=_refuse_early,
)
