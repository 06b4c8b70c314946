"""Runs the campaigns, the shell fits and the signal, each into a folder of its own."""

from dataclasses import asdict
from pathlib import Path

from hpcrate import __version__
from hpcrate.base.reporting import Reporter
from hpcrate.files.folder import result_folder
from hpcrate.files.text import write_csv, write_json
from hpcrate.paper.calibration.campaign import calibrate
from hpcrate.paper.calibration.options import CalibrateSettings
from hpcrate.paper.reproduction import comparison
from hpcrate.paper.shells.analysis import fit_snapshot
from hpcrate.paper.shells.options import ShellSettings
from hpcrate.parallel.world import World
from hpcrate.runs.pipeline import run_request
from hpcrate.runs.products.names import MAPS_FITS
from hpcrate.runs.request import load_request

FORMAT_VERSION = 1
_JSON, _CSV, _METHODS, _SKY = _PRODUCTS = (
    "comparison.json",
    "comparison.csv",
    "methods.png",
    "sky.png",
)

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
) -> list[comparison.Row]:
    with result_folder(world, output, overwrite, _PRODUCTS) as staging:
        summaries = {}
        for name, own in _RUNS.items():
            options = {"snapshot": snapshot, "estimator": name, "pixel_size": "0.1 deg", **own}
            request = load_request(None, options | {"output": output / name, "overwrite": True})
            with reporter.stage(name):
                summaries[name] = run_request(world, request, Reporter())
        with reporter.stage("shells"):
            fits = world.from_root(
                lambda: fit_snapshot(
                    snapshot, ShellSettings.parse({}), output / "shells", True, Reporter()
                )
            )
        rows = list(comparison.formula_rows())
        if campaigns is not None:
            tables = calibrate(world, campaigns, output / "calibration", overwrite, reporter)
            rows += comparison.campaign_rows(tables)
        rows += [*comparison.shell_rows(fits["shells"]), *comparison.signal_rows(summaries)]
        if world.is_root:
            _write(staging, output, rows, summaries["fiestas"]["counts"]["effective_area"])
    return rows


def _write(staging: Path, output: Path, rows: list[comparison.Row], area: float) -> None:
    from hpcrate.paper.reproduction.figures import draw_methods, draw_sky

    records = [
        {name: value for name, value in asdict(row).items() if name not in ("reasons", "minor")}
        | {"ratio": row.ratio, "why": " ".join(comparison.REASONS[key] for key in row.reasons)}
        for row in rows
    ]
    origin = {"format_version": FORMAT_VERSION, "hpcrate_version": __version__}
    write_json(staging / _JSON, origin | {"rows": records})
    write_csv(staging / _CSV, records)
    draw_methods(staging / _METHODS)
    draw_sky(staging / _SKY, output / "fiestas" / MAPS_FITS, area)
