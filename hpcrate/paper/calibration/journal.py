"""The checkpoint of a campaign: its plan, and a line for each finished batch.

Every process appends to a file of its own, so a kill can tear only the line being written.
"""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.paper.calibration.plan import Experiment

FORMAT_VERSION = 1
_PLAN = "plan.json"


class Journal:
    def __init__(self, output: Path) -> None:
        self._folder = output / "progress"
        self._own = self._folder / f"batches-{uuid.uuid4().hex}.jsonl"

    def stored_plan(self) -> tuple[dict[str, Any], list[Experiment]] | None:
        """The settings and experiments of the campaign that was begun here, if one was."""
        path = self._folder / _PLAN
        if not path.exists():
            return None
        try:
            content = json.loads(path.read_bytes())
            newer = content["format_version"] > FORMAT_VERSION
            if not newer:
                return content["settings"], [Experiment(**e) for e in content["experiments"]]
        except (ValueError, KeyError, TypeError):
            raise HpcrateError(f"{path} is damaged; delete {self._folder} to start again") from None
        raise HpcrateError(f"{path} comes from a newer hpcrate; upgrade")

    def begin(self, settings: dict[str, Any], plan: list[Experiment]) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        content = {
            "format_version": FORMAT_VERSION,
            "settings": settings,
            "experiments": [asdict(experiment) for experiment in plan],
        }
        partial = self._folder / f"{_PLAN}.partial"
        partial.write_text(json.dumps(content))
        partial.replace(self._folder / _PLAN)

    def record(self, experiment: int, batch: int, sums: Floats) -> None:
        with self._own.open("a") as file:
            file.write(json.dumps([experiment, batch, sums.tolist()]) + "\n")

    def finished(self) -> Iterator[tuple[int, int, list[Any]]]:
        for path in self._folder.glob("batches-*.jsonl"):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError):  # a torn line
                    experiment, batch, sums = json.loads(line)
                    yield experiment, batch, sums
