"""The time of one run on more ranks than there are cores, with a free network and free disks.

    python benchmarks/critical_path.py 16 -- run snapshot.hdf5 --overwrite

Each rank is a process, which records its processor time between collectives. The critical path is
the sum, over those segments, of the slowest rank's time. Imports are counted apart.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import harness  # noqa: F401  (keeps the libraries on one core)
import numpy as np

from hpcrate.base.arrays import Floats
from jobs import environment_of

_NO_COLLECTIVES = ("Start", "Waitall", "Exit")


@dataclass(frozen=True)
class Timing:
    work: Floats  # seconds, by segment and rank
    imports: Floats
    names: list[str]  # of the call that ends each segment
    callers: list[list[str]]
    peaks: Floats  # each rank's memory, in bytes

    @property
    def path(self) -> float:
        return float(self.work.max(axis=1).sum())

    @property
    def collectives(self) -> int:
        return sum(name not in _NO_COLLECTIVES for name in self.names)

    def describe(self, rows: int, depth: int) -> str:
        slowest, mean = self.work.max(axis=1), self.work.mean(axis=1)
        lines = [
            f"{self.work.shape[1]} ranks: a path of {self.path:.3f} s, where the mean rank works "
            f"{mean.sum():.3f} s; imports add {self.imports.max(axis=1).sum():.2f} s",
            f"{self.collectives} collectives; peak memory {self.peaks[0] / 1e6:.0f} MB on rank 0, "
            f"{np.median(self.peaks) / 1e6:.0f} MB in the median",
            "Seconds  Mean rank  Calls  Segments that end in",
        ]
        sites = defaultdict(list)
        for segment, callers in enumerate(self.callers):
            sites[" < ".join(callers[:depth])].append(segment)
        for site, at in sorted(sites.items(), key=lambda x: -slowest[x[1]].sum())[:rows]:
            calls = sum(self.names[segment] not in _NO_COLLECTIVES for segment in at)
            lines.append(f"{slowest[at].sum():7.3f}  {mean[at].sum():9.3f}  {calls:5}  {site}")
        return "\n".join(lines)


def measure(
    ranks: int,
    words: Sequence[object],
    folder: Path = Path(),
    build: Path | None = None,
    tries: int = 1,
) -> Timing:
    """Run `hpcrate` with these words. Each rank's segment keeps its least time of all tries."""
    timings = [_measure_once(ranks, words, folder, build) for _ in range(tries)]
    alike = [x.work for x in timings if x.names == timings[-1].names]
    return replace(timings[-1], work=np.min(alike, axis=0))


def _measure_once(ranks: int, words: Sequence[object], folder: Path, build: Path | None) -> Timing:
    environment = environment_of(build)
    program = [sys.executable, Path(__file__).absolute().with_name("stand_in.py")]
    links, children = [], []
    with tempfile.TemporaryFile("w+") as log:
        try:
            for rank in range(ranks):
                ours, theirs = socket.socketpair()
                with theirs:
                    command = map(str, [*program, theirs.fileno(), rank, ranks, "hpcrate", *words])
                    options = {"cwd": folder, "env": environment, "pass_fds": [theirs.fileno()]}
                    children.append(subprocess.Popen([*command], stdout=log, stderr=log, **options))
                links.append(Connection(ours.detach()))
            return _serve(links)
        except (EOFError, ConnectionError):
            log.seek(0)
            sys.exit(f"A rank has failed:\n{log.read()[-3000:]}")
        finally:
            for child in children:
                child.kill()
                child.wait()


def _serve(links: list[Connection]) -> Timing:
    """Carry out the ranks' collectives. Only as many work at once as there are cores."""
    messages, seconds, names, callers = [link.recv() for link in links], [], [], []
    while messages[0][0] != "Exit":
        replies = _route(messages[0][1], [message[2] for message in messages])
        messages, working = [], deque[Connection]()
        for link, reply in zip(links, replies, strict=True):
            if len(working) == os.cpu_count():
                messages.append(working.popleft().recv())
            link.send(reply)
            working.append(link)
        messages += [link.recv() for link in working]
        assert len({message[:2] for message in messages}) == 1, "the ranks are out of step"
        seconds.append([message[3] for message in messages])
        names.append(messages[0][0])
        callers.append(messages[0][4])
    peaks = np.array([message[2] for message in messages])
    return Timing(*np.moveaxis(seconds, 2, 0), names, callers, peaks)


def _route(route: str, contents: list[Any]) -> list[Any]:
    """Return what each rank receives."""
    size = len(contents)
    if route == "all":
        return [contents] * size
    if route == "each":
        arrived: list[dict[int, Any]] = [{} for _ in contents]
        for sender, by_receiver in enumerate(contents):
            for receiver, content in by_receiver.items():
                arrived[receiver][sender] = content
        return arrived
    if route == "add to root":
        return [reduce(np.add, contents)] + [None] * (size - 1)
    return [reduce(getattr(np, route), contents)] * size


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("ranks", type=int)
    parser.add_argument("words", nargs="+", help="those after `hpcrate`")
    parser.add_argument("--build", type=Path, help="another checkout, with its kernels built")
    parser.add_argument("--tries", type=int, default=1)
    parser.add_argument("--rows", type=int, default=12, help="of the table of slow segments")
    parser.add_argument("--depth", type=int, default=3, help="callers that name a segment")
    options = parser.parse_args()
    timing = measure(options.ranks, options.words, build=options.build, tries=options.tries)
    print(timing.describe(options.rows, options.depth))


if __name__ == "__main__":
    main()
