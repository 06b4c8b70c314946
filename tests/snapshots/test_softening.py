"""Each code's softening in force, and the checks of one that is given."""

from dataclasses import replace

import numpy as np
import pytest
from support.files import KPC, MSUN, PHYSICAL, random_family, write_hdf5, write_tipsy
from support.spheres import AT_HALF, read_facts, read_source

import hpcrate
from hpcrate import HpcrateError, Snapshot

FAMILY = random_family(99, 0)
pytestmark = pytest.mark.usefixtures("in_tmp")


@pytest.mark.parametrize(
    ("lines", "comoving"),
    [
        ("", 0.1),
        ("bPhysicalSoft = 1\ndSoftMax = 9", 0.4),
        ("bPhysicalSoft = 1\ndSoftMax = 3", 0.3),
        ("bPhysicalSoft = 1\nbSoftMaxMul = 0\ndSoftMax = 0.25", 0.25),
        ("bPhysicalSoft = 1\nbSoftMaxMul = 0\ndSoftMax = 3", 0.4),
        ("bPhysicalSoft = 1\ndSoftMax = 9\nbComove = 0", 0.4),  # which is 0.1, with no a
    ],
)
def test_tipsys_physical_softening(in_tmp, lines, comoving):
    (in_tmp / "s.param").write_text(f"dKpcUnit = 7\ndMsolUnit = 1\nbComove = 1\n{lines}\n")
    path = write_tipsy(in_tmp / "s", {1: FAMILY | {"rest": [0.1, 0]}}, time=0.25)
    assert read_facts(path).softening == pytest.approx(comoving * 0.25 * 7 / 1.4)


@pytest.mark.parametrize(
    ("name", "lines", "eps", "comoving"),
    [
        ("s.par", "", 0.1, 0.1),
        ("s.par", "bPhysicalSoft = True\ndSoftMax = 9", 0.1, 0.1),
        ("s.par", "bPhysicalSoft = True\ndSoftMax = 9\ndSoft = 0.1", 0, 0.4),
        ("s.param", "dSoft = 0.1\ndMaxPhysicalSoft = 0.0125", 0.1, 0.05),
    ],
)
def test_pkdgrav3_writes_the_softening_in_force(in_tmp, name, lines, eps, comoving):
    (in_tmp / name).write_text(f"dKpcUnit = 7\ndMsolUnit = 1\nbComove = 1\n{lines}\n")
    path = write_tipsy(in_tmp / "s", {1: FAMILY | {"rest": [eps, 0]}}, time=0.25)
    assert read_facts(path).softening == pytest.approx(comoving * 0.25 * 7 * 64 / 105)


@pytest.mark.parametrize("name", ["Softening_KernelRadius", "AGS-Softening"])
def test_gizmos_adaptive_softening_is_the_least_of_all_rows(name, monkeypatch):
    monkeypatch.setattr("hpcrate.snapshots.formats.gadget.datasets._ROWS_AT_ONCE", 10)
    header = {"Fixed_ForceSoftening_Keplerian_Kernel_Extent": [0.01] * 2, "Kernel_Function_ID": 3}
    family = FAMILY | {name: np.linspace(2, 0.28, 99)}
    path = write_hdf5("s.hdf5", {1: family}, PHYSICAL | header)
    assert read_facts(path).softening == pytest.approx(0.1)


def test_the_kernel_is_the_codes_unless_it_is_given():
    record = {"hpcrate_version": "0.1", "model": '{"softening": 0.1}'}
    own = write_hdf5("own.hdf5", {1: FAMILY}, Simulation=record)
    other = write_hdf5("other.hdf5", {1: FAMILY})
    for given in (own, hpcrate.read_snapshot(own)):
        assert read_facts(given).softening_kernel == "plummer"
        assert read_facts(given, softening_kernel="spline").softening_kernel == "spline"
    assert read_facts(other).softening_kernel == "spline"
    assert read_facts(other, softening_kernel="plummer").softening_kernel == "plummer"
    with pytest.raises(HpcrateError, match="plummer"):
        read_facts(other, softening_kernel="plumer")


