"""The particles' term, weighted by a power of their neighbours' relative speed."""

from dataclasses import replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import LIGHT_SPEED
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.uncertainty import Scatter
from hpcrate.physics.velocities import DEPENDENCES
from hpcrate.runs.terms.term import Measurement, Role, Scene, Term


class VelocityTerm(Term):
    role = Role.VELOCITY

    def __init__(self, name: str) -> None:
        self.name, self.title = name, f"Particles, {name}"

    def measure(self, scene: Scene) -> Measurement:
        masses = scene.field.particles.masses
        density = scene.estimate.density * self._enhancement(scene.field)
        tally = scene.tally_particles(lambda rows, _: masses[rows] * density[rows])
        scatter = Scatter(scene.field, scene.method, scene.observation.weights)
        weighted = replace(scene.estimate, density=density, systematic=0)
        amounts = scatter.amounts(weighted, tally.totals(scene.world))
        return scene.with_band(scene.reduce(self, amounts, tally.rings, tally.image), tally)

    def emission(self, scene: Scene) -> Floats:
        return (
            scene.field.particles.masses * scene.estimate.density * self._enhancement(scene.field)
        )

    def _enhancement(self, field: DensityField) -> Floats:
        """The mean of (v/c)^n between each particle and its inner neighbours."""
        dependence = DEPENDENCES[self.name]
        values = np.where(field.inside, field.sums[dependence.mean], 0)
        if count := field.world.sum(np.count_nonzero(~np.isfinite(values))):
            raise HpcrateError(
                f"{count:,} particles move exactly with a neighbour, which makes the {self.name} "
                "rate infinite; give a --saturation speed"
            )
        return values / LIGHT_SPEED**dependence.power
