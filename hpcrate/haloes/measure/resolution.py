"""Tests whether the rate has converged, and words the verdict.

The estimator's own test compares scales. Two more look at the density peaks of its sample, for a
cusp that goes on inwards and for a core that softening has made.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Space, separations, wrap
from hpcrate.estimators.auto import EstimatorChoice
from hpcrate.estimators.convergence import Convergence, EmissionSample
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.measure.sizes import MassProfile
from hpcrate.haloes.measure.spheres import MassSampler, shift_spheres
from hpcrate.kernels.tree import Tree, Wanted
from hpcrate.parallel.particles import ParticleSet

SOFTENINGS = 3  # within so many softening lengths of a peak, forces are too weak to hold up a cusp

_MOST_PEAKS = 8
# A peak is centred on its innermost particles. Its slope is fitted from there to the radius that
# holds the near count, or the far count if the slope stays the same that far out.
_CENTERING_COUNT = 16
_NEAR_COUNT = 256
_FAR_COUNT = 1024
_STEEPEST_SLOPE = 1.45  # at 1.5 the rate diverges
# k neighbours miss about what a cusp emits within its innermost 0.7 k particles.
_UNSEEN_PER_NEIGHBOUR = 0.7
_PEAK_CONTRAST = 1.4  # of the density within a radius, over that out to twice the radius
_SIGMAS = 3  # by which a peak must exceed that contrast
_MOST_SHIFTS, _AT_REST = 16, 0.005  # of a sphere that climbs to a peak; see shift_spheres

# The rate has not converged if any of these shares of it is exceeded.
_LARGEST_HIDDEN_SHARE = 0.05  # hidden in unresolved cusps
_LARGEST_SOFTENED_SHARE = 0.1  # emitted near softened peaks, where a third to a half is lost
_LARGEST_COMPLETION = 0.1  # that the fitted profiles may add
_LEAST_CUSP_SLOPE = 0.6  # a core fitted out to its edge has a slope too


@dataclass(frozen=True)
class Cusps:
    """Describes the cusps of the densest peaks, and the emission that they may hide."""

    slope: float  # of ρ ∝ r^−slope, at the peak that hides the most
    hidden_share: float  # of the rate, were each peak's slope to go on inwards

    @classmethod
    def find(
        cls, particles: ParticleSet, space: Space, sample: EmissionSample, rate: float, k: int
    ) -> "Cusps | None":
        """Fit the densest peaks' slopes; return None if the particles are too few. Collective."""
        if particles.total < 4 * _NEAR_COUNT:
            return None
        sampler, period = MassSampler.of(particles), particles.tree.period
        mean_mass = particles.total_mass / particles.total
        # The sample is sorted by density. Each radius would hold the particles of a peak there.
        masses = _NEAR_COUNT * np.minimum(sample.masses, mean_mass)
        radii = np.cbrt(masses / (UNIT_BALL * sample.density))
        rows = _first_apart(sample.positions, 3 * radii, period, _MOST_PEAKS)
        radii = 2 * radii[rows]
        centers = sampler.shrink(sample.positions[rows], radii, _CENTERING_COUNT)
        counted: list[Floats] = []
        slopes, hidden = [0.0], [0.0]
        profiles = sampler.profiles(centers, 8 * radii, doublings=16)
        for center, profile in zip(centers, profiles, strict=True):
            is_inside = space.contains(space.unwrap(center[None]))[0]
            if profile.counts[-1] < _NEAR_COUNT or not is_inside:
                continue
            near = profile.radius_of_count(_NEAR_COUNT)
            if counted and separations(np.array(counted), center, period).min() < near:
                continue
            counted.append(center)
            slope, unseen = _continue_inwards(profile, k, particles.total)
            slopes.append(slope)
            hidden.append(unseen)
        worst = 1 + int(np.argmax(hidden[1:])) if counted else 0
        return cls(slopes[worst], sum(hidden) / (rate + sum(hidden)))


def softened_share(particles: ParticleSet, sample: EmissionSample, softening: float) -> float:
    """Return the share of the emission within three softenings of a density peak. Collective."""
    sampler, period = MassSampler.of(particles), particles.tree.period
    radius = SOFTENINGS * softening
    _, first_in_cell = np.unique(np.floor(sample.positions / radius), axis=0, return_index=True)
    starts, radii = sample.positions[first_in_cell], np.full(len(first_in_cell), radius)
    centers, moving = shift_spheres(sampler.centroids, starts, radii, _MOST_SHIFTS, _AT_REST)
    centers = np.delete(centers, moving, axis=0)
    radii = np.repeat([radius, 2 * radius], len(centers))
    inner, both = sampler.contents(np.tile(centers, (2, 1)), radii).counts.reshape(2, -1)
    inner_share = _PEAK_CONTRAST / (_PEAK_CONTRAST + 7)  # the shell has 7 times the volume
    noise = np.sqrt(both * inner_share * (1 - inner_share))
    is_peak = inner > inner_share * both + _SIGMAS * noise + 1
    if not is_peak.any():
        return 0.0
    # Spheres come to rest at several places on one broad peak, so only the fullest is kept.
    summits = wrap(centers[is_peak], period)[np.argsort(-inner[is_peak], kind="stable")]
    rows = _first_apart(summits, np.full(len(summits), radius), period, len(summits))
    peaks = Tree.build(summits[rows], period=period)
    (distance2,) = peaks.search(sample.positions, Wanted((1,))).distance2
    return float(sample.rates[distance2 < radius**2].sum() / sample.rates.sum())


def _first_apart(points: Floats, radii: Floats, period: Floats | None, most: int) -> list[int]:
    """Choose points in their order, skipping any that has a chosen one within its radius."""
    left, chosen = np.arange(len(points)), list[int]()
    while len(left) and len(chosen) < most:
        chosen.append(left[0])
        left = left[separations(points[left], points[left[0]], period) > radii[left]]
    return chosen