@pytest.mark.parametrize(
    ("command", "kernel"),
    [
        ("mkplummer - 30000", "spline"),
        ("hackcode1 in out eps=0.05", "plummer"),
        ("gyrfalcON in out eps=0.05", "spline"),
        ("/opt/nemo/bin/gyrfalcON in out kernel=0", "plummer"),
    ],
)
def test_nemos_history_tells_the_kernel(in_tmp, public_data, command, kernel):
    text = command.encode() + b"\0"
    item = b"\x92\x0bc\0History\0" + np.array([len(text), 0], "<i4").tobytes() + text
    (in_tmp / "s").write_bytes(item + (public_data.parent / "cases/nemo_plummer.snp").read_bytes())
    assert read_facts("s").softening_kernel == kernel


def test_an_isolated_run_has_one_softening():
    gadget = {"ComovingIntegrationOn": 0, "SofteningHalo": 0.4, "SofteningHaloMaxPhys": 0.1}
    assert read_facts(write_hdf5("g.hdf5", {1: FAMILY}, Parameters=gadget)).softening == 0.4
    name = "{} DM softening length (Plummer equivalent) [internal units]"
    swift = {
        "Units": {"Unit length in cgs (U_L)": [KPC], "Unit mass in cgs (U_M)": [MSUN]},
        "GravityScheme": {name.format("Comoving"): 0.1, name.format("Maximal physical"): 0.4},
    }
    assert read_facts(write_hdf5("s.hdf5", {1: FAMILY}, {}, **swift)).softening == 0.4


def _spline(power, *terms):
    return lambda u: sum(weight * np.maximum(knot - u, 0) ** power for weight, knot in terms)


KERNELS = {
    1: _spline(1, (1, 1)),
    2: _spline(2, (1, 1)),
    3: _spline(3, (1, 1), (-4, 1 / 2)),
    4: _spline(4, (1, 1), (-5, 3 / 5), (10, 1 / 5)),
    5: _spline(5, (1, 1), (-6, 2 / 3), (15, 1 / 3)),
    6: lambda u: (1 - u) ** 4 * (1 + 4 * u),
    7: lambda u: (1 - u) ** 6 * (1 + 6 * u + 35 / 3 * u**2),
    8: lambda u: np.where(u < 0.2, 1 - u**2 / 0.2, (1 - u) ** 2 / 0.8),
    9: lambda u: (1 - u) ** 8 * (1 + 8 * u + 25 * u**2 + 32 * u**3),
}


@pytest.mark.parametrize("kernel", KERNELS)
def test_gizmos_softening_has_the_central_potential_of_its_kernel(kernel):
    header = {"Fixed_ForceSoftening_Keplerian_Kernel_Extent": [9, 1], "Kernel_Function_ID": kernel}
    u = (np.arange(2000) + 0.5) / 2000
    expected = (KERNELS[kernel](u) @ u**2) / (KERNELS[kernel](u) @ u)
    path = write_hdf5("s.hdf5", {1: FAMILY}, PHYSICAL | header)
    assert read_facts(path).softening == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (0.28, "2.8 to 3"),
        (0.2, "a comoving length."),
        (0.14, "comoving length in kpc/h"),
        (0.07, "be a length in kpc/h"),
        (0.5, "5 times the file's"),
        (0.105, None),
    ],
)
def test_a_softening_unlike_the_files_is_doubted(given, words):
    path = write_hdf5("s.hdf5", {1: FAMILY}, AT_HALF | {"SofteningHalo": 0.14})  # 0.1 kpc
    read = hpcrate.read_snapshot(path)
    for source in (
        read_source(path, softening=given),
        read_source(read, softening=given),
        read_source(replace(read, softening=given)),
    ):
        assert source.softening.value == pytest.approx(given)
        assert [words in warning for warning in source.warnings] == ([True] if words else [])


@pytest.mark.parametrize("softening", [1e20, 11, 1e-20])
def test_an_absurd_softening_is_refused_unless_it_is_the_files(softening):
    path = write_hdf5("s.hdf5", {1: FAMILY}, PHYSICAL | {"SofteningHalo": softening})
    with pytest.raises(HpcrateError, match="does not suit particles that span"):
        read_source(path, softening=softening)
    with pytest.raises(HpcrateError, match="does not suit particles that span"):
        hpcrate.analyze(Snapshot(FAMILY["Coordinates"], 1.0, softening=softening))
    source = read_source(path)
    assert source.softening is None and "is ignored" in source.warnings[0]
