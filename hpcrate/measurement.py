"""From distributed particles to every total, ring and map of a run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.estimators.convergence import Convergence
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.survey import Survey
from hpcrate.estimators.uncertainty import Scatter
from hpcrate.job import Job
from hpcrate.maps.atlas import TERMS, Atlas
from hpcrate.maps.canvas import Canvas
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.radial import halo_rings
from hpcrate.maps.sky import SkyPixels
from hpcrate.parallel.world import World
from hpcrate.physics.boost import cross_rates, halo_density_at
from hpcrate.physics.totals import Signal, check_distance, halo_sums, make_signals
from hpcrate.physics.velocities import enhancement
from hpcrate.products.cells import CellWriter
from hpcrate.reporting import Reporter
from hpcrate.units import D_UNIT

DECAY = "decay"


@dataclass(frozen=True)
class Outcome:
    """``signals`` has the whole and the excised one: of the s-wave, and of each dependence.

    ``within`` has columns of J and D within each angle. ``atlas`` is whole on rank 0 only.
    """

    mass: float
    ranks: int
    estimator_details: dict[str, Any]
    signals: dict[str, tuple[Signal, Signal | None]]
    within: dict[str, Floats]
    atlas: Atlas | None
    convergence: Convergence | None
    comparison: list[dict[str, Any]] | None = None

    @property
    def signal(self) -> Signal:
        return self.signals["s-wave"][0]


def measure(job: Job, survey: Survey, staging: Path, reporter: Reporter) -> Outcome:
    world, view, halo = survey.cloud.world, job.view, job.halo
    pixels = None if job.settings.no_maps else job.observer.pixels(view, survey, halo)
    estimate = job.method.estimate(survey, reporter)
    speeds = {name: enhancement(survey, name) for name in job.settings.velocity_dependence or ()}
    names = ["particles", *["cross"] * bool(halo), *speeds]
    canvases = {name: Canvas(view, job.excised_side, pixels) for name in names}
    if view.distance is not None:
        canvases[DECAY] = Canvas(view, None, None)

    main = canvases["particles"]
    scatter = Scatter(survey, job.method, main.weights)
    cells = CellWriter.create(world, staging, job, estimate.count) if job.wants_cells else None
    with reporter.stage("sum", estimate.count) as advance:
        for elements in estimate.chunks:
            main.add(view.see(elements), elements.rate)
            scatter.add(elements)
            if cells:
                cells.add(elements)
            advance(len(elements.rate))
        if cells:
            cells.finish()
    if len(canvases) > 1:
        _sum_over_particles(job, survey, estimate, speeds, canvases, reporter)

    with reporter.stage("reduce"):
        sums = {name: world.sum(canvas.sums) for name, canvas in canvases.items()}
        if halo:
            sums["halo"] = halo_sums(world, halo, view, job.excised_side)
        halo_at = None if halo is None else lambda at: halo_density_at(halo, at - view.space.center)
        errors = scatter.errors(estimate, sums["particles"][main.used], halo_at)
        terms = [sums[name] for name in TERMS if name in sums]
        signals = {"s-wave": make_signals(view, main.used, terms, errors)}
        for name, factors in speeds.items():
            weighted = replace(estimate, density=estimate.density * factors, systematic=0)
            errors = Scatter(survey, job.method, main.weights).errors(
                weighted, sums[name][main.used]
            )
            signals[name] = make_signals(view, main.used, [sums[name]], errors)
        within = _within(world, job, canvases)
        atlas = None if pixels is None else _atlas(world, job, pixels, canvases, sums)
    if not job.observer.inside:
        check_distance(signals["s-wave"][0], view, reporter)
    convergence = None
    if not job.settings.no_check:
        with reporter.stage("resolution"):
            convergence = Convergence.check(survey, job.method)
    mass = float(world.sum(survey.cloud.masses.sum()))
    return Outcome(mass, world.size, estimate.details, signals, within, atlas, convergence)


def _sum_over_particles(
    job: Job,
    survey: Survey,
    estimate: Estimate,
    speeds: dict[str, Floats],
    canvases: dict[str, Canvas],
    reporter: Reporter,
) -> None:
    """The terms that are sums over the particles, whatever the estimator."""
    view, halo = job.view, job.halo
    with reporter.stage("other terms", survey.count) as advance:
        for rows, elements in zip(survey.row_chunks(), survey.elements(), strict=True):
            sight, masses = view.see(elements), survey.cloud.masses[rows]
            if halo:
                canvases["cross"].add(sight, cross_rates(halo, sight.offsets, masses))
            if DECAY in canvases:
                canvases[DECAY].add(sight, masses)
            for name, factors in speeds.items():
                canvases[name].add(sight, masses * estimate.density[rows] * factors[rows])
            advance(len(masses))


def _within(world: World, job: Job, canvases: dict[str, Canvas]) -> dict[str, Floats]:
    view, halo = job.view, job.halo
    if view.distance is None:
        return {}
    rings = {f"J_{name}": world.sum(canvas.rings) for name, canvas in canvases.items()}
    rings["D_particles"] = rings.pop(f"J_{DECAY}")
    if halo:
        rings |= world.from_root(
            lambda: {f"{x}_halo": halo_rings(halo, view, n) for x, n in (("J", 2), ("D", 1))}
        )
    units = {"J": view.j_unit, "D": D_UNIT * view.dimming}
    within = {name: np.cumsum(values) * units[name[0]] for name, values in rings.items()}
    for kind in units:
        parts = [within.get(f"{kind}_{term}", 0) for term in TERMS]
        within[f"{kind}_total"] = np.asarray(sum(parts))
    return dict(sorted(within.items(), key=lambda item: item[0][0], reverse=True))


def _atlas(
    world: World,
    job: Job,
    pixels: Pixels | SkyPixels,
    canvases: dict[str, Canvas],
    sums: dict[str, Floats],
) -> Atlas:
    view, halo = job.view, job.halo
    images = {name: canvas.image for name, canvas in canvases.items() if name != DECAY}
    if halo:
        images["halo"] = pixels.halo_image(world, halo, view)
    unit, column = (1.0, 0) if view.distance is None else (view.j_unit, 1)
    totals = {name: float(sums[name][0, column] * unit) for name in images}
    for image in images.values():
        world.sum_to_root(image)
        image *= unit
    if halo and world.is_root and pixels.covers(view) and images["halo"].any():
        images["halo"] *= totals["halo"] / images["halo"].sum()  # the total is the more exact
    return Atlas(view, pixels, images, totals)