def _continue_inwards(profile: MassProfile, k: int, total: int) -> tuple[float, float]:
    """Return a peak's slope, and the rate that such a cusp would add where it is unresolved."""
    count, slope = _NEAR_COUNT, _slope(profile, _NEAR_COUNT)
    if profile.counts[-1] >= _FAR_COUNT and total >= 8 * _FAR_COUNT:
        wider = _slope(profile, _FAR_COUNT)
        if abs(wider - slope) < 2 * (3 - slope) / math.sqrt(_NEAR_COUNT):
            count, slope = _FAR_COUNT, wider
    edge = np.searchsorted(profile.counts, count)
    steepness = min(max(slope, 0), _STEEPEST_SLOPE)
    uniform_rate = profile.masses[edge] ** 2 / (UNIT_BALL * profile.radii[edge] ** 3)
    cusp_rate = uniform_rate * (3 - steepness) ** 2 / (3 * (3 - 2 * steepness))
    growth = (3 - 2 * steepness) / (3 - steepness)  # of that rate, with the number of particles
    unseen_share = min(_UNSEEN_PER_NEIGHBOUR * k / profile.counts[edge], 1)
    # The estimator does see a uniform density there, and for a core that is all.
    hidden_rate = cusp_rate * unseen_share**growth - uniform_rate * unseen_share
    return slope, float(hidden_rate)


def _slope(profile: MassProfile, count: int) -> float:
    """Fit the density's slope out to ``count`` particles, by maximum likelihood.

    The innermost particles are left out, since they placed the centre.
    """
    first, last = np.searchsorted(profile.counts, [_CENTERING_COUNT, count])
    depths = np.log(profile.radii[last] / profile.radii[first : last + 1])
    in_shells = np.diff(profile.counts[first : last + 1])
    exposure = profile.counts[first] * depths[0] + in_shells @ (depths[1:] + depths[:-1]) / 2
    return float(3 - in_shells.sum() / exposure) if exposure > 0 else 0.0


@dataclass(frozen=True)
class Resolution:
    scales: Convergence
    cusps: Cusps | None
    softening: float | None
    softened_share: float | None
    completion: float | None = None  # what the fit's range allows beyond the measured rate's

    @classmethod
    def check(
        cls, field: DensityField, choice: EstimatorChoice, softening: float | None
    ) -> "Resolution | None":
        """Run the three tests, or return None if the particles are too few to tell. Collective."""
        if (checked := Convergence.check(field, choice)) is None:
            return None
        scales, sample = checked
        cusps = Cusps.find(field.particles, field.space, sample, field.rate, scales.k)
        share = None if softening is None else softened_share(field.particles, sample, softening)
        return cls(scales, cusps, softening, share)

    @property
    def has_cusp(self) -> bool:
        cusps = self.cusps
        return bool(
            cusps and cusps.hidden_share > _LARGEST_HIDDEN_SHARE and cusps.slope > _LEAST_CUSP_SLOPE
        )

    @property
    def is_softened(self) -> bool:
        return (self.softened_share or 0) > _LARGEST_SOFTENED_SHARE

    @property
    def is_incomplete(self) -> bool:
        return (self.completion or 0) > _LARGEST_COMPLETION

    @property
    def converged(self) -> bool:
        return self.scales.converged and not (
            self.has_cusp or self.is_softened or self.is_incomplete
        )

    @property
    def shortfall(self) -> str:
        """Return the chief reason why the rate has not converged, as a clause."""
        if self.is_softened:
            return "softening has flattened the peaks"
        if self.has_cusp:
            return "a cusp goes on inwards of the particles"
        return "there is structure finer than the particles"

    def as_json(self) -> dict[str, Any]:
        return asdict(self.scales) | {
            "converged": self.converged,
            "peak_slope": self.cusps and self.cusps.slope,
            "cusp_share": self.cusps and self.cusps.hidden_share,
            "softening": self.softening,
            "softened_share": self.softened_share,
            "verdict": self.verdict,
        }

    @property
    def verdict(self) -> str:
        subject = "The rate" if self.completion is None else "The particles' own sum"
        opening = f"{subject} is only a lower bound."
        if self.converged:
            opening = f"{subject} has converged, as far as these tests can tell."
        peaks = [self._describe_cusps(), self._describe_softening()]
        if self.is_incomplete and not self.has_cusp and not self.is_softened:
            peaks = [f"The fitted profiles may add {self.completion:.0%} to it."]
        return " ".join([opening, self.scales.finding, *peaks])

    def _describe_cusps(self) -> str:
        if self.cusps is None:
            return "Cusps were not tested: the particles are too few."
        if self.cusps.slope <= _LEAST_CUSP_SLOPE:
            return "The emission levels off towards the densest peaks."
        slope = f"where the density goes as r^-{self.cusps.slope:.1f}"
        if self.is_softened:  # the slope then says little of what is missing
            return f"The emission keeps growing towards a peak, {slope}."
        if self.has_cusp:
            return (
                f"The emission keeps growing towards a peak, {slope}: such a cusp would hide "
                f"{self.cusps.hidden_share:.0%} of the rate or more."
            )
        return f"A cusp at the peak, {slope}, would add only {self.cusps.hidden_share:.0%}."

    def _describe_softening(self) -> str:
        if self.softened_share is None:
            return (
                "Softening was not tested, since the file gives none: --softening does. "
                "A softened cusp looks like a core."
            )
        finding = (
            f"Emission within three softenings of a peak makes {self.softened_share:.0%} of it"
        )
        if self.is_softened:
            return f"{finding}, and there the simulation has flattened any cusp."
        return f"{finding}."
