"""Gathers many results into one table, series.csv, and its figures."""

import re
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from hpcrate import __version__
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.clumps.census import Population, boosts_of_haloes, take_population
from hpcrate.emissions.terms.term import MEASURED
from hpcrate.files.folder import result_folder
from hpcrate.files.ownership import ResultKind
from hpcrate.files.text import format_table, reads_as_formula, write_csv
from hpcrate.haloes.fitting.status import CONTAMINATED
from hpcrate.parallel.world import World
from hpcrate.results.contents import Contents
from hpcrate.results.names import CLUMPS, CLUMPS_PNG, PROFILE_CSV, SUMMARY
from hpcrate.results.stored import (
    NOT_A_SUMMARY,
    Batch,
    as_numbers,
    explaining_damage,
    map_batches,
    open_result,
)

_TABLE, _FIGURE, _PROFILES = "series.csv", "series.png", "profiles.png"
_SERIES = ResultKind(".hpcrate-series.json", (_TABLE, _FIGURE, _PROFILES, CLUMPS_PNG))
FORMAT_VERSION = 2

Json = dict[str, Any]
Row = dict[str, Any]


def gather(places: list[Path], output: Path, overwrite: bool, reporter: Reporter) -> list[Row]:
    """Tabulate results. Each place is a summary, a result's folder, or a folder of those."""
    paths = {path for place in places for path in _summaries_in(place, reporter)}
    rows = [{"run": _as_text(path.parent)} for path in sorted(paths, key=_natural_order)]
    return _publish(rows, paths, output, overwrite, reporter)


def check_room(output: Path, inputs: list[Path]) -> None:
    """Refuse a folder in which a suite could not write its table and figures."""
    if output.exists() and not output.is_dir():
        raise HpcrateError(f"{output} is a file, not a folder; choose another place with -o")
    _SERIES.make_way(output, _SERIES.names - {CLUMPS_PNG}, True, inputs)


def tabulate_suite(
    haloes: list[tuple[int, Path, str | None]], output: Path, reporter: Reporter
) -> list[Row]:
    """Tabulate haloes, each given as its group, its folder, and why it failed if it did."""
    rows = [{"run": _as_text(x), "group": group, "failure": why} for group, x, why in haloes]
    return _publish(rows, set(), output, True, reporter)


def _publish(
    rows: list[Row], inputs: set[Path], output: Path, overwrite: bool, reporter: Reporter
) -> list[Row]:
    """Fill in the rows, which so far name their runs, and write the table and the figures."""
    # Matplotlib is slow to import.
    from hpcrate.files.plotting import save_png
    from hpcrate.results.figures.series import draw_clump_series, draw_profiles, draw_series

    finished = [row for row in rows if not row.get("failure")]
    estimators, profiles, listings = [], [], []
    for row in finished:
        result = open_result(folder := Path(row["run"]))
        with explaining_damage(folder / SUMMARY, NOT_A_SUMMARY):
            row |= _answer_columns(result.summary) | _sky_columns(result.summary)
        estimators.append(result.summary["estimator"])
        if profile := _brightness_profile(result):
            profiles.append((row, profile))
        if CLUMPS in result.tables:
            population = read_population(folder / CLUMPS, row["unit"].startswith("Msun"))
            listings += [(row, population)] if population.count else []
    _check_alike(finished, estimators, reporter)
    if listings and (output / SUMMARY).exists():
        reporter.warn(f"{output} is a run's folder; for the series' {CLUMPS_PNG}, give another -o.")
        listings = []

    titles = dict.fromkeys(title for row in rows for title in row)
    rows = [titles | row for row in rows]
    figures = {_FIGURE: draw_series(finished)} if finished else {}
    if profiles:
        figures[_PROFILES] = draw_profiles(*zip(*profiles, strict=True))
    if listings:
        figures[CLUMPS_PNG] = draw_clump_series(*zip(*listings, strict=True))
    planned = [_SERIES.index, _TABLE, *figures]
    with result_folder(World(), output, _SERIES, overwrite, inputs, planned) as staging:
        write_csv(staging / _TABLE, rows)
        for name, figure in figures.items():
            save_png(figure, staging / name, dpi=150 if name == _PROFILES else 120)
        versions = {"format_version": FORMAT_VERSION, "hpcrate_version": __version__}
        _SERIES.write_index(staging, versions)
    return rows


