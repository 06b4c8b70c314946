"""Who looks: the observer's distance, redshift and directions, and the pixels of the maps."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flag
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Box, Space, nearest_image
from hpcrate.emissions.stage import EmissionPlan
from hpcrate.emissions.terms.term import TOTAL
from hpcrate.estimators.density_field import DensityField
from hpcrate.maps.analysis_grid import AnalysisGrid, HealpixGrid, WcsGrid, read_grid
from hpcrate.maps.pixels import DEFAULT_PIXELS, Pixels, SkyPixels, central_field, default_field
from hpcrate.maps.tally import Aperture
from hpcrate.maps.view import View, galactic_axes, j2000_of, make_frame
from hpcrate.parallel.world import World
from hpcrate.physics.cosmology import PLANCK_2018
from hpcrate.physics.halo import Halo
from hpcrate.sky.options import DEFAULT_APERTURE, SkySettings
from hpcrate.snapshots.facts import Facts

_DEFAULT_NSIDE = 64
_AT_THE_CENTER = 1e-20  # kpc; stands for a distance of 0
_WIDEST_DEFAULT = 60  # degrees from the centre, of a flat map
_FARTHEST_ASIDE = math.radians(80)  # for a field that is narrower than that
_LARGEST_STRETCH = 1.05  # of a field's nominal angle, over its true one
PIXELS_A_GRID_PIXEL = 4
MOST_PIXELS_FOR_A_GRID = 2048
_FINEST_DEFAULT_NSIDE = 1024

_LEAST_Z = 0.01  # It dims a flux by 3%. Lower redshifts are largely peculiar motion.
_SAME_DISTANCE = 1.05  # as a distance of two digits is
_OTHER_DISTANCE = 1.15  # more than cosmologies differ by
_OTHER_EPOCH = 1.05  # in 1 + z


@dataclass(frozen=True)
class Observer:
    """The argument of ``observe``: its options, and what follows from them and from the header."""

    options: SkySettings
    distance: float | None  # from the centre, for a far observer or the Sun
    redshift: float
    redshift_origin: str | None  # in words, unless it was stated
    sky_position: tuple[float, float] | None  # of the centre, J2000; None for the Galaxy's
    sky: SkyPixels | None
    grid: AnalysisGrid | None

    @classmethod
    def of(cls, options: SkySettings, facts: Facts) -> "Observer":
        distance, position, sky = options.sun or options.distance, options.sky_position, None
        if distance is None and options.redshift:
            distance = PLANCK_2018.distance(options.redshift)
        grid = read_grid(options.grid_like) if options.grid_like else None
        if position is None and not options.is_inside:
            position = j2000_of(grid.middle) if isinstance(grid, WcsGrid) else (0.0, 0.0)
        if options.nside or (options.is_inside and not options.field_of_view):
            sky = _whole_sky(options.nside, grid, position)
        redshift, origin = _choose_redshift(options.redshift, options.distance, facts)
        return cls(options, distance, redshift, origin, position, sky, grid)

    @property
    def exists(self) -> bool:
        """Say whether anyone observes. Otherwise there is a rate, but no J."""
        return self.distance is not None or self.options.is_inside

    @property
    def makes_maps(self) -> bool:
        return not self.options.no_maps

    @property
    def apertures(self) -> tuple[Aperture, ...]:
        angles = dict.fromkeys(self.options.aperture or [DEFAULT_APERTURE])
        return tuple(map(Aperture, angles)) if self.exists else ()

    @property
    def template(self) -> str | None:
        """Return the map to make the template of, unless that is the answer's."""
        return None if self.options.template == TOTAL else self.options.template

    def view(self, space: Space) -> View:
        distance, norths = self.distance, np.eye(3)[[1, 2]]
        away = np.array(self.options.view or (0.0, 0.0, 1.0))
        if self.options.observer is not None:
            away, norths = space.center - self.options.observer, norths[::-1]
            if space.period is not None:
                away = nearest_image(away, space.period)
            distance = max(float(np.linalg.norm(away)), _AT_THE_CENTER)
            away = away if away.any() else np.eye(3)[0]
        north = norths[0] if np.cross(norths[0], away).any() else norths[1]
        frame = make_frame(away, np.array(self.options.north or north))
        return View(space, distance, frame, self.redshift)

    def plane_length(self, name: str, view: View) -> float | None:
        """Return the option field_of_view, pixel_size or excise as a length in the map plane."""
        if (text := getattr(self.options, name)) is None:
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
        side = 2 * math.tan(angle / 2)
        # As in FITS, an angle counts pixels at the scale of the centre, while that is nearly true.
        is_true = name == "excise" or (name == "field_of_view" and _is_stretched(angle))
        return view.distance * (side if is_true else angle)

    def check(self, plan: EmissionPlan, view: View, center_is_known: bool) -> None:
        """Refuse what cannot work, before any particle is read."""
        self.check_template(plan)
        self.plane_length("excise", view)
        self.given_pixels(view)
        self._check_bare_field(view, center_is_known)
        is_at_center = center_is_known and view.distance == _AT_THE_CENTER
        if is_at_center and plan.halo and plan.halo.has_cusp:
            raise HpcrateError("the observer sits on the halo's cusp; move it, or add --halo-core")

    def check_template(self, plan: EmissionPlan) -> None:
        if self.template and self.template not in (names := plan.map_names(self.makes_maps)):
            raise HpcrateError(
                f"this run has no {self.template:.60} term; --template can be "
                f"{', '.join([TOTAL, *names])}"
            )

    def report_redshift(self, facts: Facts, reporter: Reporter) -> None:
        """Say which redshift was chosen, or doubt a stated one that the other facts contradict."""
        cosmology, epoch, z = facts.cosmology, facts.redshift, self.redshift
        if self.redshift_origin:
            reporter.say(f"redshift     {z:.4g} ({self.redshift_origin})")
        if self.redshift_origin or not z or (distance := self.distance) is None:
            return
        if z < _LEAST_Z and distance < _OTHER_DISTANCE * cosmology.distance(_LEAST_Z):
            return
        expected, is_stated = cosmology.distance(z), distance != PLANCK_2018.distance(z)
        if is_stated and differ(distance, expected, _OTHER_DISTANCE):
            reporter.warn(
                f"--redshift {z:g} has an angular-diameter distance of about {expected / 1e3:.4g} "
                f"Mpc, not {distance / 1e3:.4g}. If --distance is a comoving or a luminosity "
                "distance, leave it out."
            )
        if _is_other_epoch(z, epoch):
            reporter.warn(
                f"The snapshot is at z = {epoch:.3g}, but seen at --redshift {z:g}. Its densities "
                "stay those of its own time."
            )

    def check_field(self, world: World, view: View, positions: Floats) -> None:
        """Refuse a field of view with nothing in it."""
        side, seen = self.plane_length("field_of_view", view), 0
        if side is None:
            return
        for part in chunks(len(positions)):
            if seen := view.in_square(view.offsets(view.space.unwrap(positions[part])), side).sum():
                break
        if not world.sum(seen):
            raise HpcrateError(
                "no particle lies in the field of view; widen --field-of-view, or aim it with "
                "--center X Y Z or --center auto"
            )

    def given_pixels(self, view: View) -> Pixels | SkyPixels | None:
        """Return the pixels if the options fix them, whatever the particles."""
        side, size = (self.plane_length(name, view) for name in ("field_of_view", "pixel_size"))
        if self.sky or side is None:
            return self.sky
        return Pixels.covering(central_field(side), size or self._default_size(side, view))

    def pixels(
        self, view: View, field: DensityField, halo: Halo | None, with_mass: bool
    ) -> Pixels | SkyPixels:
        """Return the given pixels, or those that fit the source. Collective."""
        if pixels := self.given_pixels(view):
            return pixels
        shown, size = (
            default_field(field, view, halo, with_mass),
            self.plane_length("pixel_size", view),
        )
        if view.distance is not None:
            shown = self._on_grid(shown, view.distance)
            if not _fits_flat_map(shown, view.distance):
                if size is None and not isinstance(self.grid, WcsGrid):
                    return _whole_sky(None, self.grid, self.sky_position)
                shown = central_field(2 * view.distance * math.tan(math.radians(_WIDEST_DEFAULT)))
        return Pixels.covering(shown, size or self._default_size(shown.size.max(), view))

    def _default_size(self, side: float, view: View) -> float:
        """Return pixels that are fine enough for the analysis grid."""
        sizes = [side / DEFAULT_PIXELS]
        if self.grid and view.distance:
            fine = self.grid.pixel_angle * view.distance / PIXELS_A_GRID_PIXEL
            sizes.append(max(fine, side / MOST_PIXELS_FOR_A_GRID))
        return float(min(sizes))

    def _on_grid(self, shown: Box, distance: float) -> Box:
        """Leave out what lies beyond an analysis grid."""
        if self.grid is None:
            return shown
        reach = self.grid.reach_from(galactic_axes(self.sky_position)[2])
        side = 2 * distance * math.tan(reach)
        is_beyond = reach < math.radians(_WIDEST_DEFAULT) and shown.size.max() > side
        return central_field(side) if is_beyond else shown

    def _check_bare_field(self, view: View, center_is_known: bool) -> None:
        """Refuse a bare number that, from inside, may mean degrees as well as a length."""
        side, _, unit = (self.options.field_of_view or "").partition(" ")
        has_distance = self.options.sun or (self.options.observer and center_is_known)
        if unit or not (side and has_distance and view.distance):
            return
        if (number := float(side)) < 180 and _is_stretched(number / view.distance):
            raise HpcrateError(
                f"from inside, --field-of-view {number:g} may be an angle or a length; give its "
                f"unit: {number:g}deg or {number:g}kpc"
            )


