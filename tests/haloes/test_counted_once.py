"""No two rows claim the same peak, or the same mass."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from support.haloes import Halo
from support.science import analyzed

import hpcrate
from hpcrate.haloes.finding import survey
from hpcrate.haloes.finding.peaks import Peaks
from hpcrate.haloes.measure.shells import bin_above

QUICK = {"no_maps": True, "no_check": True}
MASS, SIDE = 2e9, 4000.0
MIDDLE, ALONG_X = np.full(3, SIDE / 2), np.array([1.0, 0, 0])


def places_of(rows):
    return np.column_stack([rows[axis] for axis in "xyz"])


def box_of(*parts):
    return hpcrate.Snapshot(MIDDLE + np.vstack(parts), MASS, period=SIDE, softening=3)


@pytest.mark.parametrize("offset", [40, 70, 100])
def test_a_wide_sphere_around_a_halo_is_no_second_object(monkeypatch, offset):
    rng, find = np.random.default_rng(0), survey.find_peaks
    snapshot = box_of(Halo(300, MASS, 15, 170).draw(rng), SIDE * (rng.random((1000, 3)) - 0.5))
    (alone,) = analyzed(snapshot, clumps="auto", **QUICK).clumps
    # A candidate in a void settles so: off the halo's centre, and significant only by its mass.
    echo = Peaks(MIDDLE + offset * ALONG_X[None], bin_above([500.0]))
    monkeypatch.setattr(survey, "find_peaks", lambda *x: Peaks.concatenate([find(*x), echo]))
    (row,) = analyzed(snapshot, clumps="auto", **QUICK).clumps
    assert (row["rate"], row["mass"]) == (alone["rate"], alone["mass"])


@pytest.mark.parametrize("name", ["box64_z0.hdf5", "box64_z1/snapdir_000"])
def test_no_found_subhalo_holds_its_parents_centre(beside_public_data, name):
    rows = analyzed(beside_public_data(f"haloes/{name}"), clumps="auto", **QUICK).clumps
    rows = np.sort(rows, order="id")
    np.testing.assert_array_equal(rows["id"], np.arange(len(rows)))
    subhaloes = rows[rows["parent"] >= 0]
    offsets = places_of(subhaloes) - places_of(rows[subhaloes["parent"].astype(int)])
    assert np.all(np.linalg.norm(offsets, axis=1) > subhaloes["radius"])


def listed(folder, offsets, counts, parents):
    """A list of AHF, whose IDs count from 1. A parent of 0 is none."""
    path = folder / "run.z0.000.AHF_halos"
    columns = 1 + np.arange(len(counts)), parents, counts, MIDDLE + np.outer(offsets, ALONG_X)
    titles = "ID(1)\thostHalo(2)\tnpart(3)\tXc(4)\tYc(5)\tZc(6)"
    np.savetxt(path, np.column_stack(columns), "%g", header=titles, comments="#")
    return path


def evolved_box(*parts):
    cosmology = FlatLambdaCDM(H0=100, Om0=0.3)  # so that the list's kpc/h are kpc
    return replace(box_of(*parts), scale_factor=1.0, cosmology=cosmology)


@pytest.mark.parametrize("parent", [1, 0])
@pytest.mark.parametrize("seed", range(3))
def test_two_listed_peaks_in_one_core_are_one_halo(tmp_path, seed, parent):
    rng, core = np.random.default_rng(seed), Halo(30, MASS, 6, 15)
    cores = [core.draw(rng, 3) + offset * ALONG_X for offset in (-15, 15)]
    snapshot = evolved_box(Halo(1500, MASS, 60, 240).draw(rng, 3), *cores)
    catalogue = listed(tmp_path, [-15, 15], [1530, 30], [0, parent])
    both = analyzed(snapshot, clumps=catalogue, **QUICK)
    alone = analyzed(snapshot, clumps=catalogue, group=1, fit_halo=True, **QUICK)
    (row,) = both.clumps
    assert row["id"] == 1 or not parent
    assert row["rate"] == pytest.approx(alone.summary["completed"]["rate"]["host"], rel=0.1)
    assert both.rate.value.value == pytest.approx(alone.rate.value.value, rel=0.1)
    assert f"(ID {3 - row['id']}) lie" in " ".join(both.summary["warnings"])


@pytest.mark.parametrize("parent", [1, 0])
def test_a_listed_satellite_has_only_its_own_mass(tmp_path, parent):
    rng, satellite = np.random.default_rng(0), Halo(200, MASS, 5, 30)
    parts = Halo(3000, MASS, 40, 300).draw(rng), satellite.draw(rng) + 120 * ALONG_X
    catalogue = listed(tmp_path, [0, 120], [3000, 200], [0, parent])
    _, row = np.sort(analyzed(evolved_box(*parts), clumps=catalogue, **QUICK).clumps, order="id")
    assert row["radius"] < 120
    assert row["mass"] == pytest.approx(200 * MASS, rel=0.3)


def test_a_listed_subhalo_gives_way_to_a_parent_with_a_fainter_centre(tmp_path):
    rng = np.random.default_rng(0)
    parts = Halo(2000, MASS, 80, 260).draw(rng), Halo(300, MASS, 5, 30).draw(rng) + 80 * ALONG_X
    catalogue = listed(tmp_path, [0, 80], [2000, 300], [0, 1])
    rows = np.sort(analyzed(evolved_box(*parts), clumps=catalogue, **QUICK).clumps, order="id")
    assert rows["radius"][1] < 80 < 200 < rows["radius"][0]


def test_a_merging_core_counts_once(beside_public_data):
    snapshot, groups = (
        beside_public_data(f"haloes/box64_z1/{x}_000") for x in ("snapdir", "groups")
    )
    alone, among = (
        analyzed(snapshot, clumps=groups, group=3, **QUICK | way).summary["completed"]["rate"]
        for way in ({"fit_halo": True}, {"radius": "r200"})
    )
    assert among["total"] == pytest.approx(alone["total"], rel=0.1)
