"""Long lists of objects, such as haloes, of which each rank holds only its own rows."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.rows import Rows, packed, unpacked
from hpcrate.parallel.decomposition import Domains, Work
from hpcrate.parallel.layout import Layout
from hpcrate.parallel.world import World

Columns = TypeVar("Columns", NDArray[Any], Rows, Any)
Summable = TypeVar("Summable", bound=Any)

_SAMPLES = 64  # of each rank's keys, from which a sort takes its splitters


@dataclass(frozen=True)
class Delivery:
    """Sends each row to one rank, and can bring an answer back. Methods are collective.

    The columns are an array, ``Rows`` or a tuple of those, and travel in one exchange.
    """

    layout: Layout

    @classmethod
    def to(cls, world: World, destinations: NDArray[np.integer]) -> "Delivery":
        return cls(Layout.plan(world, destinations))

    def send(self, columns: Columns) -> Columns:
        """Return the rows that arrive here, in the order of their senders."""
        if self.layout.world.size == 1:
            return columns
        return unpacked(self.layout.exchange(packed(columns)), columns)

    def reply(self, answers: Columns) -> Columns:
        """Take an answer for each row that arrived, and return one for each that was sent."""
        if self.layout.world.size == 1:
            return answers
        return unpacked(self.layout.gather(packed(answers)), answers)


def on_all_ranks(world: World, rows: Columns) -> Columns:
    """Give every rank the few rows of all."""
    return unpacked(world.concatenate(packed(rows)), rows)


def largest_rows(world: World, values: Floats, count: int) -> Integers:
    """Return this rank's rows that are among the ``count`` largest of all, or tie with one."""
    largest = np.sort(world.concatenate(np.sort(values)[-count:]))[-count:]
    return np.flatnonzero(values >= largest.min(initial=np.inf))


def by_space(world: World, centers: Floats) -> Delivery:
    """Plan to give each rank about as many objects, which lie together in one box."""
    domains = Domains.balance(world, Work.of_particles(world, centers))
    return Delivery.to(world, domains.owners(centers))


def by_cost(world: World, costs: Floats) -> Delivery:
    """Plan to give each rank an equal cost. Few rows move if the shares are nearly equal."""
    totals = world.stack(float(costs.sum()))
    middles = totals[: world.rank].sum() + np.cumsum(costs) - costs / 2
    destinations = (world.size * middles / (totals.sum() or 1)).astype(np.int64)
    return Delivery.to(world, np.minimum(destinations, world.size - 1))


def by_key(world: World, keys: NDArray[Any]) -> Delivery:
    """Plan to bring together the rows of equal keys, which are whole numbers or text."""
    if keys.dtype.kind in "iu":
        mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    else:
        mixed = np.array([zlib.crc32(str(key).encode()) for key in keys.tolist()], np.uint64)
    return Delivery.to(world, (mixed % np.uint64(world.size)).astype(np.int64))


def places_in_order(world: World, keys: Sequence[NDArray[Any]]) -> Integers:
    """Return each row's place among those of all ranks, by the first key and then the others."""
    first = np.sort(keys[0])
    sample = np.sort(world.concatenate(first[:: 1 + len(first) // _SAMPLES]))
    splitters = (
        sample[len(sample) * np.arange(1, world.size) // world.size] if len(sample) else sample
    )
    delivery = Delivery.to(world, np.searchsorted(splitters, keys[0]))
    arrived = delivery.send(tuple(keys))
    offset, _ = world.offset_and_total(len(arrived[0]))
    return delivery.reply(offset + np.argsort(np.lexsort(arrived[::-1])))


def sums_by_key(world: World, keys: NDArray[Any], values: Floats, wanted: NDArray[Any]) -> Floats:
    """Return, for each wanted key, the sum of all ranks' values that have it; 0 if none does."""
    delivery, request = by_key(world, keys), by_key(world, wanted)
    (keys, values), asked = delivery.send((keys, values)), request.send(wanted)
    distinct, groups = np.unique(np.concatenate([keys, asked]), return_inverse=True)
    order = np.argsort(values, kind="stable")  # so that they add up alike on any number of ranks
    sums = np.bincount(groups[: len(keys)][order], values[order], len(distinct))
    return request.reply(sums[groups[len(keys) :]].astype(np.float64))


def look_up(world: World, keys: Integers, values: NDArray[Any], wanted: Integers) -> NDArray[Any]:
    """Return the value of each wanted key. Every one must be some rank's, and only once."""
    delivery, request = by_key(world, keys), by_key(world, wanted)
    (keys, values), asked = delivery.send((keys, values)), request.send(wanted)
    order = np.argsort(keys)
    return request.reply(values[order[np.searchsorted(keys, asked, sorter=order)]])


def sum_on_root(world: World, item: Summable) -> Summable:
    """Add up the ranks' objects in groups, so that none holds many. Only rank 0 gets the whole."""
    group = math.isqrt(world.size - 1) + 1
    place = world.rank % group
    item = sum(world.send_items({world.rank - place: item} if place else {}).values(), item)
    return sum(world.send_items({0: item} if world.rank and not place else {}).values(), item)
