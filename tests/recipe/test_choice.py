"""With no option, the particles decide what is completed."""

import json

import numpy as np
import pytest
from astropy.cosmology import Planck18
from support.commands import error_of, succeed
from support.files import write_snapshot
from support.haloes import J_UNIT, Halo, clump, with_clumps, zhao
from support.ranks import on_ranks
from support.science import analyzed, analyzed_together

import hpcrate
from hpcrate.recipe import memory
from hpcrate.recipe.options import EXAMPLE

QUICK = {"no_maps": True}
HOST, CLUMPS, BLUR = Halo(20_000, 5e7, edge=300), [clump(400), clump(700)], 1.0
FAR = np.array([6e4, 4e3, 2e4])


@pytest.fixture(scope="module")
def points():
    return with_clumps(HOST, CLUMPS, np.random.default_rng(0), BLUR)[0]


def halo_of(points, **facts):
    return hpcrate.Snapshot(points, HOST.particle_mass, softening=BLUR, **facts)


def is_as_simulated(summary):
    answer = summary["answer"]["rate"]["value"]
    return summary["completed"] is None and answer == summary["rate"]["particles"]


@pytest.mark.parametrize(
    "facts", [{}, {"period": 1e5, "scale_factor": 1}], ids=["isolated", "cut-out"]
)
def test_one_halo_is_centred_and_completed_with_its_subhaloes(points, facts):
    snapshot = halo_of(points + FAR, **facts)
    summary = analyzed(snapshot, distance=3e4, **QUICK).summary
    asked = analyzed(
        snapshot, distance=3e4, fit_halo=True, clumps="auto", radius=1e3, **QUICK
    ).summary
    assert summary["center"] == asked["center"] == pytest.approx(FAR, abs=2)
    assert summary["completed"]["clump_count"] == len(CLUMPS) and not summary["warnings"]
    rate, j_factor = (summary["answer"][key]["value"] for key in ("rate", "j_factor"))
    assert rate == pytest.approx(asked["answer"]["rate"]["value"], rel=0.01)
    assert j_factor == pytest.approx(J_UNIT * rate / 3e4**2, rel=0.02)

    plain = analyzed(snapshot, distance=3e4, as_simulated=True, **QUICK).summary
    assert is_as_simulated(plain) and plain["center"] == pytest.approx(FAR, abs=2)
    assert plain["rate"]["particles"] == pytest.approx(summary["rate"]["particles"], rel=1e-12)


def test_the_run_says_what_it_chose_and_how_large_the_halo_is(points, in_tmp, capsys):
    succeed(
        "run", write_snapshot("s.hdf5", points, HOST.particle_mass), "--softening", 1, "--no-maps"
    )
    printed = capsys.readouterr()
    assert "one halo, completed" in printed.out and "M200" in printed.out and "Vmax" in printed.out
    assert not printed.err  # no warning, and no stages in so short a run


def test_what_the_user_states_wins(points):
    center = [0.5, 0, 0]
    summary, plain = (
        analyzed(halo_of(points), center=center, radius=60, as_simulated=x, **QUICK).summary
        for x in (False, True)
    )
    assert (summary["center"], summary["radius"]) == (center, 60)
    assert summary["rate"]["particles"] == pytest.approx(plain["rate"]["particles"], rel=1e-12)
    assert summary["host"]["m200"] > 0 and is_as_simulated(plain)


def test_a_halo_away_from_the_given_centre_is_completed_as_a_row(points):
    summary, centred = (
        analyzed(halo_of(points), center=x, **QUICK).summary for x in ([900, 0, 0], None)
    )
    assert summary["host"] is None and summary["center"] == [900, 0, 0]
    assert summary["answer"]["rate"]["value"] == pytest.approx(
        centred["answer"]["rate"]["value"], 0.03
    )


