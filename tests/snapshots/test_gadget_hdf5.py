import fcntl

import h5py
import numpy as np
import pytest
from support.files import KPC, MSUN, PHYSICAL, write_hdf5, write_snapshot
from support.peers import assert_pynbody_agrees
from support.points import random_masses, uniform

from hpcrate import HpcrateError, HpcrateWarning, read_snapshot

A, H = 0.25, 0.7
POINTS, MASSES, VELOCITIES = 10 * uniform(40), random_masses(40), uniform(40, seed=1)
DARK = {"Coordinates": POINTS, "Masses": MASSES, "Velocities": VELOCITIES}
GADGET_UNITS = PHYSICAL | {"UnitMass_in_g": 1e10 * MSUN}
COSMOLOGY = {"Time": A, "Redshift": 1 / A - 1, "BoxSize": 10.0}

# Each code's attributes; then a file unit in kpc, in Msun and in km/s.
CODES = {
    "AREPO": (
        {"header": GADGET_UNITS | COSMOLOGY | {"HubbleParam": H}},
        (A / H, 1e10 / H, A**0.5),
    ),
    "Gadget-4": (
        {
            "header": COSMOLOGY,
            "Parameters": GADGET_UNITS | {"HubbleParam": H, "ComovingIntegrationOn": 1},
            "Config": {"PERIODIC": ""},
        },
        (A / H, 1e10 / H, A**0.5),
    ),
    "isolated Gadget-4": (
        {
            "header": {"Time": 3.0, "Redshift": 0.0, "BoxSize": 10.0},
            "Parameters": GADGET_UNITS | {"HubbleParam": 1.0, "ComovingIntegrationOn": 0},
            "Config": {"PERIODIC": ""},
        },
        (1, 1e10, 1),
    ),
    "GIZMO": (
        {
            "header": COSMOLOGY
            | {
                "HubbleParam": H,
                "ComovingIntegrationOn": 1,
                "UnitLength_In_CGS": KPC / H,
                "UnitMass_In_CGS": 1e10 * MSUN / H,
                "UnitVelocity_In_CGS": 1e5,
            }
        },
        (A / H, 1e10 / H, A**0.5),
    ),
    "SWIFT": (
        {
            "header": {"Time": [0.002], "Scale-factor": [A], "BoxSize": [10.0] * 3},
            "Cosmology": {"h": [H], "Cosmological run": [1]},
            "Units": {
                "Unit length in cgs (U_L)": [1000 * KPC],
                "Unit mass in cgs (U_M)": [1e10 * MSUN],
                "Unit time in cgs (U_t)": [1000 * KPC / 1e5],
            },
        },
        (1000 * A, 1e10, 1),
    ),
}


@pytest.mark.parametrize("code", CODES)
def test_units_become_physical(tmp_path, code):
    groups, (length, mass, speed) = CODES[code]
    snapshot = read_snapshot(write_hdf5(tmp_path / "s", {1: DARK}, **groups))
    np.testing.assert_allclose(snapshot.positions, POINTS * length)
    np.testing.assert_allclose(snapshot.masses, MASSES * mass, rtol=1e-5)
    np.testing.assert_allclose(snapshot.velocities, VELOCITIES * speed)
    np.testing.assert_allclose(snapshot.period, 10 * length)


def test_given_units_replace_those_of_the_file(tmp_path):
    path = write_hdf5(tmp_path / "s", {1: DARK}, **CODES["AREPO"][0])
    snapshot = read_snapshot(path, length_unit="2 Mpc", mass_unit="3 Msun", periodic=20)
    np.testing.assert_allclose(snapshot.positions, POINTS * 2000)
    np.testing.assert_allclose(snapshot.masses, MASSES * 3)
    np.testing.assert_allclose(snapshot.period, 40_000)
    assert read_snapshot(path, no_periodic=True).period is None


def test_a_file_without_units_says_so(tmp_path):
    with pytest.warns(HpcrateWarning, match="file units"):
        snapshot = read_snapshot(write_hdf5(tmp_path / "s", {1: DARK}, {}))
    np.testing.assert_array_equal(snapshot.positions, POINTS)


def test_types_and_the_mass_table(tmp_path):
    types = {0: DARK, 1: {"Coordinates": POINTS[:7].astype(">f4")}, 2: DARK}
    path = write_hdf5(tmp_path / "s", types, PHYSICAL | {"MassTable": [0, 5.0, 0]})
    np.testing.assert_allclose(read_snapshot(path).masses, [5] * 7, rtol=1e-5)
    both = read_snapshot(path, types=[1, 2])
    np.testing.assert_allclose(both.masses, [5] * 7 + list(MASSES), rtol=1e-5)
    np.testing.assert_allclose(both.positions, np.vstack([POINTS[:7], POINTS]), rtol=1e-6)
    assert both.velocities is None
    with pytest.raises(HpcrateError, match="no particles of type 4"):
        read_snapshot(path, types=[4])


def test_particles_beyond_the_box_are_not_periodic(tmp_path):
    with pytest.warns(HpcrateWarning, match="not periodic"):
        assert read_snapshot(write_snapshot(tmp_path / "s", POINTS, BoxSize=1.0)).period is None


@pytest.fixture
def pieces(tmp_path):
    """Three files, with no dark matter in the first."""
    header = PHYSICAL | {"NumFilesPerSnapshot": 3, "NumPart_Total": [40, 40]}
    write_hdf5(tmp_path / "snap.0.hdf5", {0: DARK}, header)
    for number, rows in ((1, slice(0, 15)), (2, slice(15, 40))):
        part = {name: values[rows] for name, values in DARK.items()}
        write_hdf5(tmp_path / f"snap.{number}.hdf5", {1: part}, header)
    return tmp_path


