"""The three stages: in turn for a whole run, or one at a time for many observers and particles."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from hpcrate import __version__
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.centering import define_space
from hpcrate.emissions.clumps.table import ClumpSink
from hpcrate.emissions.stage import Emission, emit, within_region
from hpcrate.files.folder import result_folder
from hpcrate.gamma.options import PhotonSettings
from hpcrate.gamma.photons import Photons
from hpcrate.gamma.stage import Gamma, count_photons
from hpcrate.maps.analysis_grid import AnalysisGrid
from hpcrate.parallel.delegation import led_by_root
from hpcrate.parallel.world import World
from hpcrate.physics.subhalo_models import USUAL_MASS
from hpcrate.recipe.choice import center_on_particles, needs_center
from hpcrate.recipe.job import Job, open_job, planned_job
from hpcrate.recipe.loading import load, settle
from hpcrate.recipe.memory import Needs, check_memory, sheet_fits
from hpcrate.recipe.one_halo import keeps_one_halo
from hpcrate.recipe.options import Request, RunSettings
from hpcrate.results.cells import record_cells
from hpcrate.results.contents import Contents, Maps, PlannedTemplate, StoredFile
from hpcrate.results.files import help_to_write, planned_files, write_files
from hpcrate.results.names import APERTURES_CSV, CLUMPS, RUN, TEMPLATE
from hpcrate.results.photons import answer_map, with_photons
from hpcrate.results.stored import read_table
from hpcrate.results.summary import settings_summary, summarise, timings_summary
from hpcrate.results.tables import ClumpWriter, tabulate
from hpcrate.sky.maps import Geometry, image_of, map_layers, say_share_shown
from hpcrate.sky.placing import Placed, place_observer
from hpcrate.sky.stage import CellSink, Sky, observe
from hpcrate.sky.template import DECAY, template_of
from hpcrate.snapshots.source import Source

_NO_D_MAP = "the map of D, which this result lacks; give --lifetime to observe too"


@dataclass(frozen=True)
class Finished:
    sky: Sky
    gamma: Gamma | None
    contents: Contents | None  # on rank 0


def open_request(world: World, request: Request, reporter: Reporter) -> Job:
    """Open the inputs, and refuse what cannot work. Collective."""
    open_here = partial(open_job, request, world.size, reporter)
    # A rank that was handed particles, or their weights, keeps its own.
    is_own = request.held or request.settings.named_parts
    job = open_here(world) if is_own else led_by_root(world, open_here)
    job = job.with_catalogue(world)
    check_memory(world, Needs.of(job, 0 if keeps_one_halo(job) else None))
    return job


def analyze_job(
    world: World,
    job: Job,
    reporter: Reporter,
    cells: CellSink | None = None,
    clumps: ClumpSink | None = None,
) -> Finished:
    """Do the job without writing a file of its own. Collective."""
    emission = load(world, job, cells is not None, reporter)
    placed = _place(job, emission, reporter)
    emission = emit(emission, sheet_fits(job, emission), reporter)
    sky, source = observe(emission, job.observer, placed, reporter, cells, clumps), emission.source
    del emission, placed  # Rank 0 needs the room for its maps.
    contents = _contents_of(job, sky, source, reporter) if world.is_root else None
    if job.photons is None:
        return Finished(sky, None, contents)
    answer = answer_map(contents) if contents else None
    earlier = len(reporter.warnings)
    gamma = count_photons(world, job.photons, sky.geometry, answer, reporter)
    if contents:
        contents = with_photons(contents, gamma, job.photons.warnings + reporter.warnings[earlier:])
        contents.summary["timings"] = timings_summary(reporter)
    return Finished(sky, gamma, contents)


def run_request(world: World, request: Request, reporter: Reporter) -> Finished:
    """Do the job and publish it. Collective."""
    return run_job(world, open_request(world, request, reporter), request.output, reporter)


def run_job(world: World, job: Job, folder: Path, reporter: Reporter, **further: Any) -> Finished:
    """Do an opened job and publish it, with the ``further`` keys in its summary. Collective."""
    planned = planned_files(job.plan, job.observer, job.photons, job.wants_cells)
    overwrite = job.settings.overwrite
    # The folder is claimed first, so that nothing in its way can waste a long job.
    with result_folder(world, folder, RUN, overwrite, job.input_files, planned) as staging:
        record = partial(record_cells, staging, job.plan.halo, job.source.has_units)
        cells = record if job.wants_cells else None
        finished = analyze_job(world, job, reporter, cells, ClumpWriter(staging))
        if contents := finished.contents:
            contents.summary.update(further)
            summary = write_files(world, staging, folder, contents, reporter)
            contents = replace(contents, summary=summary)
        else:
            help_to_write(world, staging)
    if contents and finished.sky.completion and finished.sky.completion.has_left_rows:
        left = [name for name in (CLUMPS, APERTURES_CSV) if name in planned]
        stored = {name: StoredFile(folder / name, read_table) for name in left}
        contents = replace(contents, tables={**contents.tables, **stored})
    return replace(finished, contents=contents)


def _place(job: Job, emission: Emission, reporter: Reporter) -> Placed:
    """Place the job's observer, if the memory has room for the maps. Collective."""
    placed = place_observer(emission, job.observer, reporter)
    if placed.pixels:
        check_memory(emission.field.world, Needs.once_loaded(job, emission, placed.pixels))
    return placed


