"""Say what a snapshot holds, and how it will be read."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flag
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options
from hpcrate.parallel.world import World
from hpcrate.snapshots.describe import describe
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("snapshot", type=Path, metavar="SNAPSHOT")
    add_options(parser, "reading the snapshot", ReadSettings)


def execute(world: World, options: dict[str, Any]) -> None:
    if not world.is_root:
        return
    path = options.pop("snapshot")
    settings = ReadSettings.parse(options, flag)
    source = Source.open(path, settings, glance=True)
    reporter = reporter_for(world)
    reporter.say(describe(source))
    for warning in source.warnings:
        reporter.warn(warning)
    try:
        source.check()
    except HpcrateError as error:
        reporter.warn(f"A run would stop: {error}.")
