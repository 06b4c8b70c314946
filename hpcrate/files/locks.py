"""Keeps two jobs from writing one result, and clears up after those that were killed."""

import fcntl
import glob
import os
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcrate.base.errors import HpcrateError

_LONGEST_SILENCE = 14 * 86400  # seconds; no job on another node writes nothing for so long


@contextmanager
def locked(path: Path, target: Path) -> Iterator[None]:
    """Hold the lock file at ``path``, if the file system has locks.

    NFS passes a lock on to other nodes only for a regular file that is open for writing.
    """
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise HpcrateError(
                f"another job is writing to {target}; wait for it, or choose another place with -o"
            ) from None
        except OSError:
            break
        if _still_named(descriptor, path):
            break
        os.close(descriptor)  # its last holder removed it meanwhile
    try:
        yield
    finally:
        with suppress(OSError):
            if _still_named(descriptor, path) and not path.stat().st_size:
                path.unlink()
        os.close(descriptor)


@contextmanager
def staging_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A hidden folder to write in. Its name says which process of which node owns it."""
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
    """Holding the lock proves nothing: on some mounts it reaches no other node."""
    owner = re.fullmatch(r"(?:(.+)\+(\d{1,9})\+)?\w{8}", staging.name.removeprefix(prefix))
    if owner is None or owner[1] is None:  # the first release named no owner
        with suppress(OSError):
            staging.rmdir()
            return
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


def _still_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
