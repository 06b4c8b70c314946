"""Rates that depend on velocity, completed."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.galaxy import GALAXY
from support.haloes import J_UNIT, Halo, clump
from support.ranks import on_ranks
from support.science import analyzed, analyzed_together
from support.velocities import LIGHT_SPEED, hernquist, maxwellian

from hpcrate import HpcrateError, Snapshot
from hpcrate.mocks.galaxy import Motions
from hpcrate.physics.velocities import DEPENDENCES

BLUR = 0.7
HOST = maxwellian(Halo(60_000, particle_mass=1.5e7))
ALL = {"velocity_dependence": "all", "no_check": True}


def snapshot_of(mock, speed_factor=1, blur=BLUR):
    import astropy.units as u

    positions, velocities = mock.draw(np.random.default_rng(0), blur)
    velocities = speed_factor * velocities * u.km / u.s
    return Snapshot(positions, mock.halo.particle_mass, velocities, softening=blur)


@pytest.mark.parametrize("name", DEPENDENCES)
@pytest.mark.parametrize(("drift", "saturation"), [(0, 0), (150, 0), (0, 120)])
def test_the_maxwellian_weights_against_random_draws(name, drift, saturation):
    speeds = np.linalg.norm(
        np.random.default_rng(0).normal([drift, 0, 0], 80, (200_000, 3)), axis=1
    )
    power = DEPENDENCES[name].power
    drawn = (np.maximum(speeds, saturation if power < 0 else 0) / LIGHT_SPEED) ** power
    found = DEPENDENCES[name].maxwellian_weights(np.array(80.0**2), drift, saturation)
    assert abs(found - drawn.mean()) < 4 * drawn.std() / np.sqrt(len(drawn))


@pytest.mark.parametrize("mock", [HOST, hernquist(60_000, 1.5e7, 35.0)], ids=["Jeans", "exact"])
def test_a_softened_host(mock):
    result = analyzed(snapshot_of(mock), fit_halo=True, distance=785, no_maps=True, **ALL)
    for name, truth in mock.rates().items():
        found = result.summary["velocity_dependent"][name]
        assert found["completed_rate"] == pytest.approx(truth, rel=0.15)
        assert found["completed_rate_range"][0] < truth < found["completed_rate_range"][1]
        far = J_UNIT * found["completed_rate"] / 785**2
        assert found["completed_j_factor"] == pytest.approx(far, rel=0.01)
    assert found["rate"] < 0.85 * truth  # Sommerfeld's, as measured
    assert not result.summary["warnings"]


def test_a_clump_has_its_own_speeds():
    """It is cold, and far outshines its host in Sommerfeld's rate. Its orbit is fast."""
    satellite = maxwellian(clump(5000, edge_of_1000=8))
    rng, host = np.random.default_rng(1), maxwellian(Halo(40_000))
    parts = host.draw(rng, 0.15), np.add(satellite.draw(rng, 0.15), [[[70, 0, 0]], [[0, 90, 0]]])
    positions, velocities = np.concatenate(parts, axis=1)
    snapshot = Snapshot(positions, 5e6, velocities, softening=0.15)
    summary = analyzed(
        snapshot, center=(0, 0, 0), fit_halo=True, clumps="auto", radius=250, no_maps=True, **ALL
    ).summary
    for name, found in summary["velocity_dependent"].items():
        # Per unit of the s-wave rate, which has its own tests.
        own = satellite.rates()[name] / satellite.halo.rate * summary["completed"]["rate"]["clumps"]
        expected = host.rates()[name] + own
        assert found["completed_rate"] == pytest.approx(expected, rel=0.15), name
    assert own > 5 * host.rates()["sommerfeld"]


@pytest.mark.parametrize(("power", "route"), [(0.5, "fit_halo"), (-0.5, "fit_halo"), (1, "clumps")])
def test_speeds_with_a_wrong_power_of_a_are_refused_with_the_mend(power, route):
    options = {"fit_halo": True} if route == "fit_halo" else {"clumps": "auto"}
    options |= {"no_maps": True, "velocity_dependence": "p-wave"}
    snapshot = replace(snapshot_of(HOST, (1 / 3) ** power), scale_factor=1 / 3)
    with pytest.raises(HpcrateError, match="wrong factor") as refusal:
        analyzed(snapshot, **options)
    unit = re.search(r"[\d.]+ km/s", str(refusal.value))[0]
    assert float(unit.split()[0]) == pytest.approx(3**power, rel=1e-5)
    mended = analyzed(snapshot, velocity_unit=unit, **options).summary
    assert not any("equilibrium" in warning for warning in mended["warnings"])


