"""Text, CSV and .npy."""

import gzip
import re

import numpy as np
import pytest
from support.commands import succeed
from support.files import assert_holds, random_family

from hpcrate import HpcrateError, HpcrateWarning, read_snapshot
from hpcrate.cli import console
from hpcrate.files.opening import open_text
from hpcrate.snapshots import open_reader
from hpcrate.snapshots.formats.tables import text_blocks

DARK = random_family(300, 0)
TABLE = np.column_stack([DARK["Masses"], DARK["Coordinates"], DARK["Velocities"]])
NAMES = "m,x,y,z,vx,vy,vz"
ROWS = "".join(",".join(f"{value:.9e}" for value in row) + "\n" for row in TABLE)
CSV = f"{NAMES}\n{ROWS}"
QUOTED = "".join('"' + line.replace(",", '";"') + '"\n' for line in CSV.splitlines())

STYLES = {
    "plain": CSV,
    "no last line end": CSV.rstrip(),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "spaces": CSV.replace(",", "   "),
    "comma and space": CSV.replace(",", ", "),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "trailing separator": CSV.replace("\n", ",\n"),
    "semicolons": "sep=;\n" + CSV.replace(",", ";"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CSV.replace(",", " ").replace(".", ","),
    "quoted decimal commas": QUOTED.replace(".", ",").replace(";", ","),
    "Fortran": NAMES + "\n" + ROWS.replace("e", "D"),
    "typeset minus": CSV.replace(",-", ",−"),
    "title and count": f"Halo 7, run of 2019\n\n300\n{CSV}\n,,,,,,\n",
    "comments": f"# by hand\n# {NAMES}\n" + ROWS.replace("\n", " # x\n% y\n\n"),
    "numbered titles": "".join(f"# {n}: {x}\n" for n, x in enumerate(NAMES.split(","), 1)) + ROWS,
    "ruled": f"{NAMES}\n-------\n{ROWS}=======\n",
    "other names": "Mass,POS_X,Pos Y,pos_z,Vx,VY,vel_z\n" + ROWS,
    "labels": "".join(
        f"{'id' if i == 0 else f'p{i}'},{row}\n" for i, row in enumerate(CSV.splitlines())
    ),
}

pytestmark = [
    pytest.mark.filterwarnings("ignore:The file gives no units"),
    pytest.mark.usefixtures("small_blocks"),
]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text_blocks, "BLOCK_CHARACTERS", 1000)


