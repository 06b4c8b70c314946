"""Reads the particles, spreads them over the ranks, and finds their centre and what they hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats, settled
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.catalogues.frames import Frame, find_frame
from hpcrate.emissions.centering import Centering, confirm_catalogue, define_space, find_centering
from hpcrate.emissions.options import HALO_RADII
from hpcrate.emissions.stage import Emission, EmissionPlan, plan_completion, within_region
from hpcrate.emissions.user_weights import read_parts
from hpcrate.estimators.auto import EstimatorChoice
from hpcrate.estimators.density_field import DensityField
from hpcrate.haloes.measure.host import Outline
from hpcrate.kernels.tree import TABLE_SPEEDS
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World
from hpcrate.recipe.choice import Choice, center_on_particles, choose, needs_center
from hpcrate.recipe.job import Job
from hpcrate.recipe.memory import Needs, check_memory, fits_in_memory
from hpcrate.recipe.one_halo import keeps_one_halo, read_surroundings
from hpcrate.snapshots.contamination import check_contamination, find_intruders
from hpcrate.snapshots.describe import describe, describe_briefly
from hpcrate.snapshots.facts import Facts, facts_of
from hpcrate.snapshots.reader import GAS, STARS
from hpcrate.snapshots.source import Source

_WHY_ALL = {
    True: "no halo is at the centre, or its surroundings span the box",
    False: "the catalogue's largest objects seem to lie in no haloes",
}


def load(world: World, job: Job, keeps_index: bool, reporter: Reporter) -> Emission:
    """Return the job's emission, before ``emit`` models its haloes. Collective."""
    settings, plan = job.settings, job.plan
    reporter.say(describe(job.source) if settings.verbose else describe_briefly(job.source))
    if not plan.compares_estimators:
        plan.method.warn_of_unused(reporter)
    job.announce(reporter)
    frame, may_stream = Frame(), True
    if job.catalogue:
        # A catalogue that seems to miss the haloes is judged by all the particles.
        frame, may_stream = find_frame(world, job.catalogue, job.source)
        job = replace(job, catalogue=frame.apply(job.catalogue))
    source, particles = _read(world, job, keeps_index, may_stream, reporter)
    emission = settle(job, source, particles, None, reporter)
    if frame.change:
        reporter.warn(f"To fit the snapshot, the catalogue was {frame.change}.")
    check_contamination(source, particles, emission.field.space, reporter)
    return emission


def settle(
    job: Job, source: Source, particles: ParticleSet, field: DensityField | None, reporter: Reporter
) -> Emission:
    """Choose what to complete, and find the centre and the region. Collective."""
    settings, plan, world = job.settings, job.plan, particles.world
    facts, intruders, catalogue = facts_of(source), None, job.catalogue
    if settings.clumps is not None or settings.leaves_choice:
        intruders = find_intruders(source, particles)
        facts = replace(facts, is_zoom=intruders is not None)
    if settings.completes or settings.measures_host or settings.leaves_choice:
        facts = replace(facts, dark_share=dark_share(source, particles))
    centering = None
    if settings.leaves_choice:
        field, choice = _choose(job, source, particles, field, facts, reporter)
        settings, centering = choice.applied_to(settings), choice.centering
        plan = replace(plan, completion=plan_completion(settings))
        reporter.say(f"taken as     {choice.words}")
    if settings.finds_center or settings.measures_host or settings.clumps is not None:
        source.check_left_out_masses(world)
        for warning in source.halo_warnings:
            reporter.warn(warning)
    if not centering and (settings.finds_center or settings.measures_host or catalogue):
        with reporter.stage("find centre"):
            if catalogue:
                catalogue = confirm_catalogue(catalogue, settings.group, particles, facts, reporter)
            centering = find_centering(settings, particles, source, facts, catalogue, reporter)
    centering = centering or Centering()
    if centering.host is None and centering.center is None and needs_center(settings):
        centering = center_on_particles(settings, source, particles)
    field = _field_within(
        define_space(settings, source, centering), field, plan, particles, reporter
    )
    outline, estimator = Outline.of(field), EstimatorChoice(plan.method)
    return Emission(plan, source, facts, field, outline, centering, catalogue, intruders, estimator)


