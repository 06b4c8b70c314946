"""The commands that combine finished results."""

from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcrate.base.fields import flag
from hpcrate.cli.answer import Row, labelled
from hpcrate.cli.console import reporter_for
from hpcrate.cli.options import add_options, add_output
from hpcrate.extragalactic.intensity import LAST_REDSHIFT
from hpcrate.extragalactic.products import publish_signal
from hpcrate.extragalactic.signal import ExtragalacticSettings, ExtragalacticSignal
from hpcrate.gamma.spectrum import THRESHOLD
from hpcrate.parallel.world import World
from hpcrate.results.gather import format_series, gather


def configure_gather(parser: ArgumentParser) -> None:
    parser.add_argument(
        "places", nargs="+", type=Path, metavar="DIR", help="results, or folders that hold them"
    )
    add_output(parser, "DIR", Path("output/gathered"))


def execute_gather(world: World, options: dict[str, Any]) -> None:
    """Gather the summaries of many runs into one table and figure."""
    if world.is_root:
        output, reporter = options["output"], reporter_for(world)
        rows = gather(options["places"], output, options["overwrite"], reporter)
        reporter.say(f"{format_series(rows)}\n\nThe table and figure are in {output}")


def configure_extragalactic(parser: ArgumentParser) -> None:
    parser.add_argument(
        "results", nargs="*", type=Path, metavar="RESULT", help="of a run on a whole box"
    )
    add_output(parser, "DIR", Path("output/extragalactic"))
    add_options(parser, "the particle and its haloes", ExtragalacticSettings)


def execute_extragalactic(world: World, options: dict[str, Any]) -> None:
    """Sum the signal of all the universe's haloes, from a halo model and any boxes."""
    if not world.is_root:
        return
    folders, overwrite = options.pop("results"), options.pop("overwrite")
    output, reporter = options.pop("output"), reporter_for(world)
    settings = ExtragalacticSettings.parse(options, flag)
    signal = publish_signal(folders, settings, output, overwrite, reporter)
    answer = "\n".join(labelled(*row) for row in _extragalactic_rows(signal))
    reporter.say(f"{answer}\n\nThe result is in {output}")


def _extragalactic_rows(signal: ExtragalacticSignal) -> Iterator[Row]:
    clumping, settings = signal.clumping, signal.settings
    share = clumping.simulated_share_today
    simulated = f"{100 * share:.3g}%" if share else "none"
    yield "clumping", f"{clumping.total[0]:.2e} today, of which {simulated} is simulated"
    yield (
        "intensity",
        f"{signal.intensity.above_threshold:.2e} {signal.spectrum.messenger} / (cm2 s sr) "
        f"above {THRESHOLD:g} GeV, for {signal.cross_section:.3g} cm3/s",
    )
    if neutrinos := signal.spectrum.neutrinos:
        yield "neutrinos", neutrinos.description
    if limit := signal.limit:
        exceeds = f"at {limit.energy:.3g} GeV, for over {limit.cross_section:.1e} cm3/s"
        yield "exceeds", f"the measured isotropic background {exceeds}"
    cusps = ", and prompt cusps for a decoupling at 30 MeV" if settings.prompt_cusps else ""
    haloes = f"field haloes from {settings.minimum_mass:g} Msun{cusps}, out to z = {LAST_REDSHIFT}"
    yield "includes", f"{haloes}; no subhaloes, and not the Milky Way"
    for box, ratio in zip(signal.boxes, clumping.ratios, strict=True):
        share = box.underresolved_share
        doubt = f"; {share:.0%} of their rate is from underresolved haloes"
        yield (
            f"z = {box.redshift:.2f}",
            f"{box.haloes:,} haloes of {box.lightest:.1e} to {box.heaviest:.1e} Msun emit "
            f"{ratio:.2f} times what the halo model gives those masses{doubt if share else ''}",
        )
