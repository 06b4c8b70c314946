"""summary.json: every total, and what it takes to repeat the run."""

import math
import platform
from collections.abc import Sequence
from dataclasses import asdict, fields
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from hpcrate import __version__
from hpcrate.base.errors import beyond_float64
from hpcrate.base.fields import Settings
from hpcrate.base.reporting import Reporter
from hpcrate.base.units import DENSITY_UNIT
from hpcrate.emissions.signal import Signal
from hpcrate.emissions.terms.measurement import Measurement
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED, TOTAL
from hpcrate.gamma.spectrum import PHOTONS
from hpcrate.gamma.wimps import phi_cosmo
from hpcrate.kernels.simd import simd_path
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.tally import Aperture, Key, Sum
from hpcrate.maps.view import View
from hpcrate.parallel.launch import mpi_library
from hpcrate.physics.velocities import DEPENDENCES
from hpcrate.results.halo_summary import (
    J_UNIT_NAME,
    Json,
    box_summary,
    completed_summary,
    estimate_of,
    excised_keys,
    extrapolated_summary,
    host_summary,
    value_keys,
)
from hpcrate.sky.contours import Contour, shapes_around_circle
from hpcrate.sky.maps import Geometry, Layer, share_in_field
from hpcrate.sky.stage import Sky
from hpcrate.sky.sun import statistics
from hpcrate.snapshots.describe import provenance
from hpcrate.snapshots.source import Source

FORMAT_VERSION = 2


# Null in a run that lacks these terms.
_STANDING_KEYS = ("particles", "particles_error", "cross", "cross_error", "halo")
_PHOTON_KEYS = ("phi_susy", "instrument", "detection", "neutrinos")


def summarise(
    sky: Sky, layers: dict[str, Layer], source: Source, settings: Settings, reporter: Reporter
) -> Json:
    """Return all but the photons, whose keys are null."""
    space, signal, plan, excised = sky.view.space, sky.signal, sky.plan, None
    if sky.excised_side is not None:
        totals = _totals(sky, Sum.EXCISED_RATE, Sum.EXCISED_J_FACTOR)
        excised = {"side": sky.excised_side, **totals}
    overview = sky.completion and sky.completion.overview
    summary = {
        "format_version": FORMAT_VERSION,
        "answer": _answer(sky),
        "snapshot": {"particles": source.count, "mass": sky.mass, **provenance(source)},
        "estimator": {
            "name": plan.method.estimator.name,
            "k": plan.method.k,
            **sky.estimator_details,
        },
        "region": space.bounds and space.bounds.as_pairs(),
        "radius": space.radius,
        "center": space.center.tolist(),
        "terms": [term.name for term in signal.measured_terms],
        **_totals(sky, Sum.RATE, Sum.J_FACTOR),
        "host": host_summary(sky),
        "completed": completed_summary(sky),
        "extrapolated": extrapolated_summary(sky),
        "box": box_summary(sky),
        "apertures": [_aperture(sky, x) for x in sky.observer.apertures] or None,
        "census": overview
        and {"particle_mass": overview.particle_mass, "host_radius": overview.host_radius},
        "excised": excised,
        "observer": _observer(sky.view),
        "d_factor": _d_factor(signal),
        "velocity_dependent": _velocities(signal),
        "parts": _parts(signal),
        "messenger": PHOTONS,
        **dict.fromkeys(_PHOTON_KEYS),
        "sun": _sun(sky),
        "resolution": sky.resolution and sky.resolution.as_json(),
        "comparison": sky.comparison,
        "maps": sky.geometry and _maps(sky, sky.geometry, layers.get("BOOST")),
        "advice": sky.advice,
        "warnings": reporter.warnings,
        "photon_warnings": [],
        "settings": settings_summary(settings),
        "versions": {
            "hpcrate": __version__,
            "python": platform.python_version(),
            **_library_versions(),
            "mpi": mpi_library(),
            "simd": simd_path(),
        },
        "ranks": sky.ranks,
        "timings": timings_summary(reporter),
    }
    return dict(plain(summary))


def settings_summary(settings: Settings) -> Json:
    stated = settings.model_dump(mode="json", exclude_none=True)
    snapshot = getattr(settings, "snapshot", None)
    return stated | ({"snapshot": str(snapshot.absolute())} if snapshot else {})


def timings_summary(reporter: Reporter) -> dict[str, float]:
    return {name: round(seconds, 3) for name, seconds in reporter.timings.items()}


