"""``auto``: chooses among spheres, ``sheet`` and the hollow kernel, from a draw of particles."""

import dataclasses
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcrate.base.arrays import Flags, Floats, Integers, chunks, scrambled
from hpcrate.base.reporting import Reporter
from hpcrate.estimators import sheet
from hpcrate.estimators.density_field import DensityField, warn_of_pairs
from hpcrate.estimators.elements import Estimate, sphere_volume
from hpcrate.estimators.hollow import (
    HOLLOW_K,
    Blend,
    evenness_at,
    hollow_density,
    lacks_close_pairs,
    may_be_even,
)
from hpcrate.estimators.method import FEWEST_TO_GLANCE, Method
from hpcrate.kernels._numbers import draw_by_emission
from hpcrate.kernels.tree import Wanted

FULL_DRAW = 4000

LEAST_K = 10  # at which a draw is judged; fewer neighbours are too noisy
COARSER = 4  # times as many neighbours show whether a density has converged
_LEAST_GAIN = 0.02  # by sheet: about the estimators' own accuracy
_SIGMAS = 3  # by which a gain must stand out of its noise
_LEAST_EVEN_SHARE = 0.05  # of the emission; even an fcc lattice then adds under 2%
_MOST_FROM_LATTICE = 0.2  # of sheet's gain
_PLANE_GAIN = 100  # a layer that much thinner than the spheres is a lattice's own plane
# From the wider of these spheres to the narrower, the density doubles in a thin layer.
_LAYER_RANKS, _LAYER_GROWTH = (40, 160), 1.5

_PATCHES = 333  # at which evenness is tested; each takes 64 searches

_PARTICLES_A_GLANCE = 10_000  # for each one at which sheet is tried

# The kernel's RMS error on lattices, glasses and their Zel'dovich displacements.
_HOLLOW_ERROR = 0.02


@dataclass(frozen=True)
class Draw:
    """This rank's share of a few thousand particles, drawn where the emission is, that stand for Γ.

    Their own coordinates decide, so any ranks draw the same. Methods are collective.
    """

    field: DensityField
    size: int  # about so many on all ranks
    rows: Integers
    weights: Floats  # the mass that each stands for, over the field's Γ
    _densities: dict[tuple[int, bool], Floats] = dataclasses.field(default_factory=dict)

    @classmethod
    def take(cls, field: DensityField) -> "Draw":
        particles, rate = field.particles, field.rate
        if (count := int(field.world.sum(field.count))) <= FULL_DRAW:
            rows = np.flatnonzero(field.inside)
            return cls(field, count, rows, particles.masses[rows] / rate)
        rows = draw_by_emission(
            particles.tree.points,
            particles.masses,
            field.density,
            field.inside.view(np.uint8),
            FULL_DRAW / rate,
        )
        shares = particles.masses[rows] / rate
        chances = np.minimum(shares * field.density[rows] * FULL_DRAW, 1)
        return cls(field, FULL_DRAW, rows, shares / chances)

    def thinned(self, size: int) -> "Draw":
        if size >= self.size:
            return self
        # In reverse, the coordinates give other dice than those that drew them.
        dice = scrambled(self.field.particles.tree.points[:, self.rows][::-1])
        kept = dice < size / self.size
        return Draw(self.field, size, self.rows[kept], self.weights[kept] * (self.size / size))

    def density(self, k: int, by_sheet: bool = False) -> Floats:
        """Return it in spheres or by ``sheet``. Each is searched for once."""
        if k == self.field.k and not by_sheet:
            return self.field.density[self.rows]
        if (k, by_sheet) not in self._densities:
            if by_sheet:
                density = sheet.sheet_density(self.field, k, self.rows)
            else:
                found = self.field.particles.search(Wanted((k,), ("inner_mass",)), rows=self.rows)
                density = found.sums["inner_mass"] / sphere_volume(found.distance2[0])
            self._densities[k, by_sheet] = density
        return self._densities[k, by_sheet]

    def rate(self, density: Floats) -> float:
        """Return the Γ that these densities imply, over the field's."""
        return float(self.field.world.sum(density @ self.weights))

    def noise(self, density: Floats) -> float:
        return float(np.sqrt(self.field.world.sum(np.square(density * self.weights).sum())))


