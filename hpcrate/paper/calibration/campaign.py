"""Shares a plan's batches over the ranks, and publishes what they measure.

A realization has its own random stream and a batch its own row of sums, so the result does not
depend on the number of ranks, or on how often the campaign was stopped.
"""

from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.estimators.corrections import corrections_file
from hpcrate.files.folder import result_folder
from hpcrate.paper.calibration.journal import Journal
from hpcrate.paper.calibration.options import CalibrateSettings
from hpcrate.paper.calibration.plan import Experiment, make_plan
from hpcrate.paper.calibration.report import CALIBRATION, planned_files, write_report
from hpcrate.paper.calibration.statistics import POWERS, power_sums
from hpcrate.paper.calibration.tables import Tables, make_tables
from hpcrate.paper.calibration.trial import run_trial
from hpcrate.parallel.world import World

_BATCHES_BETWEEN_VOTES = 100  # which is how soon the others learn that a rank has failed


def calibrate(
    world: World, settings: CalibrateSettings, output: Path, overwrite: bool, reporter: Reporter
) -> Tables:
    """Run or resume the campaigns, and return their tables on every rank."""
    plan, journal = world.from_root(lambda: make_plan(settings)), Journal(output)
    given = _as_stored(settings)

    def claim() -> list[Experiment]:
        stored = journal.stored_plan()
        if stored and stored.settings == given:
            return stored.experiments
        journal.begin(given, plan, staging)
        return plan

    may_replace = world.from_root(lambda: check_campaign_folder(settings, output, overwrite))
    inputs, planned = _inputs(settings), planned_files(settings.campaigns)
    with result_folder(world, output, CALIBRATION, may_replace, inputs, planned) as staging:
        plan = world.from_root(claim)
        sums = _measure(world, plan, journal, reporter)

        def conclude() -> Tables:
            with reporter.stage("write"):
                tables = make_tables(settings, plan, sums)
                write_report(staging, given, tables)
            return tables

        return world.from_root(conclude)


def check_campaign_folder(settings: CalibrateSettings, output: Path, overwrite: bool) -> bool:
    """Raise unless the campaign may go there. Returns whether it may replace earlier tables."""
    stored = Journal(output).stored_plan()
    resumes = stored is not None and stored.settings == _as_stored(settings)
    if stored and not (resumes or overwrite):
        raise HpcrateError(
            f"{output} holds a campaign with other settings; repeat those to resume it, "
            "add --overwrite to replace it, or choose another folder with -o"
        )
    may_replace = resumes or overwrite
    CALIBRATION.make_way(output, planned_files(settings.campaigns), may_replace, _inputs(settings))
    return may_replace


def _as_stored(settings: CalibrateSettings) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude_none=True)


def _inputs(settings: CalibrateSettings) -> list[Path]:
    return [corrections_file(settings.calibration)] if settings.calibration else []


def _measure(
    world: World, plan: list[Experiment], journal: Journal, reporter: Reporter
) -> list[Floats]:
    """For each experiment, ``sums[batch, power, variant, k]``; whole on rank 0 only."""
    sums = [np.zeros((e.batches, POWERS, len(e.variants), len(e.ks))) for e in plan]

    def resume() -> list[tuple[int, Any]]:
        for number, batch, values in journal.finished():
            sums[number][batch] = values
        return [
            (n, int(b))
            for n, part in enumerate(sums)
            for b in np.flatnonzero(part[:, 0, 0, 0] == 0)
        ]

    pending, total = world.from_root(resume), sum(map(len, sums))
    if len(pending) < total:
        reporter.say(f"Resuming: {total - len(pending):,} of {total:,} batches are done.")
    for campaign in dict.fromkeys(experiment.campaign for experiment in plan):
        tasks = [task for task in pending if plan[task[0]].campaign == campaign]
        with reporter.stage(campaign, len(tasks)) as advance:
            for place, (number, batch) in enumerate(tasks):
                if place % (_BATCHES_BETWEEN_VOTES * world.size) == 0:
                    world.barrier()
                if place % world.size == world.rank:
                    ratios = [run_trial(plan[number], i) for i in plan[number].batch(batch)]
                    sums[number][batch] = power_sums(np.array(ratios))
                    journal.record(number, batch, sums[number][batch])
                advance(1)
    for part in sums:
        world.sum_to_root(part)
    return sums
