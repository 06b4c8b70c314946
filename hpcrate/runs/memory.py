"""The memory that a run will need, from its headers, and what there is."""

import math
import socket
from collections import Counter
from dataclasses import dataclass

from hpcrate.base.errors import HpcrateError
from hpcrate.files.text import counted
from hpcrate.parallel.node import node_memory
from hpcrate.parallel.world import World
from hpcrate.runs.job import Job

# Peak bytes a particle, as benchmarks/scale.py measures them.
_BY_ESTIMATOR = {
    "particle": 66,
    "grid": 86,
    "diemand": 82,
    "sheet": 108,
    "cells": 300,
    "kernel": 325,
    "fiestas": 332,
}
_UNEQUAL_MASSES = 25
_VELOCITIES = 70
_CELL_INDEX = 5
_PROGRAM_BYTES = 80e6
_DRAWING_BYTES = 80e6
_IMBALANCE = 1.05
_FULLEST = 0.8  # the share of memory to plan on
_PLAINLY = 1.2  # by how much a run must miss, to be refused


@dataclass(frozen=True)
class Needs:
    particles: float  # bytes, over all ranks
    fixed: float  # bytes on each rank

    @classmethod
    def of(cls, job: Job) -> "Needs":
        settings, source = job.settings, job.source
        each = _BY_ESTIMATOR[settings.estimator]
        if settings.compare:
            each = max(_BY_ESTIMATOR.values())
        if source.common_mass is None:
            each += _UNEQUAL_MASSES
        if job.wants_cells:
            each += _CELL_INDEX
        if settings.velocity_dependence:
            each += _VELOCITIES
        maps = 0.0
        if not settings.no_maps:
            maps = _DRAWING_BYTES + job.observer.map_bytes(job.view, len(job.mapped_terms))
        return cls(each * source.count, _PROGRAM_BYTES + maps)

    def per_rank(self, ranks: int) -> float:
        return self.fixed + self.particles / ranks * (_IMBALANCE if ranks > 1 else 1)

    def ranks_for(self, bytes_per_rank: float) -> int | None:
        room = _FULLEST * bytes_per_rank - self.fixed
        return math.ceil(_IMBALANCE * self.particles / room) if room > 0 else None


def check_memory(world: World, job: Job) -> None:
    """Refuse a run that plainly cannot fit. Collective."""
    needs, host, memory = Needs.of(job), socket.gethostname(), node_memory()
    ranks_here = Counter(world.allgather(host))[host]
    if (needed := ranks_here * needs.per_rank(world.size)) > _PLAINLY * memory:
        nodes = math.ceil(_IMBALANCE * needs.particles / (_FULLEST * memory))
        raise HpcrateError(
            f"this run needs about {_gigabytes(needed)} on a node that has {_gigabytes(memory)}; "
            f"spread it over {max(nodes, 2)} or more such nodes (--dry-run gives the figures)"
        )
    world.barrier()


def format_needs(job: Job, ranks: int) -> str:
    needs = Needs.of(job)
    lines = [
        f"Peak memory: about {_gigabytes(needs.per_rank(ranks))} a rank on "
        f"{counted(ranks, 'rank')}. This node has {_gigabytes(node_memory())}.",
        *(
            f"With {size} GB a rank, ask for {counted(count, 'rank')} or more."
            for size in (2, 4, 16)
            if (count := needs.ranks_for(size * 1e9))
        ),
    ]
    return "\n".join(lines)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size < 1e12 else f"{size / 1e9:,.0f} GB"