@pytest.mark.parametrize("name", ["", "snap", "snap.hdf5", "snap.0.hdf5", "snap.2.hdf5"])
def test_any_name_of_a_snapshot_in_pieces(pieces, name):
    np.testing.assert_allclose(read_snapshot(pieces / name).positions, POINTS)


def test_a_missing_piece_is_named(pieces):
    (pieces / "snap.1.hdf5").unlink()
    with pytest.raises(HpcrateError, match=r"snap\.1\.hdf5 is missing"):
        read_snapshot(pieces)


def test_a_wrong_total_warns(tmp_path):
    path = write_snapshot(tmp_path / "s", POINTS, NumPart_Total=[0, 41])
    with pytest.warns(HpcrateWarning, match="41 particles"):
        assert len(read_snapshot(path).masses) == 40


def test_a_header_that_claims_more_yields_to_the_datasets(tmp_path):
    with pytest.warns(HpcrateWarning, match="Those in the datasets are used"):
        found = read_snapshot(write_snapshot(tmp_path / "s", POINTS, NumPart_ThisFile=[0, 10**12]))
    assert len(found.positions) == len(POINTS)


def test_a_virtual_dataset_without_its_source_is_refused(tmp_path):
    write_snapshot(tmp_path / "source.hdf5", POINTS)
    path = write_snapshot(tmp_path / "virtual.hdf5", POINTS)
    layout = h5py.VirtualLayout(POINTS.shape, "f8")
    layout[:] = h5py.VirtualSource("source.hdf5", "PartType1/Coordinates", POINTS.shape)
    with h5py.File(path, "r+") as file:
        del file["PartType1/Coordinates"]
        file.create_virtual_dataset("PartType1/Coordinates", layout)
    np.testing.assert_allclose(read_snapshot(path).positions, POINTS)
    (tmp_path / "source.hdf5").unlink()
    with pytest.raises(HpcrateError, match=r"source\.hdf5, which is missing"):
        read_snapshot(path)


@pytest.mark.parametrize("files", [1, 2])
def test_pynbody_reads_the_same(tmp_path, files):
    header = CODES["AREPO"][0]["header"] | {
        "NumFilesPerSnapshot": files,
        "Omega0": 0.3,
        "OmegaLambda": 0.7,
    }
    header |= {"NumPart_Total": [0, 40 * files] + [0] * 5, "MassTable": np.zeros(7)}
    units = GADGET_UNITS | {"UnitTime_in_s": KPC / 1e5}
    for number in range(files):
        datasets = DARK | {"Coordinates": POINTS / (1 + number), "ParticleIDs": np.arange(40)}
        write_hdf5(tmp_path / f"s.{number}.hdf5", {1: datasets}, header, Units=units)
    assert_pynbody_agrees(tmp_path / "s", read_snapshot(tmp_path / "s"))


def test_a_file_that_another_process_has_locked_is_read(tmp_path):
    path = write_snapshot(tmp_path / "s", POINTS)
    with path.open("r+b") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        np.testing.assert_allclose(read_snapshot(path).positions, POINTS)


def with_what_pynbody_needs(path, code):
    """Attributes that the codes write, and that hpcrate does without."""
    counts = [0, len(POINTS), 0, 0, 0, 0]
    with h5py.File(path, "r+") as file:
        file["PartType1/ParticleIDs"] = np.arange(len(POINTS))
        file["Header"].attrs.update(
            NumPart_ThisFile=counts,
            NumPart_Total=counts,
            MassTable=np.zeros(6),
            Redshift=[1 / A - 1],
        )
        if code == "GIZMO":
            file["Header"].attrs.update(
                NumFilesPerSnapshot=1, GIZMO_version=2022, Omega_Matter=0.3, Omega_Lambda=0.7
            )
            file["Header"].attrs["Redshift"] = 1 / A - 1
            file["PartType0/ParticleIDGenerationNumber"] = np.zeros(0, int)
            file["PartType0/ParticleIDs"] = np.zeros(0, int)
            return path
        file["Header"].attrs.update(NumFilesPerSnapshot=[1], Virtual=[0], Code=np.bytes_("SWIFT"))
        file["Cosmology"].attrs.update(
            {"Redshift": [1 / A - 1], "Scale-factor": [A], "Omega_m": [0.3], "Omega_lambda": [0.7]}
        )
        file["Cosmology"].attrs.update(Omega_b=[0.0], Omega_cdm=[0.3], Omega_nu_0=[0.0])
        file["Header"].attrs["Dimension"] = [3]
        file.create_group("Policy").attrs["cosmological integration"] = [1]
        file.create_group("Parameters")
        file["Units"].attrs.update(
            {"Unit temperature in cgs (U_T)": [1.0], "Unit current in cgs (U_I)": [1.0]}
        )
        file.copy("Units", "InternalCodeUnits")
        powers = {"Coordinates": (1, 0, 0, 1), "Masses": (0, 1, 0, 0), "Velocities": (1, 0, -1, 0)}
        for name, (length, mass, time, a) in powers.items():
            exponents = {"U_L": length, "U_M": mass, "U_t": time, "U_T": 0, "U_I": 0}
            exponents |= {"a-scale": a, "h-scale": 0}
            file[f"PartType1/{name}"].attrs.update(
                {f"{unit} exponent": [float(power)] for unit, power in exponents.items()}
            )
    return path


@pytest.mark.parametrize("code", ["SWIFT", "GIZMO"])
def test_pynbody_reads_the_same_from_other_codes(tmp_path, code):
    path = with_what_pynbody_needs(
        write_hdf5(tmp_path / "s.hdf5", {1: DARK}, **CODES[code][0]), code
    )
    assert_pynbody_agrees(path, read_snapshot(path))
