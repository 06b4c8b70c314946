"""The simulated terms again, weighted by a function of the relative speed."""

from dataclasses import replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import LIGHT_SPEED
from hpcrate.emissions.terms.fitted import ClumpCenters, HostCenter
from hpcrate.emissions.terms.measurement import Measurement
from hpcrate.emissions.terms.particles import ParticlesOutsideCenters
from hpcrate.emissions.terms.scene import Rows, Scene
from hpcrate.emissions.terms.term import COMPLETED, ParticleTerm, Term
from hpcrate.emissions.user_weights import OwnDependence
from hpcrate.estimators.density_field import DensityField
from hpcrate.haloes.clumps import Clumps
from hpcrate.haloes.fitting.counting import ShellCounts
from hpcrate.haloes.fitting.fit import HaloFits
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.fitting.speeds import CentralWeights, SpeedExcess, SpeedSample, central_weights
from hpcrate.haloes.measure.shells import radius_of
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.physics.velocities import DEPENDENCES, P_WAVE

_MOST_BEYOND = 0.01  # of a rate, from the speeds that its table leaves out

# The error of a centre's mean weight, for each power of σ² in it. Maxwellian and Eddington cusps
# of one density differ by about so much, as benchmarks/velocities.py shows.
_WEIGHT_ERROR = 0.1


class VelocityTerm(ParticleTerm):
    """The particles as simulated, each weighted by its neighbours' relative speeds."""

    totals = ()

    def __init__(self, law: str | OwnDependence) -> None:
        name, self._law = name_of(law), law
        self.name, self.title, self.dependence = name, f"Particles, {name}", name

    def emission(self, scene: Scene, rows: Rows) -> Floats:
        density = scene.estimate.density[rows] * _weights_inside(scene.field, self._law, rows)
        return scene.field.particles.masses[rows] * density

    def prepare(self, scene: Scene) -> None:
        weights = _weights_inside(scene.field, self._law, slice(None))
        if count := scene.world.sum(np.count_nonzero(~np.isfinite(weights))):
            raise HpcrateError(
                f"{count:,} particles move exactly with a neighbour, which makes the {self.name} "
                "rate infinite; give a --saturation speed"
            )
        if isinstance(self._law, OwnDependence) and self._law.span:
            self._check_span(scene, self._law, weights)

    def _check_span(self, scene: Scene, law: OwnDependence, weights: Floats) -> None:
        assert law.span is not None
        field = scene.field
        rates = field.particles.masses * scene.estimate.density * field.inside
        beyond, whole = scene.world.sum([rates @ field.sums[law.mean_beyond], rates @ weights])
        if beyond > _MOST_BEYOND * whole:
            scene.reporter.warn(
                f"{beyond / whole:.0%} of the {self.name} rate is from pairs outside the "
                f"{law.span[0]:g} to {law.span[1]:g} km/s of {law.path}, which take the weight of "
                "its nearest row. Extend the table."
            )

    def measure(self, scene: Scene) -> Measurement:
        density = _weights_inside(scene.field, self._law, slice(None))
        density *= scene.estimate.density
        weighted = replace(scene.estimate, density=density, systematic=0)
        return scene.sampled(self.tally(scene), weighted)


