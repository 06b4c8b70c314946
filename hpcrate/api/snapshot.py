"""Particles in memory, and the function that reads them from a file."""

import inspect
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.api.file_types import FileShare
from hpcrate.api.keywords import (
    as_options,
    issue_warnings,
    keyword_errors,
    lists_options,
    require_agreement,
)
from hpcrate.api.libraries import LibraryFacts
from hpcrate.api.pynbody_objects import pynbody_facts
from hpcrate.api.units import UnresolvedUnitError, as_floats, has_unit, size_of_unit
from hpcrate.api.unyt_arrays import unyt_facts
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.parallel.delegation import led_by_root
from hpcrate.parallel.world import join
from hpcrate.physics.cosmology import HUBBLE_UNIT, Cosmology
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source

_SCALE_FACTORS = (1e-10, 1e4)  # from before any halo to the far future
_CHECKED_REDSHIFTS = np.array([0.3, 3.0, 30.0])
_SAME_EXPANSION = 1e-6  # leaves room for astropy's other sets of physical constants
_FLAT = 1e-14  # a curvature that only rounding leaves


@dataclass(frozen=True)
class CheckedFields:
    """What a Snapshot states beside its arrays, in the forms that the science takes."""

    scale_factor: float | None
    softening: float | None  # in kpc, if it carries a unit
    is_file_softening: bool  # It is still the one that ``read_snapshot`` found.
    cosmology: Cosmology | None
    baryon_share: float | None  # Ω_b / Ω_m, if astropy's cosmology states it
    library: LibraryFacts | None  # what the positions know of their simulation


class _CosmologyField:
    """A field that makes a file's cosmology astropy's only once it is looked at.

    A script that reads a snapshot and analyzes it thus never waits for astropy.cosmology to load.
    """

    def __get__(self, snapshot: Any, owner: type | None = None) -> Any:
        if snapshot is None:
            return None  # which dataclass takes as the default
        stored = vars(snapshot)
        if isinstance(stored["cosmology"], Cosmology):
            stored["cosmology"] = to_astropy(stored["cosmology"])
        return stored["cosmology"]

    def __set__(self, snapshot: Any, value: Any) -> None:
        vars(snapshot)["cosmology"] = value


