"""D = ∫ρ/d² dV, for dark matter that decays."""

import numpy as np

from hpcrate.maps.radial import halo_rings
from hpcrate.maps.tally import Observation
from hpcrate.physics.halo import Halo
from hpcrate.runs.terms.term import Band, Measurement, Role, Scene, Term


class ParticleDecay(Term):
    name = "particles"
    title = "Decay of the particles"
    role = Role.DECAY

    def measure(self, scene: Scene) -> Measurement:
        masses = scene.field.particles.masses
        tally = scene.tally_particles(lambda rows, _: masses[rows], Observation(scene.view))
        unit, band = scene.view.d_unit, None
        if tally.noise:
            errors = tally.noise.errors(scene.world).within * unit
            band = Band(errors, errors)
        return Measurement(self, within=np.cumsum(scene.world.sum(tally.rings)) * unit, band=band)


class HaloDecay(Term):
    name = "halo"
    title = "Decay of the halo"
    role = Role.DECAY
    is_exact = True

    def __init__(self, halo: Halo) -> None:
        self._halo = halo

    def measure(self, scene: Scene) -> Measurement:
        rings = scene.world.from_root(lambda: halo_rings(self._halo, scene.view, power=1))
        return Measurement(self, within=np.cumsum(rings) * scene.view.d_unit)
