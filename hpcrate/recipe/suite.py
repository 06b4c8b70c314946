"""A suite: the same run for many haloes of one snapshot, each in a folder of its own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate import __version__
from hpcrate.base.arrays import Floats, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import separations
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.catalogues.frames import find_frame
from hpcrate.haloes.finding.named import Ranking
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World, join
from hpcrate.recipe.job import Job, planned_job
from hpcrate.recipe.loading import dark_share
from hpcrate.recipe.memory import Needs, check_memory
from hpcrate.recipe.one_halo import read_ahead
from hpcrate.recipe.options import Request, SuiteSettings
from hpcrate.recipe.pipeline import analyze_job, open_request, run_job
from hpcrate.results.contents import Contents
from hpcrate.results.gather import Row, check_room, tabulate_suite
from hpcrate.results.names import RUN
from hpcrate.results.summary import settings_summary
from hpcrate.snapshots.contamination import find_intruders
from hpcrate.snapshots.excerpt import Excerpt
from hpcrate.snapshots.facts import facts_of
from hpcrate.snapshots.source import Source

_BATCH = 32  # haloes whose particles are collected together
_MOST_FOR_ONE_RANK = 1_000_000  # particles of an excerpt, or rows of a catalogue
_IGNORED_ON_RESUMING = ("output", "overwrite", "verbose", "serial")

# The search weighs only the particles in use. So within this factor of an end of the range of mass,
# a halo is weighed again, as its run does.
_DOUBT = 1.5
_LISTED_WITHIN = 0.25  # of R200, where a catalogue has a host's centre


@dataclass(frozen=True)
class Member:
    group: int
    center: Floats | None = None  # None for the main halo, which its own run finds
    radius: float | None = None  # R200, roughly


@dataclass(frozen=True)
class Outcome:
    group: int
    folder: Path | None  # if the suite is written
    contents: Contents | None = None  # on rank 0, if it is not
    failure: str | None = None
    is_earlier: bool = False  # finished before this job


@dataclass(frozen=True)
class Suite:
    """The haloes to run, and the job that they share. The methods are collective."""

    world: World
    job: Job  # of any one halo
    members: list[Member]
    output: Path | None
    inputs: dict[str, Any] | None  # what tells them from others; None for objects in memory
    finished: frozenset[int] = frozenset()

    @classmethod
    def plan(
        cls,
        world: World,
        request: Request,
        chosen: SuiteSettings,
        output: Path | None,
        reporter: Reporter,
        has_only_files: bool = True,
    ) -> "Suite":
        """Find the haloes, and refuse what cannot work."""
        if chosen.mass_range:  # No group is known yet, for the catalogue to have.
            ungrouped = request.settings.model_copy(update={"group": None})
            job = open_request(world, replace(request, settings=ungrouped), reporter)
            job = replace(job, plan=planned_job(request.settings, job.source, world.size).plan)
        else:
            job = open_request(world, request, reporter)
        inputs = world.from_root(lambda: _stamps(job)) if has_only_files else None
        suite = cls(world, job, [Member(group) for group in chosen.group or ()], output, inputs)
        finished = world.from_root(suite._find_finished)
        if not (chosen.group and finished == set(chosen.group)):
            suite = replace(suite, members=_find_members(world, job, chosen, reporter))
        return replace(suite, finished=world.from_root(suite._find_finished))

    def outcomes(self) -> Iterator[Outcome]:
        """Yield one for each halo, in their order."""
        size = self.world.size
        for batch in chunks(len(self.members), size * math.ceil(_BATCH / size)):
            members = self.members[batch]
            excerpts = self._read_ahead(members)
            for turn in chunks(len(members), size):
                apart = self._attempt_apart(members[turn], excerpts)
                for member in members[turn]:
                    if member.group in self.finished:
                        yield Outcome(member.group, self._folder(member.group), is_earlier=True)
                    elif member.group in apart:
                        yield apart.pop(member.group)
                    else:
                        excerpt = excerpts.pop(member.group, None)
                        yield self._attempt(self.world, self.job.catalogue, member, excerpt)

    def tabulate(self, outcomes: list[Outcome], reporter: Reporter) -> list[Row]:
        """Write the table and the figures of a suite that has an output."""
        output, haloes = self.output, [(x.group, x.folder, x.failure) for x in outcomes if x.folder]
        assert output is not None
        return self.world.from_root(lambda: tabulate_suite(haloes, output, reporter))

    def _read_ahead(self, members: list[Member]) -> dict[int, Excerpt]:
        places = {
            x.group: (x.center, x.radius)
            for x in members
            if x.center is not None and x.group not in self.finished
        }
        return read_ahead(self.world, self._job_of(members[0].group), places)

    def _attempt_apart(
        self, members: list[Member], excerpts: dict[int, Excerpt]
    ) -> dict[int, Outcome]:
        """Do each small one of these haloes on a rank of its own."""
        if not self._may_work_apart:
            return {}
        read = [x for x in members if x.group in excerpts]
        counts = self.world.sum([len(excerpts[x.group].rows) for x in read])
        small = [x for x, count in zip(read, counts, strict=True) if count <= _MOST_FOR_ONE_RANK]
        shares = {rank: excerpts.pop(member.group) for rank, member in enumerate(small)}
        outcome = None
        if own := list(self.world.send_items(shares).values()):
            member = small[self.world.rank]
            outcome = self._attempt(World(), self._whole_catalogue, member, Excerpt.joined(own))
        briefs = self.world.allgather(outcome and replace(outcome, contents=None))
        wholes = self.world.send_items({0: outcome} if outcome else {}).values()
        return {x.group: x for x in (*briefs, *wholes) if x}

    @cached_property
    def _may_work_apart(self) -> bool:
        """Tell whether one rank alone would hold little more than a halo's excerpt."""
        world, job = self.world, self.job
        if world.size == 1 or self.inputs is None or job.settings.named_parts:
            return False
        if job.source.types_left_out or job.catalogue_rows > _MOST_FOR_ONE_RANK:
            return False
        if job.catalogue is None:
            return True
        frame, may_stream = find_frame(world, job.catalogue, job.source)
        return may_stream and not frame.change

    @cached_property
    def _whole_catalogue(self) -> Catalogue | None:
        """Read the catalogue on this rank alone."""
        return self.job.catalogue and self.job.with_catalogue(World()).catalogue

    def _attempt(
        self, ranks: World, catalogue: Catalogue | None, member: Member, excerpt: Excerpt | None
    ) -> Outcome:
        folder, job = self._folder(member.group), self._job_of(member.group)
        try:
            # A world that has failed is spent, so each halo has a new one.
            with join(ranks.comm) as world:
                catalogue = catalogue and replace(catalogue, world=world)
                job = replace(job, catalogue=catalogue, center=member.center, excerpt=excerpt)
                if folder is None:
                    return Outcome(member.group, None, analyze_job(world, job, Reporter()).contents)
                run_job(world, job, folder, Reporter(), suite=self.inputs)
        except HpcrateError as error:
            return Outcome(member.group, folder, failure=str(error))
        return Outcome(member.group, folder)

    def _job_of(self, group: int) -> Job:
        own = {"group": group, "output": self._folder(group)}
        return replace(self.job, settings=self.job.settings.model_copy(update=own))

    def _folder(self, group: int) -> Path | None:
        return self.output and self.output / f"group_{group}"

    def _find_finished(self) -> frozenset[int]:
        """Return the groups whose results are in the output already. Not collective."""
        if self.output is not None:
            check_room(self.output, self.job.input_files)
        return frozenset(x.group for x in self.members if self._is_finished(x.group))

    def _is_finished(self, group: int) -> bool:
        folder = self._folder(group)
        if folder is None or (summary := RUN.read_index(folder)) is None:
            return False
        stored, wanted = summary.get("settings", {}), settings_summary(self._job_of(group).settings)
        names = sorted({*stored, *wanted}.difference(_IGNORED_ON_RESUMING))
        if changed := [name for name in names if stored.get(name) != wanted.get(name)]:
            fault = f"a result with other settings ({', '.join(changed)})"
        elif self.inputs is None:
            fault = "a result, which this suite cannot resume, since some of its input is in memory"
        elif summary.get("suite") != self.inputs:
            fault = "a result that may be of other input files, or of another hpcrate"
        elif not all((folder / name).is_file() for name in summary["files"]):
            fault = "a result that has lost some of its files"
        else:
            return True
        if self.job.settings.overwrite:
            return False
        raise HpcrateError(
            f"{folder} holds {fault}; add --overwrite to replace it, or choose another folder "
            "with -o"
        )


