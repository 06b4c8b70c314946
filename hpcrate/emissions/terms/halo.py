"""The terms of a smooth halo that the snapshot leaves out."""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.emissions.terms.measurement import Decay, Measurement
from hpcrate.emissions.terms.scene import Rows, Scene
from hpcrate.emissions.terms.term import ModelTerm, ParticleTerm
from hpcrate.estimators.uncertainty import amounts_of_plain_sum
from hpcrate.estimators.value import Value
from hpcrate.maps.rays import halo_rings, integrate_columns
from hpcrate.maps.tally import DEGREES, Key, Sum, Tally
from hpcrate.physics.halo import Halo, cross_rates, halo_density_at, integrate_box, integrate_sphere

HALO = "halo"

# If less of the halo than this survives the excision, it is quadrature error.
_PRECISION = 1e-5


class HaloTerm(ModelTerm):
    """The smooth halo with itself, by quadrature."""

    name = HALO
    title = "Halo alone"
    is_exact = True

    def __init__(self, halo: Halo) -> None:
        self._halo = halo

    def add_to(self, scene: Scene, tally: Tally) -> None:
        world, view, pixels = scene.world, scene.view, scene.observation.pixels
        with scene.reporter.stage("halo"):
            rings, in_apertures = self._rings(scene)
            totals = self._totals(scene) | in_apertures
            if world.is_root:
                tally.add_sums(totals, rings)
            if pixels and tally.canvas:
                pixels.draw_halo(world, tally.canvas, self._halo, view, power=2)

    def measure(self, scene: Scene) -> Measurement:
        measured, pixels = super().measure(scene), scene.observation.pixels
        image = measured.image
        if image is not None and pixels and pixels.covers(scene.view) and (shown := image.sum()):
            image *= measured.mapped_total / shown  # The total is the more exact.
        return measured

    def decay(self, scene: Scene) -> Decay:
        tally, (rings, in_apertures) = Tally(scene.of_mass), self._rings(scene, power=1)
        if scene.world.is_root:
            tally.add_sums(in_apertures, rings)
        if (pixels := scene.of_mass.pixels) and tally.canvas:
            pixels.draw_halo(scene.world, tally.canvas, self._halo, scene.view, power=1)
        return scene.decay(tally)

    def _rings(self, scene: Scene, power: int = 2) -> tuple[Floats, dict[Key, float]]:
        """Return ∫ρ^power / d² dV in each of the profile's rings, and within each aperture."""
        apertures, rings = scene.observation.apertures, np.zeros(len(DEGREES))
        if scene.view.distance is None:
            return rings, {}
        angles = np.union1d(DEGREES, [aperture.degrees for aperture in apertures])
        fine = scene.world.from_root(lambda: halo_rings(self._halo, scene.view, power, angles))
        np.add.at(rings, np.searchsorted(DEGREES, angles), fine)
        return rings, {
            aperture: float(fine[angles <= aperture.degrees].sum()) for aperture in apertures
        }

    def _totals(self, scene: Scene) -> dict[Key, float]:
        halo, view, wanted = self._halo, scene.view, scene.observation.sums
        if (bounds := view.bounds) and not view.space.radius:
            integrals = scene.world.from_root(lambda: integrate_box(halo, bounds, view.observer))
        else:
            integrals = integrate_sphere(halo, view.space.radius or halo.reach, view.distance)
        rate, j_factor = integrals.tolist()
        totals: dict[Key, float] = {Sum.RATE: rate}
        if Sum.J_FACTOR in wanted:
            totals[Sum.J_FACTOR] = j_factor
        if Sum.EXCISED_RATE in wanted:
            totals[Sum.EXCISED_RATE] = self._less_square(scene, rate, j_factor=False)
        if Sum.EXCISED_J_FACTOR in wanted:
            totals[Sum.EXCISED_J_FACTOR] = self._less_square(scene, j_factor, j_factor=True)
        return totals

    def _less_square(self, scene: Scene, whole: float, *, j_factor: bool) -> float:
        edges = np.array([-0.5, 0.5]) * scene.observation.excised_side
        cut = integrate_columns(
            scene.world, self._halo, scene.view, edges, edges, j_factor=j_factor
        )
        kept = whole - float(scene.world.sum(cut.sum()))
        return kept if kept > _PRECISION * whole else 0.0


class CrossTerm(ParticleTerm):
    """The particles with the smooth halo: 2 Σ m ρ_h."""

    name = "cross"
    title = "Particles with the halo"

    def __init__(self, halo: Halo) -> None:
        self._halo = halo

    def emission(self, scene: Scene, rows: Rows) -> Floats:
        particles, space = scene.field.particles, scene.view.space
        offsets = space.unwrap(particles.positions[rows]) - space.center
        return cross_rates(self._halo, offsets, particles.masses[rows])

    def measure(self, scene: Scene) -> Measurement:
        def per_mass(positions: Floats) -> Floats:
            return 2 * halo_density_at(self._halo, positions - scene.view.space.center)

        tally = self.tally(scene)
        totals, weights = tally.totals(scene.world), scene.observation.weights
        if scene.method.has_variance:
            sums = amounts_of_plain_sum(scene.field, scene.estimate, weights, totals, per_mass)
        else:
            sums = {key: Value(total, None) for key, total in totals.items()}
        return scene.measurement(tally, sums)