def _contents_of(job: Job, sky: Sky, source: Source, reporter: Reporter) -> Contents:
    """Return the result of rank 0's sky."""
    maps = template = None
    if geometry := sky.geometry:
        if not job.observer.options.is_inside:  # From inside, a flat map is meant to show a part.
            say_share_shown(sky.signal, reporter)
        if job.observer.exists:
            if (decay := sky.signal.decay) and decay.image is not None:
                term, image = DECAY, decay.image
            else:
                term = job.observer.template or sky.signal.quoted_name
                image = image_of(sky.signal.by_name[term])
            template = _plan_template(geometry, image, term, job.observer.grid, reporter)
        maps = Maps(geometry, map_layers(geometry, sky.signal))
    return Contents(
        summarise(sky, maps.layers if maps else {}, source, job.settings, reporter),
        tabulate(sky),
        maps,
        template,
        inputs=tuple(path.absolute() for path in job.input_files),
        overview=sky.completion.overview if sky.completion else None,
    )


def _plan_template(
    geometry: Geometry, image: Floats, term: str, grid: AnalysisGrid | None, reporter: Reporter
) -> PlannedTemplate:
    """Put off the smoothing until the template is written, unless there may be a warning."""
    make = partial(template_of, geometry, image, term, grid)
    return partial(make, Reporter()) if grid is None and image.sum() > 0 else make(reporter)


class HeldEmission:
    """An emission for many observers. If it has no centre, it finds one for those who need it."""

    def __init__(self, job: Job, emission: Emission) -> None:
        self.job, self.emission = job, emission
        self._centered: dict[bool, Emission] = {}  # by whether the observer is at the Sun

    @classmethod
    def of(cls, world: World, job: Job, reporter: Reporter) -> "HeldEmission":
        """Do the first stage. Collective."""
        emission = load(world, job, False, reporter)
        job = replace(job, catalogue=emission.catalogue)
        return cls(job, emit(emission, sheet_fits(job, emission), reporter))

    def observe(self, settings: RunSettings) -> Contents | None:
        """Return the result on rank 0, for the job's settings with an observer's. Collective."""
        job = replace(planned_job(settings, self.job.source, None), catalogue=self.job.catalogue)
        emission, reporter = self._centered_for(job), Reporter()
        whole = emission.field.particles.whole
        if settings.sun and whole and settings.sun > whole.window.radius / 2:
            raise HpcrateError(
                f"--sun {settings.sun:g} lies beyond the particles that this emission has kept; "
                "give it a larger --radius"
            )
        reporter.warnings += emission.warnings
        job.announce(reporter)
        sky = observe(emission, job.observer, _place(job, emission, reporter), reporter)
        is_root = emission.field.world.is_root
        return _contents_of(job, sky, emission.source, reporter) if is_root else None

    def _centered_for(self, job: Job) -> Emission:
        """Return the emission with the centre that a whole run of this job would have."""
        settings, centering = job.settings, self.emission.centering
        is_at_sun = bool(settings.sun)
        newly_needs_center = needs_center(settings) and not needs_center(self.job.settings)
        if settings.center or centering.center is not None:
            return self.emission
        if not (is_at_sun or (newly_needs_center and centering.host is None)):
            return self.emission
        if is_at_sun not in self._centered:
            self._centered[is_at_sun] = self._on_halo(job) if is_at_sun else self._on_particles(job)
        return self._centered[is_at_sun]

    def _on_halo(self, job: Job) -> Emission:
        held, reporter = self.emission, Reporter()
        aimed = settle(job, held.source, held.field.particles, held.field, reporter)
        is_alike = aimed.plan.completion == held.plan.completion and not aimed.centering.host
        if not (is_alike and aimed.field.space.is_everything):
            return emit(aimed, sheet_fits(job, aimed), reporter)
        warnings = (*held.warnings, *reporter.warnings)
        return replace(
            held,
            field=aimed.field,
            outline=aimed.outline,
            centering=aimed.centering,
            warnings=warnings,
        )

    def _on_particles(self, job: Job) -> Emission:
        held = self.emission
        centering = center_on_particles(job.settings, held.source, held.field.particles)
        space = define_space(job.settings, held.source, centering)
        return replace(held, field=within_region(held.field, space), centering=centering)


