"""summary.json: every total, and what it takes to repeat the run."""

import math
import platform
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate import __version__
from hpcrate.errors import HpcrateError
from hpcrate.job import Job
from hpcrate.kernels.simd import simd_path
from hpcrate.maps.atlas import Atlas
from hpcrate.maps.pixels import Pixels
from hpcrate.measurement import Outcome
from hpcrate.parallel.launch import mpi_library
from hpcrate.physics.boost import Terms
from hpcrate.physics.instrument import LAT
from hpcrate.physics.totals import Signal
from hpcrate.physics.velocities import DEPENDENCES
from hpcrate.physics.wimps import counts_per_year, phi_cosmo
from hpcrate.products.folder import SUMMARY
from hpcrate.products.text import write_json
from hpcrate.reporting import Reporter
from hpcrate.snapshots.describe import provenance

FORMAT_VERSION = 1

Json = dict[str, Any]


def write_summary(folder: Path, job: Job, outcome: Outcome, reporter: Reporter) -> Json:
    if not 0 < outcome.signal.rate.total < math.inf:
        raise HpcrateError("the rate is beyond the range of float64; check the units")
    bounds, snapshot = job.space.bounds, job.settings.snapshot
    excised = outcome.signals["s-wave"][1]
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
        "excised": excised and {"side": job.excised_side, **_signal(job, excised)},
        "observer": _observer(job),
        "d_factor": _d_factor(outcome),
        "velocity_dependent": _velocity_dependent(job, outcome) or None,
        "instrument": _instrument(job, outcome.signal),
        "resolution": outcome.convergence
        and asdict(outcome.convergence) | {"verdict": outcome.convergence.verdict},
        "comparison": outcome.comparison,
        "phi_susy": {
            "unit": "cm4 / (kpc s GeV2)",
            "models": {name: wimp.phi_susy for name, wimp in job.photons.wimps.items()},
        },
        "maps": outcome.atlas and _maps(job, outcome.atlas),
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
        return {
            n: _terms(j_factor.scaled(per_flux(wimp.flux(1))))
            for n, wimp in job.photons.wimps.items()
        }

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


def _observer(job: Job) -> Json | None:
    view = job.view
    if view.observer is None:
        return None
    east, north, away = view.to_snapshot(np.eye(3)).tolist()
    return {
        "distance": view.distance,
        "position": (view.space.center + view.observer).tolist(),
        "axes": {"east": east, "north": north, "away": away},
        "redshift": view.redshift,
        "dimming": view.dimming,
    }


def _d_factor(outcome: Outcome) -> Json | None:
    if not outcome.within:
        return None
    columns = {term: outcome.within.get(f"D_{term}") for term in ("particles", "halo", "total")}
    return {"unit": "GeV / cm2"} | {t: x if x is None else float(x[-1]) for t, x in columns.items()}


def _velocity_dependent(job: Job, outcome: Outcome) -> Json:
    def own(signal: Signal) -> Json:
        return {
            f"{name}{suffix}": terms and getattr(terms, f"particles{suffix}")
            for name, terms in (("rate", signal.rate), ("j_factor", signal.j_factor))
            for suffix in ("", "_error")
        }

    return {
        name: {"power": DEPENDENCES[name][0], **own(whole), "excised": excised and own(excised)}
        for name, (whole, excised) in outcome.signals.items()
        if name in DEPENDENCES
    }


def _instrument(job: Job, signal: Signal) -> Json | None:
    response, table = job.photons.response, job.settings.instrument
    if not (response and signal.j_factor and job.counts_per_j):
        return None
    return {
        "name": table.name if table else LAT.name,
        "model": job.photons.model,
        "exposure": job.settings.exposure,
        "energy_range": list(response.band),
        "radius_68": response.radius(0.68),
        "radius_95": response.radius(0.95),
        "counts": _terms(signal.j_factor.scaled(job.counts_per_j)),
    }


def _maps(job: Job, atlas: Atlas) -> Json:
    boost, pixels = atlas.boost, atlas.pixels
    return {
        "pixels": pixels.shape[0],
        "pixel_size": pixels.size if isinstance(pixels, Pixels) else None,
        "nside": None if isinstance(pixels, Pixels) else pixels.nside,
        "share_in_field": atlas.shares,
        "largest_boost": None if boost is None else float(boost.max()),
        "flux_model": atlas.view.distance and job.photons.model,
    }
