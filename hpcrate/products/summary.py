"""summary.json: every total, and what it takes to repeat the run."""

import math
import platform
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hpcrate import __version__
from hpcrate.errors import HpcrateError
from hpcrate.estimators.convergence import Convergence
from hpcrate.job import Job
from hpcrate.kernels.simd import simd_path
from hpcrate.maps.atlas import Atlas
from hpcrate.parallel.launch import mpi_library
from hpcrate.physics.boost import Terms
from hpcrate.physics.totals import Signal
from hpcrate.physics.wimps import counts_per_year, phi_cosmo
from hpcrate.products.folder import SUMMARY
from hpcrate.products.text import write_json
from hpcrate.reporting import Reporter
from hpcrate.snapshots.describe import provenance

FORMAT_VERSION = 1

Json = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    mass: float
    estimator_details: Json
    signal: Signal
    excised: Signal | None
    ranks: int
    convergence: Convergence | None = None
    comparison: list[Json] | None = None


def write_summary(
    folder: Path, job: Job, outcome: Outcome, atlas: Atlas | None, reporter: Reporter
) -> Json:
    if not 0 < outcome.signal.rate.total < math.inf:
        raise HpcrateError("the rate is beyond the range of float64; check the units")
    bounds, snapshot = job.space.bounds, job.settings.snapshot
    summary = {
        "format_version": FORMAT_VERSION,
        "snapshot": {"particles": job.source.count, "mass": outcome.mass, **provenance(job.source)},
        "estimator": {
            "name": job.method.estimator.name,
            "k": job.method.k,
            **outcome.estimator_details,
        },
        "region": bounds and bounds.as_pairs(),
        "radius": job.space.radius,
        "center": job.space.center.tolist(),
        **_signal(job, outcome.signal),
        "excised": outcome.excised and {"side": job.excised_side, **_signal(job, outcome.excised)},
        "resolution": outcome.convergence
        and asdict(outcome.convergence) | {"verdict": outcome.convergence.verdict},
        "comparison": outcome.comparison,
        "phi_susy": {
            "unit": "cm4 / (kpc s GeV2)",
            "models": {name: wimp.phi_susy for name, wimp in job.wimps.items()},
        },
        "maps": atlas and _maps(job, outcome.signal, atlas),
        "warnings": reporter.warnings,
        "settings": job.settings.model_dump(mode="json", exclude_none=True)
        | ({"snapshot": str(snapshot.absolute())} if snapshot else {}),
        "versions": {
            "hpcrate": __version__,
            "python": platform.python_version(),
            **{package: version(package) for package in ("numpy", "scipy", "h5py")},
            "mpi": mpi_library(),
            "simd": simd_path(),
        },
        "ranks": outcome.ranks,
        "timings": {name: round(seconds, 3) for name, seconds in reporter.timings.items()},
    }
    write_json(folder / SUMMARY, summary)
    return summary


def _terms(terms: Terms) -> Json:
    names = ("particles", "particles_error", "cross", "cross_error", "halo", "total", "total_error")
    return {name: getattr(terms, name) for name in names}


def _signal(job: Job, signal: Signal) -> Json:
    rate, j_factor, area = signal.rate, signal.j_factor, job.settings.effective_area

    def by_model(per_flux: Callable[[float], float]) -> Json:
        assert j_factor is not None
        return {n: _terms(j_factor.scaled(per_flux(wimp.flux(1)))) for n, wimp in job.wimps.items()}

    return {
        "rate": {
            "unit": "Msun2 / kpc3" if job.source.has_units else "file units",
            **_terms(rate),
        },
        "boost": rate.boost,
        "boost_error": rate.boost_error,
        "j_factor": j_factor and {"unit": "GeV2 / cm5", **_terms(j_factor)},
        "phi_cosmo": j_factor
        and {"unit": "GeV2 kpc / cm6", **_terms(j_factor.scaled(phi_cosmo(1)))},
        "flux": j_factor and {"unit": "1 / (cm2 s)", "models": by_model(float)},
        "counts": j_factor
        and {
            "unit": "1 / yr",
            "effective_area": area,
            "models": by_model(lambda flux: counts_per_year(flux, area)),
        },
    }


def _maps(job: Job, signal: Signal, atlas: Atlas) -> Json:
    boost = atlas.boost
    return {
        "pixels": atlas.pixels.count,
        "pixel_size": atlas.pixels.size,
        "share_in_field": atlas.shares(signal),
        "largest_boost": None if boost is None else float(boost.max()),
        "flux_model": signal.j_factor and job.flux_model,
    }
