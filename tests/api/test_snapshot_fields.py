"""A Snapshot's epoch, cosmology and softening are fields, which reach the science."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.cosmology import FlatLambdaCDM, Planck18

import hpcrate
from hpcrate import HpcrateError, Snapshot
from hpcrate.api.sources import _check_shares, particles_in_memory
from hpcrate.parallel.world import join
from hpcrate.snapshots.facts import facts_of
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source

POSITIONS = np.random.default_rng(0).uniform(-50, 50, (200, 3))
PHYSICAL = {"length_unit": "2 kpc", "mass_unit": "1e10 Msun", "softening": 5}
pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")


def write(path, **header):
    with h5py.File(path, "w") as file:
        counts = [0, len(POSITIONS), 0, 0, 0, 0]
        file.create_group("Header").attrs.update(
            NumPart_ThisFile=counts, NumPart_Total=counts, MassTable=[0, 1.0, 0, 0, 0, 0], **header
        )
        file["PartType1/Coordinates"] = file["PartType1/Velocities"] = POSITIONS
    return path


@pytest.fixture
def path(tmp_path):
    cosmology = {"HubbleParam": 0.6777, "Omega0": 0.3, "OmegaLambda": 0.7}
    return write(tmp_path / "box.hdf5", Time=0.5, Redshift=1.0, BoxSize=100.0, **cosmology)


@pytest.fixture
def box(path):
    return hpcrate.read_snapshot(path, **PHYSICAL)


def source_of(snapshot, **options):
    with join(None) as world:
        return Source.choose(
            particles_in_memory(world, snapshot, None), ReadSettings.parse(options)
        )


def science_of(snapshot):
    facts = facts_of(source_of(snapshot))
    return facts.scale_factor, facts.is_cosmological, facts.softening, facts.critical_density


def test_reading_fills_the_fields(box):
    assert (box.scale_factor, box.softening) == (0.5, 5)
    assert isinstance(box.cosmology, FlatLambdaCDM)
    assert (box.cosmology.h, box.cosmology.Om0) == pytest.approx((0.6777, 0.3))


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda box: replace(box, velocities=None),
        lambda box: replace(box, positions=box.positions[:9], masses=1.0, velocities=None),
        lambda box: pickle.loads(pickle.dumps(box)),
        lambda box: pickle.loads(pickle.dumps(replace(box))),
        copy.copy,
        copy.deepcopy,
    ],
)
def test_a_duplicate_keeps_all_that_is_known_of_the_file(box, duplicate):
    before, after = source_of(box).header, source_of(duplicate(box)).header
    assert after.centered and after.is_cosmological and after.length_unit_on_disk == 2
    for name in ("scale_factor", "hubble", "cosmology", "softenings", "length_unit", "mass_unit"):
        assert getattr(after, name) == getattr(before, name)


def test_by_hand_is_as_from_the_file(box):
    mine = Snapshot(box.positions, box.masses, None, None, 0.5, 5, FlatLambdaCDM(67.77, 0.3))
    assert science_of(mine) == pytest.approx(science_of(box), rel=1e-14)


def test_a_replaced_field_takes_effect(box):
    changed = replace(box, scale_factor=0.25, softening=300 * units.pc, cosmology=Planck18)
    critical = Planck18.critical_density(3).to_value("Msun / kpc3")
    assert science_of(changed) == pytest.approx((0.25, True, 0.3, critical), rel=1e-9)
    cleared = replace(box, scale_factor=None, softening=None, cosmology=None)
    assert science_of(cleared) == science_of(Snapshot(POSITIONS, 1.0))
    assert science_of(cleared)[:3] == (1, False, None)


def test_a_file_without_units_stays_so_until_they_are_stated(tmp_path):
    bare = hpcrate.read_snapshot(write(tmp_path / "bare.hdf5"))
    assert (bare.scale_factor, bare.softening, bare.cosmology) == (None, None, None)
    assert not source_of(replace(bare, velocities=None)).has_units
    assert source_of(replace(bare, positions=POSITIONS * units.Mpc)).header.length_unit.value == 1e3


def test_softening_beside_positions_in_another_unit(box):
    positions = POSITIONS * units.Mpc
    assert science_of(Snapshot(positions, 1.0, softening=5 * units.kpc))[2] == pytest.approx(5)
    assert science_of(replace(box, positions=positions, period=None))[2] == pytest.approx(5)
    with pytest.raises(HpcrateError, match="softening has no unit"):
        source_of(Snapshot(positions, 1.0, softening=5))


def test_the_option_overrides_the_softening(box):
    assert source_of(box, softening=2).softening.value == 2


@pytest.mark.parametrize(
    ("name", "value"),
    [("scale_factor", x) for x in (0, -1, np.nan, np.inf, True, "a", 1j, [0.5], 1 * units.s)]
    + [("softening", x) for x in (0, -1, np.nan, np.inf, True, "a", [1, 2], 1 * units.s)]
    + [("cosmology", x) for x in ("Planck18", 0.7, {"h": 0.7}, FlatLambdaCDM)],
)
def test_a_bad_value_is_refused(box, name, value):
    with pytest.raises(HpcrateError, match=name):
        Snapshot(POSITIONS, 1.0, **{name: value})
    with pytest.raises(HpcrateError, match=name):
        replace(box, **{name: value})


@pytest.mark.parametrize(
    ("name", "value"), [("scale_factor", 0.4), ("softening", None), ("cosmology", Planck18)]
)
def test_ranks_must_agree(box, name, value):
    first = source_of(box).header
    _check_shares([first, source_of(replace(box)).header], [0, 1])
    with pytest.raises(HpcrateError, match=f"differ in their {name.replace('_', ' ')}"):
        _check_shares([first, source_of(replace(box, **{name: value})).header], [0, 1])


def test_the_repr_is_one_line(box):
    assert repr(Snapshot(POSITIONS, 1.0)) == "<Snapshot: 200 particles>"
    assert repr(box) == (
        "<Snapshot: 200 particles, with velocities, periodic, scale_factor=0.5, softening=5, "
        "h=0.6777, Om0=0.3>"
    )


def test_reading_does_not_import_astropys_cosmology(path):
    script = (
        "import hpcrate, sys; repr(hpcrate.read_snapshot(sys.argv[1]));"
        "assert 'astropy.cosmology' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True, capture_output=True)
