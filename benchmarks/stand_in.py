"""One rank of `critical_path.py`: runs a program, with a stand-in for mpi4py that keeps time.

Every collective, and every Waitall, ends a segment of the rank's work. A segment's time is the
processor time of this thread, with pickling, and without the transport and the imports.
"""

import importlib._bootstrap
import os
import pickle
import resource
import runpy
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
_DONE = SimpleNamespace(Test=lambda: True, Wait=lambda: True)


class Clock:
    """Processor time, of which imports are counted apart."""

    def __init__(self) -> None:
        self.start, self.imports, self._is_importing = time.thread_time(), 0.0, False
        self._load = importlib._bootstrap._find_and_load
        importlib._bootstrap._find_and_load = self._timed_load

    def restart(self) -> None:
        self.start, self.imports = time.thread_time(), 0.0

    def read(self) -> tuple[float, float]:
        return time.thread_time() - self.start - self.imports, self.imports

    def _timed_load(self, *arguments: Any) -> Any:
        if self._is_importing:
            return self._load(*arguments)
        start, self._is_importing = time.thread_time(), True
        try:
            return self._load(*arguments)
        finally:
            self.imports += time.thread_time() - start
            self._is_importing = False


class Communicator:
    """The methods of mpi4py's that hpcrate calls. All pass through the parent process."""

    def __init__(self, link: Connection, rank: int, size: int) -> None:
        self.link, self.rank, self.size, self.clock = link, rank, size, Clock()
        self._leaving: dict[int, list[Array]] = {}
        self._awaited: dict[int, list[Array]] = {}

    def meet(self, name: str, route: str, content: Any) -> Any:
        """End a segment. The ``route`` says what the parent does with all ranks' contents."""
        seconds = self.clock.read()
        self.link.send((name, route, content, seconds, _callers() if self.rank == 0 else None))
        arrived = self.link.recv()
        self.clock.restart()
        return arrived

    def allgather(self, item: Any) -> list[Any]:
        return [pickle.loads(x) for x in self.meet("allgather", "all", pickle.dumps(item))]

    def alltoall(self, items: list[Any]) -> list[Any]:
        arrived = self.meet("alltoall", "each", dict(enumerate(map(pickle.dumps, items))))
        return [pickle.loads(x) for x in arrived.values()]

    def bcast(self, item: Any, root: int = 0) -> Any:
        own = pickle.dumps(item) if self.rank == root else None
        return pickle.loads(self.meet("bcast", "all", own)[root])

    def Allreduce(self, send: Array | None, receive: Array, op: str = "add") -> Any:
        self._receive(receive, self.meet("Allreduce", op, receive if send is None else send))
        return _DONE

    def Reduce(self, send: Array | None, receive: Array | None) -> None:
        total = self.meet("Reduce", "add to root", receive if send is None else send)
        if receive is not None:
            self._receive(receive, total)

    def Alltoall(self, send: Array, receive: Array) -> None:
        arrived = self.meet("Alltoall", "each", dict(enumerate(send)))
        self._receive(receive, list(arrived.values()))

    def Isend(self, array: Array, rank: int) -> None:
        self._leaving.setdefault(rank, []).append(array)

    def Irecv(self, array: Array, rank: int) -> None:
        self._awaited.setdefault(rank, []).append(array)

    def Waitall(self, requests: list[Any]) -> None:
        for rank, pieces in self.meet("Waitall", "each", self._leaving).items():
            for array, piece in zip(self._awaited[rank], pieces, strict=True):
                self._receive(array, piece)
        self._leaving, self._awaited = {}, {}

    def Dup(self) -> "Communicator":
        return self

    def Free(self) -> None:
        pass

    Iallreduce = Allreduce

    def _receive(self, array: Array, content: Any) -> None:
        array[...] = content
        self.clock.restart()  # The copy is part of the transport.


def _callers() -> list[str]:
    """Name the functions on the stack, from the innermost, which are not in `parallel`."""
    frame, names = sys._getframe(), []
    while frame := frame.f_back:
        path = frame.f_code.co_filename
        if "hpcrate" in path and "parallel" not in path and "benchmarks" not in path:
            names.append(f"{Path(path).stem}.{frame.f_code.co_name}")
    return names


def _peak_bytes() -> float:
    """On Linux, ``getrusage`` would count the parent's peak too."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    descriptor, rank, size, module, *words = sys.argv[1:]
    comm = Communicator(Connection(int(descriptor)), int(rank), int(size))
    os.environ.update(PMI_RANK=rank, PMI_SIZE=size)
    mpi = SimpleNamespace(COMM_WORLD=comm, Request=comm, get_vendor=lambda: ("stand-in", (0,)))
    vars(mpi).update(IN_PLACE=None, SUM="add", MIN="minimum", MAX="maximum")
    package = SimpleNamespace(MPI=mpi, __path__=[], __spec__=None)
    sys.modules.update({"mpi4py": package, "mpi4py.MPI": mpi})
    sys.argv, sys.path[0] = [module, *words], str(Path.cwd())
    comm.meet("Start", "all", None)
    try:
        runpy.run_module(module, run_name="__main__")
    except SystemExit as stop:
        if stop.code:
            raise
    comm.meet("Exit", "all", _peak_bytes())


if __name__ == "__main__":
    main()
