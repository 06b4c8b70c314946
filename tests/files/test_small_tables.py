"""A spectrum, an instrument, a background or a catalogue means the same however it is saved."""

import gzip
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable

from hpcrate import HpcrateError, read_snapshot
from hpcrate.catalogues.own_table import read_own_table
from hpcrate.catalogues.shares import Share
from hpcrate.gamma.channels import read_channel
from hpcrate.gamma.user_tables import read_background, read_instrument, read_spectrum
from hpcrate.parallel.world import World

pytestmark = pytest.mark.usefixtures("in_tmp")

MASS = 2000.0
E = np.geomspace(0.5, MASS, 9)
X = E / MASS
DNDE = 0.73 * X**-1.5 * np.exp(-7.8 * X) / MASS
R68, R95, AREA = 0.8 * E**-0.3, 2.5 * E**-0.3, 0.5 + X
INTENSITY = 1e-6 * E**-2.3  # 1 / (cm² s GeV sr)
ERG = u.erg.to("GeV")


def write(text, encoding="utf-8"):
    Path("t").write_bytes(text.encode(encoding))
    return Path("t")


def table(head, *columns):
    """Write rows with the separator of the head's last line."""
    last = head.rpartition("\n")[2]
    mark = next((mark for mark in ";\t," if mark in last and last[0] != "#"), " ")
    rows = "".join(mark.join(f"{x:.12g}" for x in row) + "\n" for row in zip(*columns, strict=True))
    return write(f"{head}\n" + (rows.replace(".", ",") if mark == ";" else rows))


SPECTRA = {
    "": (E[::-1], DNDE[::-1]),
    "# dN/dE of a 2 TeV WIMP, against energy": (E, DNDE),
    "# dN/dE table": (E, DNDE),
    "# WIMP mass in TeV: 2": (E, DNDE),
    "x,y": (E, DNDE),
    "0,1": (E, DNDE),
    ",E,dNdE": (range(9), E, DNDE),
    "E[MeV] dNdE[1/MeV]": (E * 1e3, DNDE / 1e3),
    "# E (TeV)  dN/dE (TeV^-1)": (E / 1e3, DNDE * 1e3),
    "E_TeV,dNdE_per_TeV": (E / 1e3, DNDE * 1e3),
    "energy_mev,dnde_mev": (E * 1e3, DNDE / 1e3),
    "E/TeV dNdE/TeV^-1": (E / 1e3, DNDE * 1e3),
    "E_TeV dNdE": (E / 1e3, DNDE * 1e3),
    "E_MeV dNdE": (E * 1e3, DNDE / 1e3),
    "E[TeV] dNdE[1/GeV]": (E / 1e3, DNDE),
    "My spectrum;\n;\nEnergy;dN/dE\nMeV;MeV⁻¹": (E * 1e3, DNDE / 1e3),
    "# E dNdE\n# [TeV] [1/TeV]": (E / 1e3, DNDE * 1e3),
    "# units: TeV, 1/TeV": (E / 1e3, DNDE * 1e3),
    "# Energies are in MeV and dN/dE is in photons per MeV.\nE dNdE": (E * 1e3, DNDE / 1e3),
    "# energy in TeV, dN/dE in 1/TeV": (E / 1e3, DNDE * 1e3),
    "# Column 1: E^2 dN/dE [TeV]\n# Column 2: photon energy [MeV]": (E**2 * DNDE / 1e3, E * 1e3),
    r"$E_\gamma$ [TeV],$dN_\gamma/dE$ [TeV$^{-1}$]": (E / 1e3, DNDE * 1e3),
    "dN/dE\terror\tE": (DNDE, DNDE / 9, E),
    "# E E^2 dN/dE": (E, E**2 * DNDE),
    "E [GeV],E² dN/dE [erg]": (E, E**2 * DNDE / ERG),
    "E,E dN/dE": (E, E * DNDE),
    "E[TeV] dN/dlnE": (E / 1e3, E * DNDE),
    "log10(E/MeV) dN/dlog10(E)": (np.log10(E * 1e3), E * DNDE * np.log(10)),
    "# E dN / d log10 E": (E, E * DNDE * np.log(10)),
    "e_ref,e2dnde,dnde": (E, E**2 * DNDE, DNDE),
    "x dN/dx": (X, DNDE * MASS),
    "x=E/m,x^2 dN/dx": (X, X**2 * DNDE * MASS),
    "Log[10,x]\tdN/dLog[10,x]": (np.log10(X), E * DNDE * np.log(10)),
    "log10(E) [GeV]  log10(dN/dE) [1/GeV]": (np.log10(E), np.log10(DNDE)),
}


