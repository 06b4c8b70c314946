"""The finished maps of one run."""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.sky import SkyPixels
from hpcrate.maps.view import View

TERMS = ("particles", "cross", "halo")


@dataclass(frozen=True)
class Atlas:
    """``images`` hold J in each pixel or, with no observer, Γ. Whole on rank 0 only.

    Beside the three terms they may hold velocity-dependent ones. ``totals`` has each one's sum
    in and beyond the field. A flat image is indexed [north, east].
    """

    view: View
    pixels: Pixels | SkyPixels
    images: dict[str, Floats]
    totals: dict[str, float]

    @property
    def total(self) -> Floats:
        return np.sum([self.images[name] for name in TERMS if name in self.images], axis=0)

    @property
    def boost(self) -> Floats | None:
        """The ratio of the two line-of-sight integrals; 0 where a pixel misses the halo."""
        if "halo" not in self.images:
            return None
        extra, halo = self.images["particles"] + self.images["cross"], self.images["halo"]
        return np.divide(extra, halo, out=np.zeros_like(halo), where=halo > 1e-100 * extra)

    @property
    def degrees_per_kpc(self) -> float | None:
        return self.view.distance and float(np.degrees(1 / self.view.distance))

    @property
    def shares(self) -> dict[str, float | None]:
        """How much of each term's total falls within the field of view."""
        return {
            name: float(image.sum() / self.totals[name]) if self.totals[name] else None
            for name, image in self.images.items()
        }
