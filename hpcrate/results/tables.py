"""The tables of a run: their columns, and the unit of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.emissions.clumps.census import SourceCounts
from hpcrate.emissions.clumps.table import EXACT_COLUMNS
from hpcrate.emissions.signal import Signal, completed_name
from hpcrate.emissions.stage import EmissionPlan
from hpcrate.emissions.terms.measurement import Band
from hpcrate.emissions.terms.term import MEASURED, TOTAL
from hpcrate.files.shared_file import write_in_rank_order
from hpcrate.files.text import csv_batches, csv_text
from hpcrate.maps.tally import DEGREES
from hpcrate.parallel.world import World
from hpcrate.results import names
from hpcrate.sky.observer import Observer
from hpcrate.sky.stage import Sky
from hpcrate.sky.sun import statistics

Columns = dict[str, Any]

_RING_EDGES = np.append(0, DEGREES)
_RING_SOLID_ANGLES = 4 * np.pi * np.diff(np.sin(np.radians(_RING_EDGES) / 2) ** 2)

_J, _RATE, _BRIGHTNESS = "GeV2 / cm5", "Msun2 / kpc3", "GeV2 / (cm5 sr)"
_DENSITY = "Msun / kpc3"
# These stand for file units where a snapshot has no others.
_PHYSICAL = (_RATE, _DENSITY, "kpc", "Msun")

CLUMP_COLUMNS = {
    "id": None,
    "x": "kpc",
    "y": "kpc",
    "z": "kpc",
    "particles": None,
    "vmax": "km / s",
    "rmax": "kpc",
    "rate": _RATE,
    "rate_error": _RATE,
    "j_factor": _J,
    "j_factor_error": _J,
    "j_aperture": _J,
    "angular_size": "deg",
    "distance": "kpc",
    "east": "deg",
    "north": "deg",
    "half_light_radius": "kpc",
    "modelled_share": None,
    "profile": None,
    "blended": None,
    "mass": "Msun",
    "radius": "kpc",
    "m200": "Msun",
    "distance_from_center": "kpc",
    "parent": None,
    "rate_low": _RATE,
    "rate_high": _RATE,
    "convergence_radius": "kpc",
    "subhalo_rate": _RATE,
    "unresolved_rate": _RATE,
    "boost": None,
    "status": None,
    "prompt_cusp_rate": _RATE,
    "l": "deg",
    "b": "deg",
    "stellar_mass": "Msun",
}
# The other tables have a column for each term or statistic, so a unit goes by a title's start.
_UNITS_BY_START = {
    names.PROFILE_CSV: {"theta": "deg", "J_": _J, "D_": "GeV / cm2", "dJdOmega": _BRIGHTNESS},
    names.SUN_CSV: {"theta": "deg", "dJdOmega": _BRIGHTNESS},
    names.HALO_CSV: {"radius": "kpc", "density": _DENSITY, "rate": _RATE},
    names.APERTURES_CSV: {"angle": "deg", "j_": _J, "d_factor": "GeV / cm2", "foreground": _J},
    names.SOURCES_CSV: {"j_aperture": _J},
    names.LIMITS_CSV: {
        "mass": "GeV",
        "cross_section": "cm3 / s",
        "thermal_cross": "cm3 / s",
        "lifetime": "s",
    },
}


def unit_of(table: str, column: str, has_units: bool) -> str | None:
    if table == names.CLUMPS:
        unit = CLUMP_COLUMNS.get(column)
    else:
        starts = _UNITS_BY_START[table]
        unit = next((unit for start, unit in starts.items() if column.startswith(start)), None)
    return unit if has_units or unit not in _PHYSICAL else None


def planned_tables(plan: EmissionPlan, observer: Observer) -> list[str]:
    seeks_clumps = plan.completion and plan.completion.seeks_clumps
    is_planned = {
        names.CLUMPS: seeks_clumps,
        names.APERTURES_CSV: seeks_clumps and observer.exists,
        names.SOURCES_CSV: seeks_clumps and observer.exists,
        names.HALO_CSV: observer.makes_maps and plan.completion and plan.completion.fits_host,
        names.SUN_CSV: observer.options.sun,
        names.PROFILE_CSV: observer.makes_maps and observer.exists,
    }
    return [name for name, planned in is_planned.items() if planned]


def tabulate(sky: Sky) -> dict[str, Columns]:
    """Return the tables that a sky holds, by the names of their files."""
    tables: dict[str, Columns | None] = {}
    if sky.geometry and sky.observer.exists:
        tables[names.PROFILE_CSV] = _profile_columns(sky.signal)
    if sky.sun:
        tables[names.SUN_CSV] = _sun_columns(sky.signal)
    if report := sky.completion:
        tables |= {names.HALO_CSV: report.host_table, names.APERTURES_CSV: report.apertures}
        if report.sources:
            tables[names.SOURCES_CSV] = _source_columns(report.sources, bool(sky.sun))
        if report.clump_count is not None and not report.has_left_rows:
            rows = report.clumps
            tables[names.CLUMPS] = {x: rows[x] if rows else np.empty(0) for x in CLUMP_COLUMNS}
    return {name: columns for name, columns in tables.items() if columns}


def table_text(name: str, columns: Columns, with_titles: bool = True) -> Iterator[str]:
    """Yield the rows of a CSV file, some at a time."""
    if name not in (names.CLUMPS, names.APERTURES_CSV):
        yield csv_text(list(columns), zip(*columns.values(), strict=True))
        return
    if with_titles:
        yield csv_text(list(columns), [])
    yield from csv_batches(columns, EXACT_COLUMNS)


@dataclass(frozen=True)
class ClumpWriter:
    """Writes clumps.csv and apertures.csv, each rank its own rows."""

    folder: Path

    def __call__(self, world: World, columns: Columns, apertures: Columns | None = None) -> None:
        """Collective."""
        clumps = {x: columns[x] for x in CLUMP_COLUMNS}
        for name, table in ((names.CLUMPS, clumps), (names.APERTURES_CSV, apertures)):
            if table:
                batches = table_text(name, table, world.is_root)
                pieces = [text.encode(errors="backslashreplace") for text in batches]
                write_in_rank_order(world, self.folder / name, pieces)


def sun_column(name: str, statistic: str) -> str:
    return f"dJdOmega_{statistic}" if name == MEASURED else f"dJdOmega_{name}_{statistic}"


def _profile_columns(signal: Signal) -> Columns:
    shown = signal.with_total | {term.name: x for term, x in signal.sources.items()}
    j_profiles = {name: x.j_profile for name, x in shown.items() if x.j_profile}
    columns: Columns = {"theta_deg": DEGREES, "theta_min_deg": _RING_EDGES[:-1]}
    columns |= {f"J_{name}": x.within for name, x in j_profiles.items()}
    columns |= {f"D_{name}": x.decay.within for name, x in shown.items() if x.decay}
    columns |= {f"dJdOmega_{name}": _brightness(x.within) for name, x in j_profiles.items()}
    low = high = np.full(len(DEGREES), np.nan)
    if ring_band := j_profiles[TOTAL].ring_band:
        brightness = columns[f"dJdOmega_{TOTAL}"]
        low, high = _with_band(brightness, brightness, ring_band)
    columns |= {"dJdOmega_low": low, "dJdOmega_high": high}
    without_range = (TOTAL, MEASURED, *(term.name for term in signal.sources))
    for name in (x for x in shown if x not in without_range):
        for kind, profile in (("J", shown[name].j_profile), ("D", shown[name].decay)):
            if profile and (band := profile.band):
                columns[f"{kind}_{name}_low"] = np.maximum(profile.within - band.below, 0)
                columns[f"{kind}_{name}_high"] = profile.within + band.above
    return columns


def _sun_columns(signal: Signal) -> Columns:
    columns: Columns = {"theta_min_deg": _RING_EDGES[:-1], "theta_max_deg": _RING_EDGES[1:]}
    completed = {completed_name(name): x for name, x in signal.completed_alternatives.items()}
    for name, total in (signal.totals | signal.alternatives | completed).items():
        by_ring = statistics(_brightness(np.array([x.within for x in total.sightings])))
        if total.j_profile and (band := total.j_profile.ring_band):
            by_ring["low"], by_ring["high"] = _with_band(by_ring["min"], by_ring["max"], band)
        columns |= {sun_column(name, statistic): x for statistic, x in by_ring.items()}
    return columns


def _brightness(within: Floats) -> Floats:
    """Return dJ/dΩ in each ring, in GeV² / (cm⁵ sr), from J within each angle."""
    return np.diff(within, prepend=0) / _RING_SOLID_ANGLES


def _with_band(least: Floats, most: Floats, band: Band) -> tuple[Floats, Floats]:
    """Widen two brightnesses by the range of each ring's J."""
    below, above = band.below / _RING_SOLID_ANGLES, band.above / _RING_SOLID_ANGLES
    return np.maximum(least - below, 0), most + above


def _source_columns(sources: SourceCounts, is_from_the_sun: bool) -> Columns:
    columns = {"j_aperture": sources.thresholds, "count": sources.by_view[0]}
    columns |= {"count_low": sources.low, "count_high": sources.high}
    if is_from_the_sun:
        columns |= {f"count_{name}": x for name, x in statistics(sources.by_view).items()}
    return columns
