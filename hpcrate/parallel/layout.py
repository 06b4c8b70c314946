"""A plan for moving rows between ranks, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Integers
from hpcrate.parallel.world import World


@dataclass(frozen=True)
class Layout:
    """Sends row ``rows[i]`` of any array to the rank that was planned for it."""

    world: World
    rows: Integers
    outgoing: Integers
    incoming: Integers

    @classmethod
    def plan(
        cls, world: World, destinations: NDArray[np.integer], rows: Integers | None = None
    ) -> "Layout":
        """Give each row a destination, or name the ``rows`` to send; these may repeat."""
        # NumPy sorts 8- and 16-bit integers by radix, in linear time.
        order = np.argsort(destinations.astype(np.min_scalar_type(world.size)), kind="stable")
        outgoing = np.bincount(destinations, minlength=world.size)
        rows = order if rows is None else rows[order]
        return cls(world, rows, outgoing, world.swap_counts(outgoing))

    def select(self, values: NDArray[Any]) -> NDArray[Any]:
        """The rows that leave, in the order of their destinations."""
        # take() is the faster, but would first copy a strided array whole.
        return values.take(self.rows, axis=0) if values.flags.c_contiguous else values[self.rows]

    def exchange(self, values: NDArray[Any]) -> NDArray[Any]:
        """The rows that arrive here, in the order of their senders."""
        return self.world.swap_rows(self.select(values), self.outgoing, self.incoming)

    def gather(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a value for each arrived row to where the row came from. Rows must not repeat."""
        returned = self.world.swap_rows(values, self.incoming, self.outgoing)
        result = np.empty_like(returned)
        result[self.rows] = returned
        return result
