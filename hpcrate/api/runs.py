"""The public functions that work on a snapshot: a whole run, its first two stages, and a suite."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcrate.api.keywords import (
    OBJECT_OPTIONS,
    as_options,
    issue_warnings,
    keyword_errors,
    lists_options,
    own_options,
    require_agreement,
)
from hpcrate.api.pynbody_objects import with_file_lengths
from hpcrate.api.results import Result, ValueWithRange, shared_result
from hpcrate.api.sources import lengths_of, particles_in_memory
from hpcrate.api.units import require_units
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import usable_path
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.options import EMISSION_GROUPS, ParticleSettings
from hpcrate.parallel.launch import launched_communicator
from hpcrate.parallel.world import World, join, lasting_world, together
from hpcrate.recipe.job import check_units
from hpcrate.recipe.options import (
    OPTION_GROUPS,
    Request,
    RunSettings,
    asks_for_serial,
    load_request,
    physical_options,
    request_for_held,
    split_suite,
)
from hpcrate.recipe.pipeline import HeldEmission, analyze_job, open_request, run_request
from hpcrate.recipe.suite import Outcome, Suite
from hpcrate.results.stored import open_result
from hpcrate.sky.options import SKY_GROUPS
from hpcrate.snapshots.options import ReadSettings

if TYPE_CHECKING:
    from astropy.table import QTable

_PLACES = ("center", "observer", "region")  # options that are coordinates of the snapshot


@keyword_errors()
@lists_options(*OPTION_GROUPS.values())
def analyze(source: Any = None, *, comm: Any = None, **options: Any) -> Result:
    """Do what ``hpcrate run`` does, but print nothing and write nothing.

    Parameters
    ----------
    source : path, Snapshot, astropy table, or object of pynbody, yt or swiftsimio; optional
        A snapshot's file, a run file, or particles in memory; by default the embedded example.
        Of particles in memory each rank passes its own share, or None.
    comm : mpi4py communicator, optional
        The ranks that share the job. Like the command, the default is all that the launcher
        started, so each of them must make the call. With ``serial=True`` each works alone.
    **options
        Those below, which are the command's, but for ``cells``. Lengths are physical kpc and masses
        Msun, unless they carry a unit, as text or as a quantity.

    Returns
    -------
    Result
        The same on every rank. Its ``write`` gives the files of ``run``, but for cells.hdf5.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    After ``hpcrate sample plummer``:

    >>> import hpcrate
    >>> result = hpcrate.analyze("output/plummer.hdf5", distance="76 kpc")
    >>> f"{result.j_factor.value:.1e}"
    '1.5e+20 GeV2 / cm5'
    """
    if options.get("output") is not None:
        raise HpcrateError("analyze writes no files; give output to its result's write, or to run")
    with join(_communicator_for(comm, source, options)) as world:
        request = _request_for(world, source, options)
        _refuse_cells(request, options, "use run")
        job = open_request(world, request, reporter := Reporter())
        result = shared_result(world, analyze_job(world, job, reporter).contents, request.output)
    issue_warnings(world.is_root, result.summary["warnings"])
    return result


@keyword_errors()
@lists_options(*OPTION_GROUPS.values())
def run(
    source: Any = None,
    output: str | PathLike[str] | None = None,
    *,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Do what ``hpcrate run`` does, without printing.

    Parameters
    ----------
    source : path, Snapshot, astropy table, or object of pynbody, yt or swiftsimio; optional
        As for ``analyze``.
    output : path, optional
        The folder for the result; by default ``output/NAME``.
    comm : mpi4py communicator, optional
        As for ``analyze``.
    **options
        Those below, which are the command's. Lengths are physical kpc and masses Msun, unless they
        carry a unit, as text or as a quantity.

    Returns
    -------
    Result
        It holds its own maps and tables, whatever later becomes of the folder. Only on several
        ranks does it leave the clumps there, to be read when first asked for.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    After ``hpcrate sample plummer``:

    >>> import hpcrate
    >>> result = hpcrate.run("output/plummer.hdf5", "output/dwarf", distance="76 kpc")
    >>> f"{result.summary['j_factor']['particles']:.1e}"
    '1.5e+20'
    """
    with join(_communicator_for(comm, source, options)) as world:
        request = _request_for(world, source, options | {"output": output})
        contents = run_request(world, request, Reporter()).contents
        result = shared_result(world, contents, request.output, request.output)
    issue_warnings(world.is_root, result.summary["warnings"])
    return result


