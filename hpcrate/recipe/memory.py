"""The memory that a run will need, from its headers: one model for --dry-run and for refusals."""

import math
import socket
from dataclasses import dataclass, replace

from hpcrate.base.errors import HpcrateError
from hpcrate.emissions.stage import Emission, EmissionPlan
from hpcrate.estimators import ESTIMATORS
from hpcrate.files.text import counted
from hpcrate.gamma.answer_map import MOST_FINE_PIXELS
from hpcrate.gamma.blurring import most_pixels_held
from hpcrate.maps.pixels import DEFAULT_PIXELS, Pixels, SkyPixels
from hpcrate.parallel.node import node_memory
from hpcrate.parallel.world import World
from hpcrate.recipe.job import Job
from hpcrate.recipe.one_halo import keeps_one_halo
from hpcrate.sky.observer import MOST_PIXELS_FOR_A_GRID, PIXELS_A_GRID_PIXEL

# Peak bytes a particle, as benchmarks/scale.py measures them.
_BY_ESTIMATOR = {
    "particle": 52,
    "grid": 60,
    "diemand": 61,
    "sheet": 61,
    "cells": 135,
    "kernel": 152,
    "fiestas": 156,
}
_UNEQUAL_MASSES = 25
_TABLE = 8  # its means
_PART = 8  # its weights
_VELOCITIES = 70
_CELL_INDEX = 5
_COMPLETION, _CLUMPS = 10, 10
_ROUGH_VELOCITIES = 12  # for unbinding; a snapshot without velocities needs so much less
_UNRESOLVED = 8
_READING_AROUND = 120  # a centre, while the sphere grows
_KEPT_WHILE_WRITING = 0.75  # of those bytes
_LISTED_ROW, _FITTED_ROW = 200, 2800  # bytes a catalogue's row, and more if it is completed
# Bytes a pixel. Rank 0 holds a map of each term, and more while it writes.
_MAP = 8
_WRITING = {Pixels: 16, SkyPixels: 14}
_SUMS_OF_TERMS = 16  # the total and the boost
_BLURRING = {Pixels: 55, SkyPixels: 60}
_ON_A_GRID = 120  # for each of its own pixels

_PROGRAM_BYTES = 80e6
_DRAWING_BYTES = 80e6
_SCIPY_BYTES = 50e6
_WIDE_DISC_BYTES = 30e6  # on their way to other ranks
_IMBALANCE = 1.05
_FULLEST = 0.8  # the share of memory to plan on
_PLAINLY = 1.2  # by how much a run must miss, to be refused


@dataclass(frozen=True)
class Needs:
    particles: float  # bytes, over all ranks, with those of a catalogue
    fixed: float  # on each rank
    writing: float  # on rank 0 alone
    coarser: str | None  # how to shrink the maps, if there are any
    maps: float = 0  # on rank 0, of which the others hold what they draw on
    is_all_sky: bool = False

    @classmethod
    def of(cls, job: Job, count: int | None = None, *, at_least: bool = True) -> "Needs":
        """Return the needs before the read, if the run holds ``count`` particles or else all."""
        settings, plan = job.settings, job.plan
        if at_least and settings.leaves_choice:
            plan = replace(plan, completion=None)  # Nobody asked for it, so it may give way.
        each = _bytes_a_particle(plan, job.source.common_mass is not None, job.wants_cells)
        is_confined = settings.fit_halo or settings.radius or settings.region
        listed = job.catalogue_rows * (_LISTED_ROW + (0 if is_confined else _FITTED_ROW))
        return cls._with_maps(
            job, plan, each * (job.source.count if count is None else count) + listed
        )

    @classmethod
    def once_loaded(
        cls, job: Job, emission: Emission, pixels: Pixels | SkyPixels | None = None
    ) -> "Needs":
        """Return the needs once the particles have chosen what to complete."""
        plan, particles = emission.plan, emission.field.particles
        each = _bytes_a_particle(plan, particles.common_mass is not None, job.wants_cells)
        return cls._with_maps(job, plan, each * particles.total, pixels)

    @classmethod
    def _with_maps(
        cls,
        job: Job,
        plan: EmissionPlan,
        particles: float,
        pixels: Pixels | SkyPixels | None = None,
    ) -> "Needs":
        observer, exposure = job.observer, job.photons.exposure if job.photons else None
        program = _PROGRAM_BYTES + (_SCIPY_BYTES if plan.completion else 0)
        if not observer.makes_maps:
            return cls(particles, program, 0, None)
        pixels = pixels or observer.given_pixels(job.header_view)
        on_grid = math.prod(observer.grid.shape) if observer.grid else 0
        count = max(
            min(PIXELS_A_GRID_PIXEL**2 * on_grid, MOST_PIXELS_FOR_A_GRID**2), DEFAULT_PIXELS**2
        )
        count, kind = (math.prod(pixels.shape), type(pixels)) if pixels else (count, Pixels)
        each = (_BLURRING if exposure else _WRITING)[kind] + (_SUMS_OF_TERMS if plan.halo else 0)
        writing = _DRAWING_BYTES + each * count + _ON_A_GRID * on_grid
        if plan.halo or exposure:
            writing += _SCIPY_BYTES
        if exposure and isinstance(pixels, SkyPixels):
            writing += _MAP * most_pixels_held(exposure, pixels)
        elif exposure:
            writing += each * max(MOST_FINE_PIXELS**2 - count, 0)
        maps = _MAP * count * (len(plan.map_names(makes_maps=True)) - 1)
        coarser = "lower --nside" if observer.sky else "use a larger --pixel-size"
        if exposure and kind is SkyPixels:  # Every rank spreads the widest part of the PSF.
            program, maps = program + _MAP * count, max(maps - _MAP * count, 0)
        return cls(particles, program, writing, coarser, maps, kind is SkyPixels)

    def mend(self, ranks_here: int, memory: float) -> str:
        """Return what would make the run fit a node with this memory."""
        besides_particles = replace(self, particles=0).on_node(ranks_here, ranks_here)
        if self.coarser is None or besides_particles < _FULLEST * memory:
            nodes = math.ceil(_IMBALANCE * self.particles / (_FULLEST * memory))
            return f"spread it over {max(nodes, 2)} or more such nodes"
        return self.coarser if ranks_here == 1 else f"{self.coarser}, or put fewer ranks on a node"

    def per_rank(self, ranks: int) -> float:
        """Return the needs of a usual rank other than 0."""
        # The share of the maps that it draws on, as measured on 4 to 16 ranks.
        drawn = 0.03 + 4 / ranks**1.25 if self.is_all_sky else 0.7 / math.cbrt(ranks)
        passing = _WIDE_DISC_BYTES if self.is_all_sky and ranks > 1 else 0
        return self.fixed + self._share(ranks) + min(drawn, 1) * self.maps + passing

    def on_root(self, ranks: int) -> float:
        share = self._share(ranks)
        return self.fixed + self.maps + max(share, _KEPT_WHILE_WRITING * share + self.writing)

    def on_node(self, ranks_here: int, ranks: int, has_root: bool = True) -> float:
        return (ranks_here - has_root) * self.per_rank(ranks) + has_root * self.on_root(ranks)

    def ranks_for(self, bytes_per_rank: float) -> int | None:
        room = _FULLEST * bytes_per_rank - self.fixed - self.maps - self.writing
        return math.ceil(_IMBALANCE * self.particles / room) if room > 0 else None

    def _share(self, ranks: int) -> float:
        return self.particles / ranks * (_IMBALANCE if ranks > 1 else 1)


