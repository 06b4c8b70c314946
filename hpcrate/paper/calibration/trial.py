"""One realization: every estimator at every k, from as few searches as can be.

These are the estimators' formulas for equal masses, without corrections. A test holds them equal
to the general ones.
"""

import zlib
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Box, Space
from hpcrate.estimators.elements import sphere_volume
from hpcrate.estimators.fiestas import box_volume
from hpcrate.estimators.grid import Cubes, cube_numbers
from hpcrate.estimators.kernel import MEAN_WEIGHT
from hpcrate.estimators.sheet import neighbourhood
from hpcrate.estimators.tree_cells import FamilyShapes, cell_sides, trim_cells
from hpcrate.kernels.tree import Tree, Wanted
from hpcrate.mocks.caustic import Caustic
from hpcrate.mocks.distributions import Uniform
from hpcrate.paper.calibration.plan import Experiment
from hpcrate.parallel.tessellation import Tessellation
from hpcrate.parallel.world import World

CAUSTIC_CELL = 1 / 16  # 10,240 cubes


def run_trial(experiment: Experiment, number: int) -> Floats:
    """Return Γ̂/Γ, with a row for each variant and a column for each k."""
    model, space, cell_size = _setting(experiment.log_sigma, experiment.particles)
    name = f"{experiment.campaign} {experiment.log_sigma} {experiment.particles}"
    rng = np.random.default_rng([experiment.seed, zlib.crc32(name.encode()), number])
    trial = Trial(
        model.draw(rng, rng.poisson(experiment.particles)), space, experiment.ks, cell_size
    )
    rates = np.array([trial.rates(*variant) for variant in experiment.variants])
    return rates * (model.mass / experiment.particles) ** 2 / model.true_rate


@cache
def _setting(log_sigma: float | None, particles: int) -> tuple[Uniform | Caustic, Space, float]:
    np.empty(30 << 20, np.uint8)  # once it has freed this, glibc reuses memory between trials
    if log_sigma is None:
        return Uniform(1, 1), Space.define(np.ones(3), None), particles ** (-1 / 3)
    caustic = Caustic(10**log_sigma)
    return caustic, Space.define(None, caustic.region), CAUSTIC_CELL


class Trial:
    """Points of mass 1. Arrays have a row for each k, and a column for each point in the region."""

    def __init__(self, points: Floats, space: Space, ks: Sequence[int], cell_size: float) -> None:
        assert space.bounds is not None
        self._tree = Tree.build(points, period=space.period)
        self._rows = np.flatnonzero(space.contains(self._tree.positions))
        self._inside = self._tree.positions[self._rows]
        self._box: Box = space.bounds
        self._ks, self._k = tuple(ks), np.array(ks)
        self._cell_size = cell_size

    def rates(self, estimator: str, trim: str | None) -> Floats:
        k = self._k
        if estimator == "grid":
            return self._grid()
        if estimator == "particle":
            return self._particle_density.sum(axis=1)
        if estimator == "sheet":
            found = [
                self._tree.search(self._inside, neighbourhood(one), self._rows) for one in self._ks
            ]
            density = np.array([own.sums["sheet_density"] for own in found])
            return np.where(density > 0, density, self._particle_density).sum(axis=1)
        if estimator == "diemand":
            return self._kernel_density.sum(axis=1)
        if estimator == "kernel":
            density2 = self._kernel_density**2
        elif estimator == "cells":
            density2 = ((k - 1) * (k - 2))[:, None] / sphere_volume(self._distance2[k - 1]) ** 2
        else:
            density2 = self._box_density**2
        assert trim is not None
        tree = self._tessellation
        sides = cell_sides(trim_cells(tree.cells(), tree.positions, self._box, trim))
        return density2 @ tree.way_back.carry(sides.prod(axis=1))

    def _grid(self) -> Floats:
        cubes = Cubes.tiling(self._box, self._cell_size)
        centers = cubes.centers(cube_numbers(tuple(map(np.arange, cubes.shape))))
        radius2 = np.array(self._tree.search(centers, Wanted(self._ks)).distance2)
        sums = (1 / (radius2 * radius2 * radius2)).sum(axis=1) / (4 / 3 * np.pi) ** 2
        return (self._k - 1) * (self._k - 2) * sums * cubes.cell.prod()

    @cached_property
    def _distance2(self) -> Floats:
        """Return squared distances. Row j is to the j-th other point, and row 0 is all zeros."""
        wanted = Wanted(tuple(range(1, self._ks[-1] + 2)))
        return np.array(self._tree.search(self._inside, wanted).distance2)

    @cached_property
    def _particle_density(self) -> Floats:
        return (self._k[:, None] - 1) / sphere_volume(self._distance2[self._k])

    @cached_property
    def _kernel_density(self) -> Floats:
        radius2 = self._distance2[self._k - 1]
        weights = self._k[:, None] - np.cumsum(self._distance2, axis=0)[self._k - 1] / radius2
        return weights / (MEAN_WEIGHT * sphere_volume(radius2))

    @cached_property
    def _tessellation(self) -> Tessellation:
        return Tessellation.build(World(), self._inside, self._box)

    @cached_property
    def _box_density(self) -> Floats:
        tree = self._tessellation
        metric = tree.way_back.carry(FamilyShapes.of(tree, self._box).metric())
        found = self._tree.search(self._inside, Wanted(self._ks), metric=metric)
        return self._k[:, None] / box_volume(np.array(found.distance2), metric, self._tree.period)
