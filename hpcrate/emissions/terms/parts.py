"""A part of the particles: the terms of the simulated signal again, with its weights.

Each is linear in the weights, so parts that share out the particles add up to the total.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.emissions.terms.fitted import ClumpCenters, HostCenter
from hpcrate.emissions.terms.measurement import Measurement
from hpcrate.emissions.terms.particles import ParticlesOutsideCenters
from hpcrate.emissions.terms.scene import Rows, Scene
from hpcrate.emissions.terms.term import COMPLETED, MEASURED, ParticleTerm, Term
from hpcrate.haloes.clumps import Clumps
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.kernels.sectors import SECTORS, sector_sums, stretch
from hpcrate.parallel.spheres import SphereRouter


class PartTerm(Term):
    """Counts in one total of one part, and in none of the run's."""

    part_total = COMPLETED
    totals: tuple[str, ...] = ()
    holds_mass = False

    def __init__(self, part: str) -> None:
        self.name, self.part = f"{self.name} of {part}", part

    def decay(self, scene: Scene) -> None:
        return None

    def _weights(self, scene: Scene) -> Floats:
        return scene.field.particles.parts[self.part]

    def _shares(
        self, scene: Scene, centers: Floats, shapes: Floats, radii: Floats, outer_radii: Floats
    ) -> Floats:
        """Return the part's share of the mass in each of this rank's centres. Collective.

        A centre with no particle takes the share within its outer radius.
        """
        particles = scene.field.particles
        router, masses = SphereRouter.of(particles), np.ascontiguousarray(particles.masses)

        def within(values: Floats, radii: Floats) -> Floats:
            summer = partial(sector_sums, particles.tree, values, shells=1)
            sums = router.combine(summer, centers, radii, shapes, reaches=radii * stretch(shapes))
            return np.asarray(sums[:, 0, :SECTORS].sum(axis=1))

        radii = np.where(within(masses, radii) > 0, radii, outer_radii)
        whole, own = within(masses, radii), within(masses * self._weights(scene), radii)
        return np.divide(own, whole, out=np.zeros(len(whole)), where=whole > 0)


class PartAsSimulated(PartTerm, ParticleTerm):
    name, title = "particles", "A part of the particles"
    part_total = MEASURED
    is_riemann_sum = True
    needs_particle_rates = True

    def emission(self, scene: Scene, rows: Rows) -> Floats:
        return scene.particle_rates(rows) * self._weights(scene)[rows]

    def measure(self, scene: Scene) -> Measurement:
        weighted = replace(scene.estimate, density=scene.estimate.density * self._weights(scene))
        return scene.sampled(scene.riemann_sum.part_tallies[self.part], weighted)


class PartOutsideCenters(PartTerm, ParticlesOutsideCenters):
    def rate_factors(self, scene: Scene, rows: Rows) -> Floats:
        return super().rate_factors(scene, rows) * self._weights(scene)[rows]


class PartOfHostCenter(PartTerm, HostCenter):
    def shell_weights(self, scene: Scene, host: HostFit) -> tuple[Floats, float]:
        on_root = slice(1 if scene.world.is_root else 0)
        places = host.host.center[None], host.shape_matrix[None]
        radii = np.array([host.inner_radius]), host.shells.edges[:, -1]
        share = scene.world.sum(self._shares(scene, *(x[on_root] for x in (*places, *radii))).sum())
        return np.full(1, share), float(share)


class PartOfClumpCenters(PartTerm, ClumpCenters):
    def prepare(self, scene: Scene) -> Floats | None:
        if (clumps := scene.clumps) is None:
            return None
        edges = clumps.shells.edges
        radii = np.where(clumps.is_modelled, edges, edges[:, :1]).max(axis=1)
        places = clumps.haloes.centers, clumps.shape_matrices
        return self._shares(scene, *places, radii, edges[:, -1])

    def shell_rates(self, scene: Scene, clumps: Clumps) -> Floats:
        return super().shell_rates(scene, clumps) * self.mean_weights(scene, clumps)[:, None]

    def mean_weights(self, scene: Scene, clumps: Clumps) -> Floats:
        shares: Floats = scene.prepared[self.name]
        return shares
