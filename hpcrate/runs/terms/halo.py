"""The smooth halo with itself, by quadrature."""

from functools import partial

import numpy as np

from hpcrate.estimators.uncertainty import Amount
from hpcrate.maps.halo_map import integrate_columns
from hpcrate.maps.radial import DEGREES, halo_rings
from hpcrate.maps.tally import Key, Sum, Tally
from hpcrate.physics.halo import Halo, integrate_box, integrate_sphere
from hpcrate.runs.terms.term import Measurement, Role, Scene, Term

# If less of the halo than this survives the excision, it is quadrature error.
_PRECISION = 1e-5


class HaloTerm(Term):
    name = "halo"
    title = "Halo alone"
    role = Role.BASELINE
    is_exact = True

    def __init__(self, halo: Halo) -> None:
        self._halo = halo

    def measure(self, scene: Scene) -> Measurement:
        world, view, pixels = scene.world, scene.view, scene.observation.pixels
        rings, image = np.zeros(len(DEGREES)), None
        with scene.reporter.stage("halo"):
            totals = self._totals(scene)
            if view.distance is not None and world.is_root:
                rings = halo_rings(self._halo, view, power=2)
            if pixels:
                image = pixels.halo_image(world, self._halo, view)
                if pixels.covers(view) and (shown := world.sum(image.sum())):
                    # The total is the more exact.
                    image *= totals.get(Sum.J_FACTOR, totals[Sum.RATE]) / shown
        amounts = {key: Amount(total) for key, total in totals.items()}
        return scene.reduce(self, amounts, rings, image)

    def add_model(self, scene: Scene, tally: Tally) -> None:
        totals = self._totals(scene)
        if scene.world.is_root:
            tally.add_sums(totals, halo_rings(self._halo, scene.view, power=2))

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
        for aperture in scene.observation.apertures:
            angles = np.array([aperture.degrees, 180])
            totals[aperture] = scene.world.from_root(partial(halo_rings, halo, view, 2, angles))[0]
        return totals

    def _less_square(self, scene: Scene, whole: float, *, j_factor: bool) -> float:
        edges = np.array([-0.5, 0.5]) * scene.observation.excised_side
        cut = integrate_columns(
            scene.world, self._halo, scene.view, edges, edges, j_factor=j_factor
        )
        kept = whole - float(scene.world.sum(cut.sum()))
        return kept if kept > _PRECISION * whole else 0.0
