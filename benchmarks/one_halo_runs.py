"""The runs of one_halo.py. They use only the public interface, so that any build can do them."""

import json
import os
import shutil
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import hpcrate


def _bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split()[1])


def _run_all(folder: Path) -> None:
    """Print each case's bytes and seconds, with whichever hpcrate is imported."""
    path, haloes = folder / "box.hdf5", json.loads((folder / "haloes.json").read_text())
    options = {"no_maps": True, "fit_halo": True}
    listed = options | {"clumps": folder / "groups.hdf5"}
    runs: dict[str, list[tuple[int, float]]] = {}
    cache = folder / "cache"
    os.environ["HPCRATE_CACHE"] = str(cache)
    warnings.simplefilter("ignore")

    def measure(case: str, work: Callable[[], list[hpcrate.Result]]) -> list[float]:
        if case.startswith("first"):
            shutil.rmtree(cache, ignore_errors=True)
        before, start = _bytes_read(), time.process_time()
        rates = [result.summary["completed"]["rate"]["total"] for result in work()]
        runs.setdefault(case, []).append((_bytes_read() - before, time.process_time() - start))
        return rates

    def by_center(center: list[float]) -> Callable[[], list[hpcrate.Result]]:
        return lambda: [hpcrate.analyze(path, center=center, **options)]

    def by_group(group: int) -> Callable[[], list[hpcrate.Result]]:
        return lambda: [hpcrate.analyze(path, group=group, **listed)]

    measure("untimed", by_group(haloes[-1][0]))
    scanned = measure("first, by centre", by_center(haloes[0][1]))
    assert measure("untimed", by_center(haloes[0][1])) == scanned, "the index changes the rate"
    for _, center in haloes[-9:]:
        measure("later, by centre", by_center(center))
    measure("first, by group", by_group(haloes[0][0]))
    for group, _ in haloes[-5:]:
        measure("later, by group", by_group(group))
    groups = [group for group, _ in haloes]
    if hasattr(hpcrate, "suite"):
        suite = partial(hpcrate.suite, path, group=groups, **listed)
        measure(f"suite of {len(groups)}", lambda: list(suite()))
    del runs["untimed"]
    print(json.dumps(runs))


if __name__ == "__main__":
    _run_all(Path(sys.argv[1]))