def _bytes_a_particle(plan: EmissionPlan, has_equal_masses: bool, writes_cells: bool) -> float:
    each = _BY_ESTIMATOR[plan.method.estimator.name]
    if plan.compares_estimators:
        each = max(_BY_ESTIMATOR.values())
    if not has_equal_masses:
        each += _UNEQUAL_MASSES
    if writes_cells:
        each += _CELL_INDEX
    if plan.dependences:
        each += _VELOCITIES + _TABLE * len(plan.speed_tables)
    each += _PART * len(plan.parts)
    if plan.completion:
        each += _COMPLETION + (_CLUMPS + _ROUGH_VELOCITIES if plan.completion.seeks_clumps else 0)
    if plan.extrapolation and plan.extrapolation.subhaloes:
        each += _UNRESOLVED
    return each


def fits_in_memory(world: World, needs: Needs) -> bool:
    """Tell whether every node has room for the run. Collective."""
    needed, _ = _on_this_node(world, needs)
    return not world.sum(int(needed > node_memory()))


def sheet_fits(job: Job, emission: Emission) -> bool:
    """Tell whether there is room for the sheet estimator in the place of the plan's. Collective."""
    method = replace(emission.plan.method, estimator=ESTIMATORS["sheet"])
    by_sheet = replace(emission, plan=replace(emission.plan, method=method))
    return fits_in_memory(emission.field.world, Needs.once_loaded(job, by_sheet))


def _on_this_node(world: World, needs: Needs) -> tuple[float, int]:
    """Return the bytes that this node needs, and the number of its ranks. Collective."""
    hosts = world.allgather(socket.gethostname())
    ranks_here = hosts.count(hosts[world.rank])
    return needs.on_node(ranks_here, world.size, hosts[world.rank] == hosts[0]), ranks_here


def check_memory(world: World, needs: Needs) -> None:
    """Refuse a run that plainly cannot fit. Collective."""
    memory = node_memory()
    needed, ranks_here = _on_this_node(world, needs)
    if needed > _PLAINLY * memory:
        raise HpcrateError(
            f"this run needs about {_gigabytes(needed)} on a node that has {_gigabytes(memory)}; "
            f"{needs.mend(ranks_here, memory)} (hpcrate run --dry-run gives the figures)"
        )
    world.barrier()


def format_needs(job: Job, ranks: int) -> str:
    """Return what --dry-run says of the memory."""
    needs, observer = Needs.of(job, at_least=False), job.observer
    peak = f"about {_gigabytes(needs.on_root(ranks))} a rank on {counted(ranks, 'rank')}"
    if ranks > 1 and needs.on_root(ranks) > 1.1 * needs.per_rank(ranks):
        peak += f", or {_gigabytes(needs.per_rank(ranks))} for those that write no maps"
    lines = [f"Peak memory: {peak}. This node has {_gigabytes(node_memory())}."]
    for size in (2, 4, 16):
        if count := needs.ranks_for(size * 1e9):
            lines.append(f"With {size} GB a rank, ask for {counted(count, 'rank')} or more.")
    if needs.fixed + needs.maps + needs.writing > node_memory():
        lines.append(f"The maps alone do not fit here: {needs.mend(1, node_memory())}.")
    if keeps_one_halo(job):
        each = _bytes_a_particle(job.plan, job.source.common_mass is not None, job.wants_cells)
        lines.append(
            "That is for all the particles. This run keeps only those around its centre, at "
            f"about {max(each, _READING_AROUND):.0f} bytes each."
        )
    if observer.makes_maps and observer.options.pixel_size and not observer.options.field_of_view:
        lines.append("The maps may take more: their size is not known without --field-of-view.")
    return "\n".join(lines)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size < 1e12 else f"{size / 1e9:,.0f} GB"
