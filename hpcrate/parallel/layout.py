"""A plan for moving rows between ranks, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Integers, chunks
from hpcrate.kernels._domains import sort_by_rank
from hpcrate.parallel.world import World


@dataclass(frozen=True)
class Layout:
    """Sends row ``rows[i]`` of any array to the rank that was planned for it."""

    world: World
    rows: NDArray[np.integer]
    outgoing: Integers
    incoming: Integers

    @classmethod
    def plan(
        cls, world: World, destinations: NDArray[np.integer], rows: Integers | None = None
    ) -> "Layout":
        """Give each row a destination, or name the ``rows`` to send; these may repeat."""
        order, outgoing = by_destination(world, destinations)
        return cls(
            world, order if rows is None else rows[order], outgoing, world.swap_counts(outgoing)
        )

    def select(self, values: NDArray[Any]) -> NDArray[Any]:
        """The rows that leave, in the order of their destinations."""
        leaving = np.empty((len(self.rows), *values.shape[1:]), dtype=values.dtype)
        for part in chunks(len(leaving)):
            if values.flags.c_contiguous:  # take() is the faster, but copies a strided array whole
                values.take(self.rows[part], axis=0, out=leaving[part], mode="clip")
            else:
                leaving[part] = values[self.rows[part]]
        return leaving

    def exchange(self, values: NDArray[Any]) -> NDArray[Any]:
        """The rows that arrive here, in the order of their senders."""
        return self.world.swap_rows(self.select(values), self.outgoing, self.incoming)

    def gather(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a value for each arrived row to where the row came from. Rows must not repeat."""
        returned = self.world.swap_rows(values, self.incoming, self.outgoing)
        result = np.empty_like(returned)
        for part in chunks(len(returned)):
            result[self.rows[part]] = returned[part]
        return result


def by_destination(
    world: World, destinations: NDArray[np.integer]
) -> tuple[NDArray[np.integer], Integers]:
    """Return the rows in the order of their destinations, and the number that go to each."""
    outgoing = np.zeros(world.size, dtype=np.int64)
    kind = np.uint32 if len(destinations) < 2**32 else np.int64
    order: NDArray[Any] = np.empty(len(destinations), kind)
    if len(destinations):  # The kernel does not check its bounds.
        assert 0 <= destinations.min() <= destinations.max() < world.size
        sort_by_rank(np.ascontiguousarray(destinations, np.int32), outgoing, order)
    return order, outgoing