def read(tmp_path, content, **options):
    (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_snapshot(tmp_path / "t", **options)


@pytest.mark.parametrize("style", STYLES)
def test_styles(tmp_path, style):
    assert_holds(read(tmp_path, STYLES[style]), DARK)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_slice_in_any_encoding(tmp_path, encoding, zipped):
    data = ("Müller's halo\n" + STYLES["comments"]).replace("\n", "\r\n").encode(encoding)
    assert_holds(read(tmp_path, gzip.compress(data) if zipped else data), DARK)
    for rows in (slice(0, 1), slice(17, 213), slice(299, 300)):
        chunks = open_reader(tmp_path / "t").read("positions", 1, rows)
        np.testing.assert_allclose(np.concatenate(list(chunks)), DARK["Coordinates"][rows])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
def test_the_sample_for_the_encoding_may_end_anywhere(tmp_path, monkeypatch, encoding):
    text = STYLES["typeset minus"]
    (tmp_path / "t").write_bytes(text.encode(encoding))
    for size in range(2000, 2100):
        monkeypatch.setattr("hpcrate.files.opening._SAMPLE_BYTES", size)
        with open_text(tmp_path / "t") as file:
            assert file.read() == text


def test_bare_columns(tmp_path):
    assert_holds(read(tmp_path, "300 0 0\n" + ROWS.replace(",", " "), columns=NAMES.upper()), DARK)
    three = "".join(f"{x} {y} {z}\n" for x, y, z in DARK["Coordinates"])
    for above in ("", "300 0 0\n", "0 1 2\n", "# made by hand\n"):
        snapshot = read(tmp_path, above + three, length_unit="Mpc", mass_unit=5)
        np.testing.assert_allclose(snapshot.positions, 1000 * DARK["Coordinates"])
        np.testing.assert_array_equal(snapshot.masses, 5)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    "titles",
    [
        "m [1e10 Msun],x [Mpc],y [Mpc],z [Mpc],vx (m/s),vy (m/s),vz (m/s)\n",
        "m,x,y,z,vx,vy,vz\n[1e10 Msun],Mpc,Mpc,Mpc,m/s,m/s,m/s\n",
    ],
)
def test_units_in_the_titles_or_below_them(tmp_path, separator, titles):
    assert_holds(read(tmp_path, (titles + ROWS).replace(",", separator)), DARK, 1e3, 1e10, 1e-3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ROWS, {}, "7 columns.*with the argument columns"),
        (ROWS, {"columns": "m,x,y"}, "must name x, y and z"),
        (ROWS, {"columns": "mas,x,y,z"}, "unknown column 'mas'"),
        (ROWS, {"columns": "_," + NAMES}, "names 8 columns"),
        ("m,x,y,z,x,vy,vz\n" + ROWS, {}, "two columns for x"),
        (CSV[:-40], {}, "line 301 has 5 fields, not 7"),
        (CSV + "1,2,,4,5,6,7\n", {}, "line 302 is not a particle in plain numbers"),
        (STYLES["decimal commas"] + "1;1.234;1;1;1;1;1\n", {}, "line 302"),
        ("x;y;z\n" + "1,234;2,345;3,456\n" * 20, {}, "decimals or thousands"),
        (STYLES["labels"] + "Total,1,2,3,4,5,6,7\n", {}, "line 302"),
        (f"{NAMES}\n#DIV/0!,2,3,4,5,6,7\n{ROWS}", {}, "line 2 "),
        ("500\n" + CSV, {}, "counts 500 particles, but 300 follow"),
        (CSV + "1,nan,1,1,1,1,1\n", {}, "1 of the 301"),
        (NAMES + "\n", {}, "no snapshot that hpcrate knows"),
        (gzip.compress(CSV.encode())[:-100], {}, "truncated or damaged gzip"),
    ],
    ids=range(15),
)
def test_bad_tables(tmp_path, content, options, message):
    with pytest.raises(HpcrateError, match=message):
        read(tmp_path, content, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [("weight" + CSV[1:], "No column is called m"), (f"{NAMES}\n1.5,2.5,3.5\n{ROWS}", "Line 2")],
    ids=range(2),
)
def test_doubtful_tables_warn(tmp_path, content, message):
    with pytest.warns(HpcrateWarning, match=message):
        read(tmp_path, content)


def test_info_does_not_count_a_large_file(tmp_path, capsys):
    (tmp_path / "t").write_text(CSV)
    succeed("info", tmp_path / "t")
    assert "over 72 particles" in capsys.readouterr().out


def test_numpy_arrays(tmp_path):
    path = tmp_path / "a.npy"
    for table in (TABLE, np.asfortranarray(TABLE.astype(">f4"))):
        np.save(path, table)
        assert_holds(read_snapshot(path, columns=NAMES), DARK)
    named = np.zeros(300, [("name", "U3"), ("vel", "f4", 3), ("Mass", "f8"), ("pos", ">f8", 3)])
    named["Mass"], named["pos"], named["vel"] = (
        np.split(TABLE, [1, 4], axis=1)[0].ravel(),
        TABLE[:, 1:4],
        TABLE[:, 4:],
    )
    np.save(path, named)
    assert_holds(read_snapshot(path), DARK)


@pytest.mark.parametrize(
    "array", [TABLE.T, TABLE[:, 0], TABLE.astype(complex), TABLE.astype(object)]
)
def test_other_numpy_arrays_are_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(HpcrateError, match="save "):
        read_snapshot(tmp_path / "a.npy")


def test_counting_the_rows_of_a_large_table_shows_progress(tmp_path, monkeypatch, capsys):
    np.savetxt(tmp_path / "s.txt.gz", np.random.default_rng(0).random((20_000, 3)))
    monkeypatch.setattr(text_blocks, "BLOCK_CHARACTERS", 1 << 17)
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", -1)
    succeed("run", tmp_path / "s.txt.gz", "--dry-run")
    shares = [int(x) for x in re.findall(r"count rows (\d+)%", capsys.readouterr().err)]
    assert shares == sorted(shares)
    assert shares[0] < 50
    assert shares[-1] == 100