@dataclass(frozen=True, repr=False)
class Snapshot:
    """Particles, as ``read_snapshot`` gives them and ``run`` takes them.

    Plain numbers are in the units below; from a file without units, in its own. Arrays of astropy,
    pynbody and unyt may carry any unit. ``dataclasses.replace`` changes the fields that it is
    given, and keeps all else that is known of the file; its gas and stars move with the positions.
    Positions of pynbody bring what their simulation knows, for the last four fields where those
    are None. Those of yt and swiftsimio bring only the scale factor and h that their unit states,
    so give ``analyze`` their dataset if you can.

    Attributes
    ----------
    positions : (N, 3) array, physical kpc
    masses : (N,) array or one number, Msun
    velocities : (N, 3) array of peculiar velocities, km/s; or None
    period : (3,) array, physical kpc; or None in open space
    scale_factor : float or None
        The epoch, 1 / (1 + z), which sets the critical density. It rescales no length. With this
        or a cosmology the particles count as cosmological, and with neither as isolated.
    softening : float or None
        The Plummer-equivalent softening, in physical kpc.
    cosmology : astropy cosmology or None
        Where there is none, Planck 2018 is used.
    ids : (N,) array of integers, or None
        The particles' IDs, if the file has them. Select or reorder them with the positions.
    """

    positions: Floats
    masses: Floats
    velocities: Floats | None = None
    period: Floats | None = None
    scale_factor: float | None = None
    softening: float | None = None
    cosmology: Any = _CosmologyField()
    ids: NDArray[np.integer] | None = None
    # This is a field, so that dataclasses.replace hands it on.
    _file: FileShare | None = field(default=None, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        # Now, while the snapshot of pynbody's positions is still alive.
        vars(self)["_checked"] = _check_fields(self)

    def __repr__(self) -> str:
        checked: CheckedFields = vars(self)["_checked"]
        try:
            parts = [f"{len(self.positions):,} particles"]
        except TypeError:
            parts = ["no array of positions"]
        if self.velocities is not None:
            parts.append("with velocities")
        if self.period is not None:
            parts.append("periodic")
        if self._file and self._file.record.header.length_unit.value is None:
            parts.append("from a file without units")
        if (scale_factor := checked.scale_factor) is not None:
            parts.append(f"scale_factor={scale_factor:.4g}")
        if (softening := checked.softening) is not None:
            parts.append(f"softening={softening:.4g}")
        if cosmology := checked.cosmology:
            parts.append(f"h={cosmology.hubble:.4g}, Om0={cosmology.matter:.4g}")
        return f"<Snapshot: {', '.join(parts)}>"


def _hide_private_parameters(function: Any) -> None:
    """Keep them out of help() and inspect.signature."""
    signature = inspect.signature(function)
    public = [one for one in signature.parameters.values() if not one.name.startswith("_")]
    function.__signature__ = signature.replace(parameters=public)


_hide_private_parameters(Snapshot.__init__)


@keyword_errors()
@lists_options(ReadSettings)
def read_snapshot(path: str | PathLike[str], *, comm: Any = None, **options: Any) -> Snapshot:
    """Read a snapshot's dark matter.

    Parameters
    ----------
    path : path
        The file; or one piece, the stem or the folder of a snapshot in several files.
    comm : mpi4py communicator, optional
        Each rank reads its own slice.
    **options
        Those below.

    Returns
    -------
    Snapshot
        In physical kpc, Msun and km/s. A file without units stays in its own, with a warning.
        It has the scale factor, the softening and the cosmology that the file states. The file's
        other types, such as gas and stars, are in no field, but ``analyze`` and ``run`` get them.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    After ``hpcrate sample plummer``:

    >>> import hpcrate
    >>> hpcrate.read_snapshot("output/plummer.hdf5").positions.shape
    (100000, 3)
    """
    with join(comm) as world:
        settings = ReadSettings.parse(as_options(options))
        require_agreement(world, str(path), settings)
        source = led_by_root(world, lambda: Source.open(Path(path), settings))
        source.check()
        source, positions, masses = source.load(world)
        in_use = {"positions": positions, "masses": np.ascontiguousarray(masses)}
        if (velocities := source.read_velocities(world)) is not None:
            in_use["velocities"] = velocities
        file = FileShare.read(world, source, in_use)
        snapshot = Snapshot(
            positions,
            in_use["masses"],
            velocities,
            source.period,
            scale_factor=file.record.scale_factor,
            softening=float(source.softening.value) if source.softening else None,
            cosmology=file.record.cosmology,
            ids=source.read_ids(world),
            _file=file,
        )
    issue_warnings(world.is_root, source.warnings)
    return snapshot


def _check_fields(snapshot: Snapshot) -> CheckedFields:
    """Check the fields. One that still has the file's value keeps it to the last digit."""
    file = snapshot._file.record if snapshot._file else None
    scale_factor, softening = snapshot.scale_factor, snapshot.softening
    if not (file and _is_same_number(scale_factor, file.scale_factor)):
        scale_factor = _as_scale_factor(scale_factor)
    is_files = bool(file and file.softening and _is_same_number(softening, file.softening.value))
    if not is_files:
        softening = _as_softening(softening, snapshot.positions)
    given = vars(snapshot)["cosmology"]
    cosmology = _as_cosmology(given, file.cosmology if file else None)
    baryons = getattr(given, "Ob0", None)
    baryon_share = cosmology.share_of(float(baryons)) if baryons and cosmology else None
    library = None if file else _library_facts(snapshot.positions)
    return CheckedFields(scale_factor, softening, is_files, cosmology, baryon_share, library)


def _is_same_number(value: Any, number: float | None) -> bool:
    return isinstance(value, float) and value == number


def _library_facts(positions: Any) -> LibraryFacts | None:
    if hasattr(positions, "conversion_context") and getattr(positions, "sim", None) is not None:
        try:
            return pynbody_facts(positions.sim, size_of_unit(positions, "positions", "kpc"))
        except UnresolvedUnitError:
            return None  # The run refuses them, on all ranks at once.
    return unyt_facts(positions)


def _as_scale_factor(value: Any) -> float | None:
    if value is None:
        return None
    is_number = np.isscalar(value) or getattr(value, "shape", None) == ()
    is_real = is_number and np.asarray(value).dtype.kind in "fiu"
    if not is_real or has_unit(value) or not _SCALE_FACTORS[0] <= value <= _SCALE_FACTORS[1]:
        raise HpcrateError(
            f"scale_factor must be 1 / (1 + z), one number from {_SCALE_FACTORS[0]:g} to "
            f"{_SCALE_FACTORS[1]:g}, or None; not {value!r:.60}"
        )
    return float(value)


def _as_softening(value: Any, positions: Any) -> float | None:
    if value is None:
        return None
    length = as_floats(value, "softening", "kpc", positions)
    if isinstance(value, bool | np.bool_) or length.ndim or not 0 < length < np.inf:
        raise HpcrateError(f"softening must be one length above 0, or None; not {value!r:.60}")
    return float(length)


def _as_cosmology(given: Any, in_file: Cosmology | None) -> Cosmology | None:
    if given is None or isinstance(given, Cosmology):
        return given
    if in_file and type(given) is type(converted := to_astropy(in_file)) and given == converted:
        return in_file
    return from_astropy(given)


def from_astropy(given: Any) -> Cosmology:
    """Return the cosmology that expands as astropy's does, or refuse one that none matches."""
    if isinstance(given, type) or not hasattr(given, "efunc"):
        raise HpcrateError(
            "cosmology must be one of astropy's, such as astropy.cosmology.Planck18 or "
            f"FlatLambdaCDM(H0=70, Om0=0.3), or None; not {given!r:.60}"
        )
    w0 = float(given.w(0.0))
    cosmology = Cosmology(
        hubble=float(given.h),
        matter=float(given.Om0),
        vacuum=float(given.Ode0),
        w0=w0,
        wa=2 * (float(given.w(1.0)) - w0),
        cmb_temperature=float(given.Tcmb0.to_value("K")),
        effective_neutrinos=float(given.Neff),
        neutrino_masses=() if given.m_nu is None else tuple(given.m_nu.to_value("eV").tolist()),
    )
    if not (0 < cosmology.hubble < np.inf and 0 < cosmology.matter < np.inf):
        raise HpcrateError(
            f"cosmology must have H0 and Om0 above 0, not {given.H0:g} and {given.Om0:g}"
        )
    with np.errstate(invalid="ignore"):
        expected = HUBBLE_UNIT * cosmology.hubble * given.efunc(_CHECKED_REDSHIFTS)
    rates = cosmology.expansion_rate(1 / (1 + _CHECKED_REDSHIFTS))
    if not np.allclose(rates, expected, rtol=_SAME_EXPANSION, atol=0):
        raise HpcrateError(
            "cosmology must expand from a big bang, with dark energy of w = w0 + wa (1 - a), and "
            f"this {type(given).__name__} does not; give a LambdaCDM, a wCDM or a w0waCDM"
        )
    return cosmology


def to_astropy(cosmology: Cosmology) -> Any:
    """Return the same cosmology as the simplest of astropy's classes that holds it."""
    from astropy.cosmology import FlatLambdaCDM, Flatw0waCDM, LambdaCDM, w0waCDM

    parameters: dict[str, Any] = {
        "H0": 100 * cosmology.hubble,
        "Om0": cosmology.matter,
        "Tcmb0": cosmology.cmb_temperature,
        "Neff": cosmology.effective_neutrinos,
        "m_nu": list(cosmology.neutrino_masses) or 0.0,
    }
    flat, curved = FlatLambdaCDM, LambdaCDM
    if (cosmology.w0, cosmology.wa) != (-1, 0):
        flat, curved = Flatw0waCDM, w0waCDM
        parameters |= {"w0": cosmology.w0, "wa": cosmology.wa}
    if abs(cosmology.curvature) < _FLAT:
        return flat(**parameters)
    return curved(Ode0=cosmology.vacuum, **parameters)