def plain(value: Any) -> Any:
    """Convert a value to the types that JSON has."""
    if isinstance(value, dict):
        return {key: plain(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise beyond_float64()
    return value.item() if isinstance(value, np.generic) else value


def scaled(by_term: Json, factor: float) -> Json:
    """Return each term and total of J times a factor."""
    return {
        key: value and np.multiply(value, factor).tolist()
        for key, value in by_term.items()
        if key != "unit"
    }


@cache
def _library_versions() -> dict[str, str]:
    return {package: version(package) for package in ("numpy", "scipy", "h5py")}


def _answer(sky: Sky) -> Json:
    """Return the numbers to quote. From the Sun, each J is the mean over its positions."""
    quoted = sky.signal.quoted

    def quantity(unit: str, key: Key) -> Json:
        found = quoted.mean_estimate(key)
        return {"unit": unit, "value": found.value, "error": found.error, "range": found.range}

    apertures = [
        {"angle": x.degrees, **quantity(J_UNIT_NAME, x), "resolved": x in sky.resolved_apertures}
        for x in sky.observer.apertures
    ]
    return {
        "total": sky.signal.quoted_name,
        "rate": quantity(sky.rate_unit, Sum.RATE),
        "j_factor": quoted.j_factor and quantity(J_UNIT_NAME, Sum.J_FACTOR),
        "apertures": apertures or None,
        **asdict(sky.answer),
    }


def _by_term(signal: Signal, key: Sum) -> Json:
    """Return one sum: of each measured term, of each total, and of the answer."""
    values: Json = dict.fromkeys(_STANDING_KEYS)
    exact = {term.name for term in signal.measured_terms if term.is_exact}
    for name in (*(term.name for term in signal.measured_terms), *signal.totals):
        values[name] = signal.by_name[name].sums[key].value
        if name not in exact:
            values[f"{name}_error"] = signal.by_name[name].sums[key].error
    return values | value_keys(TOTAL, signal.quoted.mean_estimate(key))


def _totals(sky: Sky, rate: Sum, j_factor: Sum) -> Json:
    signal = sky.signal
    j_by_term = None if sky.view.distance is None else _by_term(signal, j_factor)
    return {
        "rate": {"unit": sky.rate_unit, **_by_term(signal, rate)},
        **value_keys("boost", sky.boost(rate)),
        "j_factor": j_by_term and {"unit": J_UNIT_NAME, **j_by_term},
        "phi_cosmo": j_by_term and {"unit": "GeV2 kpc / cm6", **scaled(j_by_term, phi_cosmo(1))},
        "flux": None,
        "counts": None,
    }


def _observer(view: View) -> Json | None:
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


def _d_factor(signal: Signal) -> Json | None:
    whole_sky = {
        name: float(measured.decay.within[-1])
        for name, measured in signal.with_total.items()
        if measured.decay
    }
    return {"unit": "GeV / cm2", "particles": None, "halo": None} | whole_sky if whole_sky else None


def _maps(sky: Sky, geometry: Geometry, boost: Layer | None) -> Json:
    pixels = geometry.pixels
    return {
        "pixels": pixels.shape[0],
        "pixel_size": pixels.size if isinstance(pixels, Pixels) else None,
        "nside": None if isinstance(pixels, Pixels) else pixels.nside,
        "share_in_field": {name: share_in_field(x) for name, x in sky.signal.with_total.items()},
        "largest_boost": boost and float(boost.image.max()),
        "sky_position": geometry.sky_position,
        "flux_model": None,
        "shot_noise": sky.shot_noise,
    }


def _aperture(sky: Sky, aperture: Aperture) -> Json:
    """Return what the first observer sees within one aperture."""
    signal = sky.signal
    measured, extrapolated = (
        estimate_of(signal.totals.get(x), aperture) for x in (MEASURED, EXTRAPOLATED)
    )
    velocities = {
        name: {
            "j_factor": x.sums[aperture].value,
            **_value_and_range(COMPLETED, signal.completed_alternatives.get(name), aperture),
        }
        for name, x in signal.alternatives.items()
    }
    parts = {
        name: value_keys("j_factor", x.estimate(aperture))
        for name, x in signal.quoted_parts.items()
    }
    return {
        "angle": aperture.degrees,
        "j_factor": measured and measured.value,
        "j_factor_error": measured and measured.error,
        "resolved": aperture in sky.resolved_apertures,
        **value_keys(COMPLETED, estimate_of(signal.totals.get(COMPLETED), aperture)),
        EXTRAPOLATED: extrapolated and extrapolated.value,
        "d_factor": signal.decay and signal.decay.in_apertures[aperture],
        **_contour(sky.contours[0].get(aperture)),
        "velocity_dependent": velocities or None,
        "parts": parts or None,
    }


def _contour(contour: Contour | None) -> Json:
    return {field.name: contour and getattr(contour, field.name) for field in fields(Contour)}


def _parts(signal: Signal) -> Json | None:
    """Return each part of the answer. Like the answer's, its J is the mean over the observers."""
    return {
        name: {
            **value_keys("rate", part.estimate(Sum.RATE)),
            **value_keys("j_factor", part.mean_estimate(Sum.J_FACTOR) if part.j_factor else None),
            "measured_rate": signal.part_totals[name][MEASURED].rate.value,
        }
        for name, part in signal.quoted_parts.items()
    } or None


def _velocities(signal: Signal) -> Json | None:
    by_dependence = {}
    for name, measured in signal.alternatives.items():
        completed, j_factor = signal.completed_alternatives.get(name), measured.j_factor
        by_dependence[name] = {
            "power": DEPENDENCES[name].power if name in DEPENDENCES else None,
            "rate": measured.rate.value,
            "rate_error": measured.rate.error,
            "j_factor": j_factor and j_factor.value,
            "j_factor_error": j_factor and j_factor.error,
            "excised": excised_keys(measured),
            **_value_and_range("completed_rate", completed, Sum.RATE),
            **_value_and_range("completed_j_factor", completed, Sum.J_FACTOR),
            "completed_excised": excised_keys(completed),
        }
    return by_dependence or None


def _value_and_range(name: str, measured: Measurement | None, key: Key) -> Json:
    found = estimate_of(measured, key)
    return {name: found and found.value, f"{name}_range": found and found.range}


def _sun(sky: Sky) -> Json | None:
    if (sun := sky.sun) is None:
        return None
    local, unit = sun.local, DENSITY_UNIT * sun.rescaling
    rows = [
        {
            "position": (sky.view.space.center + offset).tolist(),
            "local_density": float(unit * local.densities[number]),
            "local_density_error": float(unit * local.errors[number]),
            "local_density_radius": float(local.radii[number]),
            **_seen_from(sky.signal, number, Sum.J_FACTOR),
            "apertures": [
                {
                    "angle": x.degrees,
                    **_seen_from(sky.signal, number, x),
                    **_contour(sky.contours[number].get(x)),
                }
                for x in sky.observer.apertures
            ],
        }
        for number, offset in enumerate(sun.offsets)
    ]
    spread_keys = ("j_factor", COMPLETED, EXTRAPOLATED, "local_density")
    return {
        "distance": sky.view.distance,
        "axis": sun.axis.direction.tolist(),
        "axis_from": sun.axis.origin,
        "density_unit": "GeV / cm3",
        "rescaling": sun.rescaling,
        "local_density_flattening": local.flattening,
        "positions": rows,
        "spread": {key: _spread([row[key] for row in rows]) for key in spread_keys}
        | {"apertures": [_aperture_spread(sky, x) for x in sky.observer.apertures]},
    }


def _seen_from(signal: Signal, position: int, key: Key) -> Json:
    """Return each J from one position of the Sun, of the whole sky or within an aperture."""

    def seen(by_name: dict[str, Measurement]) -> Json:
        return {name: x.sightings[position].j_factors[key] for name, x in by_name.items()}

    totals = seen(signal.totals)
    return {
        "j_factor": totals[MEASURED],
        COMPLETED: totals.get(COMPLETED),
        EXTRAPOLATED: totals.get(EXTRAPOLATED),
        "velocity_dependent": seen(signal.alternatives) or None,
        "velocity_dependent_completed": seen(signal.completed_alternatives) or None,
        "parts": seen(signal.quoted_parts) or None,
    }


def _aperture_spread(sky: Sky, aperture: Aperture) -> Json:
    def of_total(name: str) -> Json | None:
        if (total := sky.signal.totals.get(name)) is None:
            return None
        return _spread([x.j_factors[aperture] for x in total.sightings])

    shapes = shapes_around_circle(sky.contours, aperture)
    return {
        "angle": aperture.degrees,
        "j_factor": of_total(MEASURED),
        COMPLETED: of_total(COMPLETED),
        EXTRAPOLATED: of_total(EXTRAPOLATED),
        "axis_ratio": shapes and _spread(shapes[0]),
        "tilt": shapes and _spread(shapes[1]),
    }


def _spread(values: Sequence[float | None]) -> Json | None:
    if values[0] is None:
        return None
    return {name: float(value) for name, value in statistics(np.array(values)).items()}
