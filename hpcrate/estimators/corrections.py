"""corrections.json: the measured Poisson bias of each estimator, for each k."""

import math
from functools import cache
from pathlib import Path

from hpcrate.base.errors import HpcrateError
from hpcrate.files.text import read_json

FORMAT_VERSION = 1
CORRECTIONS = "corrections.json"
SHIPPED = Path(__file__).parents[1] / "data" / CORRECTIONS


def look_up(estimator: str, k: int, path: Path | None) -> float:
    """Return the factor that divides an estimate, from ``path`` or from the shipped file."""
    factors = _read(estimator, path) if path else _shipped(estimator)
    if k not in factors:
        known = f"k = {_ranges(sorted(factors))}" if factors else "no k"
        where = f" in {path}" if path else ""
        raise HpcrateError(
            f"{estimator} is calibrated for {known}{where}, not for k = {k}; run "
            f"`hpcrate calibrate poisson --estimators {estimator} -k {k} -o k{k}`, "
            f"then add --calibration k{k}/{CORRECTIONS}"
        )
    return factors[k]


def corrections_file(path: Path) -> Path:
    """Accept the file, or its campaign's folder."""
    return path / CORRECTIONS if path.is_dir() else path


@cache
def _shipped(estimator: str) -> dict[int, float]:
    return _read(estimator, SHIPPED)


def _read(estimator: str, path: Path) -> dict[int, float]:
    path = corrections_file(path)
    try:
        content = read_json(path)
        if content["format_version"] > FORMAT_VERSION:
            raise HpcrateError(f"{path} comes from a newer hpcrate; upgrade")
        rows = content["corrections"].get(estimator, {"k": [], "factor": []})
        factors = dict(zip(rows["k"], map(float, rows["factor"]), strict=True))
        if not all(0 < factor < math.inf for factor in factors.values()):
            raise ValueError
        return factors
    except HpcrateError:
        raise
    except OSError as error:
        raise HpcrateError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise HpcrateError(
            f"{path} holds no corrections; give the {CORRECTIONS} of hpcrate calibrate poisson"
        ) from None


def _ranges(values: list[int]) -> str:
    if len(values) > 2 and values[-1] - values[0] == len(values) - 1:
        return f"{values[0]} to {values[-1]}"
    return ", ".join(map(str, values))
