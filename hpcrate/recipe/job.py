"""A request with its inputs opened, and checked before any particle is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flag
from hpcrate.base.reporting import Reporter
from hpcrate.catalogues import read_catalogue
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.emissions.centering import Centering, define_space
from hpcrate.emissions.stage import EmissionPlan
from hpcrate.gamma.photons import Photons
from hpcrate.maps.view import View
from hpcrate.parallel.delegation import led_by_root
from hpcrate.parallel.validation import check_enough
from hpcrate.parallel.world import World
from hpcrate.recipe.options import Request, RunSettings
from hpcrate.sky.observer import Observer
from hpcrate.snapshots.excerpt import Excerpt
from hpcrate.snapshots.facts import facts_of
from hpcrate.snapshots.in_memory import Generated
from hpcrate.snapshots.source import Source

_MOST_CELLS = 10_000_000  # particles, for cells.hdf5, which is six times the size of the positions


@dataclass(frozen=True)
class Job:
    """A run's inputs, and the argument of each stage: ``plan``, ``observer`` and ``photons``."""

    settings: RunSettings
    source: Source
    plan: EmissionPlan
    observer: Observer
    photons: Photons | None = None
    catalogue: Catalogue | None = None
    catalogue_rows: int = 0  # on all ranks
    # Of a halo that a suite has found: its centre, and its particles if they were read ahead.
    center: Floats | None = None
    excerpt: Excerpt | None = None

    def with_catalogue(self, world: World, glance: bool = False) -> "Job":
        """Read this rank's share of the catalogue, if there is one. Collective."""
        if self.settings.clumps is None or isinstance(self.settings.clumps, str):
            return self
        catalogue = read_catalogue(world, self.settings.clumps, self.source, glance)
        if self.settings.group is not None and catalogue.part_read == 1:
            catalogue.center_of(self.settings.group)  # raises if there is no such group
        return replace(self, catalogue=catalogue, catalogue_rows=catalogue.count())

    @property
    def wants_cells(self) -> bool:
        settings, is_large = self.settings, self.source.count > _MOST_CELLS
        return settings.cells or not (settings.no_maps or settings.no_cells or is_large)

    @property
    def input_files(self) -> list[Path]:
        values = [*(value for _, value in self.settings), *self.settings.named_parts.values()]
        values += [dependence.path for dependence in self.settings.own_dependences]
        given = [value for value in values if isinstance(value, Path)]
        listed = self.catalogue.files if self.catalogue else []
        return [*self.source.header.files, *listed, *given]

    @property
    def header_view(self) -> View:
        """Return the view as far as the options and the header fix it, without the particles."""
        return self.observer.view(define_space(self.settings, self.source, Centering()))

    def announce(self, reporter: Reporter) -> None:
        """Say what was chosen or doubted in opening the job."""
        self.observer.report_redshift(facts_of(self.source), reporter)
        for warning in self.photons.warnings if self.photons else ():
            reporter.warn(warning)


def open_job(
    request: Request, ranks: int | None, reporter: Reporter, world: World | None = None
) -> Job:
    """Read headers and small tables only.

    ``ranks`` is None if their number is yet to be chosen, and a catalogue then gets a glance.
    Otherwise the ranks read it together, by ``with_catalogue``. If all ranks of a ``world`` call
    this, they open the snapshot only once.
    """
    settings = request.settings
    if request.held is not None:
        source = Source.choose(request.held, settings)
    elif settings.sample is not None:
        generated = Generated(settings.sample.distribution, settings.sample.realization())
        source = Source.choose(generated, settings)
    else:
        assert settings.snapshot is not None
        open_source = partial(Source.open, settings.snapshot, settings, reporter)
        source = led_by_root(world or World(), open_source)
    source.check()
    check_units(source, request.physical)
    job = planned_job(settings, source, ranks)
    if settings.has_particle and job.observer.exists:
        job = replace(job, photons=Photons.of(settings, job.observer.redshift))
    return job.with_catalogue(World(), glance=True) if ranks is None else job


def planned_job(settings: RunSettings, source: Source, ranks: int | None) -> Job:
    """Return a job without its photons, and refuse what cannot work."""
    if (settings.sun_positions or 1) > 1:
        settings.refuse_grid("--sun-positions")
    plan, observer = EmissionPlan.of(settings), Observer.of(settings.of_observer, facts_of(source))
    job = Job(settings, source, plan, observer)
    view = job.header_view
    check_enough(source.count, settings.k, settings.k + 1)
    if ranks is not None:
        plan.method.check(view.space, ranks)
    observer.check(plan, view, center_is_known=not settings.finds_center)
    return job


def check_units(source: Source, physical: Sequence[str]) -> None:
    if physical and not source.has_units:
        raise HpcrateError(
            f"{flag(physical[0])} is in physical units, but the file gives none; "
            "add --length-unit and --mass-unit"
        )
