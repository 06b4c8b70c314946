"""The main job: read a slice, decompose, estimate, add the halo, project, reduce, write."""

from dataclasses import replace
from typing import Any

from hpcrate.estimators.side_by_side import compare
from hpcrate.job import Job
from hpcrate.measurement import measure
from hpcrate.memory import check_memory
from hpcrate.parallel.centering import find_center
from hpcrate.parallel.cloud import Cloud
from hpcrate.parallel.world import World
from hpcrate.physics.velocities import DEPENDENCES
from hpcrate.products.folder import result_folder
from hpcrate.products.maps import write_products
from hpcrate.products.summary import write_summary
from hpcrate.reporting import Reporter
from hpcrate.settings.fields import AUTO
from hpcrate.settings.run_file import Request
from hpcrate.snapshots.contamination import check_contamination
from hpcrate.snapshots.describe import describe


def run_request(world: World, request: Request, reporter: Reporter) -> dict[str, Any]:
    """Do the job, publish its result, and return its summary on every rank."""
    job = world.from_root(lambda: Job.prepare(request, world.size))
    settings = job.settings
    check_memory(world, job)
    with result_folder(world, request.output, settings.overwrite) as staging:
        reporter.say(describe(job.source))
        if not settings.compare:
            job.method.warn_of_unused(reporter)
        job, cloud = _load(world, job, reporter)
        speeds = tuple(DEPENDENCES[name][1] for name in settings.velocity_dependence or ())
        survey = job.method.survey(cloud, job.space, reporter, speeds, settings.saturation or 0)
        check_contamination(world, job.source, job.space, cloud.masses[survey.rows], reporter)
        outcome = measure(job, survey, staging, reporter)
        if settings.compare:
            outcome = replace(outcome, comparison=compare(cloud, job.space, job.method, reporter))
        if world.is_root:
            write_products(staging, job, outcome, reporter)
        return world.from_root(lambda: write_summary(staging, job, outcome, reporter))


def _load(world: World, job: Job, reporter: Reporter) -> tuple[Job, Cloud]:
    with reporter.stage("read"):
        moving = bool(job.settings.velocity_dependence)
        velocities = (
            job.source.require_velocities(world, "--velocity-dependence") if moving else None
        )
        source, positions, masses = job.source.load(world)
    job = replace(job, source=source)
    for warning in source.warnings:
        reporter.warn(warning)
    if moving and source.header.velocity_unit.value is None:
        reporter.warn(
            "The velocities have no unit, and are taken as km/s. --velocity-unit gives one."
        )
    if job.settings.center == AUTO:
        with reporter.stage("find centre"):
            job = replace(job, found_center=find_center(world, positions, masses, source.period))
        center = " ".join(f"{x:.7g}" for x in job.space.center)
        reporter.say(f"centre       {center} (shrinking spheres)")
    job.observer.check_field(world, job.view, positions)
    arrays = [velocities, masses, positions]
    del positions, masses, velocities  # handed over, so that each is freed once it has moved
    with reporter.stage("decompose"):
        cloud = Cloud.take_over(world, arrays, source.period, keep_index=job.wants_cells)
    return job, cloud
