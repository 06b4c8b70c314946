"""Publishes a result whole or not at all: it is written aside, then moved into place.

Every command publishes through here, which is what keeps a user's own files safe.
"""

import glob
import os
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hpcrate.base.errors import HpcrateError
from hpcrate.files.ownership import ResultKind, Stamp, check_replaceable
from hpcrate.parallel.world import World

_LONGEST_SILENCE = 14 * 86400  # seconds; no job on another node writes nothing for so long


@contextmanager
def result_folder(
    world: World,
    folder: Path,
    kind: ResultKind,
    overwrite: bool,
    inputs: Collection[Path] = (),
    planned: Collection[str] | None = None,
) -> Iterator[Path]:
    """Yield a place to write in, whose files move to ``folder`` if every rank succeeds.

    ``planned`` names the files that this job may write, by default all of its kind. Whatever
    stands in their way stops the job now, before the work.
    """
    with ExitStack() as cleanup, _explaining_write_errors(folder):

        def claim() -> Path:
            _make_folder(folder, cleanup)
            cleanup.enter_context(_locked(folder / ".hpcrate-lock", folder))
            kind.make_way(folder, kind.names if planned is None else planned, overwrite, inputs)
            return cleanup.enter_context(_staging_folder(folder, ".hpcrate-partial-"))

        def publish() -> None:
            # The index leaves first and arrives last, so it only ever stands beside its own files.
            arriving = [name for name in (*kind.others, kind.index) if (staging / name).exists()]
            with _keeping_aside(staging, arriving):
                leaving = kind.make_way(folder, arriving, overwrite, inputs)
            # Renamed, not deleted: deleting a large file is slow, and this moment should be short.
            moves = [(folder / name, staging / f"earlier-{name}") for name in leaving]
            _move_all(moves + [(staging / name, folder / name) for name in arriving])

        staging = world.from_root(claim)
        yield staging
        world.barrier()
        world.from_root(publish)


@contextmanager
def result_file(
    world: World, path: Path, stamp: Stamp, overwrite: bool, inputs: Collection[Path] = ()
) -> Iterator[Path]:
    """Do as ``result_folder`` for a single file. An earlier one is known by its ``stamp``."""

    def check() -> None:
        if path.is_dir():
            raise HpcrateError(f"{path} is a folder; give -o the name of a file")
        check_replaceable(path, stamp, inputs, "another name")
        if path.exists() and not overwrite:
            raise HpcrateError(
                f"{path} already exists; add --overwrite to replace it, or name another with -o"
            )

    with ExitStack() as cleanup, _explaining_write_errors(path):

        def claim() -> Path:
            check()
            _make_folder(path.parent, cleanup)
            cleanup.enter_context(_locked(path.with_name(f".{path.name}.hpcrate-lock"), path))
            staging = cleanup.enter_context(_staging_folder(path.parent, f".{path.name}.partial-"))
            return staging / path.name

        def publish() -> None:
            with _keeping_aside(staged.parent, [staged.name]):
                check()
            staged.replace(path)

        staged = world.from_root(claim)
        yield staged
        world.barrier()
        world.from_root(publish)


@contextmanager
def _keeping_aside(staging: Path, names: list[str]) -> Iterator[None]:
    """Keep the finished files in another folder if something has taken their place meanwhile."""
    try:
        yield
    except HpcrateError as error:
        aside = Path(tempfile.mkdtemp(prefix="hpcrate-unpublished-", dir=staging.parent))
        _move_all([(staging / name, aside / name) for name in names])
        cause = str(error).partition("; ")[0]
        raise HpcrateError(f"by now {cause}; this job's result is kept in {aside}") from None


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    def move_back(source: Path, target: Path) -> None:
        if target.exists() and not source.exists():
            target.replace(source)

    with ExitStack() as undo:
        for source, target in moves:
            undo.callback(move_back, source, target)  # first, since a signal may follow the move
            source.replace(target)
        undo.pop_all()


@contextmanager
def _explaining_write_errors(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise HpcrateError(
            f"cannot write {target}: {cause}; choose a place with room that every rank can "
            "write to, with -o"
        ) from None


def _make_folder(folder: Path, cleanup: ExitStack) -> None:
    """Make the folder and its parents, to be removed again if they stay empty."""

    def remove_if_empty(path: Path) -> None:
        with suppress(OSError):
            path.rmdir()

    if folder.exists() and not folder.is_dir():
        raise HpcrateError(f"{folder} is a file, not a folder; choose another place with -o")
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in reversed(missing):
        cleanup.callback(remove_if_empty, path)


@contextmanager
def _locked(path: Path, target: Path) -> Iterator[None]:
    """Hold the lock file at ``path``, if the file system has locks.

    NFS passes a lock on to other nodes only for a regular file that is open for writing.
    """
    from filelock import FileLock, Timeout  # slow to import, and only rank 0 needs it

    # A soft lock would outlive a job that was killed on another node.
    lock = FileLock(path, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise HpcrateError(
            f"another job is writing to {target}; wait for it, or choose another place with -o"
        ) from None
    except PermissionError:
        raise
    except OSError:
        pass  # The file system has no locks.
    try:
        yield
    finally:
        with suppress(OSError):
            if not path.lstat().st_size:  # or else it is a user's
                path.unlink()
        lock.release()


@contextmanager
def _staging_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a hidden folder to write in. Its name says which process of which node owns it."""
    for other in parent.glob(glob.escape(prefix) + "*"):
        with suppress(OSError):
            _clear_if_abandoned(other, prefix)
    own_prefix = f"{prefix}{_node()}+{os.getpid()}+"
    staging = Path(tempfile.mkdtemp(prefix=own_prefix, dir=parent)).absolute()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _clear_if_abandoned(staging: Path, prefix: str) -> None:
    """Remove a dead job's folder. The lock cannot tell, since some mounts keep it to one node."""
    owner = re.fullmatch(r"(.+)\+(\d{1,9})\+\w{8}", staging.name.removeprefix(prefix))
    if owner is None or staging.is_symlink():
        return
    is_dead = owner[1] == _node() and not _is_running(int(owner[2]))
    last_change = max(path.lstat().st_mtime for path in (staging, *staging.iterdir()))
    if is_dead or time.time() - last_change > _LONGEST_SILENCE:
        shutil.rmtree(staging)


def _node() -> str:
    return re.sub(r"[^\w.-]", "_", socket.gethostname())


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    with suppress(OSError):  # a killed job may linger as a zombie
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return True
