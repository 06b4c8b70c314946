"""Finds the frame in which a catalogue's positions are those of the snapshot.

Halo finders shift or rescale a box in a few known ways. The right frame is the one that puts the
largest objects where the particles are densest. The particles only stream past, so the frame is
known before any of them is kept, and the cache spares later runs the test.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.space import Sphere, wrap
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.files.text import format_point
from hpcrate.parallel.world import World
from hpcrate.snapshots.source import Source

_OLD_MPC = 3.08 / 3.0856775814913673  # that of older RAMSES and of AHF's converter, in true Mpc
_NEIGHBOURS = 20  # that measure the density at a place
_SIGMAS = 3  # by which another frame must beat the catalogue's own
_MOST_CELLS = 128  # along a side of the grid that sifts the particles
_HALO_CONTRAST = 30  # over the mean density; the centre of any halo is far denser


@dataclass(frozen=True)
class Frame:
    """Takes a catalogue's position x to ``scale`` x + ``shift``."""

    scale: float = 1.0
    shift: Floats | float = 0.0
    change: str = ""  # in words; empty for the catalogue's own frame

    def place(self, positions: Floats) -> Floats:
        return self.scale * positions + self.shift

    def apply(self, catalogue: Catalogue) -> Catalogue:
        return catalogue.transformed(self.place) if self.change else catalogue


def find_frame(world: World, catalogue: Catalogue, source: Source) -> tuple[Frame, bool]:
    """Return the best frame, and whether most of the largest objects lie in haloes. Collective."""
    sides, least = source.period, None
    if sides is None or source.header.centered or catalogue.format == "AHF":
        least, greatest = _extent(world, source)
        sides = np.full(3, np.max(greatest - least)) if sides is None else sides
    if not np.all((sides > 0) & (sides < 1e100)):  # such particles are refused once they are read
        return Frame(), False
    frames = _known_frames(catalogue, source, least)
    listed = catalogue.largest().positions
    places = np.concatenate([frame.place(listed) for frame in frames])
    # The note is in kpc, since other units mean other places anyway.
    asked = source.types, source.header.length_unit.value, source.period is None
    name = f"neighbours {asked} {sides.tolist()} {places.tolist()}"
    note = source.index.cache.remembered(
        world, name, lambda: _neighbour_radii(world, source, places, sides).tolist()
    )
    radii = np.reshape(note, (len(frames), -1))

    # The logarithm of each density has a variance of 1 / _NEIGHBOURS.
    gains = 3 * np.log(radii[0] / radii).sum(axis=1)
    best = int(np.argmax(gains))
    if gains[best] < _SIGMAS * np.sqrt(2 * len(listed) / _NEIGHBOURS):
        best = 0
    contrasts = _NEIGHBOURS / source.count * np.prod(sides / radii[best][:, None], axis=1)
    return frames[best], bool(np.median(contrasts) > 4 / 3 * np.pi * _HALO_CONTRAST)


def _known_frames(catalogue: Catalogue, source: Source, least: Floats | None) -> list[Frame]:
    frames = [Frame()]
    if (box := catalogue.box if source.period is None else source.period) is not None:
        frames.append(Frame(1, -box / 2, "shifted by half the box"))
    if least is not None:
        for shift in (least, np.minimum(least, 0)):
            change = f"shifted by {format_point(shift)}, the particles' least coordinates"
            frames.append(Frame(1, shift, change))
    if source.has_units:
        cause = "since some codes take a Mpc as 3.08e24 cm"
        for scale in (_OLD_MPC, 1 / _OLD_MPC):
            frames.append(Frame(scale, 0, f"scaled by {scale:.5f}, {cause}"))
    return frames


def _extent(world: World, source: Source) -> tuple[Floats, Floats]:
    """Return the least and the greatest coordinates of all types, as the files have them."""
    types = [t for t in source.header.counts if t not in source.header.unusable_types]
    spreads = [source.index.spread(world, t, exactly=True) for t in types]
    least, greatest = np.min([x.lo for x in spreads], 0), np.max([x.hi for x in spreads], 0)
    unit = source.header.length_unit.value or 1
    with np.errstate(over="ignore"):
        return unit * least, unit * greatest


def _neighbour_radii(world: World, source: Source, places: Floats, sides: Floats) -> Floats:
    """Return the radius around each place that holds _NEIGHBOURS, or a cell's side if less.

    Only particles in the cells next to a place are searched. The grid repeats beyond ``sides``.
    """
    from scipy.spatial import cKDTree

    cells = min(_MOST_CELLS, 1 << int(np.log2(max(source.count / _NEIGHBOURS, 8)) / 3))

    def cell_of(points: Floats) -> tuple[np.ndarray, ...]:
        with np.errstate(all="ignore"):  # what is no number is refused once it is read
            return tuple(np.floor(points.T * (cells / sides)[:, None]).astype(int) & (cells - 1))

    is_near = np.zeros((cells,) * 3, bool)
    for step in product((-1, 0, 1), repeat=3):
        is_near[cell_of(places + sides / cells * step)] = True
    reach, places = sides.min() / cells, wrap(places, source.period)

    def sift(_: Integers, chunk: Floats) -> tuple[Integers, Floats]:
        near = chunk[is_near[cell_of(chunk)]]
        near = wrap(near[(np.abs(near) < 1e100).all(axis=1)], source.period)
        tree = cKDTree(near, 256, compact_nodes=False, balanced_tree=False, boxsize=source.period)
        distances = tree.query(places, _NEIGHBOURS, distance_upper_bound=reach)[0]
        return np.nonzero(distances < reach)[0], distances[distances < reach]

    def nearest_of(owners: Integers, distances: Floats) -> tuple[Integers, Floats]:
        order = np.lexsort((distances, owners))
        owners, distances = owners[order], distances[order]
        kept = np.arange(len(owners)) - np.searchsorted(owners, owners) < _NEIGHBOURS
        return owners[kept], distances[kept]

    found, _ = source.sift(world, [Sphere(place, reach) for place in places], sift)
    found.append(
        (np.repeat(np.arange(len(places)), _NEIGHBOURS), np.full(len(places) * _NEIGHBOURS, reach))
    )
    own = nearest_of(*map(np.concatenate, zip(*found, strict=True)))
    radii = nearest_of(*map(world.concatenate, own))[1][_NEIGHBOURS - 1 :: _NEIGHBOURS]
    return np.maximum(radii, 1e-12 * reach)
