"""One term of the signal, filled element by element: its totals, its rings and its map."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.kernels import _rings
from hpcrate.maps.canvas import Canvas
from hpcrate.maps.pixels import Pixels, SkyPixels
from hpcrate.maps.view import DISC_RADIUS, Projected, View
from hpcrate.maps.wide_discs import WideDiscs
from hpcrate.parallel.world import World

_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)
# The rings' outer angles from the centre.
DEGREES = np.array([float(f"{s}e{e}") for e in range(-5, 2) for s in _STEPS] + [100, 120, 150, 180])
_RADIANS = np.radians(DEGREES)


class Sum(Enum):
    """Of the emission, or of the emission over d²; whole, or without the central square."""

    RATE = auto()
    J_FACTOR = auto()
    EXCISED_RATE = auto()
    EXCISED_J_FACTOR = auto()
    MEAN_J_FACTOR = auto()  # over several observers, which no tally has


@dataclass(frozen=True)
class Aperture:
    """The sum of the emission over d² within an angle of the centre."""

    degrees: float


Key = Sum | Aperture


@dataclass(frozen=True)
class Observation:
    """What is recorded of each term."""

    view: View
    excised_side: float | None = None
    pixels: Pixels | SkyPixels | None = None
    apertures: tuple[Aperture, ...] = ()
    is_root: bool = True  # Only rank 0 holds whole maps.

    @property
    def is_drawn(self) -> bool:
        """Say whether the profile will be drawn, and so needs bands."""
        return self.pixels is not None and self.view.distance is not None

    @property
    def without_map(self) -> "Observation":
        return replace(self, pixels=None)

    @property
    def sums(self) -> list[Key]:
        return list(self.weights(np.empty((0, 3)), np.empty(0)))

    def weights(self, positions: Floats, volumes: Floats) -> dict[Key, Floats]:
        """Return what an element counts for in each sum. The excised square takes its centre."""
        everything = np.ones(len(positions))
        if self.view.distance is None and self.excised_side is None:
            return {Sum.RATE: everything}
        offsets, kept = self.view.offsets(positions), None
        if self.excised_side is not None:
            kept = np.where(self.view.in_square(offsets, self.excised_side), 0.0, 1.0)
        terms = _by_sum(everything, self.view.inverse_distance2(offsets, volumes), kept)
        if self.apertures:
            disc_radii = DISC_RADIUS * np.cbrt(volumes)
            for aperture in self.apertures:
                shares = share_within(self.view, offsets, disc_radii, aperture.degrees)
                terms[aperture] = terms[Sum.J_FACTOR] * shares
        return terms


class RingNoise:
    """How the sampling noise of J or D is shared among the rings, for the bands of figures.

    A sum's variance is taken to follow the sum of its squared terms. This rank's squares are in
    units of its largest term so far, which keeps them within float64.
    """

    def __init__(self) -> None:
        self.squares, self._unit = np.zeros((2, len(DEGREES))), 0.0

    def make_room(self, terms: Floats) -> float:
        """Return the unit for the squares of these terms."""
        if unit := max(self._unit, float(terms.max(initial=0))):
            self.squares *= (self._unit / unit) ** 2
            self._unit = unit
        return unit or 1.0

    def errors(self, world: World) -> tuple[Floats, Floats]:
        """Return the errors within each ring's outer angle, and in each ring. Collective."""
        unit = world.sum(self._unit) or 1.0  # Any serves that is no less than every rank's.
        steps, in_ring = world.sum(self.squares * (self._unit / unit) ** 2)
        return unit * np.sqrt(np.cumsum(steps)), unit * np.sqrt(in_ring)