def test_speeds_in_a_wrong_unit_draw_one_warning():
    summary = analyzed(snapshot_of(HOST, 10), fit_halo=True, no_maps=True, **ALL).summary
    assert (
        sum("Check --velocity-unit" in x or "velocity_unit" in x for x in summary["warnings"]) == 1
    )
    # The centre follows the particles, and not the Jeans equation's own amplitude.
    completed = summary["velocity_dependent"]["sommerfeld"]["completed_rate"]
    assert completed == pytest.approx(HOST.rates()["sommerfeld"] / 10, rel=0.15)


SMALL = maxwellian(Halo(8000, particle_mass=1e8))
FROM_THE_SUN = {
    "fit_halo": True,
    "sun": 8.2,
    "sun_positions": 2,
    "disk_axis": (0, 0, 1),
    "nside": 8,
}
FROM_THE_SUN |= {"aperture": "20deg", "excise": "4deg", "velocity_dependence": "sommerfeld"}


def test_they_reach_every_product():
    result = analyzed(snapshot_of(SMALL), template="sommerfeld_completed", **FROM_THE_SUN)
    summary, profile, sun = result.summary, result.profile, result.table("sun")
    whole = summary["velocity_dependent"]["sommerfeld"]
    assert whole["completed_j_factor"] > 1.1 * whole["j_factor"]
    assert result.maps["J_SOMMERFELD_COMPLETED"].sum() == pytest.approx(whole["completed_j_factor"])
    assert profile["J_sommerfeld_completed"][-1] == pytest.approx(whole["completed_j_factor"])
    within = summary["apertures"][0]["velocity_dependent"]["sommerfeld"]
    (in_profile,) = profile["J_sommerfeld_completed"][profile["theta_deg"] == 20]
    assert within["completed"] == pytest.approx(in_profile)
    assert whole["completed_excised"]["j_factor"] < whole["completed_j_factor"]

    seen = [x["velocity_dependent_completed"]["sommerfeld"] for x in summary["sun"]["positions"]]
    rings = 2 * np.pi * (np.cos(sun["theta_min_deg"]) - np.cos(sun["theta_max_deg"]))
    mean = (sun["dJdOmega_sommerfeld_completed_mean"] * rings).sum().value
    assert mean == pytest.approx(np.mean(seen), rel=1e-4)
    for name in ("maps", "profile", "sun"):
        (panel,) = (x for x in result.figure(name).axes if x.get_title().startswith("Sommerfeld"))
        assert "weight" not in panel.get_ylabel()


def test_they_leave_the_answer_alone_and_are_the_same_on_three_ranks(tmp_path):
    path = tmp_path / "galaxy.toml"
    path.write_text('[sample]\ndistribution = "galaxy"\nparticles = 12000\n')
    options = FROM_THE_SUN | {"clumps": "auto", "no_maps": True}
    plain = analyzed(path, **options | {"velocity_dependence": None}).summary
    one = analyzed(path, **options).summary
    assert one["answer"]["j_factor"]["value"] == pytest.approx(plain["answer"]["j_factor"]["value"])
    three, _, _ = on_ranks(3, analyzed_together, path, options)[0].value
    for key in ("completed_rate", "completed_j_factor_range"):
        found, expected = (x["velocity_dependent"]["sommerfeld"][key] for x in (three, one))
        assert found == pytest.approx(expected, rel=1e-6)
    for key in ("axis_ratio", "tilt", "axis_ratio_error"):
        assert three["apertures"][0][key] == pytest.approx(one["apertures"][0][key], rel=1e-6)


def test_the_sample_galaxys_truths_and_velocities():
    def stars(radii):
        return 5e10 * (1 - (1 + radii / 3) * np.exp(-radii / 3))

    def moving(nfw, *more):
        edge = nfw.radius * nfw.concentration
        return maxwellian(Halo(1, nfw.mass, nfw.radius, edge), *more)

    host, motions = moving(GALAXY.host, stars), Motions(GALAXY)
    parts = [host.rates(), *(moving(clump).rates() for clump in GALAXY.clumps[:24])]
    for name, dependence in DEPENDENCES.items():
        # What is left is the cross term, which the fast orbits make 1 to 3% of the p- and d-wave.
        share = sum(part[name] for part in parts) / motions.true_rate(dependence)
        assert 0.95 < share < 1.005

    positions = GALAXY.draw(np.random.default_rng(0), 100_000)
    velocities = motions.draw(np.random.default_rng(0), 100_000)
    in_shell = np.abs(np.linalg.norm(positions, axis=1) - 20) < 3
    expected = np.interp(20, host.radii, (host.speeds**2).mean(axis=1))
    assert np.square(velocities[in_shell]).sum(axis=1).mean() == pytest.approx(expected, rel=0.05)
    in_clump = np.linalg.norm(positions - GALAXY.clump_centers[0], axis=1) < 2
    assert np.median(velocities[in_clump], axis=0) == pytest.approx(
        motions.clump_velocities[0], abs=15
    )