class Emission:
    """What shines in a snapshot: its densities and its fitted haloes. ``emission`` makes one.

    It holds the particles, so that any number of observers repeat no search and no fit.
    """

    def __init__(self, held: HeldEmission, source: Any, default_folder: Path) -> None:
        self._held, self._source, self._default_folder = held, source, default_folder
        self._world = held.emission.field.world
        self._unobserved = self._observe(held.job.settings)

    def __repr__(self) -> str:
        return repr(self._unobserved).replace("Result", "Emission", 1)

    @property
    def rate(self) -> ValueWithRange:
        """The answer's Γ, with its range."""
        return self._unobserved.rate

    @property
    def summary(self) -> dict[str, Any]:
        """All of ``summary.json`` that needs no observer."""
        return self._unobserved.summary

    def table(self, name: str) -> "QTable":
        """Return the table "clumps", with its units. What needs an observer is NaN."""
        return self._unobserved.table(name)

    @keyword_errors()
    @lists_options(*SKY_GROUPS.values())
    def observe(self, **options: Any) -> Result:
        """Return what an observer sees: J and D, their apertures and profile, and the maps.

        Every rank that shares the emission must make the call.

        Other Parameters
        ----------------
        {options}
        """
        with together(self._world) as world:
            given = RunSettings.normalise(
                _in_units_of(self._source, own_options("observe", options))
            )
            require_agreement(world, given)
            check_units(self._held.job.source, physical_options(given))
            result = self._observe(self._held.job.settings.observed_by(given))
        known = self.summary["warnings"]
        issue_warnings(world.is_root, [x for x in result.summary["warnings"] if x not in known])
        return result

    def _observe(self, settings: RunSettings) -> Result:
        return shared_result(self._world, self._held.observe(settings), self._default_folder)


@keyword_errors()
@lists_options(*EMISSION_GROUPS.values(), ParticleSettings)
def emission(source: Any = None, *, comm: Any = None, **options: Any) -> Emission:
    """Find what shines in a snapshot, for any number of observers.

    Parameters
    ----------
    source : path, Snapshot, astropy table, or object of pynbody, yt or swiftsimio; optional
        As for ``analyze``. Of a run file, only the options below count.
    comm : mpi4py communicator, optional
        As for ``analyze``.
    **options
        Those below. ``wimp_mass`` and ``cross_section`` matter here only for prompt cusps, and
        for the cap on the density of a very steep cusp.

    Returns
    -------
    Emission

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    After ``hpcrate sample plummer``:

    >>> import hpcrate
    >>> dwarf = hpcrate.emission("output/plummer.hdf5")
    >>> [f"{dwarf.observe(distance=d).j_factor.value.value:.1e}" for d in (76, 152)]
    ['1.5e+20', '3.8e+19']
    """
    with together(lasting_world(_communicator_for(comm, source, options))) as world:
        given = RunSettings.normalise(own_options("emission", options))
        particle = {x: given.pop(x) for x in ParticleSettings.model_fields if x in given}
        request = _request_for(world, source, given).of_emission(_in_units_of(None, particle))
        job = open_request(world, request, reporter := Reporter())
        found = Emission(HeldEmission.of(world, job, reporter), source, request.output)
    issue_warnings(world.is_root, found.summary["warnings"])
    return found


