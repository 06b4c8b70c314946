"""A table or a spectrum in memory serves where its file does."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from support.catalogues import snapshot

from hpcrate import HpcrateError
from hpcrate.catalogues import read_catalogue
from hpcrate.catalogues.own_table import HeldTable
from hpcrate.gamma.user_tables import HeldSpectrum, load_spectrum
from hpcrate.parallel.world import World
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source

POSITIONS = np.random.default_rng(0).uniform(0, 900, (3, 3))
IDS = [7, 2**62 + 1, 3]
PLAIN = {"id": IDS, **dict(zip("xyz", POSITIONS.T, strict=True)), "vmax": [10, np.nan, 30]}
E = np.geomspace(0.5, 100, 9)
DNDE = 0.73 * (E / 100) ** -1.5 * np.exp(-7.8 * E / 100) / 100


@pytest.fixture
def read(in_tmp):
    source = Source.open(Path(snapshot()), ReadSettings())
    return lambda table: read_catalogue(
        World(), pickle.loads(pickle.dumps(HeldTable.of(table))), source
    )


def with_units(kind):
    vmax = MaskedColumn([1e4, 5, 3e4], mask=[False, True, False], unit="m/s")
    return kind({"id": IDS, "pos": POSITIONS / 1e3 * u.Mpc, "vmax": vmax, "status": [*"abc"]})


@pytest.mark.parametrize(
    "table", [PLAIN, Table(PLAIN).as_array(), with_units(Table), with_units(QTable)]
)
def test_catalogues(read, table):
    found = read(table)
    assert found.ids.tolist() == IDS
    np.testing.assert_allclose(found.positions, POSITIONS, rtol=1e-15)
    np.testing.assert_allclose(found.vmax, PLAIN["vmax"])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (POSITIONS, "must have the columns x, y and z"),
        (PLAIN | {"x": [1, 2]}, "of one length"),
        (PLAIN | {"id": [1, 2, 1]}, "the table of clumps, row 3 repeats the ID 1"),
        (PLAIN | {"x": [1, 2, 3] * u.deg}, "cannot be related"),
        (PLAIN | {"x": [1, 2, np.nan]}, "position that is no number"),
        (Table(PLAIN)[:0], "lists no objects"),
    ],
)
def test_bad_catalogues(read, table, cause):
    with pytest.raises(HpcrateError, match=cause):
        read(table)


@pytest.mark.parametrize(
    "pair", [(E, DNDE), (list(E[::-1]), list(DNDE[::-1])), (E * 1e3 * u.MeV, DNDE * 1e3 / u.TeV)]
)
def test_spectra(pair):
    held = pickle.loads(pickle.dumps(HeldSpectrum.of(pair)))
    spectrum = load_spectrum(100, None, held)
    np.testing.assert_allclose([spectrum.energies, spectrum.values], [E, DNDE], rtol=1e-14)


@pytest.mark.parametrize(
    ("pair", "channel", "cause"),
    [
        ((E, DNDE[1:]), None, "of one length"),
        (np.column_stack([E, DNDE]), None, "of one length"),
        ((E, -DNDE), None, "the given spectrum, row 1"),
        ((E * 1e3, DNDE), None, "from particles of 100 GeV"),
        ((E * u.GeV, DNDE * u.GeV), None, "cannot be converted"),
        ((E, DNDE), "b", "has no channels"),
    ],
)
def test_bad_spectra(pair, channel, cause):
    with pytest.raises(HpcrateError, match=cause):
        load_spectrum(100, channel, HeldSpectrum.of(pair))
