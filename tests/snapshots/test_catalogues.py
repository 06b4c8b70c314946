"""One list of clumps, in each catalogue's own units and traps."""

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.table import QTable
from support.commands import error_of
from support.files import KPC, MSUN, write_hdf5
from support.haloes import Halo, clump, with_clumps

import hpcrate

pytestmark = [
    pytest.mark.usefixtures("in_tmp"),
    pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning"),
]
A, H, BOX = 0.5, 0.7, 1000.0  # the box is physical
COMOVING = H / A  # kpc/h in a physical kpc
OBJECTS = [Halo(6000), clump(600), clump(300)]
POINTS, CENTERS = with_clumps(OBJECTS[0], OBJECTS[1:], np.random.default_rng(0))
POINTS, CENTERS = POINTS + 500, np.vstack([np.zeros(3), CENTERS]) + 500
COUNTS, VMAX, RMAX = np.transpose([(own.count, own.vmax, own.rmax) for own in OBJECTS])
IDS = [2**63 + 5, 7, 0]


def snapshot():
    header = {"UnitLength_in_cm": KPC, "UnitMass_in_g": MSUN, "HubbleParam": H, "Omega0": 0.3}
    header |= {"Time": A, "Redshift": 1.0, "BoxSize": BOX * COMOVING, "MassTable": [0, 5e6 * H]}
    return write_hdf5("s.hdf5", {1: {"Coordinates": POINTS * COMOVING}}, header)


def write_rows(name, titles, rows):
    with open(name, "w") as file:  # noqa: PTH123
        file.write(titles + "".join("\n" + " ".join(map(str, row)) for row in rows) + "\n")
    return name


def subfind(total, radius_unit):
    """In two pieces, of which the second has no group."""
    for piece, rows in enumerate((slice(2), slice(2, 3))):
        with h5py.File(f"fof_subhalo_tab_000.{piece}.hdf5", "w") as file:
            file.create_group("Header").attrs.update(
                {total: 3, "NumFiles": 2, "Redshift": 1.0, "BoxSize": BOX * COMOVING}
            )
            file["Subhalo/SubhaloPos"] = CENTERS[rows] * COMOVING
            file["Subhalo/SubhaloLen"], file["Subhalo/SubhaloVmax"] = COUNTS[rows], VMAX[rows]
            file["Subhalo/SubhaloVmaxRad"] = RMAX[rows] * radius_unit
            if piece == 0:
                file["Group/GroupPos"] = CENTERS[:1] * COMOVING
    return "fof_subhalo_tab_000"


def rockstar(radius_title, radii, centers=CENTERS):
    titles = f"#ID DescID Vmax {radius_title} Np X Y Z\n#a = 0.500000\n"
    titles += f"#Om = 0.300000; Ol = 0.700000; h = {H}\n#Box size: {BOX * COMOVING / 1000} Mpc/h"
    columns = IDS, [-1] * 3, VMAX, radii * COMOVING, COUNTS, *(centers * COMOVING / 1000).T
    return write_rows("out_1.list", titles, zip(*columns, strict=True))


def ahf():
    titles = "#ID(1)\thostHalo(2)\tnpart(3)\tXc(4)\tYc(5)\tZc(6)\tRmax(7)\tVmax(8)"
    columns = IDS, [0] * 3, COUNTS, *(CENTERS * COMOVING).T, RMAX * COMOVING, VMAX
    return write_rows("run.z1.000.AHF_halos", titles, zip(*columns, strict=True))


def own_text():
    titles = "# my clumps\n# x [Mpc] y [Mpc] z [Mpc] Vmax [km/s] r_max [pc]"
    return write_rows("mine.txt", titles, zip(*CENTERS.T / 1000, VMAX, 1000 * RMAX, strict=True))


def own_table(name):
    columns = dict(zip("xyz", CENTERS.T / 1000 * units.Mpc, strict=True))
    QTable(columns | {"vmax": VMAX * units.km / units.s, "rmax": RMAX * units.kpc}).write(name)
    return name


# How to write it, and the objects' IDs.
CATALOGUES = {
    "Gadget-4": (lambda: subfind("Nsubhalos_Total", H), [0, 1, 2]),
    "AREPO": (lambda: subfind("Nsubgroups_Total", COMOVING), [0, 1, 2]),
    "Rockstar": (lambda: rockstar("rvmax", RMAX), IDS),
    "Rockstar without rvmax": (lambda: rockstar("Rs", RMAX / 2.163), IDS),
    "AHF": (ahf, IDS),
    "text": (own_text, [0, 1, 2]),
    "ECSV": (lambda: own_table("mine.ecsv"), [0, 1, 2]),
    "FITS": (lambda: own_table("mine.fits"), [0, 1, 2]),
}


def run(catalogue, output="out", **options):
    return hpcrate.run(snapshot(), output, clumps=catalogue, no_maps=True, no_check=True, **options)


@pytest.mark.parametrize("name", CATALOGUES)
def test_the_same_objects_in_every_format(name):
    write, ids = CATALOGUES[name]
    result = run(write(), group=ids[0], fit_halo=True, radius=300)
    assert result.summary["center"] == pytest.approx(CENTERS[0])
    found = np.sort(result.clumps, order="vmax")[::-1]
    assert found["id"].tolist() == ids[1:]
    np.testing.assert_allclose(np.transpose([found[axis] for axis in "xyz"]), CENTERS[1:])
    np.testing.assert_allclose([found["vmax"], found["rmax"]], [VMAX[1:], RMAX[1:]], rtol=1e-6)
    # All but the outskirts, with a few percent of the rate, is then the true profile.
    np.testing.assert_allclose(found["rate"], [own.rate for own in OBJECTS[1:]], rtol=0.05)


def test_a_runs_own_list_is_a_catalogue():
    first = run("auto", "first").clumps
    assert sorted(run("first/clumps.csv").clumps["id"]) == sorted(first["id"]) == [0, 1, 2]


def test_an_object_that_is_listed_twice_counts_once():
    result = run(write_rows("twice.txt", "x y z", [*CENTERS, CENTERS[1] + 0.1]), group=0)
    assert sorted(result.clumps["id"]) == [0, 1, 2]
    warnings = " ".join(result.summary["warnings"])
    assert "1 of the catalogue's objects share" in warnings
    assert "the totals are of the whole snapshot" in warnings


def test_a_catalogue_that_does_not_fit_is_refused(capsys):
    def refusal(catalogue, *words):
        return error_of(capsys, "run", snapshot(), "--clumps", catalogue, "--no-maps", *words)

    assert "sit on a peak" in refusal(rockstar("rvmax", RMAX, CENTERS + np.array([45, 0, 0])))
    assert "check their units" in refusal(rockstar("rvmax", RMAX / 1000))
    assert "no object of ID 3" in refusal(ahf(), "--group", 3)
    assert "no --group 1" in refusal(subfind("Nsubhalos_Total", H), "--group", 1)
    assert "no --group 9" in refusal("auto", "--group", 9)
    assert "no SUBFIND catalogue" in refusal(snapshot())
    assert "columns x, y" in refusal(write_rows("other.txt", "a b c", [(1, 2, 3)]))
    assert "short or damaged row" in refusal(write_rows("cut.list", "#ID DescID X Y Z", [(1, 2)]))
    assert '"Mpc/h"' in refusal(write_rows("h.txt", "x[Mpc/h] y z", [(1, 2, 3)]))
