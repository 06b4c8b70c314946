"""The result that the public functions return, with the third stage as a method."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import UUID, uuid4, uuid5

import numpy as np
from numpy.typing import NDArray

from hpcrate.api.keywords import (
    as_options,
    issue_warnings,
    keyword_errors,
    lists_options,
    own_options,
)
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError, unknown_name
from hpcrate.base.fields import usable_path
from hpcrate.base.reporting import Reporter
from hpcrate.files.text import format_range
from hpcrate.gamma.options import PhotonSettings
from hpcrate.gamma.spectrum import PHOTONS, Neutrinos
from hpcrate.parallel.world import World
from hpcrate.recipe.pipeline import add_photons
from hpcrate.results import names
from hpcrate.results.contents import Contents
from hpcrate.results.figures import draw_figure
from hpcrate.results.files import publish
from hpcrate.results.stored import open_result, stored_contents
from hpcrate.results.tables import Columns, unit_of

if TYPE_CHECKING:
    from astropy.table import QTable
    from astropy.units import Quantity
    from matplotlib.figure import Figure

_FILE_UNITS = "file units"
_WRITE_ID = "write_id"  # the key by which ranks know a summary that one of them wrote
_BOUNDS = {True: ", a lower bound", False: "", None: ", convergence not tested"}
_WITH_MAPS = "maps, which no_maps=True leaves out"
_AT_THE_SUN = "an observer at the Sun, such as sun=8.2"
# What a run must be given to have each table or figure.
_TABLES = {
    "clumps": 'clumps="auto" or a catalogue',
    "apertures": "an observer, and some clumps",
    "profile": f"an observer, such as distance=785, and {_WITH_MAPS}",
    "halo": f"hpcrate 0.2.0 or later, fit_halo=True, and {_WITH_MAPS}",
    "sun": _AT_THE_SUN,
    "sources": "an observer, and some clumps",
    "limits": f"the arguments channel and exposure, perhaps background, and {_WITH_MAPS}",
}
_FIGURES = {
    "maps": _WITH_MAPS,
    "profile": _TABLES["profile"],
    "halo": f"fit_halo=True or some clumps, and {_WITH_MAPS}",
    "clumps": f"some clumps, and {_WITH_MAPS}",
    "apertures": f"an observer, some clumps, and {_WITH_MAPS}",
    "sun": f"{_AT_THE_SUN}, and {_WITH_MAPS}",
    "sources": f"an observer, some clumps, and {_WITH_MAPS}",
    "limits": _TABLES["limits"],
    "compare": "compare=True",
}


@dataclass(frozen=True, repr=False)
class ValueWithRange:
    """A number to quote. Each field is an astropy Quantity, dimensionless if in file units.

    Attributes
    ----------
    value : Quantity
    error : Quantity or None
        The standard error from sampling alone; None if k is too small for one to exist.
    low, high : Quantity or None
        The ends of the 90% range, which also spans what a fitted centre leaves open. It holds
        any model of what lies below the resolution fixed.
    """

    value: "Quantity"
    error: "Quantity | None"
    low: "Quantity | None"
    high: "Quantity | None"

    def __repr__(self) -> str:
        low, high = (None if end is None else float(end.value) for end in (self.low, self.high))
        return format_range(float(self.value.value), low, high, str(self.value.unit))

    def __format__(self, style: str) -> str:
        """Format the value and its unit. Without a style, give the range too."""
        return format(self.value, style) if style else repr(self)


class _ValueWithModel(ValueWithRange):
    """A number that holds a model, whose narrow range must not pass for its uncertainty."""

    def __repr__(self) -> str:
        value = f"{float(self.value.value):#.3g} {self.value.unit}"
        return f"{value} (it holds a model, which no range covers)"


@dataclass(frozen=True)
class _Origin:
    """What a result keeps of the call that made it."""

    contents: Contents
    default_folder: Path | None = None  # None if it was read from a folder
    is_root: bool = True
    job_id: str | None = None  # unique to the result, if several ranks share it


@dataclass(frozen=True, repr=False)
class Result:
    """A finished run.

    Attributes
    ----------
    rate, j_factor : ValueWithRange
        The answer: the most complete total that was asked for. ``j_factor`` is None without an
        observer; from the Sun it is the mean over the positions.
    messenger : str
        What the fluxes count: "photons" or "neutrinos". ``summary["neutrinos"]`` says which.
    summary : dict
        The content of ``summary.json``.
    output : Path or None
        The folder that holds the files; None after ``analyze``.
    maps : dict of arrays
        The images of ``maps.fits``, by the names of its extensions; empty without maps.
    profile, clumps : structured array or None
        The columns of ``profile.csv`` and ``clumps.csv``, without units. An empty
        field is NaN. If ``parent`` has ids too long for floats, it holds Python's integers.
    """

    summary: dict[str, Any]
    output: Path | None

    def __post_init__(self) -> None:
        if self.output:
            vars(self)["_origin"] = _Origin(stored_contents(Path(self.output), self.summary))

    def __repr__(self) -> str:
        answer = self.summary["answer"]
        bound = _BOUNDS[answer["is_lower_bound"]]
        lines = [f"<hpcrate.Result: {answer['total']}{bound}", f"  rate      {self.rate}"]
        if self.j_factor:
            lines.append(f"  j_factor  {self.j_factor}")
        if kind := self.summary.get("neutrinos"):
            neutrinos = Neutrinos(kind["flavour"], kind["includes_antineutrinos"])
            lines.append(f"  messenger {neutrinos.description}")
        if count := len(self.summary["warnings"]):
            lines.append(f"  warnings  {count}, in summary['warnings']")
        return "\n".join(lines) + ">"

    @property
    def rate(self) -> ValueWithRange:
        return _with_units(self.summary["answer"], "rate")

    @property
    def j_factor(self) -> ValueWithRange | None:
        answer = self.summary["answer"]
        return _with_units(answer, "j_factor") if answer["j_factor"] else None

    @property
    def messenger(self) -> str:
        return str(self.summary.get("messenger", PHOTONS))

    @cached_property
    def maps(self) -> dict[str, Floats]:
        if (maps := self._origin.contents.maps) is None:
            return {}
        return {name: maps.geometry.as_stored(x.image).copy() for name, x in maps.layers.items()}

    @cached_property
    def profile(self) -> NDArray[np.void] | None:
        return _as_rows(self._origin.contents.table(names.PROFILE_CSV))

    @cached_property
    def clumps(self) -> NDArray[np.void] | None:
        return _as_rows(self._origin.contents.table(names.CLUMPS))

    @keyword_errors()
    @lists_options(PhotonSettings)
    def photons(self, **options: Any) -> "Result":
        """Return this result with the flux, counts and forecast of one particle.

        It needs no particles of the snapshot, so it works on a stored result too.

        Other Parameters
        ----------------
        {options}
        """
        origin, reporter = self._origin, Reporter()
        given = as_options(own_options("photons", options))
        contents = add_photons(origin.contents, PhotonSettings.parse(given), reporter)
        issue_warnings(origin.is_root, reporter.warnings)
        return _result_of(replace(origin, contents=contents), None)

    def table(self, name: str) -> "QTable":
        """Return the table of one of the CSV files, by its name, with its units.

        That is "clumps", "apertures", "profile", "halo", "sun", "sources" or "limits".
        """
        from astropy.table import QTable

        if name not in _TABLES:
            raise unknown_name("table", name, _TABLES)
        if (columns := self._origin.contents.table(f"{name}.csv")) is None:
            raise HpcrateError(f"this run has no {name} table; that needs {_TABLES[name]}")
        has_units = self.summary["rate"]["unit"] != _FILE_UNITS
        units = {title: unit_of(f"{name}.csv", title, has_units) for title in columns}
        return QTable(columns, units={title: unit for title, unit in units.items() if unit})

    def hdu(self, name: str) -> Any:
        """Return one extension of ``maps.fits``, such as "J_COMPLETED", with its WCS and unit."""
        from hpcrate.results.fits import as_hdu

        if (maps := self._origin.contents.maps) is None:
            raise HpcrateError(f"this run has no {name}; that needs {_WITH_MAPS}")
        if (layer := maps.layers.get(wanted := str(name).upper())) is None:
            raise HpcrateError(f"this run has no map {name}; choose from {', '.join(maps.layers)}")
        return as_hdu(maps.geometry, wanted, layer)

    def figure(self, name: str = "maps") -> "Figure":
        """Return the figure of one of the PNG files, by its name.

        That is "maps", "profile", "halo", "clumps", "apertures", "sun", "sources", "limits" or
        "compare". It is drawn anew from the tables and maps, so it can be restyled and saved in
        any format.
        """
        if name not in _FIGURES:
            raise unknown_name("figure", name, _FIGURES)
        if (figure := draw_figure(self._origin.contents, f"{name}.png")) is None:
            raise HpcrateError(f"this run has no {name} figure; that needs {_FIGURES[name]}")
        return figure

    @keyword_errors()
    def write(self, output: str | PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
        """Write the files that ``run`` would have, but for cells.hdf5, and return their folder.

        Any of the ranks that shared the job may call it, or all. The first to arrive writes, and
        each call returns once the files are there, or raises the error that stopped it.
        """
        origin, settings = self._origin, self.summary["settings"]
        folder = origin.default_folder if output is None else usable_path(Path(output))
        if folder is None:
            raise HpcrateError("this result was read from a folder; name another to write it to")
        overwrite = overwrite or bool(self.output is None and settings.get("overwrite"))
        given = {"overwrite": overwrite} | ({} if output is None else {"output": str(folder)})
        summary = {key: value for key, value in self.summary.items() if key != _WRITE_ID}
        contents = replace(origin.contents, summary=summary | {"settings": settings | given})
        if origin.job_id is None:
            publish(contents, folder, overwrite)
        else:
            _publish_once(contents, folder, overwrite, origin.job_id)
        return folder

    @cached_property
    def _origin(self) -> _Origin:
        """Raise for a result that was made from a bare summary. All others have this set."""
        raise HpcrateError("this result has only a summary; get one from analyze or run")


@keyword_errors()
def read_result(path: str | PathLike[str]) -> Result:
    """Open the result of an earlier run.

    Parameters
    ----------
    path : path
        Its folder, or the ``summary.json`` in it.

    Returns
    -------
    Result
        It reads a map or a table when first asked, and refuses one that has changed since now.

    Examples
    --------
    After the example of ``run``:

    >>> import hpcrate
    >>> hpcrate.read_result("output/dwarf").maps["J_PARTICLES"].shape
    (256, 256)
    """
    folder = usable_path(Path(path))
    folder = folder.parent if folder.is_file() else folder
    return _result_of(_Origin(open_result(folder)), folder)


def shared_result(
    world: World, contents: Contents | None, default_folder: Path, output: Path | None = None
) -> Result:
    """Give every rank the result of rank 0. Collective."""
    contents = world.broadcast_large(contents)
    assert contents is not None
    job_id = world.from_root(lambda: uuid4().hex) if world.size > 1 else None
    return _result_of(_Origin(contents, default_folder, world.is_root, job_id), output)


def _result_of(origin: _Origin, output: Path | None) -> Result:
    result = Result(origin.contents.summary, None)
    vars(result).update(output=output, _origin=origin)
    return result


def _publish_once(contents: Contents, folder: Path, overwrite: bool, job_id: str) -> None:
    """Write a shared result, unless another of its ranks has.

    No rank knows which others will call, so they cannot use MPI. They take turns at the folder.
    """
    from filelock import SoftFileLock  # Unlike a lock of the system, it reaches every node.

    shared = {key: value for key, value in contents.summary.items() if key != "timings"}
    write_id = uuid5(UUID(job_id), repr(shared)).hex
    with ExitStack() as turn:
        with suppress(OSError):  # Publishing meets the same error, and explains it.
            folder.mkdir(parents=True, exist_ok=True)
            turn.enter_context(SoftFileLock(folder / f".hpcrate-turn-{job_id}"))
            stored = names.RUN.read_index(folder) or {}
            files = [folder / name for name in stored.get("files", ())]
            if stored.get(_WRITE_ID) == write_id and all(map(Path.is_file, files)):
                return
        summary = contents.summary | {_WRITE_ID: write_id}
        publish(replace(contents, summary=summary), folder, overwrite)


def _as_rows(columns: Columns | None) -> NDArray[np.void] | None:
    """Return a structured array, in which a missing number is NaN."""
    if columns is None:
        return None
    filled = {title: _filled(column) for title, column in columns.items()}
    rows = np.empty(len(next(iter(filled.values()))), [(x, filled[x].dtype) for x in filled])
    for title, column in filled.items():
        rows[title] = column
    return rows


def _filled(column: Any) -> NDArray[Any]:
    if not np.ma.is_masked(column):
        return np.asarray(column)
    if column.dtype.kind == "U":
        return np.asarray(column.filled(""))
    is_long = np.abs(column.filled(0).astype(float)).max() > 2**53  # Floats would round them.
    return np.asarray(column.astype(object if is_long else float).filled(np.nan))


def _with_units(answer: dict[str, Any], name: str) -> ValueWithRange:
    from astropy.units import Unit

    quantity, kind = answer[name], _ValueWithModel if answer.get("model_share") else ValueWithRange
    unit = Unit("" if quantity["unit"] == _FILE_UNITS else quantity["unit"])
    numbers = quantity["error"], *(quantity["range"] or (None, None))
    error, low, high = (None if number is None else number * unit for number in numbers)
    return kind(quantity["value"] * unit, error, low, high)
