"""A typed centre gives the halo that is there, however small, and each of its radii."""

import numpy as np
import pytest
from astropy.cosmology import Planck18
from support.haloes import Halo
from support.science import analyzed

import hpcrate

pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
QUICK = {"no_maps": True, "no_check": True}
PLACE = np.array([900.0, 0, 0])


def beside_a_greater(count):
    rng = np.random.default_rng(0)
    small = Halo(count, scale=5, edge=40).draw(rng) + PLACE
    return hpcrate.Snapshot(np.vstack([Halo(2000).draw(rng), small]), 5e8, softening=2)


def moves(summary):
    return [text for text in summary["warnings"] if "from the given centre" in text]


@pytest.mark.parametrize("count", [25, 70])
def test_a_small_halo_is_not_left_for_a_greater(count):
    typed = PLACE + np.array([0, 2, 0])
    summary = hpcrate.analyze(beside_a_greater(count), center=typed, fit_halo=True, **QUICK).summary
    assert summary["center"] == pytest.approx(PLACE, abs=8)
    assert not moves(summary)


@pytest.mark.parametrize("options", [{"fit_halo": True}, {"radius": "r200"}])
def test_a_far_move_is_never_silent(options):
    summary = hpcrate.analyze(beside_a_greater(25), center=[0, 70, 0], **options, **QUICK).summary
    assert summary["host"]["center"] == pytest.approx([0, 0, 0], abs=5)
    assert moves(summary)


def test_the_smallest_haloes_of_a_box_have_the_rates_of_their_rows(beside_public_data):
    box = hpcrate.read_snapshot(beside_public_data("haloes") / "box32_z0.hdf5")
    rows = hpcrate.analyze(box, clumps="auto", **QUICK).clumps
    rows = np.sort(rows[np.isfinite(rows["m200"]) & (rows["particles"] > 20)], order="particles")
    for row in rows[:30:10]:
        typed = [row["x"] + box.softening, row["y"], row["z"]]
        summary = hpcrate.analyze(box, center=typed, fit_halo=True, **QUICK).summary
        assert summary["completed"]["rate"]["host"] == pytest.approx(row["rate"], rel=0.05)


def test_a_clump_with_nothing_bound_keeps_its_size_and_is_marked():
    rng = np.random.default_rng(0)
    clump = Halo(300, scale=1.5, edge=8).draw(rng) + np.array([100, 0, 0])
    points = np.vstack([Halo(5000).draw(rng), clump])

    def row(velocities):
        snapshot = hpcrate.Snapshot(points, 5e7, velocities, softening=0.1)
        (found,) = hpcrate.analyze(snapshot, fit_halo=True, clumps="auto", **QUICK).clumps
        return found

    hot, unknown = row(rng.normal(0, 1e4, points.shape)), row(None)
    assert (hot["blended"], unknown["blended"]) == (1, 0)
    assert all(hot[name] == unknown[name] > 0 for name in ("vmax", "rmax", "mass"))


@pytest.mark.parametrize("options", [{}, {"as_simulated": True}])
@pytest.mark.parametrize(
    ("name", "definition"), [("r200m", "200m"), ("RVIR", "vir"), ("r500", "500c")]
)
def test_the_region_has_the_mean_density_of_its_name(name, definition, options):
    cosmology = pytest.importorskip("colossus.cosmology.cosmology")
    from colossus.halo.mass_so import densityThreshold

    density = cosmology.setCosmology("planck18", persistence="").h ** 2 * densityThreshold(
        1, definition
    )
    points = Halo(8000, 2e8, edge=500).draw(np.random.default_rng(0))
    snapshot = hpcrate.Snapshot(points, 2e8, softening=2, scale_factor=0.5, cosmology=Planck18)
    summary = analyzed(snapshot, radius=name, no_maps=True, no_check=True, **options).summary
    radius = summary["radius"]
    mass = 2e8 * np.sum(np.linalg.norm(points - summary["center"], axis=1) < radius)
    assert mass / (4 / 3 * np.pi * radius**3) == pytest.approx(density, rel=0.02)


def test_a_radius_beyond_the_particles_is_refused():
    snapshot = hpcrate.Snapshot(Halo(3000, 3e8, edge=100).draw(np.random.default_rng(0)), 3e8)
    with pytest.raises(hpcrate.HpcrateError, match="has no r200m"):
        analyzed(snapshot, radius="r200m", no_maps=True)
