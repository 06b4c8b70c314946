"""The commands of Sanderson & Bertschinger (2010). Each imports its own work when it runs."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.fields import flag
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options, add_output
from hpcrate.paper.calibration.plan import CAMPAIGNS, CalibrateSettings
from hpcrate.paper.nbody.options import (
    M31_MODEL,
    M31_SNAPSHOT,
    CheckpointSettings,
    HostSettings,
    SatelliteSettings,
    StepSettings,
    load_model,
)
from hpcrate.paper.shells.analysis import ShellSettings
from hpcrate.parallel.world import World


def configure_calibrate(parser: ArgumentParser) -> None:
    parser.epilog = "A stopped campaign resumes when the same command is given again."
    parser.add_argument(
        "campaigns", nargs="*", metavar="CAMPAIGN", help=f"{', '.join(CAMPAIGNS)} (default: all)"
    )
    add_output(parser, "DIR", Path("output/calibration"))
    add_options(parser, "size and scope (default: from the campaign and preset)", CalibrateSettings)


def execute_calibrate(world: World, options: dict[str, Any]) -> None:
    """Measure the estimators' bias and error by Monte Carlo."""
    from hpcrate.paper.calibration.campaign import calibrate
    from hpcrate.paper.calibration.report import format_report

    output, overwrite = options.pop("output"), options.pop("overwrite")
    settings = CalibrateSettings.parse(
        options, lambda n: "CAMPAIGN" if n == "campaigns" else flag(n)
    )
    reporter = reporter_for(world)
    tables = calibrate(world, settings, output, overwrite, reporter)
    reporter.say(f"\n{format_report(tables)}\n\nThe tables and figures are in {output}")


def configure_simulate(parser: ArgumentParser) -> None:
    parser.usage = "hpcrate simulate [MODEL.toml] [-o FILE] [options]"
    parser.epilog = (
        "Each option of the model is also a key of its file; the command line wins. A stopped "
        "simulation resumes when the same command is given again."
    )
    parser.add_argument("model", nargs="?", type=Path, help="a model file (default: M31's merger)")
    add_output(parser, "FILE", "output/MODEL.hdf5")
    add_options(parser, "checkpoints", CheckpointSettings)
    add_options(parser, "the host (kpc and Msun)", HostSettings)
    add_options(parser, "the satellite", SatelliteSettings)
    add_options(parser, "the integration", StepSettings)


def execute_simulate(world: World, options: dict[str, Any]) -> None:
    """Follow a self-gravitating satellite through a static host galaxy."""
    from hpcrate.paper.nbody.simulation import simulate

    path = options.pop("model") or M31_MODEL
    output = options.pop("output") or Path("output", f"{path.stem}.hdf5")
    overwrite = options.pop("overwrite")
    saving = {"checkpoint_every": options.pop("checkpoint_every")}
    interval = CheckpointSettings.parse(saving, flag).checkpoint_every
    model = world.from_root(lambda: load_model(path, options))
    reporter = reporter_for(world)
    reporter.say(f"{model.particles:,} particles, {model.duration:g} Myr, {model.steps:,} steps")
    state = simulate(world, model, path, output, overwrite, interval, reporter)
    shares = np.bincount(state.pericenters) / model.particles
    passed = ", ".join(f"{n}: {share:.0%}" for n, share in enumerate(shares) if share >= 0.005)
    reporter.say(f"Largest drift of the total energy: {state.largest_drift:.1e}")
    reporter.say(f"Mass by pericentre passages: {passed}\nWrote {output}")


def configure_shells(parser: ArgumentParser) -> None:
    parser.add_argument(
        "snapshot", nargs="?", type=Path, metavar="SNAPSHOT", help="default: M31's debris"
    )
    add_output(parser, "DIR", "output/NAME-shells")
    add_options(parser, "the snapshot and its host", ShellSettings)


def execute_shells(world: World, options: dict[str, Any]) -> None:
    """Find a snapshot's tidal shells, and fit their caustics."""
    from hpcrate.paper.shells.analysis import fit_snapshot, format_shells

    if not world.is_root:
        return
    path, overwrite = options.pop("snapshot") or M31_SNAPSHOT, options.pop("overwrite")
    output = options.pop("output") or Path("output", f"{path.absolute().stem}-shells")
    reporter = reporter_for(world)
    result = fit_snapshot(path, ShellSettings.parse(options, flag), output, overwrite, reporter)
    reporter.say(f"\n{format_shells(result)}\n\nThe result is in {output}")


def configure_reproduce(parser: ArgumentParser) -> None:
    add_output(parser, "DIR", Path("output/reproduce"))
    parser.add_argument(
        "--snapshot", type=Path, default=M31_SNAPSHOT, metavar="FILE", help="your own rerun of M31"
    )
    parser.add_argument("--preset", metavar="NAME", help="of the campaigns: quick, or paper")
    parser.add_argument("--no-campaigns", action="store_true", help="M31 and the formulas alone")


def execute_reproduce(world: World, options: dict[str, Any]) -> None:
    """Remake the tables and figures of Sanderson & Bertschinger (2010), beside the published."""
    from hpcrate.paper.reproduction.comparison import format_comparison
    from hpcrate.paper.reproduction.everything import reproduce

    output, reporter = options["output"], reporter_for(world)
    campaigns = CalibrateSettings.parse({"preset": options["preset"]}, flag)
    chosen = None if options["no_campaigns"] else campaigns
    rows = reproduce(world, options["snapshot"], chosen, output, options["overwrite"], reporter)
    reporter.say(f"\n{format_comparison(rows)}\n\nAll tables and figures are in {output}")
