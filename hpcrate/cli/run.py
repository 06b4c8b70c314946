"""Estimate a snapshot's annihilation rate, boost, J-factor, flux and maps."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options
from hpcrate.cli.table import format_summary
from hpcrate.parallel.world import World
from hpcrate.pipeline import run_request
from hpcrate.settings.fields import flag
from hpcrate.settings.observing import HaloSettings, ObserverSettings, PhotonSettings
from hpcrate.settings.reading import ReadSettings
from hpcrate.settings.run_file import load_request
from hpcrate.settings.running import EstimateSettings, OutputSettings


def configure(parser: ArgumentParser) -> None:
    parser.usage = "hpcrate run [SNAPSHOT | RUN.toml] [-o DIR] [options]"
    parser.epilog = (
        'Lengths are physical kpc unless they carry a unit ("2 Mpc"). Every option is also a key '
        "of the run file; the command line wins."
    )
    parser.add_argument(
        "source",
        nargs="?",
        type=Path,
        help="a snapshot or a run file (default: the embedded example)",
    )
    add_options(parser, "reading the snapshot", ReadSettings)
    add_options(parser, "the estimate", EstimateSettings)
    add_options(parser, "the observer", ObserverSettings)
    add_options(parser, "a smooth halo", HaloSettings)
    add_options(parser, "particle physics and instrument", PhotonSettings)
    add_options(parser, "output", OutputSettings)


def execute(world: World, options: dict[str, Any]) -> None:
    source = options.pop("source")
    request = world.from_root(lambda: load_request(source, options, flag))
    reporter = reporter_for(world)
    summary = run_request(world, request, reporter)
    reporter.say(f"\n{format_summary(summary)}\n\nThe result is in {request.output}")
