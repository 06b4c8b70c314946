"""Runs the campaigns, the shell fits and the signal, each into a folder of its own."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from hpcrate import __version__
from hpcrate.base.reporting import Reporter
from hpcrate.files.folder import result_folder
from hpcrate.files.ownership import ResultKind, is_among
from hpcrate.files.text import write_csv
from hpcrate.paper.calibration.campaign import calibrate, check_campaign_folder
from hpcrate.paper.calibration.plan import CalibrateSettings
from hpcrate.paper.reproduction import comparison
from hpcrate.paper.shells.analysis import SHELLS, ShellSettings, fit_snapshot
from hpcrate.parallel.world import World
from hpcrate.recipe.job import open_job
from hpcrate.recipe.options import Request, RunSettings, load_request
from hpcrate.recipe.pipeline import run_request
from hpcrate.results.contents import Contents
from hpcrate.results.files import planned_files
from hpcrate.results.names import MAPS_FITS, RUN

FORMAT_VERSION = 1
_JSON, _CSV, _METHODS, _SKY = "comparison.json", "comparison.csv", "methods.png", "sky.png"
_COMPARISON = ResultKind(_JSON, (_CSV, _METHODS, _SKY))

_RUNS: dict[str, dict[str, object]] = {
    "fiestas": {},
    "particle": {},
    "sheet": {},
    "grid": {"cell_size": 0.3, "no_cells": True},  # some 3e7 cubes
}


def reproduce(
    world: World,
    snapshot: Path,
    campaigns: CalibrateSettings | None,
    output: Path,
    overwrite: bool,
    reporter: Reporter,
) -> list[comparison.Entry]:
    with result_folder(world, output, _COMPARISON, overwrite, [snapshot]) as staging:
        if campaigns is not None:
            world.from_root(
                lambda: check_campaign_folder(campaigns, output / "calibration", overwrite)
            )
        places = world.from_root(lambda: _choose_places(snapshot, output, overwrite, staging))
        summaries = {}
        for name in _RUNS:
            request = _request(name, snapshot, places[name], overwrite)
            with reporter.stage(name):
                contents = run_request(world, request, Reporter()).contents
            summaries[name] = world.from_root(partial(_summary, contents))
        with reporter.stage("shells"):
            fits = world.from_root(
                lambda: fit_snapshot(
                    snapshot, ShellSettings.parse({}), places["shells"], overwrite, Reporter()
                )
            )
        rows = list(comparison.formula_rows())
        if campaigns is not None:
            tables = calibrate(world, campaigns, output / "calibration", overwrite, reporter)
            rows += comparison.campaign_rows(tables)
        rows += [*comparison.shell_rows(fits["shells"]), *comparison.signal_rows(summaries)]
        rows += world.from_root(lambda: list(comparison.detection_rows(places["particle"])))
        if world.is_root:
            _write(
                staging,
                places["fiestas"] / MAPS_FITS,
                rows,
                summaries["fiestas"]["counts"]["effective_area"],
            )
    return rows


def _summary(contents: Contents | None) -> dict[str, Any]:
    assert contents is not None
    return contents.summary


def _request(name: str, snapshot: Path, output: Path, overwrite: bool) -> Request:
    options = {"snapshot": snapshot, "estimator": name, "pixel_size": "0.1 deg", **_RUNS[name]}
    return load_request(None, options | {"output": output, "overwrite": overwrite})


def _choose_places(snapshot: Path, output: Path, overwrite: bool, staging: Path) -> dict[str, Path]:
    """Return the folder for each part, once it is sure that none will be refused.

    A stopped campaign resumes without --overwrite. The parts that were finished by then stay as
    they are, and are made again aside, for the comparison.
    """
    places = {}
    for name in (*_RUNS, "shells"):
        folder = places[name] = output / name
        if name == "shells":
            kind, planned, settings = SHELLS, list(SHELLS.names), None
        else:
            job = open_job(_request(name, snapshot, folder, overwrite), None, Reporter())
            kind, settings = RUN, job.settings
            planned = planned_files(job.plan, job.observer, job.photons, job.wants_cells)
        if not overwrite and _holds_the_same(folder, kind, snapshot, settings):
            places[name] = staging / name
        else:
            kind.make_way(folder, planned, overwrite, [snapshot])
    return places


def _holds_the_same(
    folder: Path, kind: ResultKind, snapshot: Path, settings: RunSettings | None
) -> bool:
    stored = kind.read_index(folder) or {}
    if not is_among(snapshot, map(Path, stored.get("snapshot", {}).get("files", []))):
        return False
    if settings is None:
        return True
    given = settings.model_dump(mode="json", exclude={"snapshot", "output", "overwrite"})
    return all(stored["settings"].get(key) == value for key, value in given.items() if value)


def _write(staging: Path, maps: Path, rows: list[comparison.Entry], area: float) -> None:
    from hpcrate.paper.reproduction.figures import draw_methods, draw_sky

    records = [
        {name: value for name, value in asdict(row).items() if name not in ("reasons", "minor")}
        | {"ratio": row.ratio, "why": " ".join(comparison.REASONS[key] for key in row.reasons)}
        for row in rows
    ]
    origin = {"format_version": FORMAT_VERSION, "hpcrate_version": __version__}
    write_csv(staging / _CSV, records)
    draw_methods(staging / _METHODS)
    draw_sky(staging / _SKY, maps, area)
    _COMPARISON.write_index(staging, origin | {"rows": records})