@pytest.mark.parametrize("head", SPECTRA)
def test_spectra(head):
    spectrum = read_spectrum(table(head, *SPECTRA[head]), MASS)
    np.testing.assert_allclose([spectrum.energies, spectrum.values], [E, DNDE], rtol=1e-9)


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("E dN/dlogE", "ln or log10"),
        ("logE dNdE", "ln or log10"),
        ("E[GeV] dNdE[GeV]", "cannot be converted"),
        ("E[Hz] dNdE", "cannot be converted"),
        ("E[GeV] flux[1/(cm2 s GeV)]", "cannot be converted"),
        ("E[TeV] dNdE", "none for dN/dE"),
        ("E,E^3 dN/dE", "cannot be turned"),
        ("# E dN/dE*E^2", "cannot be turned"),
        ("# dN/dE, energy in GeV", "first or last"),
        ("# log10 of the energy, then the spectrum", "their logarithm"),
        ("E counts", "not known as dN/dE"),
        ("# E counts", "not known as dN/dE"),
        ("x dN/dx", "x up to 1"),
        ("# The second column is dN/dlog10E", "another form"),
        ("# A spectrum for TeV telescopes", "leave open"),
        ("E,dNdE\n0.1,", "line 2"),
        ("E dNdE\n0.1", "line 2"),
        ("0.1 oops", "line 1"),
        ("E,dNdE\nabout 1,4", "line 2"),
        ("n/a,4", "line 1"),
        ("E,dNdE\nHz,Jy", "cannot be converted"),
    ],
)
def test_unclear_spectra_are_refused(head, cause):
    with pytest.raises(HpcrateError, match=cause):
        read_spectrum(table(head, E, DNDE), MASS)


INSTRUMENTS = {
    "# GeV r68 r95 m2": (E, R68, R95, AREA),
    "E[MeV] Aeff[cm2] r95[arcmin] r68[rad]": (E * 1e3, AREA * 1e4, R95 * 60, np.radians(R68)),
    "energy_TeV,psf68_arcsec,psf95_deg,aeff_km2": (E / 1e3, R68 * 3600, R95, AREA / 1e6),
    "Energy;Effective area (cm²);PSF (68%);95% radius (°)": (E, AREA * 1e4, R68, R95),
    "Run 5 of 2019\nE r68 r95 area\nTeV arcmin arcmin cm^2": (
        (E / 1e3, R68 * 60, R95 * 60, AREA * 1e4)
    ),
    "E_MEV,R68_DEG,R95_DEG,AEFF_CM2": (E * 1e3, R68, R95, AREA * 1e4),
    "Energy Me V,R68 Deg,R95 Deg,Aeff Cm2": (E * 1e3, R68, R95, AREA * 1e4),
    "# Radii in arcmin; areas in cm2": (E, R68 * 60, R95 * 60, AREA * 1e4),
    "GeV,68% radius in degrees,95% radius in degrees,area in cm2": (E, R68, R95, AREA * 1e4),
}


@pytest.mark.parametrize("head", INSTRUMENTS)
def test_instruments(head):
    found = read_instrument(table(head, *INSTRUMENTS[head])).table
    np.testing.assert_allclose(found.T, [E, R68, R95, AREA], rtol=1e-9)


@pytest.mark.parametrize(
    "head",
    [
        "E r68 r99 area",
        "# E sigma fwhm area",
        "E r68[arcmin] r95 area",
        "E r68 r95 area[m2 sr]",
        "# We list the energy, then the area, and last the two radii",
    ],
)
def test_unclear_instruments_are_refused(head):
    with pytest.raises(HpcrateError):
        read_instrument(table(head, E, R68, R95, AREA))


BACKGROUNDS = {
    "": (E * 1e3, INTENSITY / 1e3, 0 * E),
    "E[GeV] intensity[1/(cm2 s GeV sr)]": (E, INTENSITY),
    "E (TeV),flux (ph/m2/s/TeV/deg2)": (E / 1e3, INTENSITY * 1e7 * np.radians(1) ** 2),
    "E [GeV],E^2 dN/dE [MeV cm^-2 s^-1 sr^-1]": (E, E**2 * INTENSITY * 1e3),
    "# energy in GeV; intensity in cm-2 s-1 GeV-1 sr-1": (E, INTENSITY),
}


@pytest.mark.parametrize("head", BACKGROUNDS)
def test_backgrounds(head):
    background = read_background(table(head, *BACKGROUNDS[head]), 1, 100)
    np.testing.assert_allclose([background.energies, background.values], [E, INTENSITY], rtol=1e-9)


@pytest.mark.parametrize("name", ["t.ecsv", "t.fits", "t.fits.gz"])
def test_declared_units(name):
    columns = {"aeff": AREA * 1e4 * u.cm**2, "dnde": DNDE * 1e3 / u.TeV, "energy": E / 1e3 * u.TeV}
    QTable(columns | {"r95": R95 * 60 * u.arcmin, "r68": R68 * u.deg}).write(name)
    np.testing.assert_allclose(read_spectrum(Path(name), MASS).values, DNDE)
    np.testing.assert_allclose(read_instrument(Path(name)).table.T, [E, R68, R95, AREA])