@dataclass(frozen=True)
class EstimatorChoice:
    """The estimator that runs. A named one is its own choice."""

    method: Method
    draw: Draw | None = None  # with the densities that the check needs too
    blend: Blend | None = None
    even_share: float = 0.0  # of the emission
    wider_hollow: Floats | None = None  # at the draw, by a kernel of four times the neighbours

    @classmethod
    def make(
        cls,
        field: DensityField,
        method: Method,
        reporter: Reporter,
        sheet_fits: bool = True,
        glances_at_sheet: bool = False,
    ) -> "EstimatorChoice":
        """Collective. A glance suits a caller that has no check to share the full draw with."""
        if not method.is_auto:
            return cls(method)
        count = int(field.world.sum(field.count))
        is_large = count >= FEWEST_TO_GLANCE
        glance = count // _PARTICLES_A_GLANCE if is_large and glances_at_sheet else FULL_DRAW
        with reporter.stage("resolution"):
            choice = cls(method, draw := Draw.take(field))
            if field.particles.total >= FEWEST_TO_GLANCE:
                _glance_at_pairs(draw.thinned(_PATCHES), reporter)
            is_even = _is_even(draw, is_large)
        if is_even:
            blend = Blend.of(field, reporter)
            density = blend.mix(draw.rows, draw.density(field.k))
            share = draw.rate(density * blend.evenness[draw.rows]) / draw.rate(density)
            wider_k = min(COARSER * HOLLOW_K, field.particles.total // 2)
            wider = hollow_density(field.particles, draw.rows, wider_k)
            choice = replace(choice, blend=blend, even_share=min(share, 1.0), wider_hollow=wider)
        with reporter.stage("resolution"):
            if not choice._gains_by_sheet(draw, glance):
                return choice
        if not sheet_fits:
            return replace(choice, method=replace(method, lacks_memory=True))
        return replace(choice, method=replace(method, estimator=sheet.ESTIMATOR))

    @property
    def is_plain(self) -> bool:
        """Say whether the estimate's elements are the density field's own."""
        return self.method.estimator.name == "particle" and self.blend is None

    def estimate(self, field: DensityField, reporter: Reporter) -> Estimate:
        """Collective."""
        estimate = self.method.estimate(field, reporter)
        if self.blend is not None:
            estimate = self._blended(self.blend, field, estimate.density)
        return replace(estimate, details=estimate.details | self._details())

    def density_at(self, draw: Draw, k: int, by_sheet: bool = False) -> Floats:
        density = draw.density(k, by_sheet)
        return density if self.blend is None else self.blend.mix(draw.rows, density)

    def _details(self) -> dict[str, Any]:
        return {"auto": True, "even_share": self.even_share} if self.method.is_auto else {}

    def _gains_by_sheet(self, draw: Draw, glance: int) -> bool:
        k = max(self.method.k, LEAST_K)
        if draw.field.particles.total <= sheet.neighbourhood(k).k:
            return False
        if glance < draw.size and self._gain(draw.thinned(glance), k)[0] < _LEAST_GAIN / 2:
            return False
        gain, noise = self._gain(draw, k)
        return gain > max(_LEAST_GAIN, _SIGMAS * noise) and not self._follows_lattice(draw, k)

    def _follows_lattice(self, draw: Draw, k: int) -> bool:
        """Tell whether sheet takes a lattice's planes for sheets, as it does at an open edge."""
        in_spheres = self.density_at(draw, k)
        added = np.maximum(self.density_at(draw, k, True) - in_spheres, 0)
        is_real_layer = _in_layer(draw) & (added < _PLANE_GAIN * in_spheres)
        in_lattice = lacks_close_pairs(draw.field.particles, draw.rows) & ~is_real_layer
        return draw.rate(added * in_lattice) > _MOST_FROM_LATTICE * draw.rate(added)

    def _gain(self, draw: Draw, k: int) -> tuple[float, float]:
        """Return the share that sheet would add to Γ, and its noise."""
        in_spheres = self.density_at(draw, k)
        added, rate = self.density_at(draw, k, True) - in_spheres, draw.rate(in_spheres)
        return (draw.rate(added) / rate, draw.noise(added) / rate) if rate else (0.0, 0.0)

    def _blended(self, blend: Blend, field: DensityField, others: Floats) -> Estimate:
        density = np.empty(len(others))
        for part in chunks(len(others)):
            density[part] = blend.mix(part, others[part])
        sums = np.zeros(2)
        for rows in field.row_chunks():
            masses = field.particles.masses[rows]
            untaken = np.where(blend.evenness[rows] > 0, blend.density[rows] - density[rows], 0)
            sums += masses @ density[rows], masses @ untaken
        rate, undecided = field.world.sum(sums)
        assert self.draw is not None and self.wider_hollow is not None
        rows = self.draw.rows
        by_width = self.draw.rate(blend.evenness[rows] * (blend.density[rows] - self.wider_hollow))
        # Where the sample is only partly even, either density may be the right one.
        systematic = math.hypot(
            _HOLLOW_ERROR * self.even_share, by_width * field.rate / rate, undecided / rate
        )
        return Estimate(field.count, field.elements(density), density, systematic=systematic)


def _glance_at_pairs(draw: Draw, reporter: Reporter) -> None:
    """Count coincident particles, as the field has not, if they are enough to be drawn."""
    particles, nearest = draw.field.particles, Wanted((1,))
    if particles.world.sum(int(not particles.search(nearest, rows=draw.rows).distance2[0].all())):
        warn_of_pairs(particles, particles.search(nearest).distance2[0], reporter)


def _is_even(draw: Draw, is_large: bool) -> bool:
    field = draw.field
    if field.particles.total <= 2 * HOLLOW_K:
        return False
    some = draw.thinned(_PATCHES)
    density = some.density(field.k)
    least = _LEAST_EVEN_SHARE * some.rate(density)
    # Strong gradients hide most of an even sample from this glance.
    if is_large and some.rate(density * may_be_even(field, some.rows)) <= least / 3:
        return False
    even = density * evenness_at(field.particles, some.rows)
    # The kernel would blur a thin layer, however evenly that is sampled.
    return some.rate(even) > least and some.rate(even * ~_in_layer(some)) > least


def _in_layer(draw: Draw) -> Flags:
    if draw.field.particles.total <= COARSER * _LAYER_RANKS[1]:  # The edges would pass for one.
        return np.zeros(len(draw.rows), bool)
    near, far = map(draw.density, _LAYER_RANKS)
    return near > _LAYER_GROWTH * far
