"""The ranks of one job, and collectives that cannot be left waiting for a failed rank.

Each collective opens with a vote: a sum of fixed length, whose first number counts the ranks that
have failed. The rest carries the collective itself if that is a short sum, and otherwise its size.
A rank that has raised casts its one vote from ``join``, which meets the others' next vote wherever
they are. All ranks then raise the same exception.
"""

import pickle
import time
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcrate.base.arrays import Floats, Integers, chunks
from hpcrate.base.errors import HpcrateError

T = TypeVar("T")

# MPI counts are 32-bit, so larger messages travel in pieces.
MESSAGE_BYTES = 1 << 30
_REDUCED_BYTES = 1 << 24  # the library makes copies of what it reduces
_BALLOT = 255  # the numbers that a vote carries: so few cost no more time than one
# A rank may lack the memory for a larger message, and must be able to say so before it is sent.
_SAFE_BYTES = 1 << 24

_SPIN_SECONDS = 1e-4
_NAP_SECONDS = 1e-4


class World:
    """The ranks that work together. Without a communicator it is this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self._failed = False
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, count: int) -> slice:
        """This rank's even share of ``range(count)``."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def batches(self, count: int, size: int) -> Iterator[slice]:
        """Slices of this rank's ``range(count)``, as many on every rank; some may be empty."""
        for part in chunks(int(self.max(count)), size):
            yield slice(min(part.start, count), min(part.stop, count))

    def barrier(self) -> None:
        self._vote()

    def sum(self, values: ArrayLike) -> Any:
        values = np.array(values, order="C")
        if self._comm is None:
            return values[()]
        if values.dtype.kind == "f" and values.size <= _BALLOT:
            return self._vote(values.ravel()).astype(values.dtype).reshape(values.shape)[()]
        if values.dtype.kind == "i" and 2 * values.size <= _BALLOT:
            halves = np.concatenate(np.divmod(values.ravel(), np.int64(1 << 32)))  # to stay exact
            high, low = self._vote(halves).astype(np.int64).reshape(2, *values.shape)
            return np.array((high << 32) + low, values.dtype)[()]
        return self._allreduce(values, "SUM")

    def min(self, values: ArrayLike) -> Any:
        return self._allreduce(values, "MIN")

    def max(self, values: ArrayLike) -> Any:
        return self._allreduce(values, "MAX")

    def span(self, least: ArrayLike, greatest: ArrayLike) -> tuple[Any, Any]:
        """Return the minimum of one and the maximum of the other, in one collective."""
        minimum, negated = self.min(np.array([least, np.negative(greatest)]))
        return minimum, -negated

    def stack(self, values: ArrayLike) -> NDArray[Any]:
        """Return every rank's few numbers, a row each. They must be of one type and shape."""
        own = np.asarray(values)
        rows = np.zeros((self.size, *own.shape), own.dtype)
        rows[self.rank] = own
        return self.sum(rows)

    def allgather(self, item: T) -> list[T]:
        if self._comm is None:
            return [item]
        own = pickle.dumps(item)
        if self._vote([len(own)])[0] < MESSAGE_BYTES:
            return [pickle.loads(pickled) for pickled in self._comm.allgather(own)]
        return [self._broadcast(item, root) for root in range(self.size)]

    def concatenate(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows of all ranks, in the order of the ranks, on every rank."""
        if self._comm is None:
            return rows.copy()
        total_bytes, *fingerprints = self._vote([rows.nbytes, *_fingerprint(rows.dtype)])
        is_plain = self._agree(fingerprints) and not rows.dtype.hasobject
        if not (is_plain and 0 < total_bytes < MESSAGE_BYTES):
            return np.concatenate(self.allgather(rows))
        # Unpickling a thousand arrays would take longer than sending them.
        joined = bytearray().join(self._comm.allgather(rows.tobytes()))
        return np.frombuffer(joined, rows.dtype).reshape(-1, *rows.shape[1:])

    def offset_and_total(self, count: int) -> tuple[int, int]:
        """Where this rank's ``count`` rows start among those of all ranks, and their total."""
        counts = self.stack(float(count))
        return int(counts[: self.rank].sum()), int(counts.sum())

    def from_root(self, work: Callable[[], T]) -> T:
        """Call ``work`` on rank 0 alone, and give every rank its result."""
        return work() if self._comm is None else self._broadcast(self.is_root and work(), 0)

    @property
    def comm(self) -> Any:
        """Return what ``join`` takes, for a job whose failure must not end this world."""
        return self._comm

    def broadcast_large(self, item: T) -> T:
        """Give every rank rank 0's object, whose arrays may be of any size."""
        if self._comm is None:
            return item
        from mpi4py.util.pkl5 import Intracomm

        self._vote()
        return Intracomm(self._comm).bcast(item if self.is_root else None)

    def sum_to_root(self, values: NDArray[Any]) -> None:
        """Add every rank's contiguous array into rank 0's, in place."""
        if self._comm is None:
            return
        from mpi4py import MPI

        flat = values.reshape(-1)
        self._vote()
        for piece in chunks(flat.size, min(MESSAGE_BYTES, _REDUCED_BYTES) // flat.itemsize):
            if self.is_root:
                self._comm.Reduce(MPI.IN_PLACE, flat[piece])
            else:
                self._comm.Reduce(flat[piece], None)

    def send_items(self, outgoing: dict[int, T]) -> dict[int, T]:
        """Send an object to each of some ranks. Return those sent here, by sender and in order."""
        if self._comm is None:
            return outgoing
        pickles = [pickle.dumps(outgoing[rank]) for rank in sorted(outgoing)]
        sizes = np.zeros(self.size, np.int64)
        sizes[sorted(outgoing)] = [len(pickled) for pickled in pickles]
        arrived, sizes = self.send_rows(np.frombuffer(b"".join(pickles), np.uint8), sizes)
        return {peer: pickle.loads(run.data) for peer, run in runs_by_rank(arrived, sizes)}

    def swap_counts(self, outgoing: Integers) -> Integers:
        """How many rows each rank has for this one, given how many it has for each."""
        incoming = outgoing.copy()
        if self._comm is not None and self._vote([outgoing.sum()])[0]:
            self._comm.Alltoall(outgoing, incoming)
        return incoming

    def swap_rows(self, rows: NDArray[Any], outgoing: Integers, incoming: Integers) -> NDArray[Any]:
        """Send consecutive runs of ``rows`` to the ranks in turn; return those sent here.

        If the ranks' types differ, as texts do in width, all take the one that holds them all.
        """
        if self._comm is None:
            return rows
        rows = np.ascontiguousarray(rows)
        received = np.empty((incoming.sum(), *rows.shape[1:]), dtype=rows.dtype)
        if not self._agree(self._vote(_fingerprint(rows.dtype))):
            common = np.result_type(*dict.fromkeys(self.allgather(rows.dtype)))
            return self.swap_rows(rows.astype(common), outgoing, incoming)
        if rows.dtype.hasobject:
            arrived = self.send_items(dict(runs_by_rank(rows, outgoing)))
            return np.concatenate([rows[:0], *arrived.values()])
        return self.transfer(rows, outgoing, received, incoming)

    def send_rows(self, rows: NDArray[Any], outgoing: Integers) -> tuple[NDArray[Any], Integers]:
        """Do both swaps at once, for rows of the same type on all ranks. Return the counts too."""
        if self._comm is None:
            return rows, outgoing
        rows, incoming = np.ascontiguousarray(rows), outgoing.copy()
        (total_bytes,) = self._vote([rows.nbytes])
        if not total_bytes:
            return rows, incoming
        self._comm.Alltoall(outgoing, incoming)
        if total_bytes > _SAFE_BYTES:
            return self.swap_rows(rows, outgoing, incoming), incoming
        received = np.empty((incoming.sum(), *rows.shape[1:]), dtype=rows.dtype)
        return self.transfer(rows, outgoing, received, incoming), incoming

    def _agree(self, summed_fingerprints: ArrayLike) -> bool:
        """Tell whether all ranks' fingerprints were the same, by their having no variance."""
        sums, squares = np.reshape(summed_fingerprints, (2, -1))
        return bool((sums**2 == self.size * squares).all())

    def transfer(
        self, rows: NDArray[Any], outgoing: Integers, received: NDArray[Any], incoming: Integers
    ) -> NDArray[Any]:
        """Swap rows with no vote, so it must come straight after another collective."""
        from mpi4py import MPI

        requests = [self._comm.Irecv(piece, peer) for peer, piece in _pieces(received, incoming)]
        requests += [self._comm.Isend(piece, peer) for peer, piece in _pieces(rows, outgoing)]
        MPI.Request.Waitall(requests)
        return received

    def _broadcast(self, item: Any, root: int) -> Any:
        own = pickle.dumps(item) if self.rank == root and item is not None else b""
        pieces = chunks(int(self._vote([len(own)])[0]), MESSAGE_BYTES)
        pickled = b"".join([self._comm.bcast(own[piece], root) for piece in pieces])
        return pickle.loads(pickled) if pickled else None

    def _allreduce(self, values: ArrayLike, operation: str) -> Any:
        result = np.array(values, order="C")
        if self._comm is not None:
            from mpi4py import MPI

            self._vote()
            self._comm.Allreduce(MPI.IN_PLACE, result, getattr(MPI, operation))
        return result[()]

    def _vote(self, numbers: ArrayLike = (), error: Exception | None = None) -> Floats:
        """Return the sums of all ranks' ``numbers``, or raise the first failed rank's error."""
        numbers = np.asarray(numbers, np.float64)
        if self._comm is None or self._failed:
            return numbers
        from mpi4py import MPI

        ballot = np.zeros(1 + _BALLOT)
        ballot[0], ballot[1 : 1 + len(numbers)] = error is not None, numbers
        request = self._comm.Iallreduce(MPI.IN_PLACE, ballot, MPI.SUM)
        # A blocking wait would spin, and starve the others when ranks outnumber cores.
        nap_after = time.perf_counter() + _SPIN_SECONDS
        while not request.Test():
            if time.perf_counter() > nap_after:
                time.sleep(_NAP_SECONDS)
        if ballot[0]:
            self._failed = True
            culprit = np.array([self.size if error is None else self.rank])
            self._comm.Allreduce(MPI.IN_PLACE, culprit, MPI.MIN)
            shared = self._comm.bcast(error and _portable(error, self.rank), int(culprit[0]))
            if culprit[0] != self.rank:
                raise shared from None
        return ballot[1 : 1 + len(numbers)]


@contextmanager
def join(comm: Any) -> Iterator[World]:
    """Work with the ranks of ``comm`` (None: alone). An exception on one is raised on all."""
    with ExitStack() as cleanup, together(_open(comm, cleanup.callback)) as world:
        yield world


def lasting_world(comm: Any) -> World:
    """Return the ranks of ``comm``, for as long as anything refers to them. Collective."""
    frees: list[Callable[[], None]] = []
    world = _open(comm, frees.append)
    for free in frees:
        weakref.finalize(world, free).atexit = False
    return world


@contextmanager
def together(world: World) -> Iterator[World]:
    """Raise an exception of one rank on all."""
    if world.size == 1:
        yield world
        return
    try:
        yield world
    except Exception as error:
        world._vote(error=error)
        raise
    else:
        world._vote()
    finally:
        world._failed = False  # All ranks have left, so they are in step again.


def _open(comm: Any, at_the_end: Callable[[Callable[[], None]], object]) -> World:
    if comm is not None and not hasattr(comm, "Dup"):
        raise HpcrateError(f"comm must be an mpi4py communicator or None, not {comm!r}")
    if comm is None or comm.size == 1:
        return World()
    private = comm.Dup()  # keeps our messages apart from the caller's
    at_the_end(private.Free)
    return World(private)


def runs_by_rank(rows: NDArray[Any], counts: Integers) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield each rank that has rows, with its run of them."""
    peers = np.flatnonzero(counts)
    start = 0
    for peer, count in zip(peers.tolist(), counts[peers].tolist(), strict=True):
        yield peer, rows[start : start + count]
        start += count


def _pieces(rows: NDArray[Any], counts: Integers) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    if not rows.nbytes:
        return
    row_bytes = rows.nbytes // len(rows)
    for peer, run in runs_by_rank(rows.reshape(-1).view(np.uint8), counts * row_bytes):
        for start in range(0, len(run), MESSAGE_BYTES):
            yield peer, run[start : start + MESSAGE_BYTES]


@cache
def _fingerprint(kind: np.dtype[Any]) -> Floats:
    """Return the bytes of a hash, and then their squares."""
    from hashlib import blake2b

    digest = np.frombuffer(blake2b(str(kind).encode(), digest_size=8).digest(), np.uint8)
    return np.concatenate([digest, np.square(digest, dtype=np.float64)])


def _portable(error: Exception, rank: int) -> Exception:
    """A copy of the exception that survives the trip, with a bug's traceback attached."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    if not isinstance(error, HpcrateError):
        copy.add_note(f"On rank {rank}:\n" + "".join(traceback.format_exception(error)))
    return copy
