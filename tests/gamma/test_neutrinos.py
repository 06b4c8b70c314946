"""Tables of neutrinos and cosmic rays are told from those of photons, and the output says so."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from support.commands import summary_of
from support.files import write_snapshot
from support.points import plummer

import hpcrate
from hpcrate import HpcrateError
from hpcrate.gamma.channels import fitted_channel, read_channel
from hpcrate.gamma.spectrum import Neutrinos
from hpcrate.gamma.user_tables import read_spectrum

pytestmark = pytest.mark.usefixtures("in_tmp")

LOG_X = np.arange(-8.955, 0, 0.09)
MUON_NEUTRINOS = Neutrinos("muon", False)
# The shares of the energy that each messenger takes, from the kinematics of the decays.
SHARES = {
    "photons": {"e": 0.034, "mu": 0.02, "tau": 0.156, "u": 0.29},
    "electron": {"e": 0, "mu": 0.15, "tau": 0.07, "u": 0.07},
    "muon": {"e": 0, "mu": 0.175, "tau": 0.1, "u": 0.14},
    "tau": {"e": 0, "mu": 0, "tau": 0.17, "u": 1e-4},
    "mixed": {"e": 0, "mu": 0.325, "tau": 0.34, "u": 0.21},
    "positrons": {"e": 0.47, "mu": 0.175, "tau": 0.08, "u": 0.08},
    "antiprotons": {"e": 0, "mu": 0, "tau": 0, "u": 0.03},
}


def cosmixs(name, shares, factor=1, first_line=""):
    """Write a table in which each channel gives this share of the energy, around x = 0.1."""
    shape = np.exp(-((LOG_X + 1) ** 2) / 0.1)
    shape /= np.sum(shape * 10**LOG_X) * 0.09 / 2
    shares = {"b": 0.1} | shares
    columns = [factor * share * shape for share in shares.values()]
    rows = [np.column_stack([np.full(100, mass), LOG_X, *columns]) for mass in (5, 100, 1e5)]
    titles = "\t".join(["DM", "Log10[x]", *(f"dNdLog10x [{channel}]" for channel in shares)])
    np.savetxt(name, np.vstack(rows), "%.7g", "\t", header=f"{first_line}\n{titles}".strip())
    return Path(name)


def two_columns(name, header=""):
    energies = np.geomspace(0.1, 100, 20)
    np.savetxt(name, np.column_stack([energies, energies**-1.5]), header=header)
    return Path(name)


@pytest.fixture(scope="module")
def published(beside_public_data):
    return beside_public_data("spectra/pppc4dmid_neutrinos_mu.dat.gz")


def test_a_renamed_table_is_known_and_sums_as_by_brute_force(published):
    channel = read_channel(Path(shutil.copy(published, "t.gz")), "b")
    assert channel.neutrinos == MUON_NEUTRINOS
    masses, log_x, values = np.loadtxt(published, skiprows=1, usecols=(0, 1, 13)).T
    for mass, known in ((100, 7.15), (1000, 30.3)):
        rows = (masses == mass) & (log_x >= -np.log10(mass) - 1e-9)
        spectrum = channel.spectrum(mass)
        assert spectrum.messenger == "neutrinos"
        assert spectrum.photon_yield == pytest.approx(np.trapezoid(values[rows], log_x[rows]), 3e-3)
        assert spectrum.photon_yield == pytest.approx(known, 3e-3)


@pytest.mark.parametrize("kind", ["gammas", "neutrinos_mu"])
def test_published_tables_are_known_without_their_lines(beside_public_data, kind):
    text = gzip.decompress(beside_public_data(f"spectra/pppc4dmid_{kind}.dat.gz").read_bytes())
    rows = [line.split() for line in text.decode().splitlines()]
    rows = [row for row in rows if row[0] in ("mDM", "5", "100", "100000")]

    def cut(*columns):
        Path("t").write_text("\n".join(" ".join(row[n] for n in columns) for row in rows))
        return read_channel(Path("t"), "b").neutrinos

    assert cut(*range(14)) == (None if kind == "gammas" else MUON_NEUTRINOS)
    if kind == "gammas":
        assert cut(0, 1, 13) is None
    else:
        with pytest.raises(HpcrateError, match=r"photons or neutrinos\?.*# messenger"):
            cut(0, 1, 13)


@pytest.mark.parametrize("flavour", ["electron", "muon", "tau"])
@pytest.mark.parametrize(("factor", "has_antineutrinos"), [(1, False), (2, True), (0.3, None)])
def test_decays_tell_the_flavour_and_the_antineutrinos(flavour, factor, has_antineutrinos):
    channel = read_channel(cosmixs("t.dat", SHARES[flavour], factor), "b")
    assert channel.neutrinos == Neutrinos(flavour, has_antineutrinos)


@pytest.mark.parametrize(
    ("name", "shares", "first_line", "expected"),
    [
        ("numu_channel.dat", SHARES["photons"], "", None),
        ("AtProduction-Ga.dat", SHARES["photons"], "", None),
        ("ATPRODUCTION-NUTA.DAT.gz", {}, "", Neutrinos("tau")),
        ("AtProduction-Nuel.dat", SHARES["electron"], "", Neutrinos("electron", False)),
        ("AtProduction_neutrinos_e.dat", {}, "", Neutrinos("electron")),
        ("t.dat", {}, "messenger: photons", None),
        ("t.dat", {}, "messenger: muon neutrinos without antineutrinos", MUON_NEUTRINOS),
        ("t.dat", SHARES["mixed"], "messenger: neutrinos of all flavours", Neutrinos("all")),
    ],
)
def test_a_name_or_a_comment_tells(name, shares, first_line, expected):
    assert read_channel(cosmixs(name, shares, 1, first_line), "b").neutrinos == expected


@pytest.mark.parametrize(
    ("name", "shares", "first_line", "cause"),
    [
        ("t.dat", SHARES["positrons"], "", "positrons. Magnetic fields"),
        ("t.dat", SHARES["antiprotons"], "", "antiprotons .* Magnetic fields"),
        ("AtProduction-AntiD-AWF.dat", {}, "", "Magnetic fields"),
        ("AtProduction_gammas.dat", SHARES["muon"], "", "says photons, but .* muon neutrinos"),
        ("AtProduction-Numu.dat", SHARES["photons"], "", "says muon neutrinos, but .* photons"),
        ("AtProduction-Numu.dat", SHARES["tau"], "", "but .* tau neutrinos"),
        ("AtProduction-Numu.dat", SHARES["mixed"], "", "but .* mixed neutrinos"),
        ("t.dat", SHARES["muon"], "messenger: muon neutrinos and antineutrinos", "the comment"),
        ("t.dat", SHARES["mixed"], "", "several flavours"),
        ("t.dat", {}, "messenger: axions", "no single messenger"),
        ("t.dat", {}, "", "photons or neutrinos"),
    ],
)
def test_what_is_charged_contradictory_or_unknown_is_refused(name, shares, first_line, cause):
    with pytest.raises(HpcrateError, match=cause):
        read_channel(cosmixs(name, shares, 1, first_line), "b")


def test_a_flavour_that_light_particles_lack_is_not_borrowed_from_heavy_ones():
    path = cosmixs("AtProduction-Nuta.dat", SHARES["tau"])
    titles, rows = path.read_text().splitlines()[0], np.loadtxt(path)
    rows[200:, 4] = rows[200:, 2]
    np.savetxt(path, rows, delimiter="\t", header=titles, comments="")
    channel = read_channel(path, "mu")
    assert channel.spectrum(50).photon_yield == 0 < channel.spectrum(1e5).photon_yield


@pytest.mark.parametrize(
    ("name", "header", "expected", "warns"),
    [
        ("s.txt", "", None, False),
        ("s.txt", "neutrino losses are left out", None, False),
        ("photon_spectrum_to_neutrinos.txt", "", None, False),
        ("s.txt", "messenger mass 10 GeV", None, False),
        ("s.txt", "E dNdE_numu", None, True),
        ("s.txt", "E neutrinos", Neutrinos(), False),
        ("numu.txt", "", None, True),
        ("electrons.txt", "", None, True),
        ("dm_to_neutrinos.txt", "", None, True),
        ("numu.txt", "messenger: photons", None, False),
        ("neutrinos_mu.txt", "", Neutrinos("muon"), False),
        ("s.txt", "Messenger = tau neutrinos and antineutrinos", Neutrinos("tau", True), False),
    ],
)
def test_two_columns_hold_photons_unless_they_say_otherwise(name, header, expected, warns):
    spectrum = read_spectrum(two_columns(name, header), 100)
    assert (spectrum.neutrinos, bool(spectrum.warnings)) == (expected, warns)


def test_two_columns_of_cosmic_rays_or_with_doubtful_titles_are_refused():
    with pytest.raises(HpcrateError, match="Are they"):
        read_spectrum(two_columns("s.txt", "E_nu dN/dE"), 100)
    with pytest.raises(HpcrateError, match="Magnetic fields"):
        read_spectrum(two_columns("positrons.txt"), 100)


def test_every_product_says_neutrinos(capsys):
    path = cosmixs("t.dat", SHARES["muon"])
    words = "--distance", 80, "--channel", "b", "--wimp-mass", 100, "--spectrum", path
    snapshot = write_snapshot("s.hdf5", plummer(300), 1e6)
    summary = summary_of(snapshot, *words, "--verbose", "--no-check", output="out")
    printed = " ".join(capsys.readouterr().out.split())
    assert "muon neutrinos at production, with no oscillation; antineutrinos are not" in printed
    assert summary["messenger"] == "neutrinos"
    assert summary["neutrinos"]["flavour"] == "muon"
    assert summary["neutrinos"]["includes_antineutrinos"] is False
    assert summary["counts"] is None
    assert "Fermi" not in " ".join(summary["warnings"])
    (flux,) = (model["total"] for model in summary["flux"]["models"].values())
    count = np.loadtxt(path)[:100, 2].sum() * 0.09
    expected = summary["j_factor"]["total"] * 2.2e-26 * count / (8 * np.pi * 100**2)
    assert flux / expected == pytest.approx(1, abs=0.02)
    for header in fits.getheader("out/maps.fits", "FLUX"), fits.getheader("out/template.fits"):
        assert (header["MESSENGR"], header["FLAVOUR"]) == ("neutrinos", "muon")
        assert "photon" not in str(header)
    assert "muon neutrinos" in Path("out/template-spectrum.txt").read_text()
    assert not list(Path("out").glob("*.xml"))
    result = hpcrate.read_result("out")
    assert result.messenger == "neutrinos"
    assert "muon neutrinos" in repr(result)
    assert fitted_channel("b").spectrum(100).messenger == "photons"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exposure": 1}, "LAT does not see"),
        ({"exposure": 1, "instrument": "t.dat"}, "flavours that arrive"),
        ({"flux_model": "A"}, "benchmarks give photons"),
        ({"effective_area": 2}, "flat in energy"),
    ],
)
def test_what_is_for_gamma_rays_is_refused(options, cause):
    particle = {"channel": "b", "wimp_mass": 100, "spectrum": cosmixs("t.dat", SHARES["muon"])}
    with pytest.raises(HpcrateError, match=cause):
        hpcrate.analyze(write_snapshot("s.hdf5", plummer(50)), distance=80, **particle, **options)