@keyword_errors()
@lists_options(*OPTION_GROUPS.values())
def suite(source: Any = None, *, comm: Any = None, **options: Any) -> Iterator[Result | None]:
    """Analyze many haloes of one snapshot, each as its own run would.

    Parameters
    ----------
    source : path, Snapshot, astropy table, or object of pynbody, yt or swiftsimio
        As for ``analyze``.
    comm : mpi4py communicator, optional
        As for ``analyze``. Each rank must take every result.
    **options
        Those below. Name the haloes by ``group=[0, 3, 7]``, or by their M200 with
        ``mass_range=(low, high)``. With ``output``, the call writes ``series.csv`` and a folder for
        each halo, and skips those that are finished. A suite with any input in memory cannot
        resume: it refuses an earlier result, unless ``overwrite=True``.

    Returns
    -------
    iterator of Result
        In the order of ``group``, or from the most massive. Without ``output``, the work is done as
        you take them. A halo that fails gives a warning, and None in its place.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    After ``hpcrate sample plummer``:

    >>> import hpcrate
    >>> for result in hpcrate.suite("output/plummer.hdf5", group=[0], as_simulated=True):
    ...     print(result.summary["settings"]["group"])
    0
    """
    with together(lasting_world(_communicator_for(comm, source, options))) as world:
        chosen, options = split_suite(_path_of(source), options, even_one=True)
        if chosen is None:
            raise HpcrateError("a suite needs its haloes; give group=[0, 3, 7], or mass_range")
        require_agreement(world, chosen)
        request, reporter = _request_for(world, source, options), Reporter()
        has_only_files = request.held is None and _is_text([options.get(x) for x in OBJECT_OPTIONS])
        if (output := request.settings.output) is None:
            _refuse_cells(request, options, "give the suite an output")
        planned = Suite.plan(world, request, chosen, output, reporter, has_only_files)
        outcomes = planned.outcomes()
        if output:  # The files must be written even if the caller takes no result.
            done = list(outcomes)
            planned.tabulate(done, reporter)
            outcomes = iter(done)
    issue_warnings(world.is_root, reporter.warnings)
    return _results(world, outcomes, request.output)


def _results(
    world: World, outcomes: Iterator[Outcome], default_folder: Path
) -> Iterator[Result | None]:
    while True:
        reporter, result = Reporter(), None
        with keyword_errors(), together(world):
            if (outcome := next(outcomes, None)) is None:
                return
            if outcome.failure:
                reporter.warn(f"Group {outcome.group} failed: {outcome.failure}.")
            else:
                folder, own = outcome.folder, default_folder / f"group_{outcome.group}"
                contents = open_result(folder) if folder and world.is_root else outcome.contents
                result = shared_result(world, contents, own, folder)
                for warning in result.summary["warnings"]:
                    reporter.warn(f"Group {outcome.group}: {warning}")
        issue_warnings(world.is_root, reporter.warnings, stacklevel=3)
        yield result


def _is_text(value: Any) -> bool:
    """Say whether an option is given by words and paths, which a summary records in full."""
    if isinstance(value, list | tuple):
        return all(map(_is_text, value))
    return isinstance(value, str | PathLike | None)


def _refuse_cells(request: Request, options: dict[str, Any], mend: str) -> None:
    """Refuse the keyword. A run file may have it, as it may an output, for the command."""
    if request.settings.cells and "cells" in RunSettings.normalise(options):
        raise HpcrateError(f"--cells needs a folder, since cells.hdf5 is too large to hold; {mend}")


def _path_of(source: Any) -> Path | None:
    return usable_path(Path(source)) if isinstance(source, str | PathLike) else None


def _communicator_for(comm: Any, source: Any, options: dict[str, Any]) -> Any:
    """Return the ranks that share the job, or None for this process alone, without starting MPI."""
    if not asks_for_serial(_path_of(source), options):
        return launched_communicator() if comm is None else comm
    if getattr(comm, "size", 1) > 1:
        raise HpcrateError("--serial and a comm of several ranks contradict each other; keep one")
    return comm


def _request_for(world: World, source: Any, options: dict[str, Any]) -> Request:
    options = _in_units_of(source, options)
    columns = ReadSettings.parse({"columns": options.get("columns")}).columns
    if held := particles_in_memory(world, source, columns):
        request = request_for_held(held, options)
    else:
        request = load_request(_path_of(source), options)
    require_agreement(world, request.settings)
    return request


def _in_units_of(source: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options as the parser takes them. A length may be in the source's own units."""
    is_pynbody = hasattr(source, "conversion_context")
    positions = lengths_of(source)
    require_units(positions, **{name: options.get(name) for name in _PLACES})
    return as_options(with_file_lengths(options, source) if is_pynbody else options, positions)
