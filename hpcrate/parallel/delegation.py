"""Lets work that rank 0 does alone, such as opening a snapshot, hand its long loops to all."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.world import World

T = TypeVar("T")
Item = TypeVar("Item")

_FEWEST = 3  # items that are worth the messages
_waiting: ContextVar[World | None] = ContextVar("waiting", default=None)


def led_by_root(world: World, work: Callable[[], T]) -> T:
    """Do as ``world.from_root``, but let all ranks help wherever ``work`` calls ``spread``."""

    if world.size == 1:
        return work()

    def lead() -> tuple[None, T]:
        _waiting.set(world)
        return None, work()

    while True:
        function, content = world.from_root(lambda: copy_context().run(lead))
        if function is None:
            return content
        _do_share(world, function, content)


def spread(function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """Return ``function`` of each item, or raise the first item's error, as a loop would."""
    world = _waiting.get()
    if world is None or len(items) < _FEWEST:
        return [function(item) for item in items]
    world.from_root(lambda: (function, items))
    token = _waiting.set(None)  # The others are busy, and cannot help with an inner loop.
    shares = _do_share(world, function, items).values()
    _waiting.reset(token)
    for share in shares:
        if isinstance(share, Exception):
            raise share
    return [result for share in shares for result in share]


def _do_share(world: World, function: Callable[[Any], Any], items: Sequence[Any]) -> dict[int, Any]:
    """Send rank 0 this rank's results, or else its error, which rank 0 may yet catch."""
    share: list[Any] | Exception
    try:
        share = [function(item) for item in items[world.share(len(items))]]
    except (HpcrateError, OSError) as error:
        share = error
    return world.send_items({0: share})
