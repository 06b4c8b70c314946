import contextlib
import copy
import hashlib
import os
import pickle
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import drawing

from hpcrate.kernels.simd import available_paths
from hpcrate.maps import rays
from hpcrate.paper.nbody.host import DiskTable
from hpcrate.parallel.launch import limit_threads

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """For the processes that start from here, which outnumber the cores."""
    limit_threads()
    cache = tempfile.TemporaryDirectory(prefix="hpcrate-cache-")  # never the user's own
    config.add_cleanup(cache.cleanup)
    os.environ["HPCRATE_CACHE"] = cache.name
    # MPICH then sleeps in a collective. Spinning would starve the rank that it waits for.
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "50")


def remembering(function):
    """The same pure function, with its answers kept by a digest of its arguments."""
    answers = {}

    def recall(*arguments):
        key = hashlib.sha1(pickle.dumps(arguments)).digest()
        if key not in answers:
            answers[key] = function(*arguments)
        return copy.deepcopy(answers[key])

    return recall


@pytest.fixture(scope="session", autouse=True)
def shared_integrals():
    """A disk's potential and a smooth halo's columns take a second, and many runs share them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DiskTable, "of", remembering(DiskTable.of))
        patch.setattr(rays, "_integrate", remembering(rays._integrate))
        yield


@pytest.fixture(autouse=True)
def blank_figures(request):
    with (
        contextlib.nullcontext() if request.node.get_closest_marker("draws") else drawing.skipped()
    ):
        yield


@pytest.fixture(params=["avx512", "avx2", "portable"])
def simd(request, monkeypatch):
    if request.param not in available_paths():
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("HPCRATE_SIMD", request.param)


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("HPCRATE_TEST_DATA"):
        pytest.skip("HPCRATE_TEST_DATA does not name a folder of public snapshots")
    return Path(os.environ["HPCRATE_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def beside_public_data(public_data):
    """A function that finds a file or folder beside the public snapshots, or else skips."""

    def find(name):
        if not (path := public_data.parent / name).exists():
            pytest.skip(f"there is no {name} beside the public snapshots")
        return path

    return find


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD
