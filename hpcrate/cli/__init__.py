"""The ``hpcrate`` command. One module a subcommand: it parses, calls and prints."""

import signal
import sys
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.launch import abort, launched_communicator, launcher_rank, limit_threads


class _Stopped(BaseException):
    """A signal. Not an Exception: it can strike anywhere, so no vote of the ranks may follow."""


def _stop(number: int, frame: FrameType | None) -> NoReturn:
    signal.signal(number, signal.SIG_IGN)  # a second one must not cut the clean-up short
    raise _Stopped(number)


def main(arguments: Sequence[str] | None = None) -> int:
    limit_threads()
    comm, speaks = None, launcher_rank() == 0
    handlers = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        comm = launched_communicator()
        speaks = speaks if comm is None else comm.rank == 0
        _dispatch(arguments, comm)
    except (HpcrateError, MemoryError) as error:
        short = "out of memory; use more nodes, or smaller maps"
        if speaks:
            print(
                f"hpcrate: error: {short if isinstance(error, MemoryError) else error}",
                file=sys.stderr,
                flush=True,
            )
        return 1
    except _Stopped as stop:
        if speaks:
            print(
                f"hpcrate: stopped by {signal.Signals(stop.args[0]).name}",
                file=sys.stderr,
                flush=True,
            )
        if comm is not None:
            abort(comm, 128 + stop.args[0])
        return 128 + stop.args[0]
    except Exception:
        if speaks:  # a bug, which every rank now holds: one traceback is enough
            raise
        return 1
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return 0


def _dispatch(arguments: Sequence[str] | None, comm: object) -> None:
    from hpcrate.cli.parser import parse_command
    from hpcrate.parallel.world import join

    with join(comm) as world:
        command = parse_command(arguments, quiet=not world.is_root)
        if command is not None:
            execute, options = command
            execute(world, options)
