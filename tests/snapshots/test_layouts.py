"""Tables with types, types without masses, HDF5 of other layouts, and folders."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.table import Table
from support.commands import summary_of
from support.files import PHYSICAL, random_family, write_hdf5, write_tipsy
from support.spheres import AT_HALF, isothermal, read_facts

import hpcrate
from hpcrate import HpcrateError, read_snapshot
from hpcrate.snapshots import open_reader

pytestmark = [
    pytest.mark.usefixtures("in_tmp"),
    pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning"),
]
FAMILY = random_family(30, 0)
UNITS = {"length_unit": "kpc", "mass_unit": "Msun"}
WORDS = np.array(["gas", "DM", "disk", "bulge", "Stars"])


def typed_table(types):
    positions, masses = isothermal(len(types))
    return Table([types, masses, *positions.T], names=["type", "m", "x", "y", "z"])


def save(table, name):
    if name.endswith(".npy"):
        np.save(name, table.as_array())
    else:
        table.write(name)
    return name


@pytest.mark.parametrize("name", ["t.csv", "t.ecsv", "t.fits", "t.npy"])
@pytest.mark.parametrize("in_words", [False, True])
@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_a_tables_types_are_read_apart(name, in_words, order, monkeypatch):
    monkeypatch.setattr("hpcrate.snapshots.formats.tables.text_blocks.BLOCK_CHARACTERS", 4000)
    types = order(np.random.default_rng(0).choice([0, 1, 4], 200))
    table = typed_table(WORDS[types] if in_words else types)
    reader = open_reader(Path(save(table, name)))
    assert reader.header.counts == {t: np.sum(types == t) for t in (0, 1, 4)}
    for number in (0, 1, 4):
        for rows in (slice(0, 7), slice(7, 41), slice(41, reader.header.counts[number])):
            found = np.concatenate(list(reader.read("positions", number, rows)))
            np.testing.assert_array_equal(found[:, 0], table["x"][types == number][rows])
    for given in (name, table):
        facts = read_facts(given)
        assert facts.has_stars and facts.has_baryons


@pytest.mark.parametrize("name", ["t.ecsv", "t.fits", "t.npy"])
def test_columns_counts_every_component_of_a_long_vector(name):
    values = np.random.default_rng(0).random((30, 17))
    table = Table([values[:, :12], *values[:, 12:].T], names=["metals", *"abcde"])
    found = read_snapshot(save(table, name), columns="_," * 12 + "x,y,z", **UNITS)
    np.testing.assert_array_equal(found.positions, values[:, 12:15])


def test_a_typed_table_gives_the_answer_of_a_gadget_file():
    types = np.random.default_rng(0).choice([0, 1, 1, 4], 2000)
    table, (positions, masses) = typed_table(types), isothermal(2000)
    families = {
        t: {"Coordinates": positions[types == t], "Masses": masses[types == t]} for t in (0, 1, 4)
    }
    words = "--center", 0, 0, 0, "--radius", "r200", "--no-maps", "--no-check"
    right = summary_of(write_hdf5("s.hdf5", families), *words, output="a")
    units = "--length-unit", "kpc", "--mass-unit", "Msun"
    found = summary_of(save(table, "t.csv"), *words, *units, output="b", ranks=3)
    assert found["host"]["m200"] == pytest.approx(right["host"]["m200"])
    assert found["rate"]["particles"] == pytest.approx(right["rate"]["particles"])


@pytest.mark.parametrize("odd", [-1, 0.5, "host"])
def test_a_type_that_is_none_of_gadgets_is_refused_or_skipped(odd):
    name = save(typed_table(np.array([1, odd] * 20)), "t.csv")
    with pytest.raises(HpcrateError, match="use Gadget's numbers"):
        read_snapshot(name)
    with pytest.warns(hpcrate.HpcrateWarning, match="skips the column of particle types"):
        assert len(read_snapshot(name, columns="_,m,x,y,z", **UNITS).positions) == 40


@pytest.mark.parametrize(("number", "mass"), [(0, None), (0, 0.0), (4, np.nan), (2, None)])
def test_a_halo_is_not_weighed_without_one_of_its_types(number, mass):
    positions, masses = isothermal()
    other = {"Coordinates": positions[::2]} | ({} if mass is None else {"Masses": [mass] * 1000})
    families = {1: {"Coordinates": positions, "Masses": masses}, number: other}
    path = write_hdf5("s.hdf5", families, AT_HALF)
    for given in (path, read_snapshot(path)):
        with pytest.raises(HpcrateError, match=f"1,000 particles of type {number} are missing"):
            hpcrate.analyze(given, radius="r200", no_maps=True)
    summary = hpcrate.analyze(path, no_maps=True, no_check=True).summary
    assert summary["snapshot"]["particles"] == 2000


@pytest.mark.parametrize("header", [{}, {"NumPart_ThisFile": [0, 30], "NumFilesPerSnapshot": 1}])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("FOF/PartType1/Coordinates", np.ones(90)),
        ("DarkMatter/Positions", np.ones((30, 3))),
        ("PartType1/Position", np.ones((30, 3))),
        ("PartType1/Coordinates/x", np.ones(30)),
        ("PartType1/Coordinates", np.ones(90)),
        ("PartType1/Coordinates", np.ones((3, 30))),
        ("PartType1", np.ones(30, [("x", "f4"), ("y", "f4"), ("z", "f4")])),
    ],
)
def test_hdf5_of_another_layout_gets_the_advice_to_pass_its_arrays(header, name, values):
    with h5py.File("s.hdf5", "w") as file:
        file.create_group("Header").attrs.update(PHYSICAL | header)
        file[name] = values
    with pytest.raises(HpcrateError, match=r"hpcrate\.Snapshot\(positions") as refusal:
        read_snapshot("s.hdf5")
    assert not re.search("damaged|empty|incomplete|again", str(refusal.value))


def test_a_piece_of_gadget3s_subfind_is_named():
    header = {"NumFilesPerSnapshot": 8}
    with h5py.File(write_hdf5("subhalo_019.0.hdf5", {}, header, SUBFIND={}), "r+") as file:
        file["FOF/PartType1/Coordinates"] = np.ones(90)
    with pytest.raises(HpcrateError, match="Gadget-3 SUBFIND format"):
        read_snapshot("subhalo_019.0.hdf5")


@pytest.mark.parametrize("write", [write_hdf5, write_tipsy])
@pytest.mark.parametrize("beside", [None, "cpu.txt", "fof_subhalo_tab_000.hdf5"])
def test_a_folder_with_one_snapshot_in_a_subfolder_is_that_snapshot(in_tmp, write, beside):
    for name in ("snapdir_000", "groups_000", "results"):
        (in_tmp / name).mkdir()
    for name in filter(None, ("groups_000/fof_tab_000.0.hdf5", "results/cells.hdf5", beside)):
        (in_tmp / name).write_text("Step 1")
    path = in_tmp / "snapdir_000" / ("snap.hdf5" if write is write_hdf5 else "run.00100")
    write(path, {1: FAMILY})
    assert open_reader(in_tmp).header.files == [path]