def _stamps(job: Job) -> dict[str, Any]:
    """Return the size and the time of each input file."""
    files = {str(x.absolute()): x.stat() for x in job.input_files if x.is_file()}
    return {
        "hpcrate": __version__,
        "inputs": {name: [status.st_size, status.st_mtime_ns] for name, status in files.items()},
    }


def _find_members(
    world: World, job: Job, chosen: SuiteSettings, reporter: Reporter
) -> list[Member]:
    """Return the haloes in their order, or refuse a choice that names none. Collective."""
    if chosen.group and job.catalogue:
        return [Member(group, job.catalogue.center_of(group)) for group in chosen.group]
    if chosen.group == (0,):
        return [Member(0)]
    with reporter.stage("find haloes"):
        source, ranking = _search(world, job)
        if chosen.group:
            ranking.require(max(chosen.group))
            return [_ranked(ranking, group) for group in chosen.group]
        assert chosen.mass_range
        numbers = _within_mass_range(ranking, source, *chosen.mass_range)
        if job.catalogue is None:
            return [_ranked(ranking, number) for number in numbers]
        catalogue = find_frame(world, job.catalogue, job.source)[0].apply(job.catalogue)
        return _in_catalogue(catalogue, ranking, numbers, reporter)


def _search(world: World, job: Job) -> tuple[Source, Ranking]:
    """Rank the haloes by the same facts as a run with --group has."""
    check_memory(world, Needs.of(job))
    source, positions, masses = job.source.load(world)
    columns = {"positions": positions, "masses": masses, "velocities": None}
    del positions, masses
    particles = ParticleSet.take_over(world, columns, source.period, False)
    is_zoom = job.settings.clumps is not None and find_intruders(source, particles) is not None
    facts = replace(facts_of(source), is_zoom=is_zoom, dark_share=dark_share(source, particles))
    return source, Ranking.of(particles, facts)


