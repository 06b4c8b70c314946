"""Turns Ctrl-C and SIGTERM into an exception, so that a job cleans up after itself."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from hpcrate.kernels import _deadline

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_REPEAT_SECONDS = 0.2


class Stopped(BaseException):
    """Not an Exception: it can strike anywhere, so no vote of the ranks may follow."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@contextmanager
def stopping_on_signals(speaks: bool) -> Iterator[None]:
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        if not received:
            # Finalisers and some libraries swallow exceptions, so it is raised until it holds.
            received.append(number)
            signal.signal(signal.SIGALRM, stop)
            signal.setitimer(signal.ITIMER_REAL, _REPEAT_SECONDS, _REPEAT_SECONDS)
        if not _is_cleaning_up():
            raise Stopped(received[0])

    def report_unraisable(unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, Stopped):
            usual_report(unraisable)

    handlers = {number: signal.getsignal(number) for number in (*_SIGNALS, signal.SIGALRM)}
    usual_report, sys.unraisablehook = sys.unraisablehook, report_unraisable
    for number in _SIGNALS:
        signal.signal(number, stop)
        _deadline.watch(number, speaks)
    try:
        yield
    except Exception:
        if received:  # a library has wrapped it in an error of its own
            raise Stopped(received[0]) from None
        raise
    finally:
        if received:
            signal.setitimer(signal.ITIMER_REAL, 0)
        sys.unraisablehook = usual_report
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _is_cleaning_up() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, Stopped):
        error = error.__context__
    return error is not None
