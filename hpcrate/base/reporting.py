"""How a computation tells its caller about progress and doubts."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]


class Reporter:
    """Collects warnings and timings, and shows nothing. The command line's subclass prints."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.timings: dict[str, float] = {}

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def say(self, text: str) -> None:
        """Pass on something that a user should see before the long work starts."""

    @contextmanager
    def stage(self, name: str, total: int = 0) -> Iterator[Advance]:
        """Time one stage of ``total`` steps, and yield the function that counts them."""
        start = time.perf_counter()
        with self._progress(name, total) as advance:
            yield advance
        self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - start

    @contextmanager
    def _progress(self, name: str, total: int) -> Iterator[Advance]:
        yield ignore_progress


def ignore_progress(steps: int) -> None:
    """An ``Advance`` for when nobody is watching."""
