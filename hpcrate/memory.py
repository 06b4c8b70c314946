"""The memory that a run will need, from its headers, and what there is."""

import math
import os
import socket
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcrate.errors import HpcrateError
from hpcrate.job import Job
from hpcrate.parallel.world import World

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
_CGROUP_LIMITS = ("memory.max", "memory.limit_in_bytes")


@dataclass(frozen=True)
class Needs:
    particles: float  # bytes, over all ranks
    fixed: float  # bytes on each rank

    @classmethod
    def of(cls, job: Job) -> "Needs":
        settings, source = job.settings, job.source
        each = (
            max(_BY_ESTIMATOR.values()) if settings.compare else _BY_ESTIMATOR[settings.estimator]
        )
        each += _UNEQUAL_MASSES * (source.common_mass is None) + _CELL_INDEX * job.wants_cells
        each += _VELOCITIES * bool(settings.velocity_dependence)
        maps = _DRAWING_BYTES * (not settings.no_maps) + job.observer.map_bytes(job.view, job.halo)
        return cls(each * source.count, _PROGRAM_BYTES + maps)

    def per_rank(self, ranks: int) -> float:
        return self.fixed + self.particles / ranks * (_IMBALANCE if ranks > 1 else 1)

    def ranks_for(self, bytes_per_rank: float) -> int | None:
        room = _FULLEST * bytes_per_rank - self.fixed
        return math.ceil(_IMBALANCE * self.particles / room) if room > 0 else None


def node_memory() -> float:
    """The machine's, or less under a control group, as in a SLURM job or a container."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            group = Path("/sys/fs/cgroup", controller, name.lstrip("/"))
            for path in (
                folder / file for folder in (group, *group.parents) for file in _CGROUP_LIMITS
            ):
                with suppress(OSError, ValueError):
                    limits.append(int(path.read_text()))
    return min(limits)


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
        f"Peak memory: about {_gigabytes(needs.per_rank(ranks))} a rank on {ranks} "
        f"rank{'s' * (ranks > 1)}. This node has {_gigabytes(node_memory())}.",
        *(
            f"With {size} GB a rank, ask for {count:,} rank{'s' * (count > 1)} or more."
            for size in (2, 4, 16)
            if (count := needs.ranks_for(size * 1e9))
        ),
    ]
    return "\n".join(lines)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size < 1e12 else f"{size / 1e9:,.0f} GB"
