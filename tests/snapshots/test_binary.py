"""Gadget binary and Tipsy."""

import struct

import numpy as np
import pytest
from support.commands import error_of, succeed
from support.files import (
    MSUN,
    assert_holds,
    gadget_header,
    random_family,
    write_gadget,
    write_tipsy,
)
from support.peers import assert_pynbody_agrees

from hpcrate import HpcrateError, HpcrateWarning, read_snapshot
from hpcrate.snapshots import open_reader

GAS, DARK, STARS = (random_family(count, count) for count in (11, 40, 7))
TYPES = {0: GAS, 1: DARK, 4: STARS}
MASS_UNIT = 1.989e43 / MSUN

pytestmark = pytest.mark.filterwarnings("ignore:The file gives no units")


@pytest.mark.parametrize("form", [1, 2])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("floats", "ids"), [("f4", "u4"), ("f4", "u8"), ("f8", "u4")])
def test_gadget_layouts(tmp_path, form, order, floats, ids):
    table, cosmology = (3, 0, 0, 0, 0, 0), {"a": 0.25, "h": 0.7, "box": 10.0}
    path = write_gadget(tmp_path / "s", TYPES, table, order, floats, ids, form, **cosmology)
    with pytest.warns(HpcrateWarning, match="assumed"):
        snapshot = read_snapshot(path)
    assert_holds(snapshot, DARK, 0.25 / 0.7, MASS_UNIT / 0.7, 0.5)
    assert_holds(read_snapshot(path, types=4), STARS, 0.25 / 0.7, MASS_UNIT / 0.7, 0.5)
    np.testing.assert_allclose(read_snapshot(path, types=0).masses, 3 * MASS_UNIT / 0.7)
    np.testing.assert_allclose(snapshot.period, 2.5 / 0.7, rtol=1e-6)


@pytest.mark.parametrize(("form", "order", "floats"), [(1, "<", "f8"), (2, ">", "f4")])
def test_pynbody_reads_the_same_gadget_file(tmp_path, form, order, floats):
    options = {"order": order, "floats": floats, "form": form, "a": 0.25, "h": 0.7, "box": 10.0}
    path = write_gadget(tmp_path / "s", {1: DARK}, **options)
    assert_pynbody_agrees(path, read_snapshot(path, length_unit=250 / 0.7))  # it assumes Mpc/h


def test_the_header_of_gadget_4(tmp_path):
    raw = struct.pack("<4q2d3di4x2q", 0, 40, 0, 40, 0, 0, 0.5, 1, 10, 1, 0, 0)
    with pytest.warns(HpcrateWarning, match="has no h"):
        snapshot = read_snapshot(write_gadget(tmp_path / "s", {1: DARK}, raw=raw))
    assert_holds(snapshot, DARK, 0.5, MASS_UNIT, 0.5**0.5)


def test_gadget_in_pieces(tmp_path):
    header = {"totals": [11, 40, 0, 0, 0, 0], "files": 3}
    write_gadget(tmp_path / "s.0", {0: GAS}, **header)
    for number, rows in ((1, slice(0, 15)), (2, slice(15, 40))):
        write_gadget(tmp_path / f"s.{number}", {1: {n: v[rows] for n, v in DARK.items()}}, **header)
    for name in ("", "s", "s.2"):
        assert_holds(read_snapshot(tmp_path / name), DARK, mass=MASS_UNIT)
    write_gadget(tmp_path / "s.0", {0: GAS}, a=0.5, **header)
    with pytest.raises(HpcrateError, match="differ in Time"):
        read_snapshot(tmp_path / "s")
    (tmp_path / "s.1").unlink()
    with pytest.raises(HpcrateError, match=r"s\.1 is missing"):
        read_snapshot(tmp_path / "s")


@pytest.mark.parametrize("overflow", [lambda size: size % 2**32, lambda size: 2**31 - 1])
def test_blocks_beyond_4_gib(tmp_path, capsys, overflow):
    count = 400_000_000
    with (tmp_path / "s").open("wb") as file:  # sparse: it takes no room
        marker = struct.pack("<I", 256)
        file.write(marker + gadget_header([0, count, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]) + marker)
        for width in (12, 12, 4):
            marker = struct.pack("<I", overflow(width * count) if width > 4 else 4 * count)
            file.write(marker)
            file.seek(width * count - 12, 1)
            file.write(np.array([1, 2, 3], "<f4").tobytes() + marker)
    succeed("info", tmp_path / "s")
    assert "400,000,000 particles" in capsys.readouterr().out
    (last,) = open_reader(tmp_path / "s").read("velocities", 1, slice(count - 1, count))
    np.testing.assert_array_equal(last, [[1, 2, 3]])


def test_a_gadget_header_that_claims_more_is_refused(tmp_path):
    raw = gadget_header([0, 4_000_000_000, 0, 0, 0, 0], [0] * 6)
    with pytest.raises(HpcrateError, match="4,000,000,000 particles"):
        read_snapshot(write_gadget(tmp_path / "s", {1: DARK}, raw=raw))


def test_float32_does_not_overflow_in_physical_units(tmp_path):
    path = write_gadget(tmp_path / "s", {1: DARK})
    assert_holds(read_snapshot(path, length_unit=1e40, mass_unit=1e45), DARK, 1e40, 1e45)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("padded", [True, False])
@pytest.mark.parametrize("precisions", [("f4", "f4"), ("f8", "f4"), ("f8", "f8")])
def test_tipsy_layouts(tmp_path, order, padded, precisions):
    path = write_tipsy(tmp_path / "s", TYPES, order, padded, *precisions)
    for number, family in TYPES.items():
        assert_holds(read_snapshot(path, types=number), family)


PARAM = "achOutName = run\ndKpcUnit = 5.0d3 # box\r\n#dMsolUnit = 1\ndMsolUnit=2e12\nbComove = 1\n"


def test_tipsy_units_come_from_the_param_file_of_its_run(tmp_path):
    path = write_tipsy(tmp_path / "run.00010", TYPES, time=0.5)
    (tmp_path / "mine.param").write_text(PARAM + "bPeriodic = 1\ndPeriod = 10\ndzPeriod = 20\n")
    (tmp_path / "other.param").write_text("dKpcUnit = 1\ndMsolUnit = 1\n")
    snapshot = read_snapshot(path)
    assert_holds(snapshot, DARK, 2500, 2e12, 0.5 * np.sqrt(4.30092e-6 * 2e12 / 5e3), rtol=1e-5)
    np.testing.assert_allclose(snapshot.period, [25_000, 25_000, 50_000])


def test_pynbody_reads_the_same_tipsy_file(tmp_path):
    path = write_tipsy(tmp_path / "run.00010", TYPES, time=0.5)
    cosmology = "dOmega0 = 0.3\ndLambda = 0.7\ndHubble0 = 2.9\ndPeriod = 10\n"
    (tmp_path / "run.param").write_text(
        PARAM.replace("5.0d3", "5e3").replace("=2", " = 2") + cosmology
    )
    assert_pynbody_agrees(path, read_snapshot(path))


def test_a_doubtful_param_file_warns(tmp_path):
    path = write_tipsy(tmp_path / "s", TYPES)
    for name, message in (("a", "does not name this snapshot"), ("b", "None of the 2")):
        (tmp_path / f"{name}.param").write_text(PARAM)
        with pytest.warns(HpcrateWarning, match=message):
            read_snapshot(path)


def test_columns_are_for_tables(tmp_path, capsys):
    path = write_tipsy(tmp_path / "s", TYPES)
    assert "for tables" in error_of(capsys, "info", path, "--columns", "x,y,z")
