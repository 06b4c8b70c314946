"""A snapshot's age, critical density and unread gas."""

import numpy as np
import pytest
from astropy import units
from astropy.cosmology import FlatLambdaCDM, Flatw0waCDM, LambdaCDM, Planck18
from support.files import (
    KPC,
    MSUN,
    PHYSICAL,
    RAMSES_SIZES,
    random_family,
    write_gadget,
    write_hdf5,
    write_nemo,
    write_ramses,
    write_tipsy,
)
from support.spheres import AT_HALF, isothermal, isothermal_r200, read_facts

import hpcrate
from hpcrate.api.snapshot import from_astropy

FAMILY = {1: random_family(99, 0)}
LCDM = FlatLambdaCDM(H0=70, Om0=0.3)
THAWING = Flatw0waCDM(70, 0.3, w0=-0.8, wa=0.3)
CROSSING = (units.kpc / (units.km / units.s)).to("Gyr")
SWIFT_UNITS = {"Unit length in cgs (U_L)": [KPC], "Unit mass in cgs (U_M)": [MSUN]}
pytestmark = [
    pytest.mark.usefixtures("in_tmp"),
    pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning"),
]


def critical(cosmology):
    return cosmology.critical_density(1).to_value("Msun / kpc3")


@pytest.mark.parametrize("cosmology", [Planck18, LambdaCDM(70, 0.3, 0), THAWING])
def test_the_universes_age_is_astropys(cosmology):
    for redshift in (0, 1, 30):
        expected = cosmology.age(redshift).to_value("Gyr")
        assert from_astropy(cosmology).age(1 / (1 + redshift)) == pytest.approx(expected, rel=1e-4)


def test_each_format_gives_its_age(in_tmp):
    isolated = PHYSICAL | {"Time": 1.0, "Redshift": 0.0, "Omega0": 0.0, "HubbleParam": 0.5}
    dynamical = 0.4715  # Gyr: √(1000 kpc³ / (G 1e9 Msun))
    sized = {"length_unit": 10, "mass_unit": 1e9}
    ramses = write_ramses(in_tmp / "r", FAMILY, aexp=1.0, H0=1.0, time=2.0)
    for path, options, age in (
        (write_hdf5("a.hdf5", FAMILY, isolated), {}, 2 * CROSSING),
        (write_gadget(in_tmp / "g", FAMILY, a=0.5, h=0.7), {}, LCDM.age(1).value),
        (write_tipsy(in_tmp / "t", FAMILY, time=3), sized, 3 * dynamical),
        (write_nemo(in_tmp / "n", FAMILY, FAMILY), sized, dynamical),
        (write_nemo(in_tmp / "start", FAMILY), {}, 0),
        (write_tipsy(in_tmp / "bare", FAMILY, time=3), {}, None),
        (ramses, {}, (2e17 * units.s).to_value("Gyr")),
    ):
        for source in (path, hpcrate.read_snapshot(path)):
            assert read_facts(source, **options).age == (age and pytest.approx(age, rel=1e-3))


@pytest.mark.parametrize(
    "stated",
    [
        {"w_0": [-0.8], "w_a": [0.3], "w": [-0.65]},
        {"H [internal units]": [5 * THAWING.efunc(1)]} | {"H0 [internal units]": [5]},
        {"Critical density [internal units]": [critical(THAWING) / 1e10]},
    ],
    ids=["w", "H", "density"],
)
def test_a_stated_expansion_sets_the_critical_density(stated):
    cosmology = {"h": [0.7], "Omega_m": [0.3], "Omega_lambda": [0.7]} | stated
    internal = SWIFT_UNITS | {"Unit mass in cgs (U_M)": [1e10 * MSUN]}
    groups = {"Units": SWIFT_UNITS, "InternalCodeUnits": internal, "Cosmology": cosmology}
    path = write_hdf5("s.hdf5", FAMILY, {"Scale-factor": [0.5]}, **groups)
    expected = critical(THAWING)
    for source in (path, hpcrate.read_snapshot(path)):
        assert read_facts(source).critical_density == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("lines", "cosmology"),
    [
        ("dLambda = 0", LambdaCDM(70, 0.3, 0)),
        ("dOmegaDE = 0.7\nw0 = -0.8\nwa = -0.2", Flatw0waCDM(70, 0.3, w0=-0.8, wa=-0.2)),
    ],
)
def test_tipsys_dark_energy(in_tmp, lines, cosmology):
    (in_tmp / "s.par").write_text(f"bComove = 1\ndBoxSize = 1\nh = 0.7\ndOmega0 = 0.3\n{lines}\n")
    facts = read_facts(write_tipsy(in_tmp / "s", FAMILY, time=0.5))
    assert facts.critical_density == pytest.approx(critical(cosmology), rel=1e-5)


@pytest.mark.parametrize("has_gas", [True, False])
def test_r200_counts_the_gas_of_ramses(in_tmp, has_gas):
    positions, masses = isothermal()
    halo = {
        "Coordinates": 5 + positions / RAMSES_SIZES["length"],
        "Velocities": 0 * positions,
        "Masses": masses / RAMSES_SIZES["mass"],
    }
    folder = write_ramses(in_tmp / "output_00001", {1: halo}, omega_b=0.045)
    (folder / "namelist.txt").write_text(f"&RUN_PARAMS\nhydro=.{has_gas}.\n/\n")
    summary = hpcrate.analyze(folder, radius="r200", no_maps=True, no_check=True).summary
    radius, mass = isothermal_r200(critical(LCDM), 0.85 if has_gas else 1)
    assert summary["host"]["r200"] == pytest.approx(radius, rel=0.01)
    assert summary["host"]["m200"] == pytest.approx(mass, rel=0.02)
    assert ("gas" in " ".join(summary["warnings"])) == has_gas


@pytest.mark.parametrize(
    ("weight", "header", "share"),
    [
        (0.85, {"OmegaBaryon": 0.045}, 0.85),
        (0.85, {"NumPart_Total": [9, 1000]}, 0.85),
        (1, {"OmegaBaryon": 0.045}, 1),  # as runs without gas state it
        (0.85, {}, 1),
    ],
)
def test_a_box_shows_whether_it_lacks_its_baryons(weight, header, share):
    mass = 0.3 * LCDM.critical_density0.to_value("Msun / kpc3") * 10**3 / 0.7**2
    dark = random_family(1000, 0) | {"Masses": np.full(1000, weight * mass / 1000)}
    path = write_hdf5("s.hdf5", {1: dark}, AT_HALF | {"BoxSize": 10.0} | header)
    assert read_facts(path).read_share == pytest.approx(share, rel=1e-4)


def test_a_cut_out_with_declared_baryons_is_doubted():
    positions, masses = isothermal()
    halo = {1: {"Coordinates": 1.4 * positions, "Masses": 0.7 * masses}}
    path = write_hdf5("s.hdf5", halo, AT_HALF | {"OmegaBaryon": 0.045})
    with pytest.warns(hpcrate.HpcrateWarning, match="If the run had gas"):
        hpcrate.analyze(path, radius="r200", no_maps=True, no_check=True)
