"""The finished maps of one run."""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.maps.canvas import Canvas
from hpcrate.maps.halo_map import integrate_columns
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.halo import NFWHalo
from hpcrate.physics.totals import Signal
from hpcrate.units import J_UNIT


@dataclass(frozen=True)
class Atlas:
    """``terms[name][y, x]`` is J in each pixel or, with no observer, Γ. Whole on rank 0 only."""

    view: View
    pixels: Pixels
    terms: dict[str, Floats]

    @classmethod
    def collect(
        cls,
        world: World,
        view: View,
        pixels: Pixels,
        canvases: dict[str, Canvas],
        halo: NFWHalo | None,
    ) -> "Atlas":
        terms = {name: canvas.image for name, canvas in canvases.items()}
        if halo is not None:
            terms["halo"] = integrate_columns(
                world, halo, view, pixels.edges(0), pixels.edges(1), j_factor=bool(view.distance)
            )
        for image in terms.values():
            world.sum_to_root(image)
            if view.distance is not None:
                image *= J_UNIT
        return cls(view, pixels, terms)

    @property
    def total(self) -> Floats:
        return np.sum(list(self.terms.values()), axis=0)

    @property
    def boost(self) -> Floats | None:
        """The ratio of the two line-of-sight integrals; 0 where a pixel misses the region."""
        if "halo" not in self.terms:
            return None
        extra, halo = self.terms["particles"] + self.terms["cross"], self.terms["halo"]
        return np.divide(extra, halo, out=np.zeros_like(halo), where=halo > 0)

    @property
    def degrees_per_kpc(self) -> float | None:
        return self.view.distance and float(np.degrees(1 / self.view.distance))

    def shares(self, signal: Signal) -> dict[str, float | None]:
        """How much of each term's total falls within the field of view."""
        totals = {name: getattr(signal.j_factor or signal.rate, name) for name in self.terms}
        return {
            name: float(image.sum() / totals[name]) if totals[name] else None
            for name, image in self.terms.items()
        }