@pytest.fixture(scope="module")
def box():
    rng, side = np.random.default_rng(0), 8000.0
    haloes = [
        Halo(n, 1e9, 21 * np.cbrt(n / 1000), 230 * np.cbrt(n / 1000)) for n in (3000, 1500, 600)
    ]
    parts = [x.draw(rng, 4) + side * rng.random(3) for x in haloes]
    points = np.concatenate([*parts, side * rng.random((15_000, 3))]) % side
    return hpcrate.Snapshot(points, 1e9, period=side, softening=4, cosmology=Planck18)


def test_a_box_gets_the_table_of_its_haloes(box):
    result = analyzed(box, **QUICK)
    np.testing.assert_array_equal(
        result.clumps["rate"], analyzed(box, clumps="auto", **QUICK).clumps["rate"]
    )
    assert len(result.clumps) == 3 and "baryons' mass" in result.summary["answer"]["includes"]


def test_a_group_alone_is_that_halo_completed(box):
    rows = np.sort(analyzed(box, **QUICK).clumps, order="m200")
    summary = analyzed(box, group=1, **QUICK).summary
    assert summary["answer"]["rate"]["value"] == pytest.approx(rows["rate"][1], rel=0.07)
    plain = analyzed(box, group=1, as_simulated=True, **QUICK).summary
    assert is_as_simulated(plain) and plain["radius"] == pytest.approx(summary["radius"], rel=0.01)


