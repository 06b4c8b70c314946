"""The commands that describe a snapshot, and that write one."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flag
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options, add_output
from hpcrate.parallel.world import World
from hpcrate.snapshots.describe import describe
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source


def configure_info(parser: ArgumentParser) -> None:
    parser.add_argument("snapshot", type=Path, metavar="SNAPSHOT")
    add_options(parser, "reading the snapshot", ReadSettings)


def execute_info(world: World, options: dict[str, Any]) -> None:
    """Say what a snapshot holds, and how it will be read."""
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


def configure_sample(parser: ArgumentParser) -> None:
    from hpcrate.mocks.samples import DISTRIBUTIONS, SampleSettings

    parser.add_argument("distribution", type=str.lower, choices=DISTRIBUTIONS)
    add_output(parser, "FILE", "output/DISTRIBUTION.hdf5")
    add_options(parser, "the sample (lengths in kpc)", SampleSettings)


def execute_sample(world: World, options: dict[str, Any]) -> None:
    """Write a snapshot whose rate is known."""
    from hpcrate.files.folder import result_file
    from hpcrate.mocks.samples import SampleSettings
    from hpcrate.physics.velocities import DEPENDENCES
    from hpcrate.snapshots.writer import OWN_SNAPSHOT, write_sample

    output, overwrite = options.pop("output"), options.pop("overwrite")
    settings = SampleSettings.parse(options, flag)
    output = output or Path("output", f"{settings.distribution}.hdf5")
    reporter = reporter_for(world)
    with result_file(world, output, OWN_SNAPSHOT, overwrite) as staged:
        write_sample(world, staged, settings, reporter)
    realization = settings.realization()
    known = f"True rate: {realization.distribution.true_rate:.6e} Msun2 / kpc3"
    if realization.region:
        limits = " ".join(f"{x:.12g}" for pair in realization.region.as_pairs() for x in pair)
        known += f", within --region {limits}"
    written = f"{settings.particles:,} particles"
    if galaxy := realization.galaxy:
        written += f" of dark matter and {realization.star_count:,} stars"
        known += f", before softening; the boost by its {len(galaxy.clumps)} clumps is "
        known += f"{galaxy.true_boost:.4f}"
    reporter.say(f"Wrote {written} to {output}")
    reporter.say(known)
    if motions := realization.motions:
        rates = (f"{name} {motions.true_rate(x):.4e}" for name, x in DEPENDENCES.items())
        reporter.say(f"True rates with (v/c)^n: {', '.join(rates)}")
