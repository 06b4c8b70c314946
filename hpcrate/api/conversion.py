"""Turns the arguments of the public functions into checked float64 arrays."""

from typing import Any

import numpy as np

from hpcrate.api.quantities import split, stated_unit
from hpcrate.base.arrays import Floats, repeated
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flatten
from hpcrate.base.units import bare_number
from hpcrate.parallel.validation import check_masses, check_positions
from hpcrate.parallel.world import World


def as_floats(values: Any, name: str, unit: str, context: Any = None) -> Floats:
    """In ``unit``, if the values carry one. ``context`` is as for ``split``."""
    if _is_list_with_units(values):
        values = [as_floats(value, name, unit, context) for value in values]
    try:
        if _is_masked(values):
            raise TypeError("some are masked")
        numbers, size = split(values, name, unit, context)
        if np.iscomplexobj(numbers):
            raise TypeError("some are complex")
        # Before the unit is applied, since float32 could overflow.
        numbers = np.require(numbers, np.float64, ["ALIGNED", "ENSUREARRAY"])
    except HpcrateError:
        raise
    except (TypeError, ValueError) as error:
        raise HpcrateError(
            f"{name} must be real numbers, or a quantity in {unit}: {error}"
        ) from None
    return numbers if size in (None, 1) else np.asarray(numbers * size)


def _is_list_with_units(values: Any) -> bool:
    if not isinstance(values, list | tuple) or not values:
        return False
    return stated_unit(values[0]) is not None or _is_list_with_units(values[0])


def _is_masked(values: Any) -> bool:
    mask = getattr(values, "mask", None)  # NumPy's and astropy's; pandas has a method of this name
    return isinstance(mask, np.ndarray | np.bool_) and bool(mask.any())


def as_positions(world: World, values: Any, name: str = "positions") -> Floats:
    positions = as_floats(values, name, "kpc")
    if positions.size == 0:
        positions = np.empty((0, 3))
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise HpcrateError(f"{name} must have shape (N, 3), not {positions.shape}")
    check_positions(world, positions, "particles" if name == "positions" else name)
    return positions


def as_masses(world: World, values: Any, count: int) -> Floats:
    masses = as_floats(values, "masses", "Msun")
    if masses.ndim == 0:
        masses = repeated(float(masses), count)
    if masses.shape != (count,):
        raise HpcrateError(
            f"masses must be one number, or one for each of the {count:,} particles, "
            f"not of shape {masses.shape}"
        )
    check_masses(world, masses)
    return masses


def as_period(value: Any, positions: Any = None) -> Floats | None:
    if value is None:
        return None
    sides = as_floats(value, "period", "kpc", positions)
    if (
        isinstance(value, bool)
        or sides.shape not in ((), (1,), (3,))
        or not np.all((sides > 0) & (sides < np.inf))
    ):
        raise HpcrateError(f"period must be one length above 0, or three, or None; not {value!r}")
    return sides * np.ones(3)


def require_units(positions: Any, **lengths: Any) -> None:
    """Beside positions in Mpc, a bare length could mean Mpc or kpc."""
    if (unit := stated_unit(positions)) is None or split(positions, "positions", "kpc")[1] == 1:
        return
    for name, value in lengths.items():
        if value is None or stated_unit(value) is not None or _is_list_with_units(value):
            continue
        if any(bare_number(number) is not None for number in flatten(value)):
            raise HpcrateError(f"positions are in {unit}, but {name} has no unit; give it one")


def require_agreement(world: World, *arguments: Any) -> None:
    """Ranks that ask for different things would hang, or get a mixture of answers."""
    own = repr([x.tolist() if isinstance(x, np.ndarray) else x for x in arguments])
    if world.from_root(lambda: own) != own:
        raise HpcrateError(
            f"rank {world.rank} was given other arguments than rank 0; pass the same ones on every "
            "rank, or comm=MPI.COMM_SELF for separate jobs"
        )