def _field_within(
    space: Space,
    field: DensityField | None,
    plan: EmissionPlan,
    particles: ParticleSet,
    reporter: Reporter,
) -> DensityField:
    """Return the densities with this region, by a search only if there has been none."""
    return within_region(field, space) if field else plan.density_field(particles, space, reporter)


def _choose(
    job: Job,
    source: Source,
    particles: ParticleSet,
    field: DensityField | None,
    facts: Facts,
    reporter: Reporter,
) -> tuple[DensityField, Choice]:
    settings = job.settings
    # A sphere may yet move to a halo, and until then must not be found empty.
    is_placed = isinstance(settings.center, tuple) and settings.radius not in HALO_RADII
    placed = settings if is_placed else settings.model_copy(update={"radius": None})
    space = define_space(placed, source, Centering())
    field = _field_within(space, field, job.plan, particles, reporter)
    if not fits_in_memory(particles.world, Needs.of(job, particles.total, at_least=False)):
        return field, Choice.nothing("a completion would not fit the memory")
    with reporter.stage("choose"):
        return field, choose(settings, field, source, facts, reporter)


def _read(
    world: World, job: Job, keeps_index: bool, may_stream: bool, reporter: Reporter
) -> tuple[Source, ParticleSet]:
    needs_velocities, purpose = bool(job.plan.dependences), "--velocity-dependence"
    unbinds = job.plan.completion is not None and job.source.has_velocity_unit
    numbers = whole = velocities = rough = None
    with reporter.stage("read"):
        excerpt = read_surroundings(world, job) if may_stream else None
        rows = excerpt.rows if excerpt else None
        parts = read_parts(world, job.source, job.settings.named_parts, rows)
        if excerpt:
            if needs_velocities:
                velocities = excerpt.velocities(world, purpose)
            if unbinds:
                rough = job.source.rough_velocities(world, excerpt.rows)
            source, positions, masses = excerpt.source, excerpt.positions, excerpt.masses
            numbers, whole = source.numbers_of(world, excerpt.rows), excerpt.whole
            kept = int(world.sum(len(positions)))
            check_memory(world, Needs.of(job, kept))
            reporter.say(f"kept         the {kept:,} particles nearest the centre")
            del excerpt, rows
        else:
            if keeps_one_halo(job):
                reporter.say(f"kept         all the particles: {_WHY_ALL[may_stream]}")
            check_memory(world, Needs.of(job))
            if needs_velocities:
                velocities = job.source.require_velocities(world, purpose)
            if unbinds:
                rough = job.source.rough_velocities(world)
            source, positions, masses = job.source.load(world)
    if velocities is not None and job.plan.own_dependences:
        _check_tabulated(world, velocities)
    for warning in source.warnings:
        reporter.warn(warning)
    if needs_velocities and source.header.velocity_unit.value is None:
        reporter.warn(
            "The velocities have no unit, and are taken as km/s. --velocity-unit gives one."
        )
    columns: dict[str, Any] = {"positions": positions, "masses": masses, "velocities": velocities}
    columns |= {"rough_velocities": rough, "parts": parts}
    del positions, masses, velocities, rough, parts  # Each is freed once it has moved.
    with reporter.stage("decompose"):
        particles = ParticleSet.take_over(
            world, columns, source.period, keeps_index, numbers=numbers
        )
    return source, replace(particles, tree=particles.tree.without_order(), whole=whole)


def _check_tabulated(world: World, velocities: Floats) -> None:
    lo, hi = velocities.min(axis=0, initial=np.inf), velocities.max(axis=0, initial=-np.inf)
    if (span := (world.max(hi) - world.min(lo)).max()) > TABLE_SPEEDS[-1]:
        raise HpcrateError(
            f"the velocities span {span:.3g} km/s, and your own dependence on them is known only "
            f"up to {TABLE_SPEEDS[-1]:g} km/s; check --velocity-unit"
        )


def dark_share(source: Source, particles: ParticleSet) -> float:
    """Return the share of the matter that is in use, by which it stands for all in a box's R200."""
    baryons = [number for number in (GAS, STARS) if number in source.types_left_out]
    others = sum(source.mass_of_type(particles.world, number) for number in baryons)
    in_use = particles.snapshot_mass
    return float(settled(in_use / (in_use + others))) * source.header.read_share
