"""The innermost launcher decides."""

import json
import os
from pathlib import Path

import pytest
from support.commands import launch, succeed
from support.files import write_snapshot
from support.points import plummer

from hpcrate.parallel.launcher import Launcher

RUN = ("run", "s.hdf5", "--no-maps", "-o", "out")
SHELL = "SLURM_STEP_NUM_TASKS=8 SLURM_NTASKS=8 SLURM_PROCID=0 SLURM_PTY_WIN_COL=80"
ONE_TASK = "SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0"
OPEN_MPI = "OMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=0"


@pytest.fixture(autouse=True)
def snapshot(in_tmp):
    write_snapshot("s.hdf5", plummer(200))


def variables(text):
    return dict(pair.split("=") for pair in text.split())


@pytest.mark.parametrize(
    ("text", "size", "rank"),
    [
        (SHELL, 1, 0),
        (f"{SHELL} PMI_SIZE=8 PMI_RANK=0", 1, 0),
        (f"{SHELL} PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", 1, 0),
        (f"{SHELL} PMI_SIZE=8 PMI_RANK=0 MPI_LOCALNRANKS=8", 8, 0),
        (f"{SHELL} PMI_SIZE=8 PMI_RANK=0 OMPI_COMM_WORLD_SIZE=1 PMIX_RANK=0", 1, 0),
        (f"{SHELL} SLURM_PROCID=3", 8, 3),
        ("SLURM_STEP_NUM_TASKS=8 PMI_SIZE=1 PMI_RANK=0", 1, 0),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2 PMI_SIZE=4 PMI_RANK=2", 4, 2),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", 1, 0),
        ("PMI_SIZE=1 PMI_RANK=0 OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=3", 4, 3),
        (f"{ONE_TASK} PALS_RANKID=2", None, 2),
    ],
)
def test_what_the_variables_mean(monkeypatch, text, size, rank):
    for name, value in variables(text).items():
        monkeypatch.setenv(name, value)
    launcher = Launcher.innermost()
    assert (launcher.size, launcher.rank) == (size, rank)


@pytest.mark.parametrize(("outer", "ranks"), [(SHELL, 1), (SHELL, 2), (ONE_TASK, 2)])
def test_a_job_runs_within_a_step(outer, ranks):
    done = launch(*RUN, ranks=ranks, env=os.environ | variables(outer))
    assert done.returncode == 0, done.stderr
    assert json.loads(Path("out/summary.json").read_text())["ranks"] == ranks


@pytest.mark.parametrize("text", [f"PMI_SIZE=1 PMI_RANK=0 {OPEN_MPI}", f"{ONE_TASK} PALS_RANKID=1"])
def test_an_outer_launcher_of_one_task_hides_no_wrong_inner_one(text):
    if Launcher.innermost().size == 1 and "Open MPI" in launch("--version").stdout:
        pytest.skip("these variables are wrong for MPICH alone")
    done = launch(*RUN, env=os.environ | variables(text))
    assert done.returncode == 1
    assert "each is rank 0 of 1" in done.stderr


@pytest.mark.parametrize(
    ("words", "shown"),
    [(("--help",), "COMMAND"), (("info", "s.hdf5"), "200"), ((*RUN, "--dry-run"), "on 2 ranks")],
)
def test_questions_are_answered_once_under_any_launcher(monkeypatch, capsys, words, shown):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    for rank in (0, 1):
        monkeypatch.setenv("SLURM_PROCID", str(rank))
        succeed(*words)
        assert (shown in capsys.readouterr().out) == (rank == 0)
