"""A snapshot that is drawn from a distribution instead of read from a file."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import chunks
from hpcrate.models.realization import Realization
from hpcrate.snapshots.reader import Chunks, Fact, Header


@dataclass(frozen=True)
class Generated:
    name: str
    realization: Realization

    @property
    def header(self) -> Header:
        period, origin = self.realization.distribution.period, "generated"
        return Header(
            format=f"{self.name} sample, seed {self.realization.seed}",
            files=[],
            counts={1: self.realization.count},
            type_masses={1: self.realization.particle_mass},
            dark_types=(1,),
            length_unit=Fact(1.0, origin),
            mass_unit=Fact(1.0, origin),
            velocity_unit=Fact(1.0, origin),
            scale_factor=Fact(1.0, origin),
            hubble=Fact(1.0, origin),
            period=Fact(None if period is None else np.full(3, period), origin),
        )

    def read(self, quantity: str, particle_type: int, rows: slice) -> Chunks:
        if quantity == "positions":
            for part in chunks(rows.stop - rows.start, 1 << 20):
                start, stop = rows.start + part.start, rows.start + part.stop
                yield self.realization.positions(slice(start, stop))
