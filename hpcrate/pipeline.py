"""The main job: read a slice, decompose, estimate, add the halo, project, reduce, write."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from hpcrate.estimators.elements import Elements, RateSum
from hpcrate.job import Job
from hpcrate.maps.atlas import Atlas
from hpcrate.maps.canvas import Canvas
from hpcrate.parallel.centering import find_center
from hpcrate.parallel.cloud import Cloud
from hpcrate.parallel.world import World
from hpcrate.physics.boost import cross_elements
from hpcrate.physics.totals import Tally, check_distance, halo_sums, make_signals
from hpcrate.products.cells import CellWriter
from hpcrate.products.folder import result_folder
from hpcrate.products.maps import write_maps
from hpcrate.products.summary import Outcome, write_summary
from hpcrate.reporting import Advance, Reporter
from hpcrate.settings.fields import AUTO
from hpcrate.settings.run_file import Request
from hpcrate.snapshots.contamination import check_contamination
from hpcrate.snapshots.describe import describe


class Consumer(Protocol):
    def add(self, elements: Elements) -> None: ...


def run_request(world: World, request: Request, reporter: Reporter) -> dict[str, Any]:
    """Do the job, publish its result, and return its summary on every rank."""
    job = world.from_root(lambda: Job.prepare(request, world.size))
    with result_folder(world, request.output, job.settings.overwrite) as staging:
        reporter.say(describe(job.source))
        job, cloud = _load(world, job, reporter)
        outcome, atlas = _measure(job, cloud, staging, reporter)
        if atlas is not None and world.is_root:
            with reporter.stage("write maps"):
                write_maps(staging, job, outcome.signal, atlas, reporter)
        return world.from_root(lambda: write_summary(staging, job, outcome, atlas, reporter))


def _load(world: World, job: Job, reporter: Reporter) -> tuple[Job, Cloud]:
    with reporter.stage("read"):
        source, positions, masses = job.source.load(world)
    job = replace(job, source=source)
    for warning in source.warnings:
        reporter.warn(warning)
    if job.settings.center == AUTO:
        with reporter.stage("find centre"):
            job = replace(job, found_center=find_center(world, positions, masses, source.period))
        reporter.say(
            "centre       "
            + " ".join(f"{x:.7g}" for x in job.space.center)
            + " (shrinking spheres)"
        )
    with reporter.stage("decompose"):
        cloud = Cloud.distribute(
            world, positions, masses, source.period, keep_index=job.wants_cells
        )
    return job, cloud


def _measure(
    job: Job, cloud: Cloud, staging: Path, reporter: Reporter
) -> tuple[Outcome, Atlas | None]:
    world, view, halo, side = cloud.world, job.view, job.halo, job.excised_side
    survey = job.method.survey(cloud, job.space, reporter)
    check_contamination(world, job.source, job.space, cloud.masses[survey.rows], reporter)
    pixels = None if job.settings.no_maps else job.pixels(survey)
    estimate = job.method.estimate(survey, reporter)

    names = ["particles", "cross"] if halo else ["particles"]
    tallies = {name: Tally(view, side) for name in names}
    canvases = {name: Canvas(view, pixels) for name in names} if pixels else {}
    rate = RateSum(estimate)
    cells = CellWriter.create(world, staging, job, estimate.count) if job.wants_cells else None

    with reporter.stage("sum", estimate.count) as advance:
        _feed(
            estimate.chunks, advance, rate, tallies["particles"], canvases.get("particles"), cells
        )
        if cells:
            cells.finish()
    if halo:
        with reporter.stage("cross term", survey.count) as advance:
            cross = (cross_elements(part, halo, view.space.center) for part in survey.elements())
            _feed(cross, advance, tallies["cross"], canvases.get("cross"))

    with reporter.stage("reduce"):
        sums = [world.sum(tally.sums) for tally in tallies.values()]
        sums += [halo_sums(world, halo, view, side)] if halo else []
        signal, excised = make_signals(view, sums, rate.total(world)[1], side is not None)
        atlas = Atlas.collect(world, view, pixels, canvases, halo) if pixels else None
    check_distance(signal, view, reporter)
    mass = float(world.sum(cloud.masses.sum()))
    return Outcome(mass, estimate.details, signal, excised, world.size), atlas


def _feed(chunks: Iterable[Elements], advance: Advance, *consumers: Consumer | None) -> None:
    for elements in chunks:
        for consumer in filter(None, consumers):
            consumer.add(elements)
        advance(len(elements.rate))
