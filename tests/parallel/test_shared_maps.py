"""Run under mpirun: ranks that hold parts of a map give the serial map."""

import numpy as np
import pytest

from hpcrate.base.space import Space
from hpcrate.estimators.elements import Elements
from hpcrate.maps import canvas, wide_discs
from hpcrate.maps.canvas import Canvas
from hpcrate.maps.pixels import Pixels, SkyPixels
from hpcrate.maps.tally import Observation, Tally
from hpcrate.maps.view import View, galactic_axes
from hpcrate.parallel.world import World, join
from hpcrate.physics.halo import Halo

pytestmark = pytest.mark.mpi

SPACE = Space(None, None, np.zeros(3))
FLAT = View(SPACE, 200.0), Pixels(np.full(2, -10.0), 0.1, 201)
SKY = View(SPACE, 4.0), SkyPixels(64, galactic_axes(None))


@pytest.fixture(autouse=True)
def _every_map_is_large(monkeypatch):
    monkeypatch.setattr(canvas, "_SMALL", 0)
    monkeypatch.setattr(canvas, "_BLOCKS_AT_ONCE", 40)
    monkeypatch.setattr(wide_discs, "_AT_ONCE", 1)


def drawn(world, view, pixels, count, largest):
    """Draw two layers. The last rank has most of the elements, and the first none."""
    rng = np.random.default_rng(count)
    positions, rates = rng.normal(0, 3, (count, 3)), rng.random((2, count))
    volumes = 10 ** rng.uniform(-8, largest, count)
    owners = np.minimum(1 + np.arange(count) % (2 * world.size), world.size - 1)
    tallies = [Tally(Observation(view, None, pixels, is_root=world.is_root)) for _ in rates]
    with Tally.sharing(world, tallies):
        for rows in np.array_split(np.flatnonzero(owners == world.rank), 1 + world.rank):
            seen = view.see(Elements(positions[rows], *3 * [volumes[rows]], None, False))
            Tally.add_to_each(seen, dict(zip(tallies, rates[:, rows], strict=True)))
    return [tally.take_image(world) for tally in tallies]


@pytest.mark.parametrize("most_received", [0, 100])
@pytest.mark.parametrize(("count", "largest"), [(0, 0), (30, -1), (600, -2), (600, 3.5)])
@pytest.mark.parametrize("seen", [FLAT, SKY])
def test_the_map_is_the_serial_one(comm, monkeypatch, seen, count, largest, most_received):
    monkeypatch.setattr(canvas, "_MOST_RECEIVED", most_received)
    with join(comm) as world:
        images = drawn(world, *seen, count, largest)
    if comm.rank:
        assert images == [None, None]
    else:
        np.testing.assert_allclose(images, drawn(World(), *seen, count, largest), rtol=1e-12)


@pytest.mark.parametrize(("view", "pixels"), [FLAT, SKY])
def test_the_map_of_a_halo_is_the_serial_one(comm, view, pixels):
    def of(world):
        own = Canvas(pixels.shape, world.is_root)
        pixels.draw_halo(world, own, Halo(1, 2), view, power=2)
        return own.sum_to_root(world)

    with join(comm) as world:
        image = of(world)
    if not comm.rank:
        np.testing.assert_allclose(image, of(World()), rtol=1e-12)


def test_one_rank_shares_its_discs_by_cost_and_by_place(comm):
    rng, pixels = np.random.default_rng(0), SKY[1]
    vectors = rng.normal(size=(20_000 * (comm.rank == 0), 3))
    chords = 0.04 * (2 + vectors[:, 2] / np.linalg.norm(vectors, axis=1))
    with join(comm) as world:
        wide = wide_discs.WideDiscs(world, pixels, [own := Canvas(pixels.shape)])
        areas = np.pi * chords**2 / pixels.solid_angle + wide_discs._OVERHEAD
        wide.add(vectors, chords * np.linalg.norm(vectors, axis=1), areas[None])
        wide.share()
        mean = world.sum(areas.sum()) / world.size
    assert own.image.sum() == pytest.approx(mean, rel=0.05)
    assert np.mean(own.image > 0) < 1.4 / comm.size + 0.2
