"""How the four usual jobs scale with the ranks, by their critical paths, and a projection.

Name some of the parts to run only those. All take about 40 minutes on two cores.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import clustered
from critical_path import Timing, measure

from jobs import PLAIN, environment_of, for_build, seconds_of

_GALAXY = ("--fit-halo", "--clumps", "auto")
JOBS = {
    "A box of 7e6, as simulated": ("box", (PLAIN,)),
    "Every halo of that box": ("box", ("--clumps", "auto")),
    "A galaxy of 4e6, with clumps": ("galaxy", (*_GALAXY, "--distance", 780)),
    "The same from eight Suns": (
        "galaxy",
        (*_GALAXY, "--sun", 8.2, "--sun-positions", 8, "--nside", 256),
    ),
}
COUNTS = {"box": (27 * clustered.COUNT, 125 * clustered.COUNT), "galaxy": (4_000_000, 24_000_000)}
USUAL, LARGE = 0, 1
PROJECTED_RANKS, PROJECTED_COUNT = 1000, 1e10

# One rank of a thousand, whose collectives are answered at once.
_CUTS = """
import pickle, time, numpy as np
from hpcrate.parallel.decomposition import Domains, Work
from hpcrate.parallel.world import World
rng = np.random.default_rng(0)
own, samples = rng.normal(size=(10**6, 3)), map(pickle.dumps, rng.normal(size=(1000, 1024, 3)))
world, samples = World(), list(samples)
world.rank, world.size = 617, 1000
world.sum = lambda values: values * 1000
world.allgather = lambda item: [pickle.loads(sample) for sample in samples]
world.concatenate = lambda rows: np.concatenate(world.allgather(rows))
seconds = []
for _ in range(3):
    start = time.thread_time()
    Domains.balance(world, Work.of_particles(world, own))
    seconds.append(time.thread_time() - start)
print(min(seconds))
"""


@dataclass(frozen=True)
class Bench:
    folder: Path
    against: Path | None
    tries: int

    def words(self, job: str, size: int) -> list[object]:
        kind, options = JOBS[job]
        count = COUNTS[kind][size]
        path = self.folder / f"{kind}{count}.hdf5"
        if not path.exists() and kind == "box":
            clustered.write_tiled_box(path, round((count / clustered.COUNT) ** (1 / 3)), True)
        elif not path.exists():
            seconds_of(["sample", "galaxy", "-n", count, "-o", path], self.folder)
        return ["run", path, *options]

    def timing(
        self, job: str, ranks: int, *more: str, size: int = USUAL, build: Path | None = None
    ) -> Timing:
        words = for_build([*self.words(job, size), *more, "-o", "out", "--overwrite"], build)
        timing = measure(ranks, words, self.folder, build, self.tries)
        shutil.rmtree(self.folder / "out")
        return timing

    def cuts(self, build: Path | None = None) -> float:
        command = [sys.executable, "-c", _CUTS]
        return float(subprocess.check_output(command, cwd=self.folder, env=environment_of(build)))


def gains(bench: Bench) -> None:
    print("| Job | Build | 1 rank | 16 ranks | Gain | Collectives |\n|---|---|---|---|---|---|")
    for job in JOBS:
        for build in dict.fromkeys([None, bench.against]):
            one, many = (bench.timing(job, ranks, build=build) for ranks in (1, 16))
            print(
                f"| {job} | {build or 'this'} | {one.path:.2f} s | {many.path:.2f} s | "
                f"{one.path / many.path:.1f} | {many.collectives} |",
                flush=True,
            )


def cuts(bench: Bench) -> None:
    for build in dict.fromkeys([None, bench.against]):
        print(f"The cuts for 1000 ranks, {build or 'this build'}: {bench.cuts(build):.3f} s a rank")


def real_mpi(bench: Bench) -> None:
    """Compare the critical path on two ranks, with its imports, and the time under mpirun."""
    print("| Job | Critical path and imports | mpirun -n 2 | Ratio |\n|---|---|---|---|")
    for job in JOBS:
        timing = bench.timing(job, 2)
        foreseen = float((timing.work + timing.imports).max(axis=1).sum())
        words = [*bench.words(job, USUAL), "-o", "real"]
        real = min(seconds_of(words, bench.folder, 2) for _ in range(bench.tries))
        print(f"| {job} | {foreseen:.2f} s | {real:.2f} s | {real / foreseen:.2f} |", flush=True)


def projection(bench: Bench) -> None:
    """Split each path into what grows with a rank's particles and what does not, by two sizes.

    The first is taken from 16 ranks, and the second from 64. So large a run writes no cells.
    """
    print("| Job | ns a particle, alone | On 16 | Fixed on 16 | On 64 | Projected | Efficiency |")
    print("|---|---|---|---|---|---|---|")
    for job, (kind, _) in JOBS.items():
        usual, large = COUNTS[kind]
        paths = {
            (ranks, size): bench.timing(job, ranks, "--no-cells", size=size).path
            for ranks, size in [*product((1, 16), (USUAL, LARGE)), (64, USUAL)]
        }
        alone, shared = (n * (paths[n, LARGE] - paths[n, USUAL]) / (large - usual) for n in (1, 16))
        on_16, on_64 = (paths[n, USUAL] - shared * usual / n for n in (16, 64))
        share = PROJECTED_COUNT / PROJECTED_RANKS
        projected = shared * share + on_64 + bench.cuts()
        print(
            f"| {job} | {1e9 * alone:.0f} | {1e9 * shared:.0f} | {on_16:.2f} s | {on_64:.2f} s | "
            f"{projected:.1f} s | {alone * share / projected:.0%} |",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (gains, cuts, real_mpi, projection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--against", type=Path, help="another checkout, with its kernels built")
    parser.add_argument("--tries", type=int, default=3, help="of which each segment keeps its best")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(Path(name), options.against, options.tries)
        for part in options.parts or parts:
            parts[part](bench)


if __name__ == "__main__":
    main()
