"""However a job ends early, it ends at once, with a bad status, and spoils no result."""

import os
import resource
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.commands import command_line, launch, succeed
from support.files import write_snapshot
from support.points import plummer

import hpcrate
from hpcrate.base.reporting import Reporter
from hpcrate.maps import blur

LONG = ("run", "--estimator", "grid", "--cell-size", 0.15, "--no-cells", "-o", "out", "--overwrite")
PLAIN = ("--as-simulated", "--estimator", "particle")
STAGES = ("read", "choose", "find centre", "decompose", "neighbours", "tree cells", "boxes", "sum")
STAGES += ("other terms", "reduce", "resolution", "sheet", "write maps")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*")}


@pytest.fixture
def earlier(in_tmp):
    succeed("run", write_snapshot("s.hdf5", plummer(200)), "--no-maps", *PLAIN, "-o", "out")
    return contents("out")


@contextmanager
def summing(ranks):
    options = {"text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command_line(*LONG, ranks=ranks, logs_at_once=True), **options) as job:
        try:
            next(line for line in job.stdout if line.endswith("] sum\n"))
            yield job
        finally:
            job.terminate()


def leaves_of(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for task in tasks for child in task.read_text().split()]
    return [leaf for child in children for leaf in leaves_of(child)] or [pid]


@pytest.mark.parametrize(
    ("ranks", "number", "target"),
    [
        (1, signal.SIGTERM, "job"),
        (2, signal.SIGTERM, "job"),
        (2, signal.SIGINT, "job"),
        (2, signal.SIGKILL, "rank"),
    ],
)
def test_a_signal(earlier, ranks, number, target):
    with summing(ranks) as job:
        processes = leaves_of(job.pid)
        os.kill(job.pid if target == "job" else processes[-1], number)
        rest = job.communicate(timeout=15)[0]
    assert job.returncode != 0
    assert "Traceback" not in rest
    assert contents("out") == earlier
    time.sleep(0.5)
    states = [Path(f"/proc/{pid}/stat") for pid in processes]
    assert all(not state.exists() or " Z " in state.read_text() for state in states)


@pytest.mark.parametrize("words", [(), ("--no-cells",)], ids=["cells", "maps"])
def test_a_full_disk(earlier, words):
    def limit():  # leaves MPI room for its own files
        resource.setrlimit(resource.RLIMIT_FSIZE, (40 << 20, 40 << 20))

    Path("big.toml").write_text('[sample]\ndistribution = "plummer"\nparticles = 700000')
    words = ("big.toml", *words, "--field-of-view", 20, "--pixel-size", 0.01, "--overwrite")
    done = launch("run", *words, *PLAIN, "-o", "out", ranks=2, preexec_fn=limit)
    assert done.returncode != 0
    assert done.stderr.count("hpcrate: error: cannot write out") == 1
    assert "Traceback" not in done.stderr
    assert contents("out") == earlier
    assert len(list(Path("out").iterdir())) == 1


def test_a_second_job_for_the_folder_is_turned_away(earlier):
    with summing(1):
        done = launch("run", "s.hdf5", "-o", "out", "--overwrite")
    assert "another job is writing to out" in done.stderr
    assert contents("out") == earlier


def test_a_launcher_of_another_mpi_is_noticed(in_tmp):
    done = launch("run", env=os.environ | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"})
    assert done.returncode == 1
    assert "rank 0 of 1" in done.stderr


def test_libraries_get_one_thread(in_tmp):
    free = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = command_line(*LONG, logs_at_once=True)
    with subprocess.Popen(command, env=free, stderr=subprocess.PIPE, text=True) as job:
        next(line for line in job.stderr if line.endswith("] sum\n"))
        threads = len(list(Path(f"/proc/{job.pid}/task").iterdir()))
        job.terminate()
    assert threads == 1


@pytest.mark.mpi
@pytest.mark.parametrize("stage", STAGES)
def test_one_rank_fails_in_each_stage(comm, tmp_path, monkeypatch, stage):
    folder, proceed = comm.bcast(tmp_path), Reporter.stage
    if comm.rank == 0:
        write_snapshot(folder / "s.hdf5", plummer(400))
    comm.barrier()

    def fail(reporter, name, total=0):
        if name == stage and comm.rank == (0 if stage == "write maps" else comm.size - 1):
            raise hpcrate.HpcrateError(f"no {name} today")
        return proceed(reporter, name, total)

    monkeypatch.setattr(Reporter, "stage", fail)
    options = {"center": "auto", "estimator": "fiestas", "distance": 100, "compare": True}
    options["as_simulated"] = stage != "choose"
    with pytest.raises(hpcrate.HpcrateError, match=f"no {stage} today"):
        hpcrate.run(folder / "s.hdf5", folder / "out", comm=comm, **options)
    comm.barrier()
    assert not (folder / "out").exists()


@pytest.mark.mpi
@pytest.mark.parametrize("culprit", [0, -1])
def test_one_rank_fails_amid_the_blurs_of_a_forecast(comm, tmp_path, monkeypatch, culprit):
    folder = comm.bcast(tmp_path)
    if comm.rank == 0:
        write_snapshot(folder / "s.hdf5", plummer(400))
    comm.barrier()

    def fail(*arguments):
        raise hpcrate.HpcrateError("no discs today")

    if comm.rank == culprit % comm.size:
        monkeypatch.setattr(blur, "_spread", fail)
    options = {
        "observer": [2, 0, 0],
        "nside": 2,
        "exposure": 1,
        "flux_model": "A",
        "no_check": True,
    }
    options["as_simulated"] = True
    with pytest.raises(hpcrate.HpcrateError, match="no discs today"):
        hpcrate.run(folder / "s.hdf5", folder / "out", comm=comm, **options)