class Tally:
    """This rank's share. The rings and the image hold emission over d², if there is an observer."""

    def __init__(self, observation: Observation, with_noise: bool = False) -> None:
        self.noise = RingNoise() if with_noise else None
        self._observation = observation
        self.sums = dict.fromkeys(observation.sums, 0.0)
        self._size_sums = dict.fromkeys(observation.apertures, 0.0)
        self.rings = np.zeros(len(DEGREES))
        pixels = observation.pixels
        self.canvas = Canvas(pixels.shape, observation.is_root) if pixels else None
        self._wide: WideDiscs | None = None
        self._whole: Floats | None = None  # all ranks' sums, sums of sizes, and rings

    def add(self, seen: Projected, rates: Floats) -> None:
        Tally.add_to_each(seen, {self: rates})

    @staticmethod
    @contextmanager
    def sharing(world: World, tallies: Iterable["Tally"]) -> Iterator[None]:
        """Hold these tallies' wide discs, and let all ranks draw them at the end. Collective.

        Meanwhile, whatever is added to one of their maps must be added to all, in this order.
        """
        mapped = {tally: tally.canvas for tally in tallies if tally.canvas}
        pixels = next((tally._observation.pixels for tally in mapped), None)
        if world.size == 1 or not isinstance(pixels, SkyPixels):
            yield
            return
        wide = WideDiscs(world, pixels, list(mapped.values()))
        for tally in mapped:
            tally._wide = wide
        yield
        for tally in mapped:
            tally._wide = None
        wide.share()

    @staticmethod
    def add_to_each(seen: Projected, rates: Mapping["Tally", Floats]) -> None:
        """Add the same elements to several tallies of one view, each at its own rates.

        Most of the work is to find an element's rings and pixels, which is so done once.
        """
        if not rates:
            return
        tallies, weights = list(rates), np.array(list(rates.values()), np.float64)
        view = tallies[0]._observation.view
        assert all(tally._observation.view is view and tally._whole is None for tally in tallies)
        for tally, row in zip(tallies, weights, strict=True):
            tally._add_to_sums(seen, row)
        if seen.inverse_distance2 is not None:
            weights *= seen.inverse_distance2
            rings = _sum_in_rings(view, seen, weights, [tally.noise for tally in tallies])
            for tally, row in zip(tallies, rings, strict=True):
                tally.rings += row
            Tally._add_to_apertures(tallies, seen, weights)
        Tally._add_to_images(tallies, seen, weights)

    def _add_to_sums(self, seen: Projected, rates: Floats) -> None:
        view, side = self._observation.view, self._observation.excised_side
        kept = None if side is None else 1 - view.share_in_square(seen, side)
        for key, values in _by_sum(rates, seen.inverse_distance2, kept).items():
            self.sums[key] += values.sum()

    @staticmethod
    def _add_to_apertures(tallies: list["Tally"], seen: Projected, weights: Floats) -> None:
        assert seen.inverse_distance2 is not None
        view, radii = tallies[0]._observation.view, seen.disc_radii
        apertures = {aperture for tally in tallies for aperture in tally._size_sums}
        angular_radii = radii * np.sqrt(seen.inverse_distance2)
        for aperture in apertures:
            shares = share_within(view, seen.offsets, radii, aperture.degrees)
            sums, size_sums = weights @ shares, weights @ (shares * angular_radii)
            for row, tally in enumerate(tallies):
                if aperture in tally._size_sums:
                    tally.sums[aperture] += sums[row]
                    tally._size_sums[aperture] += size_sums[row]

    @staticmethod
    def _add_to_images(tallies: list["Tally"], seen: Projected, weights: Floats) -> None:
        by_row = {row: tally.canvas for row, tally in enumerate(tallies) if tally.canvas}
        if observations := [tallies[row]._observation for row in by_row]:
            view, pixels = observations[0].view, observations[0].pixels
            assert pixels and all(observation.pixels is pixels for observation in observations)
            canvases, weights = list(by_row.values()), weights[list(by_row)]
            if (wide := tallies[min(by_row)]._wide) is None:
                pixels.deposit(canvases, view, seen, weights)
            else:
                assert isinstance(pixels, SkyPixels) and wide.canvases == canvases
                wide.add(pixels.vectors(view, seen), seen.disc_radii, weights)

    def add_sums(self, sums: dict[Key, float], rings: Floats) -> None:
        """Add emission that has no elements."""
        self.rings += rings
        for key, value in sums.items():
            self.sums[key] += value

    def take_image(self, world: World) -> Floats | None:
        """Hand all ranks' image to rank 0, so that its memory goes with its holder. Collective."""
        canvas, self.canvas = self.canvas, None
        return canvas.sum_to_root(world) if canvas else None

    @staticmethod
    def close(world: World, tallies: Iterable["Tally"]) -> None:
        """Add up the ranks' sums and rings at one go. Nothing can be added later. Collective."""
        if tallies := [tally for tally in tallies if tally._whole is None]:
            own = [[*x.sums.values(), *x._size_sums.values(), *x.rings] for x in tallies]
            ends = np.cumsum([len(values) for values in own[:-1]], dtype=np.int64)
            wholes = np.split(world.sum(np.concatenate(own)), ends)
            for tally, whole in zip(tallies, wholes, strict=True):
                tally._whole = whole

    def _of_all_ranks(self, world: World) -> list[Floats]:
        Tally.close(world, [self])
        assert self._whole is not None
        return np.split(self._whole, [len(self.sums), -len(DEGREES)])

    def totals(self, world: World) -> dict[Key, float]:
        """Return the sums of all ranks. Collective."""
        return dict(zip(self.sums, self._of_all_ranks(world)[0].tolist(), strict=True))

    def within_angles(self, world: World) -> Floats:
        """Return what all ranks have within each ring's outer angle. Collective."""
        return np.cumsum(self._of_all_ranks(world)[2])

    def element_angles(self, world: World) -> list[float]:
        """Return the mean angular radius of what emits in each aperture, in degrees. Collective."""
        totals, degrees = self.totals(world), np.degrees(self._of_all_ranks(world)[1]).tolist()
        sizes = dict(zip(self._size_sums, degrees, strict=True))
        return [
            sizes[aperture] / totals[aperture] if totals[aperture] else math.inf
            for aperture in self._observation.apertures
        ]


