"""The main job: read a slice, decompose, estimate, add the halo, project, reduce, write."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from hpcrate.estimators.convergence import Convergence
from hpcrate.estimators.elements import Elements
from hpcrate.estimators.side_by_side import compare
from hpcrate.estimators.uncertainty import Scatter
from hpcrate.job import Job
from hpcrate.maps.atlas import Atlas
from hpcrate.maps.canvas import Canvas
from hpcrate.parallel.centering import find_center
from hpcrate.parallel.cloud import Cloud
from hpcrate.parallel.world import World
from hpcrate.physics.boost import cross_elements, halo_density_at
from hpcrate.physics.totals import Tally, check_distance, halo_sums, make_signals
from hpcrate.products.cells import CellWriter
from hpcrate.products.folder import COMPARISON, result_folder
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
        if not job.settings.compare:
            job.method.warn_of_unused(reporter)
        job, cloud = _load(world, job, reporter)
        outcome, atlas = _measure(job, cloud, staging, reporter)
        if job.settings.compare:
            outcome = replace(outcome, comparison=_compare(job, cloud, staging, reporter))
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
    scatter, used = (
        Scatter(survey, job.method, tallies["particles"].weights),
        tallies["particles"].used,
    )
    cells = CellWriter.create(world, staging, job, estimate.count) if job.wants_cells else None

    with reporter.stage("sum", estimate.count) as advance:
        _feed(
            estimate.chunks,
            advance,
            scatter,
            tallies["particles"],
            canvases.get("particles"),
            cells,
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
        halo_at = None if halo is None else lambda at: halo_density_at(halo, at - view.space.center)
        errors = scatter.errors(estimate, sums[0][used], halo_at)
        signal, excised = make_signals(used, sums, errors)
        atlas = Atlas.collect(world, view, pixels, canvases, halo) if pixels else None
    check_distance(signal, view, reporter)
    outcome = Outcome(
        float(world.sum(cloud.masses.sum())), estimate.details, signal, excised, world.size
    )
    if not job.settings.no_check:
        with reporter.stage("resolution"):
            outcome = replace(outcome, convergence=Convergence.check(survey, job.method))
    return outcome, atlas


def _compare(job: Job, cloud: Cloud, staging: Path, reporter: Reporter) -> list[dict[str, Any]]:
    rows = compare(cloud, job.space, job.method, reporter)
    if cloud.world.is_root:
        from hpcrate.products.comparison import draw_comparison  # Matplotlib is slow to import

        draw_comparison(staging / COMPARISON, rows, job.method.k, job.source.has_units)
    return rows


def _feed(chunks: Iterable[Elements], advance: Advance, *consumers: Consumer | None) -> None:
    for elements in chunks:
        for consumer in filter(None, consumers):
            consumer.add(elements)
        advance(len(elements.rate))
