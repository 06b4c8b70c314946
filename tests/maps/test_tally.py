"""Tallies that are filled together hold what each would hold alone."""

import numpy as np
import pytest

import hpcrate
from hpcrate.base.space import Space
from hpcrate.base.units import D_UNIT
from hpcrate.estimators.elements import Elements
from hpcrate.maps.pixels import Pixels, SkyPixels
from hpcrate.maps.shells import shell_elements
from hpcrate.maps.tally import DEGREES, Aperture, Observation, Sum, Tally, share_within
from hpcrate.maps.view import View, galactic_axes
from hpcrate.parallel.world import join

SPACE = Space(None, None, np.zeros(3))
FLAT, SKY = Pixels(np.full(2, -40.0), 2.5, 32), SkyPixels(8, galactic_axes(None))
COUNT = 500


def contents(tally, world):
    noise = tally.noise.errors(world) if tally.noise else None
    return [
        list(tally.totals(world).values()),
        tally.element_angles(world),
        tally.rings,
        tally.canvas.image if tally.canvas else 0,
        noise or 0,
    ]


@pytest.mark.parametrize(("distance", "pixels"), [(None, FLAT), (200.0, FLAT), (4.0, SKY)])
def test_tallies_filled_together_equal_those_filled_alone(distance, pixels):
    rng, view = np.random.default_rng(0), View(SPACE, distance)
    apertures = (Aperture(1.0), Aperture(30.0)) if distance else ()
    mapped = Observation(view, 2.0, pixels, apertures)
    kinds = [(Observation(view), True), (mapped, True), (mapped.without_map, False), (mapped, True)]
    together, alone = ([Tally(*kind) for kind in kinds] for _ in range(2))
    scales, sums = np.array([1e-100, 1, 1e3, 1e100]), np.zeros(4)
    for growth in (1, 50):  # The second batch changes the unit of the noise.
        # From far below a pixel to those that hold the observer.
        volumes = 10 ** rng.uniform(-6, 3.5, COUNT)
        positions, rates = rng.normal(0, 3, (COUNT, 3)), rng.random((4, COUNT)) ** 4
        rates *= growth * scales[:, None]
        seen = view.see(Elements(positions, volumes, volumes, rates[0], None, False))
        Tally.add_to_each(seen, dict(zip(together, rates, strict=True)))
        for tally, row in zip(alone, rates, strict=True):
            tally.add(seen, row)
        sums += rates @ (seen.inverse_distance2 if distance else np.ones(COUNT))

    with join(None) as world:
        for shared, single, total in zip(together, alone, sums, strict=True):
            for pair in zip(contents(shared, world), contents(single, world), strict=True):
                np.testing.assert_allclose(*pair, rtol=1e-13)
            expected = pytest.approx(total, rel=1e-12, abs=0)
            assert shared.totals(world)[Sum.J_FACTOR if distance else Sum.RATE] == expected
            assert distance is None or shared.rings.sum() == expected
            assert shared.canvas is None or shared.canvas.image.sum() == expected


def test_a_shell_that_one_amount_lacks_still_carries_the_other():
    amounts = np.array([[[1.0, 0, -2]], [[0, 5, 7]]])
    radii, round_shape = np.array([[1.0, 2, 3]]), np.eye(3)[None]
    ((_, shares),) = shell_elements(SPACE, np.zeros((1, 3)), radii, amounts, 8, round_shape)
    np.testing.assert_allclose(shares.reshape(2, 3, 8).sum(axis=2), [[1, 0, 0], [0, 5, 7]])


@pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
def test_a_term_that_joins_the_pass_changes_no_other():
    positions, velocities = np.random.default_rng(1).normal(0, 5, (2, 2000, 3))
    snapshot = hpcrate.Snapshot(positions, 1e8, velocities)
    options = {"distance": 780, "center": [0, 0, 0], "halo_density": 1e5, "halo_radius": 20}
    alone, joined = (
        hpcrate.analyze(snapshot, **options, no_check=True, **more)
        for more in ({}, {"velocity_dependence": "p-wave"})
    )
    np.testing.assert_array_equal(joined.maps["J_CROSS"], alone.maps["J_CROSS"])
    for column in ("J_cross", "D_particles"):
        np.testing.assert_array_equal(joined.profile[column], alone.profile[column])
    distances2 = np.square(positions + np.array([0, 0, 780])).sum(axis=1)
    assert joined.profile["D_particles"][-1] == pytest.approx(D_UNIT * (1e8 / distances2).sum())


def test_the_rings_hold_what_the_cones_do():
    rng, view = np.random.default_rng(2), View(SPACE, 4.0)
    positions = rng.normal(size=(2000, 3)) * 10 ** rng.uniform(-6, 1, (2000, 1))
    positions[:3] = [0, 0, 0], [0, 0, -4.001], [0, 0, -9]
    volumes = (np.linalg.norm(positions, axis=1) * 10 ** rng.uniform(-3, 0.3, 2000) + 1e-9) ** 3
    seen, tally = (
        view.see(Elements(positions, *3 * [volumes], None, False)),
        Tally(Observation(view)),
    )
    tally.add(seen, 1 / seen.inverse_distance2)
    cones = [share_within(view, seen.offsets, seen.disc_radii, x).sum() for x in DEGREES]
    np.testing.assert_allclose(np.cumsum(tally.rings), cones, rtol=1e-5)
