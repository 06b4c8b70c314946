"""The particles with themselves: the estimator's Riemann sum, whole or outside the centres."""

from dataclasses import replace

from hpcrate.base.arrays import Floats, chunks
from hpcrate.emissions.terms.measurement import Measurement
from hpcrate.emissions.terms.scene import Rows, Scene
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED, ParticleTerm
from hpcrate.estimators.value import RANGE_SIGMAS, Margins

PARTICLES = "particles"

_ESTIMATOR_BIAS = 0.01  # on a smooth halo outside its centre, as benchmarks/accuracy.py measures it


class AllParticles(ParticleTerm):
    name = PARTICLES
    title = "Particles with particles"
    is_riemann_sum = True
    holds_mass = True

    def __init__(self, are_replaced: bool) -> None:
        """If a completion replaces the particles' sum, the models are added to that instead."""
        self.totals = (MEASURED,) if are_replaced else (MEASURED, EXTRAPOLATED)

    def emission(self, scene: Scene, rows: Rows) -> Floats:
        return scene.particle_rates(rows)

    def mass(self, scene: Scene, rows: Rows) -> Floats:
        return scene.field.particles.masses[rows]

    def measure(self, scene: Scene) -> Measurement:
        tally, scatter = scene.riemann_sum.tally, scene.riemann_sum.scatter
        with scene.reporter.stage("sum"):
            sums = scatter.amounts(scene.estimate, tally.totals(scene.world))
        return scene.measurement(tally, sums)


class ParticlesOutsideCenters(ParticleTerm):
    name = "outside_centers"
    title = "Particles outside the unresolved centres"
    totals: tuple[str, ...] = (COMPLETED, EXTRAPOLATED)
    needs_particle_rates = True
    holds_mass = True

    def emission(self, scene: Scene, rows: Rows) -> Floats:
        return scene.particle_rates(rows) * self.rate_factors(scene, rows)

    def rate_factors(self, scene: Scene, rows: Rows) -> Floats:
        """Return what multiplies the measured rate of each of these particles."""
        return _factors(scene)[rows] ** 2

    def mass(self, scene: Scene, rows: Rows) -> Floats:
        return scene.field.particles.masses[rows] * _factors(scene)[rows]

    def measure(self, scene: Scene) -> Measurement:
        with scene.reporter.stage("complete"):
            density = scene.estimate.density.copy()
            for rows in chunks(len(density)):
                density[rows] *= self.rate_factors(scene, rows)
            measured = scene.sampled(self.tally(scene), replace(scene.estimate, density=density))
        bias = RANGE_SIGMAS * _ESTIMATOR_BIAS
        sums = {
            key: total.with_margins(total.margins, Margins(bias * total.value, bias * total.value))
            for key, total in measured.sums.items()
        }
        profile = measured.j_profile
        if profile and profile.band:
            band = profile.band + Margins(bias * profile.within, bias * profile.within)
            profile = replace(profile, band=band)
        return replace(measured, sums=sums, j_profile=profile)


def _factors(scene: Scene) -> Floats:
    assert scene.completion is not None
    return scene.completion.density_factors
