"""A catalogue on several ranks: each reads one run of rows, and finds the others' by their IDs.

The functions that take a ``World`` are collective.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Integers
from hpcrate.parallel.lists import by_key
from hpcrate.parallel.world import World
from hpcrate.snapshots.formats.tables.text_blocks import Block, blocks_of, texts_of

BLOCK_CHARACTERS = 1 << 18  # parsed at a time
SMALL_BYTES = 1 << 20  # a catalogue of this size is read in a moment
GLANCED_ROWS = 1 << 14
_DEEPEST = 8  # doublings of the steps from a subhalo up to its host


@dataclass(frozen=True)
class Share:
    """Tells what this rank reads. A glance is only the start of a large catalogue."""

    world: World
    is_glance: bool = False

    def rows(self, count: int) -> slice:
        return slice(0, min(count, GLANCED_ROWS)) if self.is_glance else self.world.share(count)

    def part_read(self, count: int) -> float:
        """Return the fraction of so many rows that all ranks read together."""
        return GLANCED_ROWS / count if self.is_glance and count > GLANCED_ROWS else 1.0

    def index(self, files: list[Path]) -> tuple[list[Block], float]:
        """Return the blocks that the ranks are to read, and their part of the text. Collective."""
        size = sum(path.stat().st_size for path in files)
        is_cut = self.is_glance and size > SMALL_BYTES
        blocks, passed = [], 0
        for path in files[self.world.share(len(files))]:
            for block in blocks_of(path, BLOCK_CHARACTERS):
                blocks.append(block)
                if is_cut and SMALL_BYTES <= passed + block.end < size:
                    return blocks, (passed + block.end) / size
            passed += path.stat().st_size
        return [block for part in self.world.allgather(blocks) for block in part], 1.0


def numbered_lines(blocks: Iterable[Block]) -> Iterator[tuple[Path, dict[int, str]]]:
    """Yield each block's file, and its lines by their numbers."""
    for block, text in texts_of(blocks):
        yield block.path, dict(enumerate(text.removesuffix("\n").split("\n"), block.first_line))


def row_numbers(world: World, count: int) -> Integers:
    """Return the places of this rank's ``count`` rows in the whole catalogue."""
    return world.offset_and_total(count)[0] + np.arange(count)


def earlier_uses(world: World, ids: NDArray[Any]) -> Integers:
    """Count, for each row, the earlier rows that have its ID."""
    delivery = by_key(world, ids)
    arrived = delivery.send(ids)
    order = np.argsort(arrived, kind="stable")
    uses = np.empty(len(arrived), np.int64)
    uses[order] = np.arange(len(arrived)) - np.searchsorted(arrived[order], arrived[order])
    return delivery.reply(uses)


def first_values(
    world: World, keys: NDArray[Any], values: NDArray[Any], wanted: NDArray[Any]
) -> NDArray[Any]:
    """Return the value of the first row that has each wanted key, or that key if none has."""
    distinct, places = np.unique(wanted, return_inverse=True)
    delivery, request = by_key(world, keys), by_key(world, distinct)
    keys, values, asked = delivery.send(keys), delivery.send(values), request.send(distinct)
    _, firsts, groups = np.unique(
        np.concatenate([keys, asked]), return_index=True, return_inverse=True
    )
    answers = np.concatenate([values, asked])[firsts[groups[len(keys) :]]]
    return request.reply(answers)[places]


def listed_hosts(world: World, ids: NDArray[Any], hosts: NDArray[Any]) -> NDArray[Any]:
    """Return the hosts, with -1 for each that is not among the ``ids`` of any rank."""
    if ids.dtype != hosts.dtype:
        ids, hosts = ids.astype(object), hosts.astype(object)
    # An ID that no row has is answered by itself.
    is_row = first_values(world, ids, np.full(len(ids), -1, ids.dtype), hosts) != hosts
    return np.where(is_row, hosts, -1)


def top_level_hosts(
    world: World, ids: NDArray[Any], hosts: NDArray[Any] | None
) -> NDArray[Any] | None:
    """Follow each object's host up to one that has none, and return its ID, or else -1.

    A field halo's host is negative, or itself. A host that is not listed ends the chain.
    """
    if hosts is None:
        return None
    if not ids.dtype == hosts.dtype == np.int64:  # No integer type holds both 2⁶³ and -1.
        ids, hosts = ids.astype(object), hosts.astype(object)
    tops = np.where(hosts < 0, ids, hosts)
    for _ in range(_DEEPEST):
        rows = np.flatnonzero(tops != ids)
        lower = tops[rows]
        tops[rows] = first_values(world, ids[rows], lower, lower)
        if not world.sum(np.count_nonzero(tops[rows] != lower)):
            break
    return np.where(tops == ids, -1, tops)