@pytest.mark.parametrize("gap", ["", " "])
def test_cosmixs(gap):
    """Its bins of 0.09 dex hold 2 photons a decade for b, and 1, 2 and 6 for the light quarks."""
    titles = "\t".join(f"dNdLog10x{gap}[{name}]" for name in "udsb")
    rows = "".join(
        f"{mass}  {log_x:.4f} \t 1.0\t 2.0\t 6.0\t 2.0\n"
        for mass in (5, 100, 100000)
        for log_x in np.arange(-8.955, 0, 0.09)
    )
    Path("t.gz").write_bytes(gzip.compress(f"#{gap}DM \t Log10[x]  {titles}\n{rows}".encode()))
    yields = [read_channel(Path("t.gz"), name).spectrum(100).photon_yield for name in "bq"]
    assert yields == pytest.approx([4, 6], rel=1e-4)


AT_REDSHIFT_ONE = SimpleNamespace(
    has_units=True, header=SimpleNamespace(scale_factor=SimpleNamespace(value=0.5))
)


def catalogue(text, encoding="utf-8"):
    return read_own_table(Share(World()), write(text, encoding), AT_REDSHIFT_ONE)


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,z\n390.0,1234.5,-2,3\n7.0,4,5,6\n",
        "# id x y z\n3.9e+02 1234.5 -2 3\n7.0e+00 4 5 6\n",
        "Clumps of run 7;;;\n;;;\nID;X;Y;Z\n;Mpc;kpc;pc\n390;1,2345;−2;3000\n;;;\n7;0,004;5;6000\n",
        'halo_id,x_kpc,y_kpc,z_kpc\n390,"1,234.5",-2,3\n7,4,5,6\n',
        "id;x;y;z\n390;1.234,5;-2;3\n7;4;5;6\n",
        "id\tx\ty\tz\n390\t1 234,5\t-2\t3\n7\t4\t5\t6\n",
        "id x y z\n   pc pc pc\n390 1234.5e3 -2e3 3e3\n7 4e3 5e3 6e3\n",
        '"id" "x" "y" "z"\n"1" 390 1234.5 -2 3\n"2" 7 4 5 6\n',
        "id x y z\n390 1'234.5 -2 3\n7 4 5 6\n",
        "# Box of 50 Mpc/h; positions in pc\nz y x id\n3e3 -2e3 1234.5e3 390\n6e3 5e3 4e3 7\n",
        "| id | x | y | z |\n|---|---|---|---|\n| 390 | 1234.5 | -2 | 3 |\n| 7 | 4 | 5 | 6 |\n",
    ],
)
def test_catalogues(text):
    found = catalogue(text, "utf-16")
    assert found.ids.dtype.kind == "i" and found.ids.tolist() == [390, 7]
    np.testing.assert_allclose(found.positions, [[1234.5, -2, 3], [4, 5, 6]])


def test_names_and_long_ids_are_kept():
    names = catalogue('name,x,y,z\nBoötes I,1,2,3\n"Leo, T",4,5,6\n12,7,8,9\n', "cp1252").ids
    assert names.tolist() == ["Boötes I", "Leo, T", "12"]
    assert catalogue(f"id x y z\n{2**62 + 1} 1 2 3\n").ids.tolist() == [2**62 + 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("id,x,y,z\n", "no rows"),
        ("id,x,y,z\n7,1,2,3\n7.0,4,5,6\n", "line 3 repeats the ID 7"),
        ("id,x,y,z\n7,1,2,3\n,4,5,6\n", "line 3 has no ID"),
        ("x;y;z\n1,234;2;3\n", "decimals or thousands"),
        ("x;y;z\n1.234;2;3\n", "decimals or thousands"),
        ("x;y;z\n1.234;2,5;3\n2345;1;1\n", "line 2"),
        ("name,x,y,z\na,1,2,3\nTotal,1,2,3\n", "line 3"),
        ("x,y,z\n1,2,3\n4,5\n", "line 3"),
        ("x,y,z\n1,2,3\nAll in Mpc\n", "line 3.*start it with #"),
        ("# comoving positions\nx y z\n1 2 3\n", "calls it comoving"),
        ("# units: Mpc/h, km/s\nx y z\n1 2 3\n", "cannot be related"),
        ("x y z\nMpc/h Mpc/h Mpc/h\n1 2 3\n", "cannot be related"),
    ],
)
def test_unclear_catalogues_are_refused(text, cause):
    with pytest.raises(HpcrateError, match=cause):
        catalogue(text)


def test_particles_with_marks_of_thousands():
    path = write("x[kpc];y[kpc];z[kpc]\n" + "".join(f"{n}.234,5;{n};1.000\n" for n in range(1, 9)))
    positions = read_snapshot(path, mass_unit=1).positions
    np.testing.assert_allclose(positions, [[1000 * n + 234.5, n, 1000] for n in range(1, 9)])
