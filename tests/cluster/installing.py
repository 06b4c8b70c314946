"""`make test-package`: each way to install, into a clean environment, from the last commit."""

import json
import os
import subprocess
import sys

import pytest
from support.pages import PROJECT, check_numbers, follow


def call(*command, cwd, **options):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """The wheel is built from the sdist."""
    folder = tmp_path_factory.mktemp("build")
    call("git", "clone", PROJECT, "clone", cwd=folder)
    call(sys.executable, "-m", "build", "--outdir", folder / "dist", "clone", cwd=folder)
    return folder / "dist"


@pytest.mark.parametrize("kind", ["*.tar.gz", "*.whl", "git"])
def test_it_runs_without_mpi_and_then_with_the_extra(request, tmp_path, kind):
    source = f"git+file://localhost{PROJECT}"
    if kind != "git":
        source = next(request.getfixturevalue("dist").glob(kind)).as_uri()
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    tools = tmp_path / "env/bin"
    clean = {"cwd": tmp_path, "env": {"PATH": str(tools), "HOME": os.environ["HOME"]}}
    call(tools / "pip", "install", f"hpcrate @ {source}", cwd=tmp_path)
    assert "MPI: none" in call("hpcrate", "--version", **clean)
    call("hpcrate", "run", "-o", "1", **clean)
    follow(PROJECT / "docs/tutorials/halo.md", tmp_path, clean["env"])
    check_numbers(PROJECT / "docs/tutorials/halo.md", tmp_path)
    call(tools / "pip", "install", f"hpcrate[mpich] @ {source}", cwd=tmp_path)
    assert "MPI: MPICH" in call("hpcrate", "--version", **clean)
    call("mpirun", "-n", 2, "hpcrate", "run", "-o", "2", **clean)
    one, two = (json.loads((tmp_path / name / "summary.json").read_text()) for name in "12")
    assert (one["ranks"], two["ranks"]) == (1, 2)
    assert two["boost"] == pytest.approx(one["boost"], rel=1e-10)
