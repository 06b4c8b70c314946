"""The main job: read a slice, decompose, estimate, add the halo, project, reduce, write."""

from typing import Any

from hpcrate.base.fields import AUTO
from hpcrate.base.reporting import Reporter
from hpcrate.files.folder import result_folder
from hpcrate.files.text import write_json
from hpcrate.haloes.centering import find_center
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World
from hpcrate.physics.velocities import DEPENDENCES
from hpcrate.runs.doubts import check_distance
from hpcrate.runs.job import Job
from hpcrate.runs.measurement import measure
from hpcrate.runs.memory import check_memory
from hpcrate.runs.products.files import write_products
from hpcrate.runs.products.names import PRODUCTS, SUMMARY
from hpcrate.runs.products.origin import Origin
from hpcrate.runs.products.summary import summarise
from hpcrate.runs.request import Request
from hpcrate.runs.signal import TOTAL
from hpcrate.snapshots.contamination import check_contamination
from hpcrate.snapshots.describe import describe


def run_request(world: World, request: Request, reporter: Reporter) -> dict[str, Any]:
    """Do the job, publish its result, and return its summary on every rank."""
    job = world.from_root(lambda: Job.prepare(request, world.size))
    settings = job.settings
    check_memory(world, job)
    with result_folder(world, request.output, settings.overwrite, PRODUCTS) as staging:
        reporter.say(describe(job.source))
        if not settings.compare:
            job.method.warn_of_unused(reporter)
        job, particles = _load(world, job, reporter)
        speeds = tuple(DEPENDENCES[name].mean for name in settings.velocity_dependence or ())
        field = job.method.density_field(
            particles, job.space, reporter, speeds, settings.saturation or 0
        )
        check_contamination(world, job.source, job.space, particles.masses[field.rows], reporter)
        outcome = measure(job, field, staging, reporter)
        if not job.observer.inside:
            check_distance(outcome, job.view, reporter)

        def write() -> dict[str, Any]:
            origin = Origin(job.name, job.method.estimator.name, job.method.k, job.source.has_units)
            write_products(staging, origin, outcome, settings.template or TOTAL, reporter)
            summary = summarise(job, outcome, reporter)
            write_json(staging / SUMMARY, summary)
            return summary

        return world.from_root(write)


def _load(world: World, job: Job, reporter: Reporter) -> tuple[Job, ParticleSet]:
    with reporter.stage("read"):
        moving = bool(job.settings.velocity_dependence)
        velocities = (
            job.source.require_velocities(world, "--velocity-dependence") if moving else None
        )
        source, positions, masses = job.source.load(world)
    for warning in source.warnings:
        reporter.warn(warning)
    if moving and source.header.velocity_unit.value is None:
        reporter.warn(
            "The velocities have no unit, and are taken as km/s. --velocity-unit gives one."
        )
    found_center = None
    if job.settings.center == AUTO:
        with reporter.stage("find centre"):
            found_center = find_center(world, positions, masses, source.period)
    job = job.once_read(source, found_center)
    if found_center is not None:
        center = " ".join(f"{x:.7g}" for x in job.space.center)
        reporter.say(f"centre       {center} (shrinking spheres)")
    job.observer.check_field(world, job.view, positions)
    arrays = [velocities, masses, positions]
    del positions, masses, velocities  # handed over, so that each is freed once it has moved
    with reporter.stage("decompose"):
        particles = ParticleSet.take_over(world, arrays, source.period, keep_index=job.wants_cells)
    return job, particles