def add_photons(contents: Contents, settings: PhotonSettings, reporter: Reporter) -> Contents:
    """Return a result with the photons of this particle, by this process alone."""
    summary = contents.summary
    _check_particle(summary, settings)
    photons = Photons.of(settings, summary["observer"].get("redshift") or 0.0)
    reporter.warnings += photons.warnings
    of_sky = {k: x for k, x in summary["settings"].items() if k not in PhotonSettings.model_fields}
    contents = replace(
        contents, summary=summary | {"settings": of_sky | settings_summary(settings)}
    )
    if bool(settings.lifetime) != bool(summary["settings"].get("lifetime")) and contents.maps:
        contents = _with_other_template(contents, settings, reporter)
    answer = answer_map(contents) if photons.exposure else None
    if settings.exposure and contents.maps and answer is None:
        raise HpcrateError(f"a forecast of decay needs {_NO_D_MAP}")
    if settings.exposure and not contents.maps:
        reporter.warn("There is no forecast, since it needs maps; observe without --no-maps.")
    if (version := summary["versions"]["hpcrate"]) != __version__:
        reporter.warn(
            f"This result's J is from hpcrate {version}. The changelog says what has since been "
            "corrected; a new run has those corrections."
        )
    gamma = count_photons(World(), photons, answer.geometry if answer else None, answer, reporter)
    tables = [value.absolute() for _, value in settings if isinstance(value, Path)]
    contents = with_photons(contents, gamma, reporter.warnings)
    contents = replace(contents, inputs=(*contents.inputs, *tables))
    contents.summary.pop("files", None)
    contents.summary["timings"] = summary["timings"] | timings_summary(reporter)
    return contents


def _with_other_template(
    contents: Contents, settings: PhotonSettings, reporter: Reporter
) -> Contents:
    """Replace the template of J by that of D for a decay, or the other way round."""
    kept = {name: file for name, file in contents.kept.items() if name != TEMPLATE}
    answer, template = answer_map(contents), None
    if answer is None:
        reporter.warn(f"A flux map and a template of decay need {_NO_D_MAP}.")
    elif contents.summary["settings"].get("grid_like"):
        reporter.warn("For a template of this particle on --grid-like, observe again.")
    else:
        term = DECAY if settings.lifetime else contents.summary["answer"]["total"]
        template = _plan_template(answer.geometry, answer.image, term, None, reporter)
    return replace(contents, kept=kept, template=template)


def _check_particle(summary: dict[str, Any], settings: PhotonSettings) -> None:
    if summary["j_factor"] is None:
        raise HpcrateError("photons need an observer; observe with --distance, --sun or --observer")
    if not settings.has_particle:
        raise HpcrateError(
            "photons need a particle; give --wimp-mass and --channel, or --flux-model"
        )
    cusps_mass = (summary.get("extrapolated") or {}).get("cusp_wimp_mass")
    if cusps_mass and not settings.lifetime and cusps_mass != (settings.wimp_mass or USUAL_MASS):
        raise HpcrateError(
            f"this result's prompt cusps are those of a particle of {cusps_mass:g} GeV; give the "
            "same --wimp-mass to the emission and to its photons"
        )
