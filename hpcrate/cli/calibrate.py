"""Measure the estimators' bias and error by Monte Carlo."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from hpcrate.base.fields import flag
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options, add_output
from hpcrate.paper.calibration.campaign import calibrate
from hpcrate.paper.calibration.options import CAMPAIGNS, CalibrateSettings
from hpcrate.paper.calibration.report import format_report
from hpcrate.parallel.world import World


def configure(parser: ArgumentParser) -> None:
    parser.epilog = "A stopped campaign resumes when the same command is given again."
    parser.add_argument(
        "campaigns", nargs="*", metavar="CAMPAIGN", help=f"{', '.join(CAMPAIGNS)} (default: all)"
    )
    add_output(parser, "DIR", "output/calibration")
    add_options(parser, "size and scope (default: from the campaign and preset)", CalibrateSettings)


def execute(world: World, options: dict[str, Any]) -> None:
    output, overwrite = (
        options.pop("output") or Path("output/calibration"),
        options.pop("overwrite"),
    )
    settings = CalibrateSettings.parse(
        options, lambda n: "CAMPAIGN" if n == "campaigns" else flag(n)
    )
    reporter = reporter_for(world)
    tables = calibrate(world, settings, output, overwrite, reporter)
    reporter.say(f"\n{format_report(tables)}\n\nThe tables and figures are in {output}")