def _ranked(ranking: Ranking, number: int) -> Member:
    return Member(number, ranking.center(number), ranking.radius(number)) if number else Member(0)


def _within_mass_range(ranking: Ranking, source: Source, low: float, high: float) -> list[int]:
    if not source.has_units:
        raise HpcrateError(
            "--mass-range is in Msun, but the file has no units; add --length-unit and --mass-unit"
        )
    masses = ranking.masses(low / _DOUBT * ranking.facts.dark_share) / ranking.facts.dark_share

    def is_within(number: int) -> bool:
        if low * _DOUBT < masses[number] < high / _DOUBT:
            return True
        m200 = MeasuredHalo.around(ranking.center(number), ranking.particles, source).m200
        return m200 is not None and low <= m200 <= high

    near = np.flatnonzero(masses < high * _DOUBT).tolist()
    if numbers := [number for number in near if is_within(number)]:
        return numbers
    found = "the snapshot has none at all"
    if ranking.count:
        least, most = ranking.extremes / ranking.facts.dark_share
        found = f"the snapshot's {ranking.count:,} have about {least:.2g} to {most:.2g} Msun"
    raise HpcrateError(
        f"no host has an M200 from {low:.3g} to {high:.3g} Msun: {found}; widen --mass-range"
    )


def _in_catalogue(
    catalogue: Catalogue, ranking: Ranking, numbers: list[int], reporter: Reporter
) -> list[Member]:
    """Give each halo the number of the catalogue's largest object at its centre."""
    world, members = catalogue.world, {}
    if (positions := catalogue.group_positions) is not None:
        ids = world.offset_and_total(len(positions))[0] + np.arange(len(positions))
        sizes = np.zeros(len(ids))
    else:
        positions, ids = catalogue.positions, catalogue.ids
        sizes = np.nan_to_num(
            np.where(catalogue.particles > 0, catalogue.particles, catalogue.vmax)
        )
    for number in numbers:
        radius = ranking.radius(number)
        distances = separations(positions, ranking.center(number), ranking.facts.period)
        rows = np.flatnonzero(distances < _LISTED_WITHIN * radius)
        near = [(-sizes[row], distances[row], str(ids[row]), row) for row in rows]
        near = [(*x[:3], positions[x[3]].tolist()) for x in near if x[2].isdecimal()]
        if best := min((x for of_rank in world.allgather(near) for x in of_rank), default=None):
            members[int(best[2])] = Member(int(best[2]), np.array(best[3]), radius)
    lack = f"{catalogue.name} lacks {len(numbers) - len(members)} of the {len(numbers)} hosts"
    if not members:
        raise HpcrateError(f"{lack} in --mass-range; check that it is this snapshot's, or drop it")
    if len(members) < len(numbers):
        reporter.warn(f"{lack} in --mass-range, which are left out.")
    return list(members.values())
