"""Notices the heavy, low-resolution particles of a zoom run within the region."""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.parallel.world import World
from hpcrate.snapshots.source import Source

_HEAVY = 4  # times the lightest particle; a coarser level is usually 8


def check_contamination(
    world: World, source: Source, space: Space, masses: Floats, reporter: Reporter
) -> None:
    """``masses`` are those of this rank's particles in the region."""
    heavy = _HEAVY * world.min(masses.min(initial=np.inf))
    total = world.sum(masses.sum())
    if count := world.sum(np.count_nonzero(masses > heavy)):
        share = world.sum(masses[masses > heavy].sum()) / total
        reporter.warn(
            f"{count:,} particles in the region, with {share:.1%} of its mass, are over {_HEAVY} "
            "times as heavy as the lightest. If they are the low-resolution ones of a zoom run, "
            "the rate is unreliable near them: choose a smaller --radius or --region."
        )
    for particle_type in [] if space.is_everything else _unused_coarse_types(source):
        positions, others = source.read_left_out(world, particle_type)
        others = others[space.contains(space.unwrap(positions)) & (others > heavy)]
        if count := world.sum(len(others)):
            reporter.warn(
                f"{count:,} heavy particles of type {particle_type} lie in the region, and were "
                f"left out; they would add {world.sum(others.sum()) / total:.1%} to its mass. If "
                "they are low-resolution dark matter, choose a smaller --radius or --region."
            )


def _unused_coarse_types(source: Source) -> list[int]:
    """Beside gas, Gadget's type 5 is black holes."""
    counts = source.header.counts
    coarse = (2, 3) if 0 in counts else (2, 3, 5)
    return [t for t in coarse if t in counts and t not in source.types]
