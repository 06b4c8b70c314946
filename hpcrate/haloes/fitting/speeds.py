"""The mean of (v/c)^n in the fitted centres of haloes, where no particle can be trusted.

It is that of a Maxwellian, with the dispersion of the isotropic Jeans equation in the fitted
profile. The particles just beyond the centre then set its amplitude, as far as they can tell it.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import G
from hpcrate.haloes.fitting.counting import ShellCounts
from hpcrate.haloes.fitting.fit import HaloFits
from hpcrate.haloes.measure.shells import bin_above, radius_of
from hpcrate.kernels.sectors import SECTORS, sector_sums, stretch
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.physics.velocities import Dependence, jeans_pressures
from hpcrate.snapshots.facts import Facts

_MATCHED_SHELLS = 6  # which reach 2.8 times as far as the fitted centre
_SURROUNDINGS = 2  # shells, which end at twice a subhalo's radius
# Anisotropy, shape and departures from equilibrium make a halo's σ² stray so far from Jeans's.
_JEANS_SCATTER = 0.3
_PAIR_NOISE = 2 / 3  # the variance of ln σ² that one particle leaves, from its three components
_BATCH = 1 << 12

# Speeds over those of the Jeans equation, whose gravity is not softened. The 25 greatest haloes of
# the test data's box at z = 1 have 0.93, and scatter by 0.06 in the logarithm.
_USUAL = 0.93
_SCATTER = 0.09  # of one halo's logarithm, with room for mergers
_SHARED_ERROR = 0.06  # which no number of haloes averages out: a coarse box has 0.86, and a mock 1
_NOISIEST = 0.02  # the variance above which a halo's particles are too few to count
_FAR = 1.5  # a factor that earns a warning, whatever its cause
_DOUBTFUL, _WRONG = 2, 3  # standard deviations
_SLIPS = {"√a": 0.5, "1/√a": -0.5, "a": 1.0, "1/a": -1.0}  # and their powers of a


@dataclass(frozen=True)
class SpeedSample:
    """Holds what the particles show of one dependence on velocity."""

    router: SphereRouter
    dependence: Dependence
    saturation: float
    weights: Floats  # each local particle's mean of (v/c)^n with its neighbours
    has_units: bool  # Otherwise Newton's constant is unknown.


@dataclass(frozen=True)
class CentralWeights:
    """Holds means of (v/c)^n, with a row for each halo."""

    by_shell: Floats  # between its own particles
    surroundings: Floats  # with and within the background that a subhalo sits on
    matching: Floats  # the particles' mean over that of the Jeans equation
    noise: Floats  # the variance that their number and the background leave in ln σ²


def central_weights(
    sample: SpeedSample,
    centers: Floats,
    shape_matrices: Floats,
    shells: ShellCounts,
    fits: HaloFits,
    other_masses: Floats | float = 0.0,
) -> CentralWeights:
    """Return the means in this rank's haloes. ``other_masses`` are their baryons. Collective."""
    ends = bin_above(shells.radii / shells.units) - 1
    variances = _jeans_variances(shells, fits, other_masses, ends)
    by_shell = sample.dependence.maxwellian_weights(2 * variances, saturation=sample.saturation)

    on_background = np.flatnonzero(shells.backgrounds > 0)
    surroundings, reaches = np.zeros(len(shells)), 2 * shells.radii[on_background]
    places = centers[on_background], shape_matrices[on_background]
    masses, weighted = _shell_sums(sample, *places, reaches, _SURROUNDINGS)
    surroundings[on_background] = _ratio(weighted.sum(axis=1), masses.sum(axis=1), 0)

    last = np.minimum(fits.inner_shells + _MATCHED_SHELLS, ends)
    zone = last[:, None] + np.arange(1 - _MATCHED_SHELLS, 1)
    is_matched = (zone > fits.inner_shells[:, None]) | (not sample.has_units)
    reaches = shells.units * radius_of(last)
    masses, weighted = is_matched * _shell_sums(
        sample, centers, shape_matrices, reaches, _MATCHED_SHELLS
    )

    def in_zone(values: Floats) -> Floats:
        return np.take_along_axis(values, np.maximum(zone - shells.shells[:, :1], 0), axis=1)

    own_shares = np.clip(1 - shells.background_counts / np.maximum(shells.counts, 1e-9), 0, 1)
    own_pairs = in_zone(own_shares) ** 2
    own = (masses * own_pairs * in_zone(by_shell)).sum(axis=1)
    foreign = (masses * (1 - own_pairs)).sum(axis=1) * surroundings
    matching = _ratio(weighted.sum(axis=1), own + foreign, 1)

    # The particles count for less if they are few, or if the background's speeds swamp theirs.
    counts = masses.sum(axis=1) / shells.particle_masses
    noise = _PAIR_NOISE / np.maximum(counts, 1e-9) + _ratio(foreign, own, 1) ** 2
    trust = _JEANS_SCATTER**2 / (_JEANS_SCATTER**2 + noise) if sample.has_units else 1
    return CentralWeights(by_shell * (matching**trust)[:, None], surroundings, matching, noise)


