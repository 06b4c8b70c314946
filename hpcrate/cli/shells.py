"""Find a snapshot's tidal shells, and fit their caustics."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from hpcrate.base.fields import flag
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options, add_output
from hpcrate.paper.nbody.options import M31_SNAPSHOT
from hpcrate.paper.shells.analysis import fit_snapshot
from hpcrate.paper.shells.options import ShellSettings
from hpcrate.paper.shells.report import format_shells
from hpcrate.parallel.world import World


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "snapshot", nargs="?", type=Path, metavar="SNAPSHOT", help="default: M31's debris"
    )
    add_output(parser, "DIR", "output/NAME-shells")
    add_options(parser, "the snapshot and its host", ShellSettings)


def execute(world: World, options: dict[str, Any]) -> None:
    if not world.is_root:
        return
    path, overwrite = options.pop("snapshot") or M31_SNAPSHOT, options.pop("overwrite")
    output = options.pop("output") or Path("output", f"{path.absolute().stem}-shells")
    reporter = reporter_for(world)
    result = fit_snapshot(path, ShellSettings.parse(options, flag), output, overwrite, reporter)
    reporter.say(f"\n{format_shells(result)}\n\nThe result is in {output}")
