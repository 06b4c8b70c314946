"""Notices the heavy, low-resolution particles of a zoom run within the region."""

import numpy as np

from hpcrate.base.arrays import repeated
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World
from hpcrate.snapshots.reader import GAS
from hpcrate.snapshots.source import Source

HEAVY = 4  # times the lightest particle; a coarser level is usually 8
COARSE_TYPES = (2, 3, 5)  # in Gadget's zooms; otherwise they are stars and black holes
_BLACK_HOLES = 5


def check_contamination(
    source: Source, particles: ParticleSet, space: Space, reporter: Reporter
) -> None:
    """Warn of heavy particles in the region, whether in use or left out. Collective."""
    world, has_coarse_types = particles.world, bool(set(COARSE_TYPES) & set(source.types_left_out))
    if particles.common_mass is not None and (space.is_everything or not has_coarse_types):
        return
    masses = particles.masses[space.find_inside(particles.positions)]
    heavy = HEAVY * world.min(masses.min(initial=np.inf))
    total = world.sum(masses.sum())
    if count := world.sum(np.count_nonzero(masses > heavy)):
        mixed = " Check that --types names only dark matter." if len(source.types) > 1 else ""
        share = world.sum(masses[masses > heavy].sum()) / total
        reporter.warn(
            f"{count:,} particles in the region, with {share:.1%} of its mass, are over {HEAVY} "
            "times as heavy as the lightest. If they are the low-resolution ones of a zoom run, "
            f"the rate is unreliable near them: choose a smaller --radius or --region.{mixed}"
        )
    if space.is_everything:
        return
    for particle_type in source.types_left_out:
        if particle_type not in COARSE_TYPES:
            continue
        positions, others = source.read_left_out(world, particle_type)
        if _are_black_holes(world, source, particle_type, particles.snapshot_mass):
            continue
        others = others[space.contains(space.unwrap(positions)) & (others > heavy)]
        if count := world.sum(len(others)):
            reporter.warn(
                f"{count:,} heavy particles of type {particle_type} lie in the region, and were "
                f"left out; they would add {world.sum(others.sum()) / total:.1%} to its mass. If "
                "they are low-resolution dark matter, choose a smaller --radius or --region."
            )


def find_intruders(source: Source, particles: ParticleSet) -> ParticleSet | None:
    """Return a zoom's heavy particles, in use or left out; None if it has none. Collective."""
    world, masses = particles.world, particles.masses
    if not source.header.is_cosmological:
        return None
    heavy = HEAVY * world.min(masses.min(initial=np.inf))
    parts = [np.empty((0, 3)) if particles.common_mass else particles.positions[masses > heavy]]
    for particle_type in sorted(set(COARSE_TYPES).intersection(source.types_left_out)):
        if not _are_black_holes(world, source, particle_type, particles.snapshot_mass):
            positions, others = source.read_left_out(world, particle_type)
            parts.append(positions[others > heavy])
    positions = np.concatenate(parts)
    if not world.sum(len(positions)):
        return None
    return ParticleSet.distribute(world, positions, repeated(1, len(positions)), source.period)


def _are_black_holes(world: World, source: Source, particle_type: int, total_mass: float) -> bool:
    """Tell black holes from coarse particles, which fill the box and so outweigh the rest."""
    if particle_type != _BLACK_HOLES or GAS not in source.header.counts:
        return False
    return source.mass_of_type(world, particle_type) < 0.01 * total_mass