class _Weighted(Term):
    """Counts in the completed total of one dependence. The s-wave terms hold the mass."""

    dependence: str
    totals: tuple[str, ...] = (COMPLETED,)
    holds_mass = False

    def __init__(self, law: str | OwnDependence, saturation: float) -> None:
        self.name, self.dependence = f"{self.name} for {name_of(law)}", name_of(law)
        self._law, self._saturation = law, saturation
        # What the particles are matched by. A user's weights may vanish where they are, but not
        # in the centre, so those follow from the p-wave's ⟨v²⟩.
        self._matched = law if isinstance(law, str) else P_WAVE

    def decay(self, scene: Scene) -> None:
        return None

    def _central_weights(
        self,
        scene: Scene,
        centers: Floats,
        shapes: Floats,
        shells: ShellCounts,
        fits: HaloFits,
        baryons: Floats | None = None,
    ) -> CentralWeights:
        """Return the mean weights in this rank's haloes. Collective."""
        weights = _neighbour_weights(scene.field, self._matched, slice(None))
        weights[~np.isfinite(weights)] = 0  # Within the region, that has been refused.
        router, dependence = SphereRouter.of(scene.field.particles), DEPENDENCES[self._matched]
        sample = SpeedSample(router, dependence, self._saturation, weights, scene.facts.has_units)
        others = 0.0 if baryons is None else baryons
        found = central_weights(sample, centers, shapes, shells, fits, others)
        self._check_equilibrium(scene, found, baryons is None and scene.facts.has_baryons)
        if isinstance(self._law, str):
            return found
        by_shell, surroundings = (
            self._law.maxwellian.at(LIGHT_SPEED**2 * x) * (x > 0)
            for x in (found.by_shell, found.surroundings)
        )
        return replace(found, by_shell=by_shell, surroundings=surroundings)

    def _check_equilibrium(self, scene: Scene, found: CentralWeights, lacks_baryons: bool) -> None:
        """Check this rank's haloes. Without their baryons, they may seem fast. Collective."""
        if not scene.facts.has_units:
            return
        ratios = np.maximum(found.matching, 1e-60) ** (1 / DEPENDENCES[self._matched].power)
        is_subhalo = found.surroundings > 0  # whose speeds are mixed with its host's
        variances = np.where(is_subhalo, np.inf, found.noise / 4)
        excess = SpeedExcess.pooled(scene.world, ratios * (found.matching > 0), variances)
        if excess is None or (lacks_baryons and excess.value > 0):
            return
        warning = excess.judge(scene.facts)
        if warning and warning not in scene.reporter.warnings:  # Each dependence finds the same.
            scene.reporter.warn(warning)

    def _power_of_variance(self, scene: Scene) -> float:
        """Return the power of σ² that the mean weight goes with, where the emission is."""
        if isinstance(self._law, str):
            return DEPENDENCES[self._law].power / 2
        rates, squares = scene.particle_rates(), scene.field.sums[DEPENDENCES[P_WAVE].mean]
        weighted, whole = scene.world.sum([rates @ squares, rates.sum()])
        around = weighted / whole * np.exp([-0.5, 0.5])
        slow, fast = self._law.maxwellian.at(around)
        return abs(float(np.log(fast / slow))) if slow and fast else 1.0

    def _widened(self, scene: Scene, measured: Measurement) -> Measurement:
        """Add the doubt of the mean weights to the ranges of a fitted centre."""
        error = _WEIGHT_ERROR * max(self._power_of_variance(scene), 1)
        sums = {key: x.widened(error) if x.range else x for key, x in measured.sums.items()}
        return replace(measured, sums=sums)


class WeightedOutsideCenters(_Weighted, ParticlesOutsideCenters):
    def rate_factors(self, scene: Scene, rows: Rows) -> Floats:
        return super().rate_factors(scene, rows) * _weights_inside(scene.field, self._law, rows)


class WeightedHostCenter(_Weighted, HostCenter):
    def shell_weights(self, scene: Scene, host: HostFit) -> tuple[Floats, float]:
        on_root = slice(1 if scene.world.is_root else 0)
        baryons = host.host.other_masses_within(host.shells.edges * radius_of(-0.5))
        places = host.host.center[None][on_root], host.shape_matrix[None][on_root]
        shells, fit = host.shells[on_root], host.fit[on_root]
        local = self._central_weights(scene, *places, shells, fit, baryons[on_root])
        found = scene.world.from_root(lambda: local)
        return host.in_inner_shells(found.by_shell[0]), float(found.surroundings[0])

    def measure(self, scene: Scene) -> Measurement:
        return self._widened(scene, super().measure(scene))


class WeightedClumpCenters(_Weighted, ClumpCenters):
    def prepare(self, scene: Scene) -> CentralWeights | None:
        if (clumps := scene.clumps) is None:
            return None
        places = clumps.haloes.centers, clumps.shape_matrices
        return self._central_weights(scene, *places, clumps.shells, clumps.fits)

    def shell_rates(self, scene: Scene, clumps: Clumps) -> Floats:
        weights: CentralWeights = scene.prepared[self.name]
        own = clumps.emission.rates * clumps.is_modelled
        with_background = super().shell_rates(scene, clumps) - own
        return own * weights.by_shell + with_background * weights.surroundings[:, None]

    def mean_weights(self, scene: Scene, clumps: Clumps) -> Floats:
        weights: CentralWeights = scene.prepared[self.name]
        is_inner = clumps.shells.shells <= clumps.fits.inner_shells[:, None]
        weighted = clumps.emission.rates * is_inner * weights.by_shell
        return weighted.sum(axis=1) / clumps.fits.inner_rates

    def measure(self, scene: Scene) -> Measurement:
        return self._widened(scene, super().measure(scene))


def name_of(law: str | OwnDependence) -> str:
    return law if isinstance(law, str) else law.name


def _neighbour_weights(field: DensityField, law: str | OwnDependence, rows: Rows) -> Floats:
    """Return the mean weight, such as (v/c)^n, between each particle and its inner neighbours."""
    if isinstance(law, OwnDependence):
        return field.sums[law.mean][rows]
    dependence = DEPENDENCES[law]
    return field.sums[dependence.mean][rows] / LIGHT_SPEED**dependence.power


def _weights_inside(field: DensityField, law: str | OwnDependence, rows: Rows) -> Floats:
    return np.where(field.inside[rows], _neighbour_weights(field, law, rows), 0)
