import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.commands import command_line, error_of, succeed
from support.peers import assert_pynbody_agrees

import hpcrate
from hpcrate.base.units import G
from hpcrate.kernels import _host
from hpcrate.paper.nbody.host import HostPotential
from hpcrate.paper.nbody.options import M31_MODEL, M31_SNAPSHOT, HostSettings, load_model
from hpcrate.paper.nbody.simulation import stored_model

SHORT = ("simulate", "--particles", 1000, "--duration", 300)

pytestmark = pytest.mark.usefixtures("in_tmp")


def contents(path):
    with h5py.File(path) as file:
        return {name: data[:] for name, data in file["PartType1"].items()}, file[
            "Simulation"
        ].attrs["energy_drift"]


def test_an_isolated_plummer_sphere_stays_put():
    model = 'satellite-mass = 2e9\nsatellite-radius = 1\nduration = "0.15 Gyr"\nsoftening = 0.03\n'
    Path("alone.toml").write_text(model)  # for 14 dynamical times
    succeed("simulate", "alone.toml", "--particles", 4000)
    particles, drift = contents("output/alone.hdf5")
    radii = np.linalg.norm(
        particles["Coordinates"] - np.median(particles["Coordinates"], axis=0), axis=1
    )
    for radius in (0.5, 1, 2, 5):
        share = radius**3 / (1 + radius**2) ** 1.5
        assert abs(np.mean(radii < radius) - share) < 4 * np.sqrt(share * (1 - share) / 4000)
    assert np.abs(np.median(particles["Coordinates"], axis=0)).max() < 0.15
    assert drift < 1e-3


def test_a_kepler_orbit_closes_and_counts_its_pericentres():
    host = HostPotential.of(HostSettings(bulge_mass=1 / G, bulge_radius=1e-12))
    eccentricities = np.array([0.8, 0.4, 0.1])  # the last only wiggles
    positions, velocities = np.zeros((2, 3, 3))
    positions[:, 0] = 1 + eccentricities
    velocities[:, 1] = np.sqrt((1 - eccentricities) / (1 + eccentricities))
    start, turns = positions.copy(), np.zeros(3, np.int32)
    _host.advance(host, positions, velocities, np.zeros(3), turns, 2 * np.pi / 20_000, 60_000)
    np.testing.assert_allclose(positions, start, atol=1e-4)
    assert list(turns // 2) == [3, 3, 0]


def test_a_killed_simulation_resumes_on_other_ranks_with_the_same_result(capsys):
    succeed(*SHORT, "-o", "whole.hdf5")
    with subprocess.Popen(command_line(*SHORT, "-o", "s.hdf5", "--checkpoint-every", 0.2)) as job:
        while not Path("s.hdf5.checkpoint").exists() and job.poll() is None:
            time.sleep(0.005)
        job.kill()
    assert not Path("s.hdf5").exists()
    assert "whose seed is 0" in error_of(capsys, *SHORT, "-o", "s.hdf5", "--seed", 1)
    succeed(*SHORT, "-o", "s.hdf5", ranks=3)
    (whole, drift), (resumed, _) = contents("whole.hdf5"), contents("s.hdf5")
    np.testing.assert_equal(resumed, whole)
    assert sorted(path.name for path in Path().iterdir()) == ["s.hdf5", "whole.hdf5"]
    assert drift < 1e-3
    assert np.mean(whole["Pericenters"] == 1) > 0.9


def test_the_shipped_snapshot_is_of_the_shipped_model_and_opens_in_pynbody():
    assert stored_model(M31_SNAPSHOT) == load_model(M31_MODEL, {})
    assert M31_SNAPSHOT.stat().st_size < 5e6
    assert_pynbody_agrees(M31_SNAPSHOT, hpcrate.read_snapshot(M31_SNAPSHOT))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("satellite-mass = 1e9\nsatellite-radius = 1", "duration: must be given"),
        ("satelite-mass = 1e9", "did you mean 'satellite_mass'"),
        ("satellite-mass = 1\nsatellite-radius = 1\nduration = 1\ndisk-mass = 5", "disk-length"),
    ],
)
def test_bad_models(capsys, text, message):
    Path("m.toml").write_text(text)
    assert message in error_of(capsys, "simulate", "m.toml")
