"""The public functions that take plain arrays."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcrate.api.keywords import as_options, issue_warnings, keyword_errors, require_agreement
from hpcrate.api.units import (
    as_floats,
    as_period,
    has_unit,
    mixed_units,
    refuse_transposed,
    require_units,
)
from hpcrate.base.arrays import Floats, repeated
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space, make_region
from hpcrate.estimators.auto import EstimatorChoice
from hpcrate.estimators.local_density import local_density
from hpcrate.estimators.options import EstimateSettings
from hpcrate.estimators.uncertainty import total_rate
from hpcrate.parallel.distances import kth_distance
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.validation import check_enough, check_masses, check_positions
from hpcrate.parallel.world import World, join


@dataclass(frozen=True)
class Rate:
    """An estimate of Γ = ∫ρ² dV, in the input's mass² / length³.

    Attributes
    ----------
    value : float
    error : float or None
        The standard error from sampling; None if k is too small for one to exist.
    """

    value: float
    error: float | None

    def __format__(self, style: str) -> str:
        return format(self.value, style) if style else repr(self)


@keyword_errors()
def estimate_rate(
    positions: ArrayLike,
    masses: ArrayLike = 1.0,
    estimator: str = "auto",
    k: int = 10,
    region: ArrayLike | None = None,
    period: ArrayLike | None = None,
    cell_size: float | None = None,
    comm: Any = None,
    *,
    trim: str | None = None,
    calibration: str | PathLike[str] | None = None,
) -> Rate:
    """Estimate Γ = ∫ρ² dV from particles.

    Plain numbers may be in any consistent units. Arrays with units, of astropy, pynbody or unyt,
    become physical kpc and Msun.

    Parameters
    ----------
    positions : (N, 3) array
        In any unit of length, which the other lengths share.
    masses : float or (N,) array
        In any unit of mass.
    estimator : {"auto", "particle", "sheet", "grid", "cells", "fiestas", "kernel", "diemand"}
        ``auto`` takes ``particle`` for haloes and ``sheet`` for shells, streams and caustics. It
        also allows for the even spacing of lattices and glasses, which the others do not.
    k : int
        The number of neighbours.
    region : ((x0, x1), (y0, y1), (z0, z1)), optional
        The volume of the integral. Particles outside it still count as neighbours.
    period : float or (3,) array, optional
        The sides of a periodic box.
    cell_size : float, optional
        The side of ``grid``'s cubes; by default the particle spacing.
    comm : mpi4py communicator, optional
        Each rank passes any share of the particles, even none, and all get the same result.
        Without it the call is local.
    trim : str, optional
        The outer faces of tree cells to trim: "none", "all", or such as "x1,z0".
    calibration : path, optional
        A ``corrections.json`` from ``hpcrate calibrate poisson``, for a k that is not shipped.

    Returns
    -------
    Rate
        Γ and its standard error, in mass² / length³: Msun² / kpc³ if the input has units.

    Examples
    --------
    A mass of 1, spread evenly over a periodic unit cube, has Γ = 1.

    >>> import hpcrate, numpy as np
    >>> points = np.random.default_rng(0).random((100_000, 3))
    >>> round(hpcrate.estimate_rate(points, 1e-5, period=1).value, 2)
    1.0
    """
    reporter = Reporter()
    with join(comm) as world:
        settings = EstimateSettings.parse(
            {"estimator": estimator, "k": k, "trim": trim, "calibration": calibration}
            | as_options({"region": region, "cell_size": cell_size}, positions)
        )
        require_units(positions, region=region, period=period, cell_size=cell_size)
        sides = as_period(period, positions)
        require_agreement(world, settings, sides)
        method = world.from_root(settings.method)
        space = Space.define(sides, None if region is None else make_region(settings.region))
        method.check(space, world.size)
        method.warn_of_unused(reporter)
        points = _as_positions(world, positions)
        check_enough(int(world.sum(len(points))), method.k, method.k + 1)
        particles = ParticleSet.distribute(
            world, points, _as_masses(world, masses, len(points)), sides
        )
        field = method.density_field(particles, space, reporter)
        choice = EstimatorChoice.make(field, method, reporter, glances_at_sheet=True)
        rate = total_rate(field, choice.method, choice.estimate(field, reporter))
    doubts = mixed_units(positions, masses, region=region, period=period, cell_size=cell_size)
    issue_warnings(world.is_root, [*doubts, *reporter.warnings])
    return Rate(rate.value, rate.error)


@keyword_errors()
def neighbor_distance(
    positions: ArrayLike,
    k: int,
    queries: ArrayLike | None = None,
    period: ArrayLike | None = None,
    comm: Any = None,
) -> Floats:
    """Return the exact distance from each particle to its k-th nearest other particle.

    Parameters
    ----------
    positions : (N, 3) array
        In any unit of length, which the other lengths share.
    k : int
        Which neighbour; 1 is the nearest.
    queries : (M, 3) array, optional
        Measure from these points instead, to the k-th nearest particle.
    period : float or (3,) array, optional
        The sides of a periodic box.
    comm : mpi4py communicator, optional
        Each rank passes any share of the particles and of the queries, even none.

    Returns
    -------
    (N,) or (M,) array
        In the order of this rank's ``positions`` or ``queries``. In kpc if the input has units,
        and otherwise in its own.

    Examples
    --------
    >>> import hpcrate
    >>> hpcrate.neighbor_distance([[0, 0, 0], [3, 0, 0], [3, 4, 0]], k=2)
    array([5., 4., 5.])
    """
    with join(comm) as world:
        settings = EstimateSettings.parse({"k": k})
        points, centers, sides = _checked_search(world, settings, positions, queries, period)
        issue_warnings(world.is_root, mixed_units(positions, queries=queries, period=period))
        return kth_distance(world, points, settings.k, centers, sides)


@keyword_errors()
def density(
    positions: ArrayLike,
    masses: ArrayLike = 1.0,
    k: int = 10,
    queries: ArrayLike | None = None,
    estimator: str = "particle",
    period: ArrayLike | None = None,
    comm: Any = None,
) -> Floats:
    """Estimate the density at each particle, from its k nearest others, or at any points.

    It has no bias on uniform random points, and a relative scatter near 1 / √(k − 2).

    Parameters
    ----------
    positions : (N, 3) array
        In any unit of length, which the other lengths share.
    masses : float or (N,) array
        In any unit of mass.
    k : int
        The number of neighbours.
    queries : (M, 3) array, optional
        Give the density at these points instead.
    estimator : {"particle", "sheet", "kernel"}
        Count in a sphere, count in an ellipsoid that follows a sheet, or weigh by Epanechnikov's
        kernel. ``diemand`` gives that too, and the other estimators the count in a sphere.
    period : float or (3,) array, optional
        The sides of a periodic box.
    comm : mpi4py communicator, optional
        Each rank passes any share of the particles and of the queries, even none.

    Returns
    -------
    (N,) or (M,) array
        In the order of this rank's ``positions`` or ``queries``. In Msun / kpc³ if the input has
        units, and otherwise in its own.

    Examples
    --------
    >>> import hpcrate, numpy as np
    >>> points = np.random.default_rng(0).random((100_000, 3))
    >>> round(float(hpcrate.density(points, 1e-5, period=1).mean()), 2)
    1.0
    """
    with join(comm) as world:
        settings = EstimateSettings.parse({"estimator": estimator, "k": k})
        points, centers, sides = _checked_search(world, settings, positions, queries, period)
        weights = _as_masses(world, masses, len(points))
        doubts = mixed_units(positions, masses, queries=queries, period=period)
        issue_warnings(world.is_root, doubts)
        return local_density(world, points, weights, settings.estimator, settings.k, centers, sides)


def _checked_search(
    world: World, settings: EstimateSettings, positions: Any, queries: Any, period: Any
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the particles, the queries and the period of a search for neighbours."""
    require_units(positions, queries=queries, period=period)
    sides = as_period(period, positions)
    require_agreement(world, settings, sides, queries is None)
    points = _as_positions(world, positions)
    centers = None if queries is None else _as_positions(world, queries, "queries")
    check_enough(int(world.sum(len(points))), settings.k, settings.k + (queries is None))
    return points, centers, sides


def _as_positions(world: World, values: Any, name: str = "positions") -> Floats:
    positions = as_floats(values, name, "kpc")
    _require_units_on_all_ranks_or_none(world, values, name, positions.size)
    if positions.size == 0:
        positions = np.empty((0, 3))
    refuse_transposed(positions, name)
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise HpcrateError(f"{name} must have shape (N, 3), not {positions.shape}")
    check_positions(world, positions, "particles" if name == "positions" else name)
    return positions


def _as_masses(world: World, values: Any, count: int) -> Floats:
    masses = as_floats(values, "masses", "Msun")
    _require_units_on_all_ranks_or_none(world, values, "masses", count)
    if masses.ndim == 0:
        masses = repeated(float(masses), count)
    if masses.shape != (count,):
        raise HpcrateError(
            f"masses must be one number, or one for each of the {count:,} particles, "
            f"not of shape {masses.shape}"
        )
    check_masses(world, masses)
    return masses


def _require_units_on_all_ranks_or_none(world: World, values: Any, name: str, count: int) -> None:
    bare, with_unit = world.sum([int(count > 0 and has_unit(values) == x) for x in (False, True)])
    if bare and with_unit:
        raise HpcrateError(f"{name} have a unit on some ranks only; give them one on all")
