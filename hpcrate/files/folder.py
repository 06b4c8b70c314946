"""Results appear whole or not at all: they are written aside, then moved into place."""

import fcntl
import glob
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.world import World

_STAGING = ".hpcrate-partial-"


@contextmanager
def result_folder(
    world: World, folder: Path, overwrite: bool, products: tuple[str, ...]
) -> Iterator[Path]:
    """Yield a place to write in, whose ``products`` move to ``folder`` if every rank succeeds.

    The first of them leaves first and arrives last, so it only ever stands beside its own files.
    """
    with ExitStack() as cleanup, _explaining_write_errors(folder):

        def claim() -> Path:
            _make_folder(folder, cleanup)
            if _lock(folder, cleanup, folder):
                for abandoned in folder.glob(_STAGING + "*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
            earlier = [name for name in products if (folder / name).exists()]
            if earlier and not overwrite:
                raise HpcrateError(
                    f"{folder} already holds a result ({earlier[0]}); "
                    "add --overwrite to replace it, or choose another folder with -o"
                )
            return _make_staging(folder, cleanup)

        staging = world.from_root(claim)
        yield staging
        world.barrier()
        world.from_root(lambda: _publish(staging, folder, products))


@contextmanager
def result_file(world: World, path: Path, overwrite: bool) -> Iterator[Path]:
    """The same for a single file."""
    with ExitStack() as cleanup, _explaining_write_errors(path):

        def claim() -> Path:
            if path.is_dir():
                raise HpcrateError(f"{path} is a folder; give -o the name of a file")
            if path.exists() and not overwrite:
                raise HpcrateError(
                    f"{path} already exists; add --overwrite to replace it, or name another with -o"
                )
            _make_folder(path.parent, cleanup)
            prefix = f".{path.name}.partial-"
            for other in path.parent.glob(glob.escape(prefix) + "*"):
                with ExitStack() as held:
                    if _lock(other, held, path):
                        shutil.rmtree(other, ignore_errors=True)  # its job was killed
            staging = _make_staging(path.parent, cleanup, prefix)
            _lock(staging, cleanup, path)
            return staging / path.name

        staged = world.from_root(claim)
        yield staged
        world.barrier()
        world.from_root(lambda: staged.replace(path))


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


def _make_staging(folder: Path, cleanup: ExitStack, prefix: str = _STAGING) -> Path:
    staging = Path(tempfile.mkdtemp(prefix=prefix, dir=folder)).absolute()
    cleanup.callback(shutil.rmtree, staging, ignore_errors=True)
    return staging


def _lock(folder: Path, cleanup: ExitStack, target: Path) -> bool:
    """Keep other jobs out until this one ends. False where the file system has no locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    cleanup.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise HpcrateError(
            f"another job is writing to {target}; wait for it, or choose another place with -o"
        ) from None
    except OSError:
        return False
    return True


def _publish(staging: Path, folder: Path, products: tuple[str, ...]) -> None:
    for name in products:
        if (folder / name).is_dir():
            raise HpcrateError(f"{folder / name} is a folder; move it, or choose another with -o")
    # Renamed, not deleted: deleting a large file is slow, and this moment should be short.
    leaving = [(folder / name, staging / f"earlier-{name}") for name in products]
    arriving = [(staging / name, folder / name) for name in reversed(products)]
    with ExitStack() as undo:
        for source, target in leaving + arriving:
            if source.exists():
                source.replace(target)
                undo.callback(target.replace, source)
        undo.pop_all()
