"""The ``hpcrate`` command. Each subcommand parses, calls and prints."""

import atexit
import gc
import sys
from collections.abc import Sequence
from pathlib import Path

from hpcrate.base.errors import HpcrateError
from hpcrate.cli.stopping import Stopped, stopping_on_signals
from hpcrate.parallel.launch import abort, launched_communicator, limit_threads
from hpcrate.parallel.launcher import Launcher

# These need no other rank, so they work under any launcher, and with no MPI at all.
_LONE_OPTIONS = {"-h", "--help", "--version", "--dry-run"}
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(arguments: Sequence[str] | None = None) -> int:
    limit_threads()
    if arguments is None:  # The process is ours alone.
        _collect_garbage_rarely()
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    launcher, comm = Launcher.innermost(), None
    is_lone = words[0] == "info" or not _LONE_OPTIONS.isdisjoint(words)
    if launcher.size != 1 and _is_serial(words):
        launcher, is_lone = Launcher(), True
    if is_lone and launcher.rank > 0:
        return 0
    speaks = launcher.rank == 0
    try:
        with stopping_on_signals(speaks):
            if not is_lone:
                speaks = True  # Until MPI joins the tasks, none can speak for another.
                comm = launched_communicator()
                speaks = comm is None or comm.rank == 0
            _dispatch(words, comm)
    except HpcrateError as error:
        _say(f"error: {error}", speaks)
        return 1
    except MemoryError:
        _say("error: out of memory; use more nodes, or smaller maps", speaks)
        return 1
    except Stopped as stop:
        _say(f"stopped by {stop.signal.name}", speaks)
        if comm is not None:
            abort(comm, 128 + stop.signal)
        return 128 + stop.signal
    except Exception:
        if speaks:  # a bug, which every rank now holds: one traceback is enough
            raise
        return 1
    return 0


def _collect_garbage_rarely() -> None:
    """Save time: imports make many objects but no garbage, and none need be freed at the exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _is_serial(words: list[str]) -> bool:
    """Look before the words are parsed, so that a task alone reports a fault in them too."""
    if "--serial" in words:
        return True
    run_files = [word for word in words if word.lower().endswith(".toml")]
    if words[0] != "run" or not run_files:
        return False
    from hpcrate.recipe.options import asks_for_serial

    return asks_for_serial(Path(run_files[0]), {})


def _dispatch(words: list[str], comm: object) -> None:
    from hpcrate.cli.parser import parse_command
    from hpcrate.parallel.world import join

    with join(comm) as world:
        command = parse_command(words, quiet=not world.is_root)
        if command is not None:
            execute, options = command
            execute(world, options)


def _say(text: str, speaks: bool) -> None:
    if speaks:
        print(f"hpcrate: {text}", file=sys.stderr, flush=True)
