"""Particles that a caller holds in memory: on each rank its own share, which may be none."""

from dataclasses import dataclass

from hpcrate.base.arrays import Floats, chunks
from hpcrate.snapshots.reader import Chunks, Header

Family = dict[str, Floats]  # the arrays of one type, by quantity


@dataclass(frozen=True)
class Held:
    """``header`` counts the particles of all ranks, but rows count within this rank's own."""

    header: Header
    families: dict[int, Family]

    @property
    def own_counts(self) -> dict[int, int]:
        return {t: len(family["positions"]) for t, family in self.families.items()}

    def read(self, quantity: str, particle_type: int, rows: slice) -> Chunks:
        values = self.families[particle_type].get(quantity)
        if values is not None:
            for part in chunks(rows.stop - rows.start):
                yield values[rows][part]