def _by_sum(
    rates: Floats, inverse_distance2: Floats | None, kept: Floats | None
) -> dict[Key, Floats]:
    terms: dict[Key, Floats] = {Sum.RATE: rates}
    if inverse_distance2 is not None:
        terms[Sum.J_FACTOR] = rates * inverse_distance2
    if kept is not None:
        terms[Sum.EXCISED_RATE] = rates * kept
        if inverse_distance2 is not None:
            terms[Sum.EXCISED_J_FACTOR] = terms[Sum.J_FACTOR] * kept
    return terms


def _sum_in_rings(
    view: View, seen: Projected, weights: Floats, noises: Sequence[RingNoise | None]
) -> Floats:
    """Return the rings of each row of weights, and add to that row's noise, if it has one.

    Each element is spread over its extent, as in the maps.
    """
    assert view.distance is not None
    rings = np.zeros((len(weights), len(DEGREES)))
    squares = np.zeros((len(weights), 2, len(DEGREES))) if any(noises) else None
    units = np.array(
        [x.make_room(row) if x else 1.0 for x, row in zip(noises, weights, strict=True)]
    )
    _rings.add_rings_of_each(
        rings, _RADIANS, view.distance, seen.offsets, seen.disc_radii, weights, squares, units
    )
    for row, noise in enumerate(noises):
        if noise and squares is not None:
            noise.squares += squares[row]
    return rings


def share_within(view: View, offsets: Floats, disc_radii: Floats, degrees: float) -> Floats:
    """Return the share of each element that lies within an angle of the centre."""
    assert view.distance is not None
    shares = np.ones(len(offsets))
    if degrees < DEGREES[-1]:
        _rings.fill_shares(shares, math.radians(degrees), view.distance, offsets, disc_radii)
    return shares
