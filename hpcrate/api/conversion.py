"""Turns the arguments of the public functions into checked float64 arrays."""

from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats, repeated
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flatten
from hpcrate.base.units import bare_number
from hpcrate.parallel.validation import check_masses, check_positions
from hpcrate.parallel.world import World


def _as_floats(values: Any, name: str, unit: str) -> Floats:
    try:
        if isinstance(values, list | tuple) and any(
            hasattr(x, "unit") for x in flatten(values[:1])
        ):
            values = [_as_floats(value, name, unit) for value in values]
        if np.ma.is_masked(values) or np.iscomplexobj(values):
            raise TypeError("some are masked or complex")
        if hasattr(values, "to_value"):  # an Astropy quantity; float32 could overflow on the way
            values = values.astype(np.float64).to_value(unit)
        return np.require(values, np.float64, ["ALIGNED", "ENSUREARRAY"])
    except (TypeError, ValueError) as error:
        raise HpcrateError(
            f"{name} must be real numbers, or a quantity in {unit}: {error}"
        ) from None


def as_positions(world: World, values: Any, name: str = "positions") -> Floats:
    positions = _as_floats(values, name, "kpc")
    if positions.size == 0:
        positions = np.empty((0, 3))
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise HpcrateError(f"{name} must have shape (N, 3), not {positions.shape}")
    check_positions(world, positions, "particles" if name == "positions" else name)
    return positions


def as_masses(world: World, values: Any, count: int) -> Floats:
    masses = _as_floats(values, "masses", "Msun")
    if masses.ndim == 0:
        masses = repeated(float(masses), count)
    if masses.shape != (count,):
        raise HpcrateError(
            f"masses must be one number, or one for each of the {count:,} particles, "
            f"not of shape {masses.shape}"
        )
    check_masses(world, masses)
    return masses


def as_period(value: Any) -> Floats | None:
    if value is None:
        return None
    sides = _as_floats(value, "period", "kpc")
    if (
        isinstance(value, bool)
        or sides.shape not in ((), (1,), (3,))
        or not np.all((sides > 0) & (sides < np.inf))
    ):
        raise HpcrateError(f"period must be one length above 0, or three, or None; not {value!r}")
    return sides * np.ones(3)


def require_units(positions: Any, **lengths: Any) -> None:
    """Beside positions in Mpc, a bare length could mean Mpc or kpc."""
    unit = getattr(positions, "unit", "kpc")
    for name, value in lengths.items():
        if unit == "kpc" or value is None or hasattr(value, "unit"):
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
