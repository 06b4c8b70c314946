"""Estimate a snapshot's annihilation rate, boost, J-factor, flux and maps."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import flag
from hpcrate.base.reporting import Reporter
from hpcrate.cli.answer import format_answer
from hpcrate.cli.console import reporter_for
from hpcrate.cli.details import format_details
from hpcrate.cli.options import add_fields
from hpcrate.parallel.delegation import led_by_root
from hpcrate.parallel.launcher import Launcher
from hpcrate.parallel.world import World
from hpcrate.recipe.job import open_job
from hpcrate.recipe.memory import format_needs
from hpcrate.recipe.options import OPTION_GROUPS, Request, SuiteSettings, load_request, split_suite
from hpcrate.recipe.pipeline import run_request
from hpcrate.recipe.suite import Suite
from hpcrate.results.gather import format_series
from hpcrate.results.stored import read_summary
from hpcrate.snapshots.describe import describe, describe_briefly

_EXAMPLES = """examples:
  # A simulated halo: its J-factor and boost, with the centre and subhaloes completed
  hpcrate run galaxy.hdf5 --distance 785kpc
  # The sky from the Sun, as a HEALPix template
  hpcrate run galaxy.hdf5 --sun 8.2 --aperture 10deg -o output/sky
  # The shells and streams of M31's tidal debris, which ships with hpcrate
  hpcrate run -o output/m31"""
_EVERYDAY = (
    "distance",
    "sun",
    "aperture",
    "center",
    "radius",
    "group",
    "wimp_mass",
    "channel",
    "output",
    "overwrite",
)


def configure(parser: ArgumentParser) -> None:
    parser.usage = "hpcrate run [SNAPSHOT | RUN.toml] [-o DIR] [options]"
    parser.formatter_class = RawDescriptionHelpFormatter
    parser.description = f"{_EXAMPLES}\n\n{__doc__}"
    parser.epilog = (
        'Lengths are physical kpc unless they carry a unit ("2 Mpc").\nEvery option is also a key '
        "of the run file; the command line wins."
    )
    parser.add_argument(
        "source",
        nargs="?",
        type=Path,
        help="a snapshot or a run file (default: the embedded example)",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="check the options, say what memory is needed, and stop",
    )
    fields = {name: x for group in OPTION_GROUPS.values() for name, x in group.model_fields.items()}
    add_fields(parser, "everyday options", {name: fields[name] for name in _EVERYDAY})
    for title, group in OPTION_GROUPS.items():
        others = {name: x for name, x in group.model_fields.items() if name not in _EVERYDAY}
        add_fields(parser, title, others)
    add_fields(parser, "a suite, of --group 0,3,7 or of", SuiteSettings.model_fields)


def execute(world: World, options: dict[str, Any]) -> None:
    source, dry_run = options.pop("source"), options.pop("dry_run")
    chosen, options = world.from_root(lambda: split_suite(source, options, flag))
    request = world.from_root(lambda: load_request(source, options, flag))
    reporter = reporter_for(world)
    if dry_run:
        job = led_by_root(world, lambda: open_job(request, None, reporter))
        ranks = 1 if request.settings.serial else Launcher.innermost().size or 1
        reporter.say(f"{describe(job.source)}\n\n{format_needs(job, ranks)}")
        job.announce(reporter)
        return
    if chosen:
        _run_suite(world, request, chosen, reporter)
        return
    finished = run_request(world, request, reporter)
    if world.is_root:
        parts = [format_details(finished.sky, finished.gamma)] if request.settings.verbose else []
        parts += [format_answer(finished.sky, finished.gamma), f"The result is in {request.output}"]
        reporter.say("".join(f"\n{part}\n" for part in parts).rstrip())


def _run_suite(world: World, request: Request, chosen: SuiteSettings, reporter: Reporter) -> None:
    suite, outcomes = Suite.plan(world, request, chosen, request.output, reporter), []
    reporter.say(describe_briefly(suite.job.source))
    for outcome in suite.outcomes():
        outcomes.append(outcome)
        state = "was finished before" if outcome.is_earlier else "is finished"
        halo = f"group {outcome.group} ({len(outcomes)} of {len(suite.members)})"
        if outcome.failure:
            reporter.warn(f"{halo} failed: {outcome.failure}.")
        else:
            reporter.say(f"{halo} {state}")
        if world.is_root and outcome.folder and not outcome.failure:
            for warning in read_summary(outcome.folder)["warnings"]:
                reporter.warn(f"group {outcome.group}: {warning}")
    rows = suite.tabulate(outcomes, reporter)
    if not (finished := [row for row in rows if not row["failure"]]):
        raise HpcrateError(f"every halo failed; {request.output / 'series.csv'} has the reasons")
    reporter.say(f"\n{format_series(finished)}\n\nThe table and figures are in {request.output}")