def _check_alike(rows: list[Row], estimators: list[Json], reporter: Reporter) -> None:
    """Refuse runs in different units, and warn of those that were made in different ways."""
    if len(units := sorted({row["unit"] for row in rows})) > 1:
        raise HpcrateError(f"the rates are in {' and '.join(units)}; rerun with one of them")
    # Runs that all leave the choice to auto are alike. Otherwise it counts as what it chose,
    # which is no named estimator if it blended in the kernel for evenly spaced particles.
    chosen = {(x["name"], bool(x.get("even_share"))) for x in estimators}
    is_all_auto = all(x.get("auto") for x in estimators)
    if (len(chosen) > 1 and not is_all_auto) or len({row["k"] for row in rows}) > 1:
        reporter.warn("The runs differ in estimator or k, which moves an unresolved rate.")
    if len({(row["unresolved"], row["minimum_mass"], row["prompt_cusps"]) for row in rows}) > 1:
        reporter.warn("The runs differ in their models below the resolution; see series.csv.")


def _summaries_in(place: Path, reporter: Reporter) -> list[Path]:
    for path in (place, place / SUMMARY):
        if path.name == SUMMARY and path.is_file():
            return [path]
    if not (found := list(place.glob(f"*/{SUMMARY}"))):
        raise HpcrateError(f"{place} holds no {SUMMARY}; name the folders of finished runs")
    for folder in sorted(place.glob("[!.]*/")):
        if not ((folder / SUMMARY).exists() or (folder / _TABLE).exists()):
            reporter.warn(f"{folder} holds no result, and is left out.")
    return found


def _natural_order(path: Path) -> list[tuple[int, str]]:
    return [(int(x), "") if x.isdecimal() else (-1, x) for x in re.split(r"(\d+)", str(path))]


def _as_text(folder: Path) -> str:
    """Spell a path so that no spreadsheet takes it for a formula."""
    return f"./{folder}" if reads_as_formula(str(folder)) else str(folder)


def _brightness_profile(result: Contents) -> tuple[Floats, Floats] | None:
    """Return the middle of each ring, and the answer's dJ/dΩ in it."""
    table = result.table(PROFILE_CSV) or {}
    if not {"theta_min_deg", "theta_deg", "dJdOmega_total"} <= table.keys():
        return None
    is_ring = table["theta_min_deg"] > 0
    angles = np.sqrt(table["theta_min_deg"] * table["theta_deg"])[is_ring]
    brightness = table["dJdOmega_total"][is_ring]
    return (angles, brightness) if brightness.any() else None


def read_population(path: Path, has_units: bool) -> Population:
    """Return the statistics of the clumps that are not contaminated, without holding them all."""

    def population(columns: Batch) -> Population:
        # The tables of earlier releases lack some columns.
        empty = ("",) * len(columns["rate"])
        is_clean = np.array(columns.get("status", empty), str) != CONTAMINATED
        rates, masses, boosts, m200 = (
            as_numbers(columns.get(x, empty))[is_clean] for x in ("rate", "mass", "boost", "m200")
        )
        return take_population(masses, rates, boosts_of_haloes(boosts, m200, has_units))

    batches = map_batches(path, population)
    return sum(batches, next(batches))


def _answer_columns(summary: Json) -> Row:
    answer, estimator, rate = summary["answer"], summary["estimator"], summary["rate"]
    scale_factor, models = summary["snapshot"]["scale_factor"], summary.get("extrapolated") or {}
    boost = {
        "value": summary["boost"],
        "error": summary["boost_error"],
        "range": summary.get("boost_range"),
    }
    reference = "smooth host" if rate["halo"] is None else "given halo"
    return {
        "scale_factor": scale_factor,
        "redshift": scale_factor and 1 / scale_factor - 1,
        "answer": answer["total"],
        "answer_status": answer["status"],
        "answer_is_lower_bound": answer["is_lower_bound"],
        "unit": rate["unit"],
        **_with_errors("rate", answer["rate"]),
        **_with_errors("j_factor", answer["j_factor"] or {}),
        **_with_errors("boost", boost),
        "boost_over": None if summary["boost"] is None else reference,
        "measured_rate": rate[MEASURED],
        "m200": (summary.get("host") or {}).get("m200"),
        "distance": (summary["observer"] or {}).get("distance"),
        "radius": summary["radius"],
        "model_share": answer["model_share"],
        "unresolved": models.get("model"),
        "minimum_mass": models.get("minimum_mass"),
        "prompt_cusps": models.get("surviving_cusps"),
        "particles": summary["snapshot"]["particles"],
        "estimator": "auto" if estimator.get("auto") else estimator["name"],
        "k": estimator["k"],
        "warnings": len(summary["warnings"]),
    }


