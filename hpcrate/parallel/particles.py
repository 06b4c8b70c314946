"""All the particles of a job, spread over the ranks and searchable as one set."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers, chunks, repeated
from hpcrate.base.reporting import Advance, ignore_progress
from hpcrate.base.space import Box, Sphere, wrap
from hpcrate.kernels.tree import (
    LINEAR_SUMS,
    SPEEDS,
    Neighbors,
    Tree,
    Wanted,
    padded_columns,
    rows_of,
)
from hpcrate.parallel.decomposition import Domains, Work
from hpcrate.parallel.ghosts import fetch_ghosts
from hpcrate.parallel.world import World


@dataclass(frozen=True)
class Whole:
    """The snapshot that the particles within a window were taken from."""

    window: Sphere
    mass: float
    effective_count: float


@dataclass(frozen=True)
class ParticleSet:
    """This rank's domain of the particles, in tree order and wrapped into the periodic box.

    Methods and cached properties are collective. No answer depends on the number of ranks.
    """

    domains: Domains
    tree: Tree
    total: int  # particles on all ranks
    common_mass: float | None  # None if masses differ; the tree then holds them
    index: Integers | None  # each particle's row among all ranks' input, if asked for
    whole: Whole | None = None  # if these are not all
    # In tree order. They tell what is bound, and unlike the tree's own they go with no ghost.
    rough_velocities: NDArray[np.float32] | None = None
    parts: dict[str, Floats] = field(default_factory=dict)  # each one's weights, in tree order

    @classmethod
    def distribute(
        cls,
        world: World,
        positions: Floats,
        masses: Floats,
        period: Floats | None,
        velocities: Floats | None = None,
        domains: Domains | None = None,
    ) -> "ParticleSet":
        """Send any share of the particles to their owners, and build the trees."""
        columns = {"positions": positions, "masses": masses, "velocities": velocities}
        return cls.take_over(world, columns, period, domains=domains)

    @classmethod
    def take_over(
        cls,
        world: World,
        columns: dict[str, Any],
        period: Floats | None,
        keep_index: bool = False,
        domains: Domains | None = None,
        numbers: Integers | None = None,
    ) -> "ParticleSet":
        """Do the same, and empty ``columns``, so that each array is freed once it has moved.

        ``numbers`` are the index's, where the particles are not consecutive rows.
        """
        positions = wrap(columns.pop("positions"), period)
        masses, velocities = columns.pop("masses"), columns.pop("velocities")
        rough, parts = columns.pop("rough_velocities", None), columns.pop("parts", {})
        parts = {name: np.ascontiguousarray(x, np.float64) for name, x in parts.items()}
        first, total = world.offset_and_total(len(positions))
        distinct = masses[:1] if masses.strides == (0,) else masses
        lightest, heaviest = world.span(distinct.min(initial=np.inf), distinct.max(initial=0))
        common_mass = float(lightest) if lightest == heaviest else None
        masses, distinct = masses if common_mass is None else None, None
        domains = domains or Domains.balance(world, Work.of_particles(world, positions))
        index = numbers if keep_index else None
        if world.size > 1:
            layout = domains.layout(positions)
            positions = layout.select(positions)
            positions = world.swap_rows(positions, layout.outgoing, layout.incoming)
            masses = None if masses is None else layout.exchange(masses)
            velocities = None if velocities is None else layout.exchange(velocities)
            rough = None if rough is None else layout.exchange(rough)
            parts = {name: layout.exchange(weights) for name, weights in parts.items()}
            if keep_index:
                leaving = first + np.arange(len(layout.rows)) if numbers is None else numbers
                index = layout.exchange(leaving)
                del leaving
            del layout
        coordinates = padded_columns(positions)
        del positions
        tree = Tree.from_columns(coordinates, masses, period, velocities)
        if keep_index:
            index = tree.order if index is None else index[tree.order]
        rough = None if rough is None else rough.take(tree.order, axis=0)
        parts = {name: weights[tree.order] for name, weights in parts.items()}
        return cls(domains, tree, total, common_mass, index, rough_velocities=rough, parts=parts)

    def __len__(self) -> int:
        return len(self.tree)

    @property
    def world(self) -> World:
        return self.domains.world

    @property
    def positions(self) -> Floats:
        return self.tree.positions

    @property
    def masses(self) -> Floats:
        if self.tree.masses is not None:
            return self.tree.masses
        assert self.common_mass is not None
        return repeated(self.common_mass, len(self))

    @cached_property
    def total_mass(self) -> float:
        return float(self.world.sum(self.masses.sum()))

    @property
    def snapshot_mass(self) -> float:
        return self.total_mass if self.whole is None else self.whole.mass

    @cached_property
    def effective_count(self) -> float:
        """(Σm)² / Σm² of the snapshot: the particles of equal mass that have its shot noise."""
        if self.whole is not None:
            return self.whole.effective_count
        if self.common_mass is not None:
            return float(self.total)
        total = self.total_mass
        squares = sum(np.square(self.masses[part] / total).sum() for part in chunks(len(self)))
        return float(1 / self.world.sum(float(squares)))

    @cached_property
    def extent(self) -> Box:
        """The tight box around the particles of all ranks."""
        own = self.tree.extent
        return Box(*self.world.span(own.lo, own.hi))

    def search(
        self,
        wanted: Wanted,
        queries: Floats | None = None,
        advance: Advance = ignore_progress,
        metric: Floats | None = None,
        rows: Integers | None = None,
    ) -> Neighbors:
        """The neighbours of ``queries`` or, without them, of this rank's ``rows``, or of all.

        Queries may lie anywhere in the box. They cost least in this rank's domain, in an order
        that keeps adjacent ones close.
        """
        centers = queries
        if centers is None:
            centers = self.positions if rows is None else self.positions[rows]
        searched = wanted
        if self.common_mass is not None:
            searched = replace(
                wanted, sums=tuple(x for x in wanted.sums if x in LINEAR_SUMS + SPEEDS)
            )

        def search(places: Integers, ghosts: Tree | None) -> Neighbors:
            own = None if queries is not None else places if rows is None else rows[places]
            part = places if ghosts is not None else slice(places[0], places[-1] + 1)
            return self.tree.search(centers[part], searched, own, ghosts, rows_of(metric, part))

        found = Neighbors.empty(searched, len(centers))
        for part in chunks(len(centers)):
            found.fill(part, search(np.arange(part.start, part.stop), None))
            advance(part.stop - part.start)
        if self.world.size > 1:
            ghosts, unsettled = fetch_ghosts(
                self.world, self.tree, centers, wanted.k, found.distance2[-1], metric
            )
            found.fill(unsettled, search(unsettled, ghosts))
        if self.common_mass is not None:
            _fill_sums(found, wanted, self.common_mass)
        return found


def _fill_sums(found: Neighbors, wanted: Wanted, mass: float) -> None:
    """With equal masses the sums follow from k, and from the weights alone."""
    sums, count, inner = found.sums, len(found.distance2[0]), (wanted.k - 1) * mass
    sums["inner_mass"] = repeated(inner, count)
    sums["pair_mass"] = repeated(inner * (wanted.k - 2) * mass, count)
    for name in sums.keys() & LINEAR_SUMS:
        sums[name] *= mass
    if "weighted_pairs" in wanted.sums:
        sums["weighted_pairs"] = np.square(sums["weighted_mass"])