def _whole_sky(
    nside: int | None, grid: AnalysisGrid | None, position: tuple[float, float] | None
) -> SkyPixels:
    """Return all-sky pixels, which by default are about as fine as the grid's."""
    if nside is None and isinstance(grid, HealpixGrid):
        nside = grid.nside
    elif nside is None:
        matching = 2 ** round(math.log2(math.sqrt(math.pi / 3) / grid.pixel_angle)) if grid else 0
        nside = int(np.clip(matching, _DEFAULT_NSIDE, _FINEST_DEFAULT_NSIDE))
    return SkyPixels(nside, galactic_axes(position))


def _fits_flat_map(shown: Box, distance: float) -> bool:
    """Tell whether a field stays well short of 90 degrees, where a flat map ends."""
    is_ahead = np.abs([shown.lo, shown.hi]).max() < distance * math.tan(_FARTHEST_ASIDE)
    limit = distance * math.tan(math.radians(_WIDEST_DEFAULT))
    return bool(is_ahead and shown.size.max() <= 2 * limit)


def _is_stretched(side: float) -> bool:
    """Say whether a flat field, over its distance, is notably more than the angle that it spans."""
    return side > _LARGEST_STRETCH * 2 * math.atan(side / 2)


def _choose_redshift(
    stated: float | None, distance: float | None, facts: Facts
) -> tuple[float, str | None]:
    """Return the stated redshift, or else that of the distance, with its origin in words.

    Two redshifts share each angular-diameter distance. The snapshot's time may tell which.
    """
    cosmology, epoch = facts.cosmology, facts.redshift
    if stated is not None or distance is None or distance <= cosmology.distance(_LEAST_Z):
        return stated or 0.0, None
    if epoch > _LEAST_Z and any(
        not differ(distance, universe.distance(epoch), _SAME_DISTANCE)
        for universe in (cosmology, PLANCK_2018)
    ):
        return epoch, "the snapshot's own, which fits the distance"
    if (lower := cosmology.redshift_at(distance)) is None:
        farthest = cosmology.distance(cosmology.turnover_redshift)
        raise HpcrateError(
            f"--distance is by angular diameter, and no redshift has {distance / 1e3:.4g} Mpc: the "
            f"most is {farthest / 1e3:.4g}. For a comoving or a luminosity distance give "
            "--redshift in its place; for a space that does not expand, add --redshift 0"
        )
    unlike = f"; the snapshot is at z = {epoch:.3g}" if _is_other_epoch(lower, epoch) else ""
    return lower, f"the lowest with this angular-diameter distance{unlike}"


def _is_other_epoch(redshift: float, epoch: float) -> bool:
    return epoch > _LEAST_Z and differ(1 + epoch, 1 + redshift, _OTHER_EPOCH)


def differ(one: float, other: float, factor: float) -> bool:
    return not 1 / factor < one / other < factor
