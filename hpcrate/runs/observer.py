"""Where the observer is, and what the maps look like from there."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import AUTO, flag
from hpcrate.base.space import Space, nearest_image
from hpcrate.estimators.density_field import DensityField
from hpcrate.maps.pixels import Pixels, central_field, default_field
from hpcrate.maps.sky import SkyPixels, galactic_axes
from hpcrate.maps.view import View, make_frame
from hpcrate.parallel.node import node_memory
from hpcrate.parallel.world import World
from hpcrate.physics.halo import Halo
from hpcrate.runs.options import RunSettings

_DEFAULT_NSIDE = 64
_AT_THE_CENTER = 1e-20  # kpc; stands for a distance of 0
_WORKING_COPIES = 6  # of each map, while rank 0 writes it


@dataclass(frozen=True)
class Observer:
    settings: RunSettings
    far_distance: float | None
    sky: SkyPixels | None

    @classmethod
    def of(cls, settings: RunSettings) -> "Observer":
        distance, sky = settings.distance, None
        if distance is None and settings.redshift:
            from astropy.cosmology import Planck18

            distance = Planck18.angular_diameter_distance(settings.redshift).to_value("kpc").item()
        if settings.observer or settings.nside:
            position = settings.sky_position or (None if settings.observer else (0.0, 0.0))
            sky = SkyPixels(settings.nside or _DEFAULT_NSIDE, galactic_axes(position))
        return cls(settings, distance, sky)

    @property
    def inside(self) -> bool:
        return self.settings.observer is not None

    def view(self, space: Space) -> View:
        settings, distance = self.settings, self.far_distance
        away, norths = np.array(settings.view or (0.0, 0.0, 1.0)), np.eye(3)[[1, 2]]
        if settings.observer is not None:
            away, norths = space.center - settings.observer, norths[::-1]
            if space.period is not None:
                away = nearest_image(away, space.period)
            distance = max(float(np.linalg.norm(away)), _AT_THE_CENTER)
            away = away if away.any() else np.eye(3)[0]
        north = norths[0] if np.cross(norths[0], away).any() else norths[1]
        frame = make_frame(away, np.array(settings.north or north))
        return View(space, distance, frame, settings.redshift or 0.0)

    def plane_length(self, name: str, view: View) -> float | None:
        """An option that is an angle or a length, as a length in the map plane."""
        if (text := getattr(self.settings, name)) is None:
            return None
        number, _, unit = text.partition(" ")
        if unit != "deg":
            return float(number)
        if view.distance is None:
            raise HpcrateError(
                f"{flag(name)} is an angle, which needs --distance; add that, or give a length"
            )
        angle = math.radians(float(number))
        if angle >= math.pi:
            raise HpcrateError(f"{flag(name)} must be under 180 deg; for the whole sky use --nside")
        return view.distance * (2 * math.tan(angle / 2) if name == "excise" else angle)

    def check(self, view: View, halo: Halo | None, terms: int) -> None:
        """Refuse what cannot work, before any particle is read."""
        self.plane_length("excise", view)
        center_is_known = self.settings.center != AUTO
        if halo and halo.has_cusp and center_is_known and view.distance == _AT_THE_CENTER:
            raise HpcrateError("the observer sits on the halo's cusp; move it, or add --halo-core")
        self._check_memory(self.map_bytes(view, terms))

    def map_bytes(self, view: View, terms: int, pixels: Pixels | None = None) -> int:
        """On each rank. The default maps count as nothing."""
        field, pixel = (self.plane_length(name, view) for name in ("field_of_view", "pixel_size"))
        chosen = pixels or self.sky or (field and Pixels.covering(central_field(field), pixel))
        return 8 * math.prod(chosen.shape) * terms if chosen and not self.settings.no_maps else 0

    def check_field(self, world: World, view: View, positions: Floats) -> None:
        """Refuse a field of view with nothing in it."""
        side, seen = self.plane_length("field_of_view", view), 0
        if side is None or self.settings.no_maps:
            return
        for part in chunks(len(positions)):
            if seen := view.in_square(view.offsets(view.space.unwrap(positions[part])), side).sum():
                break
        if not world.sum(seen):
            raise HpcrateError(
                "no particle lies in the field of view; widen --field-of-view, or aim it with "
                "--center X Y Z or --center auto"
            )

    def pixels(
        self, view: View, densities: DensityField, halo: Halo | None, terms: int
    ) -> Pixels | SkyPixels:
        if self.sky:
            return self.sky
        side = self.plane_length("field_of_view", view)
        field = default_field(densities, view, halo) if side is None else central_field(side)
        pixels = Pixels.covering(field, self.plane_length("pixel_size", view))
        self._check_memory(self.map_bytes(view, terms, pixels))
        return pixels

    def _check_memory(self, map_bytes: int) -> None:
        needed = _WORKING_COPIES * map_bytes
        if needed > (memory := node_memory()):
            mend = "lower --nside" if self.sky else "use a larger --pixel-size"
            raise HpcrateError(
                f"the maps need {needed / 1e9:.3g} GB, of {memory / 1e9:.3g} here; {mend}"
            )
