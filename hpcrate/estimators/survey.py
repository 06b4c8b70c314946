"""The density at every particle: the ``particle`` estimate, and the others' scout."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrate.arrays import Flags, Floats, Integers, chunks
from hpcrate.errors import HpcrateError
from hpcrate.estimators.diagnostics import check_sampling
from hpcrate.estimators.elements import Elements, sphere_volume
from hpcrate.kernels.tree import Wanted
from hpcrate.parallel.cloud import Cloud
from hpcrate.reporting import Reporter
from hpcrate.space import Space


@dataclass(frozen=True)
class Survey:
    cloud: Cloud
    space: Space
    k: int
    density: Floats  # the mass of the k − 1 nearest others, over the sphere that reaches the k-th
    inside: Flags
    sums: dict[str, Floats]  # over the same k − 1, as in Wanted

    @classmethod
    def take(
        cls,
        cloud: Cloud,
        space: Space,
        k: int,
        reporter: Reporter,
        sums: tuple[str, ...] = (),
        saturation: float = 0,
    ) -> "Survey":
        inside = np.empty(len(cloud), dtype=bool)
        for part in chunks(len(cloud)):
            inside[part] = space.contains(space.unwrap(cloud.positions[part]))
        if not cloud.world.sum(np.count_nonzero(inside)):
            extent = cloud.extent
            spans = ", ".join(f"{lo:.6g} to {hi:.6g}" for lo, hi in extent.as_pairs())
            raise HpcrateError(
                f"no particle lies in the region; move it to where they are (x, y, z: {spans})"
            )
        with reporter.stage("neighbours", len(cloud)) as advance:
            found = cloud.search(
                Wanted((1, k), ("inner_mass", "pair_mass", *sums), saturation=saturation),
                advance=advance,
            )
        nearest2, radius2 = found.distance2
        check_sampling(cloud, k, nearest2, radius2, reporter)
        density = np.empty(len(cloud))
        for part in chunks(len(cloud)):
            density[part] = found.sums["inner_mass"][part] / sphere_volume(radius2[part])
        return cls(cloud, space, k, density, inside, found.sums)

    @cached_property
    def count(self) -> int:
        """This rank's particles in the region."""
        return int(np.count_nonzero(self.inside))

    @property
    def rows(self) -> slice | Integers:
        """The rows of those particles."""
        return slice(None) if self.count == len(self.cloud) else np.flatnonzero(self.inside)

    @property
    def volume(self) -> Floats:
        """Of each particle's sphere."""
        return self.sums["inner_mass"] / self.density

    @cached_property
    def rate(self) -> float:
        return float(self.cloud.world.sum((self.cloud.masses * self.density) @ self.inside))

    def row_chunks(self) -> Iterator[slice | Integers]:
        for part in chunks(len(self.cloud)):
            inside = self.inside[part]
            yield part if inside.all() else part.start + np.flatnonzero(inside)

    def elements(self, densities: Floats | None = None) -> Iterator[Elements]:
        """One for each particle in the region, of volume m/ρ. Not collective."""
        cloud, densities = self.cloud, self.density if densities is None else densities
        for rows in self.row_chunks():
            mass, density = cloud.masses[rows], densities[rows]
            yield Elements(
                position=self.space.unwrap(cloud.positions[rows]),
                extent=np.broadcast_to(np.cbrt(mass / density)[:, None], (len(mass), 3)),
                density=density,
                rate=mass * density,
                index=None if cloud.index is None else cloud.index[rows],
                sharp=False,
            )

    def noise(self, part: slice) -> Floats:
        """The variance of each density over its square. Σm² is what the pairs leave of (Σm)²."""
        inner = self.sums["inner_mass"][part]
        return 1 - self.sums["pair_mass"][part] / inner / inner