def no_haloes():
    rng = np.random.default_rng(0)
    directions = rng.standard_normal((8000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    pair = [Halo(5000, 1e8).draw(rng, 1) + np.array([x, 0, 0]) for x in (0, 70)]
    angles = 4 * rng.random(8000) ** 2
    arc = 30 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return {
        "uniform": 100 * rng.random((8000, 3)),
        "shell": directions * rng.normal(40, 2, (8000, 1)),
        "merger": np.concatenate(pair),
        "stream": arc + rng.normal(0, 1, arc.shape),
        "a handful": rng.standard_normal((15, 3)),
    }


@pytest.mark.parametrize("kind", no_haloes())
def test_anything_else_stays_as_simulated(kind):
    summary = analyzed(
        hpcrate.Snapshot(no_haloes()[kind] + FAR, 1e8), distance=5e3, **QUICK
    ).summary
    assert is_as_simulated(summary)
    assert summary["answer"]["j_factor"]["value"] == pytest.approx(
        J_UNIT * summary["rate"]["particles"] / 5e3**2, rel=0.03
    )


def test_the_debris_of_m31_stays_as_simulated():
    assert is_as_simulated(analyzed(EXAMPLE.with_name("m31.hdf5"), **QUICK).summary)


def test_a_plummer_sphere_keeps_its_rate():
    plummer = Halo(20_000, 1e5, scale=1, edge=100, shape=zhao(0, 5, 2))
    snapshot = hpcrate.Snapshot(plummer.draw(np.random.default_rng(0)), 1e5)
    assert analyzed(snapshot, **QUICK).rate.value.value == pytest.approx(plummer.rate, rel=0.05)


def test_evolved_haloes_come_out_near_their_truth(beside_public_data):
    folder = beside_public_data("evolved")
    truths = [x for x in json.loads((folder / "truth.json").read_text()) if x["n200"] == 20_000][
        ::2
    ]
    ratios = [
        analyzed(folder / x["file"], **QUICK).rate.value.value / x["true_rate"] for x in truths
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


def test_a_completion_gives_way_if_the_memory_is_short(points, monkeypatch):
    monkeypatch.setattr(memory, "node_memory", lambda: 1e8)
    summary = analyzed(halo_of(points), **QUICK).summary
    assert is_as_simulated(summary) and summary["answer"]["is_lower_bound"]


@pytest.mark.parametrize("words", ["--fit-halo", "--clumps auto", "--unresolved sashimi"])
def test_as_simulated_beside_a_completion_is_refused(points, in_tmp, capsys, words):
    path = write_snapshot("s.hdf5", points)
    assert "contradict" in error_of(capsys, "run", path, "--as-simulated", *words.split())


@pytest.mark.xdist_group("many ranks")
def test_the_choice_does_not_depend_on_the_ranks(points, in_tmp):
    for cloud in (points, no_haloes()["stream"]):
        path, options = write_snapshot("s.hdf5", cloud + FAR, 5e7), {"distance": 785} | QUICK
        together = on_ranks(3, analyzed_together, path, options)[0].value[0]["answer"]["j_factor"]
        assert together["range"] == pytest.approx(
            analyzed(path, **options).summary["answer"]["j_factor"]["range"], 1e-6
        )


def test_a_small_core_of_unknown_softening_is_given_no_cusp():
    plummer = Halo(300, 1e5, scale=1, edge=100, shape=zhao(0, 5, 2))
    snapshot = hpcrate.Snapshot(plummer.draw(np.random.default_rng(0)), 1e5)
    assert is_as_simulated(analyzed(snapshot, **QUICK).summary)


@pytest.mark.parametrize("options", [{"center": [0, 0, 0]}, {"radius": 150}])
def test_a_small_aperture_at_the_true_centre_holds_the_cusp(options):
    snapshot = hpcrate.Snapshot(HOST.draw(np.random.default_rng(0)), HOST.particle_mass)
    summary = analyzed(snapshot, distance=785, aperture=0.005, **options, **QUICK).summary
    low, high = summary["answer"]["apertures"][0]["range"]
    assert summary["center"] == [0, 0, 0] and low < HOST.j_factor(785, 0.005) < high


def test_haloes_that_have_not_met_are_all_completed():
    rng, halo = np.random.default_rng(0), Halo(8000, 1e8)
    points = np.concatenate([halo.draw(rng, 2), halo.draw(rng, 2) + np.array([800, 0, 0])])
    result = analyzed(hpcrate.Snapshot(points, 1e8, softening=2), **QUICK)
    assert (
        len(result.clumps) == 2 and result.rate.low.value < 2 * halo.rate < result.rate.high.value
    )


def test_heavy_particles_do_not_swamp_a_zooms_halo(points):
    heavy = 3000 + 300 * np.random.default_rng(0).standard_normal((3000, 3))
    masses = np.append(np.full(len(points), HOST.particle_mass), np.full(len(heavy), 1e12))
    zoom = hpcrate.Snapshot(np.concatenate([points, heavy]), masses, softening=1, scale_factor=1)
    alone = analyzed(halo_of(points, scale_factor=1), **QUICK).rate.value.value
    assert analyzed(zoom, **QUICK).rate.value.value == pytest.approx(alone, rel=0.05)


def test_a_dense_subhalo_beside_the_centre_is_not_taken_for_it():
    rng = np.random.default_rng(0)
    dense = clump(1500, edge_of_1000=1.5).draw(rng) + np.array([0, 3, 5])
    points = np.concatenate([Halo(50_000, edge=80.0).draw(rng), dense])
    assert np.linalg.norm(analyzed(hpcrate.Snapshot(points, 5e6), **QUICK).summary["center"]) < 1


def test_a_dense_clump_beside_the_named_centre_keeps_its_rate():
    rng, dense = np.random.default_rng(0), clump(3000, edge_of_1000=1.5)
    beside = dense.draw(rng) + np.array([0, 2, 4])
    points = np.concatenate([Halo(100_000, edge=80.0, axes=(1, 0.8, 0.5)).draw(rng), beside])
    for center in ([0, 0, 0], [0, 2, 4]):
        rate = analyzed(hpcrate.Snapshot(points, 5e6), center=center, **QUICK).rate
        assert rate.value.value == pytest.approx(dense.rate, rel=0.3)


def test_the_template_may_be_of_a_total_that_the_particles_choose(points):
    result = analyzed(halo_of(points), distance=785, template="completed", no_check=True)
    assert result.summary["answer"]["total"] == "completed"