def _with_errors(name: str, estimate: Json) -> Row:
    low, high = estimate.get("range") or (None, None)
    return {
        name: estimate.get("value"),
        f"{name}_error": estimate.get("error"),
        f"{name}_low": low,
        f"{name}_high": high,
    }


def _sky_columns(summary: Json) -> Row:
    """Return what the observer sees, as far as the run has it. From the Sun these are means."""
    positions = (summary.get("sun") or {}).get("positions") or []
    columns = {
        "d_factor": (summary.get("d_factor") or {}).get("total"),
        "local_density": _mean([position["local_density"] for position in positions]),
    }
    if models := (summary.get("flux") or {}).get("models"):
        columns["flux"] = models["custom"]["total"] if "custom" in models else None
    detection = summary.get("detection") or {}
    columns |= {key: detection.get(key) for key in ("cross_section_limit", "lifetime_limit")}
    for name, part in (summary.get("parts") or {}).items():
        columns |= {f"{key}_{name}": part.get(key) for key in ("rate", "j_factor")}
    for name, whole in (summary.get("velocity_dependent") or {}).items():
        from_afar = whole.get("completed_j_factor") or whole.get("j_factor")
        columns[f"j_factor_{name}"] = _mean_weighted_j(positions, name) or from_afar
    for number, answer in enumerate(summary["answer"].get("apertures") or []):
        aperture, within = summary["apertures"][number], f"{answer['angle']:.6g}deg"
        seen = [position["apertures"][number] for position in positions]
        low, high = answer.get("range") or (None, None)
        columns |= {
            f"j_factor_{within}": answer["value"],
            f"j_factor_{within}_low": low,
            f"j_factor_{within}_high": high,
            f"d_factor_{within}": aperture.get("d_factor"),
            f"axis_ratio_{within}": _mean([x.get("axis_ratio") for x in seen or [aperture]]),
        }
        for name, part in (aperture.get("velocity_dependent") or {}).items():
            from_afar = part.get("completed") or part["j_factor"]
            columns[f"j_factor_{name}_{within}"] = _mean_weighted_j(seen, name) or from_afar
    return {name: value for name, value in columns.items() if value is not None}


def _mean_weighted_j(positions: list[Json], name: str) -> float | None:
    seen = [x.get("velocity_dependent_completed") or x.get("velocity_dependent") for x in positions]
    return _mean([by_name.get(name) for by_name in seen if by_name])


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _as_printed(row: Row) -> Row:
    """Give a measured total the status of its test of convergence, and a model no range."""
    printed = dict(row)
    if row["answer"] == MEASURED and not row["answer_status"]:
        tested = {True: "lower bound", False: "converged", None: "untested"}
        printed["answer_status"] = tested[row["answer_is_lower_bound"]]
    if row["model_share"]:
        printed |= dict.fromkeys(("rate_low", "rate_high", "boost_low", "boost_high"))
    return printed


def format_series(rows: list[Row]) -> str:
    """Return the chief columns, as a table for the terminal."""
    formats = {
        "scale_factor": ".4g",
        "answer": "",
        "rate": ".3e",
        "rate_low": ".2e",
        "rate_high": ".2e",
        "j_factor": ".3e",
        "model_share": ".1%",
        "boost": ".3g",
        "boost_low": ".2g",
        "boost_high": ".2g",
        "answer_status": "",
        "warnings": "d",
    }
    rows = [_as_printed(row) for row in rows]
    shown = [name for name in formats if any(row[name] is not None for row in rows)]

    def cell(row: Row, name: str) -> str:
        return "-" if row[name] is None else f"{row[name]:{formats[name]}}"

    titles = [name.removeprefix("answer_") for name in shown]
    lines = [[row["run"], *(cell(row, name) for name in shown)] for row in rows]
    note = "; ranges that do not cover the models are left out" if "model_share" in shown else ""
    return format_table(f"Rates in {rows[0]['unit']}{note}", ["run", *titles], lines)