def _jeans_variances(
    shells: ShellCounts, fits: HaloFits, other_masses: Floats | float, ends: Integers
) -> Floats:
    """Return σ² along one axis in each shell."""
    radii, rows = shells.edges * radius_of(-0.5), np.arange(len(shells))
    last = np.clip(ends - shells.shells[:, 0], 0, radii.shape[1] - 1)
    is_inside = np.arange(radii.shape[1]) <= last[:, None]
    least = 1e-12 * np.abs(fits.shell_masses).max(axis=1, keepdims=True, initial=0)
    masses = np.where(fits.shell_masses > 0, fits.shell_masses, least)
    speeds2 = G * (np.cumsum(masses, axis=1) - masses / 2 + other_masses) / radii
    densities = masses / shells.volumes
    # A halo that goes on as r⁻³, with a flat rotation curve, presses so on its last shell.
    at_edge = densities[rows, last] * speeds2[rows, last] / 3
    pressures = jeans_pressures(radii, masses * is_inside, speeds2) + at_edge[:, None]
    # An empty shell would get any σ², but none in equilibrium exceeds the escape speed's.
    return np.minimum(pressures / densities, 4 * speeds2.max(axis=1, keepdims=True, initial=0))


def _shell_sums(
    sample: SpeedSample, centers: Floats, shape_matrices: Floats, radii: Floats, count: int
) -> Floats:
    """Return the mass in the last shells within each radius, and that mass times its weight."""
    particles, sums = sample.router.particles, np.empty((2, len(centers), count))
    masses = np.ascontiguousarray(particles.masses)
    both = masses, masses * sample.weights

    def local_sums(centers: Floats, radii: Floats, shapes: Floats) -> Floats:
        found = [
            sector_sums(particles.tree, x, centers, radii, shapes, shells=count + 1) for x in both
        ]
        return np.stack(found, axis=1)[:, :, 1:, :SECTORS].sum(axis=3)

    for part in particles.world.batches(len(centers), _BATCH):
        shapes, reaches = shape_matrices[part], radii[part] * stretch(shape_matrices[part])
        found = sample.router.combine(
            local_sums, centers[part], radii[part], shapes, reaches=reaches
        )
        sums[:, part] = found.swapaxes(0, 1)
    return sums


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    return np.divide(above, below, out=np.full(len(above), float(otherwise)), where=below > 0)


@dataclass(frozen=True)
class SpeedExcess:
    """Holds the logarithm of the haloes' speeds over their usual ones, and its error.

    Only gravity can show a wrong velocity unit. Gadget stores a peculiar velocity over √a, other
    codes over a or as it is, and a converted file may have one code's header and another's speeds.
    """

    value: float
    error: float

    @classmethod
    def pooled(cls, world: World, ratios: Floats, variances: Floats) -> "SpeedExcess | None":
        """Average the haloes' speeds over Jeans's; ``variances`` are of their logs. Collective."""
        weights = np.where(variances < _NOISIEST, 1 / (_SCATTER**2 + variances), 0)
        logs = np.log(np.clip(ratios / _USUAL, 1e-30, 1e30))
        weight, total = world.sum([weights.sum(), weights @ logs])
        return cls(total / weight, math.sqrt(1 / weight + _SHARED_ERROR**2)) if weight else None

    def judge(self, facts: Facts) -> str | None:
        """Refuse speeds that are off by a power of the scale factor; else return any warning."""
        deviations, log_a = abs(self.value) / self.error, math.log(facts.scale_factor)
        slip = min(_SLIPS, key=lambda name: abs(self.value - _SLIPS[name] * log_a))
        misfit = abs(self.value - _SLIPS[slip] * log_a) / self.error
        unit = facts.file_velocity_unit
        is_slip = misfit < min(_DOUBTFUL, deviations - 1)
        if unit and is_slip and deviations > _WRONG:
            factor = facts.scale_factor ** _SLIPS[slip]
            raise HpcrateError(
                f"the speeds are {math.exp(self.value):.2g} times those that the haloes' gravity "
                f"gives, as if the velocities had a wrong factor {slip} = {factor:.3g}; if so, "
                f'give --velocity-unit "{unit / factor:.6g} km/s", or to keep them as they are, '
                f'--velocity-unit "{unit:.6g} km/s"'
            )
        is_far = abs(self.value) > math.log(_FAR) and deviations > _WRONG
        if not (is_far or (is_slip and deviations > _DOUBTFUL)):
            return None
        return (
            f"The speeds near the haloes' centres are well {'above' if self.value > 0 else 'below'}"
            " what gravity gives in equilibrium, so the rates that depend on velocity may be far "
            "off. Check --velocity-unit."
        )
