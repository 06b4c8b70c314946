"""The centre of the main halo, by shrinking spheres."""

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.base.space import nearest_image, wrap
from hpcrate.parallel.world import World

_SHRINK = 0.9
_CELLS = 16  # a side, of the mesh that finds a start in a periodic box
_FEWEST, _MOST = 20, 1000  # particles in the last sphere; between these, 1% of all


def find_center(world: World, positions: Floats, masses: Floats, period: Floats | None) -> Floats:
    """Step by step, keep the particles near the centre of mass of those kept before."""
    center = np.zeros(3)
    enough = np.clip(world.sum(len(positions)) // 100, _FEWEST, _MOST)
    if period is not None:
        center = _heaviest_cell(world, positions, masses, period)
        positions = nearest_image(positions, period, center)
        near = (np.abs(positions - center) <= 2 * period / _CELLS).all(axis=1)
        positions, masses = positions[near], masses[near]
    while True:
        moments = world.sum([*np.einsum("i,ij->j", masses, positions), masses.sum()])
        center = moments[:3] / moments[3]
        distance2 = np.empty(len(positions))
        for part in chunks(len(positions)):
            offsets = positions[part] - center
            distance2[part] = np.einsum("ij,ij->i", offsets, offsets)
        kept = distance2 < _SHRINK**2 * world.max(distance2.max(initial=0))
        if world.sum(np.count_nonzero(kept)) < enough:
            return center
        positions, masses = positions[kept], masses[kept]


def _heaviest_cell(world: World, positions: Floats, masses: Floats, period: Floats) -> Floats:
    """By Σm rounded to nine digits, so that the order of the sum cannot break a tie."""
    mesh = np.zeros(_CELLS**3)
    for part in chunks(len(positions)):
        cells = (wrap(positions[part], period) * (_CELLS / period)).astype(np.int64) % _CELLS
        mesh += np.bincount(cells @ [_CELLS**2, _CELLS, 1], masses[part], len(mesh))
    mesh = world.sum(mesh)
    heaviest = np.unravel_index(np.round(mesh / mesh.max(), 9).argmax(), (_CELLS,) * 3)
    return (np.array(heaviest) + 0.5) * period / _CELLS
