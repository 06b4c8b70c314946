"""Shares a plan's batches over the ranks, keeps a checkpoint, and publishes what they measure.

A realization has its own random stream and a batch its own row of sums, so the result does not
depend on the number of ranks, or on how often the campaign was stopped.
"""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.estimators.corrections import corrections_file
from hpcrate.files.folder import result_folder
from hpcrate.files.ownership import check_replaceable, is_plain_file
from hpcrate.files.text import read_json
from hpcrate.paper.calibration.plan import CalibrateSettings, Experiment, make_plan
from hpcrate.paper.calibration.report import CALIBRATION, planned_files, write_report
from hpcrate.paper.calibration.tables import POWERS, Tables, make_tables, power_sums
from hpcrate.paper.calibration.trial import run_trial
from hpcrate.parallel.world import World

JOURNAL_VERSION = 1
_LOG_NAME = re.compile(r"batches-[0-9a-f]{32}\.jsonl")  # the UUID in it is a log's stamp

_BATCHES_BETWEEN_VOTES = 100  # which is how soon the others learn that a rank has failed


class Journal:
    """The checkpoint of a campaign: its plan, and a line for each finished batch.

    Every process appends to a file of its own, so a kill can tear only the line being written.
    The folder may hold a user's files too, which are left alone.
    """

    def __init__(self, output: Path) -> None:
        self._folder = output / "progress"
        self._plan = self._folder / "plan.json"
        self._own = self._folder / f"batches-{uuid.uuid4().hex}.jsonl"

    def stored_plan(self) -> tuple[dict[str, Any], list[Experiment]] | None:
        """Return the settings and the experiments of the campaign that was begun here, if any."""
        if os.path.lexists(self._folder) and not self._folder.is_dir():
            raise HpcrateError(f"{self._folder} is no folder; move it, or choose another with -o")
        check_replaceable(self._plan, _is_plan, (), "another folder")
        if not self._plan.exists():
            return None
        content = read_json(self._plan)
        try:
            if content["format_version"] <= JOURNAL_VERSION:
                experiments = [Experiment(**fields) for fields in content["experiments"]]
                return content["settings"], experiments
        except TypeError:
            raise HpcrateError(f"{self._plan} is damaged; delete it to start again") from None
        raise HpcrateError(f"{self._plan} comes from a newer hpcrate; upgrade")

    def begin(self, settings: dict[str, Any], plan: list[Experiment], staging: Path) -> None:
        self._plan.unlink(missing_ok=True)  # first, lest it resume with some of its batches
        for log in self._logs():
            log.unlink()
        self._folder.mkdir(exist_ok=True)
        content = {
            "format_version": JOURNAL_VERSION,
            "settings": settings,
            "experiments": [asdict(experiment) for experiment in plan],
        }
        staged = staging / self._plan.name
        staged.write_text(json.dumps(content))
        staged.replace(self._plan)

    def record(self, experiment: int, batch: int, sums: Floats) -> None:
        with self._own.open("a") as file:
            file.write(json.dumps([experiment, batch, sums.tolist()]) + "\n")

    def finished(self) -> Iterator[tuple[int, int, list[Any]]]:
        for path in self._logs():
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a torn line
                    experiment, batch, sums = json.loads(line)
                    yield experiment, batch, sums

    def _logs(self) -> list[Path]:
        named = [path for path in self._folder.glob("*.jsonl") if _LOG_NAME.fullmatch(path.name)]
        return [path for path in named if is_plain_file(path)]


def _is_plan(path: Path) -> bool:
    return {"format_version", "settings", "experiments"} <= read_json(path).keys()


def calibrate(
    world: World, settings: CalibrateSettings, output: Path, overwrite: bool, reporter: Reporter
) -> Tables:
    """Run or resume the campaigns, and return their tables on every rank."""
    plan, journal = world.from_root(lambda: make_plan(settings)), Journal(output)
    given = _as_stored(settings)

    def claim() -> list[Experiment]:
        stored = journal.stored_plan()
        if stored and stored[0] == given:
            return stored[1]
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
    """Raise unless the campaign may go there. Return whether it may replace earlier tables."""
    stored = Journal(output).stored_plan()
    resumes = stored is not None and stored[0] == _as_stored(settings)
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
    """Return ``sums[batch, power, variant, k]`` for each experiment. Only rank 0's are whole."""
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
