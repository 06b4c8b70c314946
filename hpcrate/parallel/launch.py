"""How this process was started, and how to end its job."""

import os
import sys
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError

# What the launchers of MPICH and its kin, Open MPI, Cray and SLURM tell each process.
_SIZE_VARIABLES = (
    "PMI_SIZE",
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = (
    "PMI_RANK",
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMIX_RANK",
    "PMI_ID",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
_LAUNCHERS = ("mpirun", "mpiexec", "srun", "orterun", "prterun")
_GRACE_SECONDS = 2
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def limit_threads() -> None:
    """Keep libraries to one thread a rank, unless the user has chosen. Call before NumPy loads."""
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), None)


def launcher_rank() -> int:
    """This process's rank according to its launcher, for when MPI cannot say."""
    in_step = ("SLURM_PROCID",) if "SLURM_STEP_NUM_TASKS" in os.environ else ()
    return _first_number(_RANK_VARIABLES + in_step) or 0


def launched_communicator() -> Any:
    """``COMM_WORLD`` under a launcher. None for a lone process, which never loads MPI."""
    size = _first_number(_SIZE_VARIABLES)
    if size == 1 or (size is None and _first_number(_RANK_VARIABLES) is None):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise HpcrateError(
            f"started on several ranks, but no MPI library loads ({str(error).splitlines()[0]}); "
            "load your site's MPI module, or install hpcrate's mpich extra"
        ) from None
    if size is not None and MPI.COMM_WORLD.size == 1:
        raise HpcrateError(
            f"the launcher started {size} processes, but each is rank 0 of 1: it does not belong "
            f"to the MPI that mpi4py loaded ({mpi_library()}); use that MPI's own mpirun, "
            "or srun with --mpi=pmi2 or --mpi=pmix"
        )
    return MPI.COMM_WORLD


def abort(comm: Any, status: int) -> None:
    """End every rank without their help, once rank 0 has had time to clean up."""
    if comm.rank != 0:
        time.sleep(_GRACE_SECONDS)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # the library would add a line a rank
    comm.Abort(status)


def mpi_library() -> str | None:
    """The name and version of the MPI library, if one is loaded."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None:
        return None
    name, version = mpi.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def available_mpi() -> str | None:
    """The library that a launched job would load. Does not start MPI."""
    with suppress(ImportError, RuntimeError):
        import mpi4py

        mpi4py.rc.initialize = False
        import_module("mpi4py.MPI")
    return mpi_library()


def stderr_reaches_terminal() -> bool:
    """Whether a person sees our standard error live, perhaps through a launcher's pipe."""
    if sys.stderr.isatty():
        return True
    try:
        process = Path("/proc", str(os.getppid()))
        for _ in range(2):  # the launcher is our parent, or its proxy's
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                return str((process / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        pass
    return False
