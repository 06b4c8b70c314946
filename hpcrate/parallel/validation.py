"""Checks on particles that no estimator could survive, counted over all ranks."""

import numpy as np

from hpcrate.base.arrays import Floats, extent_of
from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.world import World

# Beyond this a volume overflows float64.
LARGEST_COORDINATE = 1e100
_LARGEST_MASS = 1e150  # and beyond this, its square


def check_positions(
    world: World, positions: Floats, name: str = "particles"
) -> tuple[Floats, Floats]:
    """Returns this rank's extent, which the check finds on the way."""
    lo, hi = extent_of(positions)
    refuse_bad_positions(world, count_bad_positions(positions, lo, hi), len(positions), name)
    return lo, hi


def count_bad_positions(positions: Floats, lo: Floats, hi: Floats) -> int:
    if np.all(lo > -LARGEST_COORDINATE) and np.all(hi < LARGEST_COORDINATE):
        return 0
    return int(np.count_nonzero(~(np.abs(positions) < LARGEST_COORDINATE).all(axis=1)))


def refuse_bad_positions(world: World, bad: int, count: int, name: str = "particles") -> None:
    bad, total = world.sum([bad, count])
    if bad:
        raise HpcrateError(
            f"the position of {bad:,} of the {total:,} {name} is NaN, infinite or beyond 1e100; "
            "remove them, or check that the data are intact"
        )


def check_masses(world: World, masses: Floats) -> None:
    refuse_bad_masses(world, count_bad_masses(masses), len(masses))


def count_bad_masses(masses: Floats) -> int:
    distinct = masses[:1] if masses.strides == (0,) else masses
    if distinct.min(initial=1) > 0 and distinct.max(initial=1) < _LARGEST_MASS:
        return 0
    return int(np.count_nonzero(~((masses > 0) & (masses < _LARGEST_MASS))))


def refuse_bad_masses(world: World, bad: int, count: int) -> None:
    bad, total = world.sum([bad, count])
    if bad:
        raise HpcrateError(
            f"the mass of {bad:,} of the {total:,} particles is zero, negative, NaN or "
            "beyond 1e150; remove them, or leave their type out"
        )


def check_enough(count: int, k: int, needed: int) -> None:
    if count < needed:
        raise HpcrateError(
            f"too few particles: k = {k} needs at least {needed}, and there are {count}; "
            "lower k or give more particles"
        )
