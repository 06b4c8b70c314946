"""What the public functions return."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcrate.base.arrays import Floats


@dataclass(frozen=True)
class Rate:
    """An estimate of Γ = ∫ρ² dV, in the input's mass² / length³.

    Attributes
    ----------
    value : float
    error : float or None
        The standard error from sampling; None if k is too small for one to exist.
    """

    value: float
    error: float | None


@dataclass(frozen=True)
class Snapshot:
    """Particles in physical units, or in file units if none are known.

    Attributes
    ----------
    positions : (N, 3) array, kpc
    masses : (N,) array, Msun
    velocities : (N, 3) array of peculiar velocities, km/s; or None
    period : (3,) array, kpc; or None in open space
    """

    positions: Floats
    masses: Floats
    velocities: Floats | None
    period: Floats | None


@dataclass(frozen=True)
class Result:
    """A finished run.

    Attributes
    ----------
    summary : dict
        The content of ``summary.json``.
    output : Path
        The folder that holds the files.
    """

    summary: dict[str, Any]
    output: Path
