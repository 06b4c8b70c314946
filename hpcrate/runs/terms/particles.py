"""The particles with themselves: the estimator's Riemann sum."""

from dataclasses import replace

from hpcrate.base.arrays import Floats
from hpcrate.estimators.uncertainty import Scatter
from hpcrate.runs.terms.term import Measurement, Scene, Term


class ParticleTerm(Term):
    """The one term that runs through the estimate's elements."""

    name = "particles"
    title = "Particles with particles"

    def measure(self, scene: Scene) -> Measurement:
        tally = scene.new_tally()
        scatter = Scatter(scene.field, scene.method, scene.observation.weights)
        with scene.reporter.stage("sum", scene.estimate.count) as advance:
            for elements in scene.estimate.chunks:
                tally.add(scene.view.see(elements), elements.rate)
                scatter.add(elements)
                advance(len(elements.rate))
            amounts = scatter.amounts(scene.estimate, tally.totals(scene.world))
        measurement = scene.with_band(scene.reduce(self, amounts, tally.rings, tally.image), tally)
        return replace(measurement, element_angles=tuple(tally.element_angles(scene.world)))

    def emission(self, scene: Scene) -> Floats | None:
        return scene.rates
