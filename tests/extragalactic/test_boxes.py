"""Boxes in place of a band of the halo model."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from support.commands import succeed
from support.files import PHYSICAL, write_hdf5
from support.haloes import Halo

from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.extragalactic.boxes import BoxHaloes, read_boxes
from hpcrate.extragalactic.clumping import ClumpingByMass, join
from hpcrate.files.text import write_csv

UNIVERSE, SCALE_FACTOR, SIDE, SMOOTH = FlatLambdaCDM(H0=68, Om0=0.31), 0.5, 4000.0, 6000
COUNTS = [60, 100, *range(300, 900, 50)]  # Two of the haloes are below the cut.
CRITICAL = UNIVERSE.critical_density(1).to_value("Msun / kpc3")
MEAN = UNIVERSE.Om(1) * CRITICAL
PARTICLE_MASS = MEAN * SIDE**3 / (SMOOTH + sum(COUNTS))


def nfw(count):
    r200 = np.cbrt(count * PARTICLE_MASS / (800 / 3 * np.pi * CRITICAL))
    return Halo(count, PARTICLE_MASS, r200 / 5, r200)


def run_box(folder, *options, shares=None):
    """Each particle type has the same positions, and its share of their mass."""
    rng = np.random.default_rng(1)
    centers = SIDE * (np.argwhere(np.ones((3, 3, 2))) + 0.5) / [3, 3, 2]
    haloes = [nfw(count).draw(rng) + at for count, at in zip(COUNTS, centers, strict=False)]
    positions = np.concatenate([*haloes, SIDE * rng.random((SMOOTH, 3))])
    masses, comoving = np.full(len(positions), PARTICLE_MASS * 0.68), 0.68 / SCALE_FACTOR
    types = {
        number: {"Coordinates": comoving * positions, "Masses": share * masses}
        for number, share in (shares or {1: 1}).items()
    }
    header = {"Time": SCALE_FACTOR, "Redshift": 1.0, "BoxSize": comoving * SIDE}
    header |= {"HubbleParam": 0.68, "Omega0": 0.31, "OmegaLambda": 0.69}
    snapshot = write_hdf5(folder / "box.hdf5", types, PHYSICAL | header)
    quick = "--no-maps", "--no-check", "--softening", 0.01
    succeed("run", snapshot, *quick, *options, "-o", folder / "result")
    return folder / "result"


def read(*folders, minimum_mass=1e-6):
    reporter = Reporter()
    return *read_boxes(folders, minimum_mass, reporter), " ".join(reporter.warnings)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run_box(tmp_path_factory.mktemp("box"), "--clumps", "auto")


def edited(result, folder, key, value):
    copy = shutil.copytree(result, folder / "edited")
    summary = place = json.loads((copy / "summary.json").read_text())
    *steps, last = key.split(".")
    for step in steps:
        place = place[step]
    if value is ...:
        del place[last]
    else:
        place[last] = value
    (copy / "summary.json").write_text(json.dumps(summary))
    return copy


def read_rows(folder):
    with (folder / "clumps.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("shares", [{1: 1}, {0: 0.16, 1: 0.84}])
def test_a_box_gives_the_clumping_of_its_planted_haloes(tmp_path, shares):
    """The true rates replace the fitted ones, whose errors would hide a wrong factor."""
    folder = run_box(tmp_path, "--clumps", "auto", shares=shares)
    rows = sorted(read_rows(folder), key=lambda row: float(row["m200"]))
    for row, count in zip(rows, COUNTS, strict=True):
        row["rate"] = nfw(count).rate * shares[1] ** 2
    write_csv(folder / "clumps.csv", rows)
    box, warnings = read(folder)
    assert (box.redshift, box.haloes, "gas or stars" in warnings) == (1, 12, 0 in shares)
    band = np.array([box.lightest, box.heaviest]) / PARTICLE_MASS
    assert band == pytest.approx([200, COUNTS[-1]], rel=0.02)
    truth = sum(nfw(count).rate for count in COUNTS[2:]) / (MEAN**2 * SIDE**3)
    assert box.clumping == pytest.approx(truth, rel=1e-4)


def test_only_the_own_rates_of_field_haloes_count(result, tmp_path):
    box, _ = read(result)
    copy = shutil.copytree(result, tmp_path / "copy")
    rows = [row | {"subhalo_rate": 1e30, "unresolved_rate": 1e30} for row in read_rows(copy)]
    rows[0]["parent"] = 3
    write_csv(copy / "clumps.csv", rows)
    brightest = float(rows[0]["rate"]) / (MEAN**2 * SIDE**3)
    assert read(copy)[0].clumping == pytest.approx(box.clumping - brightest, rel=1e-4)
    write_csv(copy / "clumps.csv", rows[:-1])
    with pytest.raises(HpcrateError, match="where its run listed"):
        read(copy)


@pytest.mark.parametrize(
    ("options", "shares", "cause"),
    [
        ("--as-simulated", None, "lists no haloes"),
        ("--clumps auto --no-periodic", None, "not of a periodic box"),
        ("--clumps auto --radius 1500", None, "a part of its box"),
        ("--clumps auto", {1: 0.5}, "0.5 times the mean density"),
        ("--clumps auto --types 1", {1: 0.1, 2: 0.9}, "zoom"),
    ],
)
def test_a_run_that_is_no_whole_box_is_refused(tmp_path, options, shares, cause):
    with pytest.raises(HpcrateError, match=cause):
        read(run_box(tmp_path, *options.split(), shares=shares))


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("host", {"m200": 1e12}, "one halo"),
        ("box", ..., "earlier release"),
        ("box", None, "not of a cosmological run"),
        ("box.is_thinned", True, "random sample"),
        ("snapshot.scale_factor", 0.1, "z = 9"),
        ("snapshot.mass", "much", "not the summary of a run"),
    ],
)
def test_a_summary_that_cannot_serve_is_refused(result, tmp_path, key, value, cause):
    with pytest.raises(HpcrateError, match=cause):
        read(edited(result, tmp_path, key, value))


def test_twins_and_few_haloes_are_refused(result):
    with pytest.raises(HpcrateError, match="both at z = 1"):
        read(result, result)
    with pytest.raises(HpcrateError, match="too few"):
        read(result, minimum_mass=700 * PARTICLE_MASS)


def test_a_band_keeps_its_ratio_to_the_model_between_the_boxes():
    """In this model each decade of mass gives ζ = 10, and all six give 60."""
    decades = np.arange(7.0)
    model = ClumpingByMass(np.arange(5.0), 10**decades, np.tile(10 * decades, (5, 1)))
    late = BoxHaloes(Path(), 1, 1e3, 1e5, 99, 60, 0, 0)
    early = replace(late, redshift=3, heaviest=1e4, clumping=5)
    clumping = join(model, [late, early], 0)
    assert clumping.ratios == pytest.approx([3, 0.5])
    assert clumping.simulated == pytest.approx([0, 60, 32.5, 5, 0])
    assert clumping.total == pytest.approx([100, 100, 77.5, 55, 55])
