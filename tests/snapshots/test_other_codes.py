"""RAMSES, NEMO, and formats that are known but not read."""

import gzip

import numpy as np
import pytest
from support.commands import error_of
from support.files import RAMSES_SIZES, assert_holds, random_family, write_nemo, write_ramses
from support.peers import assert_pynbody_agrees

from hpcrate import HpcrateError, HpcrateWarning, read_snapshot
from hpcrate.base.units import G

TYPES = {1: random_family(40, 0), 4: random_family(15, 1)}
pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("families", "descriptor"), [(True, True), (True, False), (False, False)])
def test_ramses_tells_dark_matter_from_stars(tmp_path, families, descriptor, order):
    path = write_ramses(tmp_path / "output_00001", TYPES, 3, families, descriptor, order)
    assert_holds(read_snapshot(path), TYPES[1], **RAMSES_SIZES)
    assert_holds(read_snapshot(path, types=[4]), TYPES[4], **RAMSES_SIZES)
    assert read_snapshot(path).period == pytest.approx([50000] * 3)


@pytest.mark.parametrize(("family", "particle_type"), [("dm", 1), ("star", 4)])
def test_pynbody_reads_the_same_from_ramses(tmp_path, family, particle_type):
    path = write_ramses(tmp_path / "output_00001", TYPES)
    assert_pynbody_agrees(path, read_snapshot(path, types=[particle_type]), family)


def test_any_path_into_a_ramses_output_reads_it_all(tmp_path):
    folder = write_ramses(tmp_path / "output_00001", TYPES, pieces=60)  # some of them empty
    (folder / "group_00002").mkdir()
    (folder / "part_00001.out00002").rename(folder / "group_00002/part_00001.out00002")
    names = ("info_00001.txt", "part_00001.out00003", "part_file_descriptor.txt")
    for path in (tmp_path, *(folder / name for name in names)):
        assert_holds(read_snapshot(path), TYPES[1], **RAMSES_SIZES)


def test_an_isolated_ramses_run_is_open(tmp_path):
    path = write_ramses(tmp_path / "output_00001", TYPES, aexp=1.0, H0=1.0, time=2.0)
    assert read_snapshot(path).period is None


@pytest.mark.parametrize(
    ("lost", "cause"), [("part_00001.out00002", "out00002 is missing"), ("info_00001.txt", "info")]
)
def test_a_ramses_output_must_be_whole(tmp_path, lost, cause):
    folder = write_ramses(tmp_path / "output_00001", TYPES)
    (folder / lost).unlink()
    with pytest.raises(HpcrateError, match=cause):
        read_snapshot(folder / "part_00001.out00001")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("floats", "phase_space"), [("f8", True), ("f4", False)])
def test_nemo_with_g_of_one(tmp_path, order, floats, phase_space):
    path = write_nemo(tmp_path / "s", TYPES, order=order, floats=floats, phase_space=phase_space)
    found = read_snapshot(path, length_unit=2, mass_unit=1e9)
    assert_holds(found, TYPES[1], length=2, mass=1e9, speed=np.sqrt(G * 1e9 / 2))


def test_nemo_gives_its_last_time_with_the_first_masses(tmp_path):
    later = random_family(40, 5)
    path = write_nemo(tmp_path / "s", TYPES, {1: later})
    path.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.warns(HpcrateWarning, match="2 snapshots. The last, at time 1,"):
        found = read_snapshot(path)
    assert_holds(found, later | {"Masses": TYPES[1]["Masses"]})


ROWS = "1 2 3 4 5\n" * 20


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("#ASDF 1.0.0\n" + ROWS, "ASDF format"),
        ("HACC01L\0", "GenericIO format"),
        ("PAR1" + ROWS, "Parquet format"),
        ("InitialCycleNumber = 3\n" + ROWS, "Enzo format"),
        ("#ID DescID X Y Z\n" + ROWS, "Rockstar catalogue"),
        ("#ID(1)\thostHalo(2) x y z\n" + ROWS, "AHF catalogue"),
        ("ncpu = 20\n" + ROWS, "RAMSES info file"),
    ],
)
def test_another_formats_file_is_named_and_is_no_table(in_tmp, capsys, content, name):
    (in_tmp / "file").write_text(content)
    assert name in error_of(capsys, "run", "file")
