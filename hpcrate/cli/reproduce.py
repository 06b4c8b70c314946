"""Remake the tables and figures of Sanderson & Bertschinger (2010), beside the published values."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from hpcrate.base.fields import flag
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_output
from hpcrate.paper.calibration.options import CalibrateSettings
from hpcrate.paper.nbody.options import M31_SNAPSHOT
from hpcrate.paper.reproduction.comparison import format_comparison
from hpcrate.paper.reproduction.everything import reproduce
from hpcrate.parallel.world import World


def configure(parser: ArgumentParser) -> None:
    add_output(parser, "DIR", "output/reproduce")
    parser.add_argument(
        "--snapshot", type=Path, default=M31_SNAPSHOT, metavar="FILE", help="your own rerun of M31"
    )
    parser.add_argument("--preset", metavar="NAME", help="of the campaigns: quick, or paper")
    parser.add_argument("--no-campaigns", action="store_true", help="M31 and the formulas alone")


def execute(world: World, options: dict[str, Any]) -> None:
    output, reporter = options["output"] or Path("output/reproduce"), reporter_for(world)
    campaigns = CalibrateSettings.parse({"preset": options["preset"]}, flag)
    chosen = None if options["no_campaigns"] else campaigns
    rows = reproduce(world, options["snapshot"], chosen, output, options["overwrite"], reporter)
    reporter.say(f"\n{format_comparison(rows)}\n\nAll tables and figures are in {output}")
