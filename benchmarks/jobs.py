"""Times the jobs that users run most, on 1 and 2 ranks, and beside another build of hpcrate."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import clustered
import numpy as np

PLAIN = "--as-simulated"
SUN = ("--fit-halo", "--sun", "8.2", "--nside", "256")
SUNS = (*SUN, "--clumps", "auto", "--sun-positions", "8")
FORECAST = ("--sun", "8.2", "--nside", "256", "--channel", "b", "--wimp-mass", "100")

# Haloes of 5000 particles: the first, the same again, and others of other concentrations.
_IN_PYTHON = """
import time, warnings, numpy as np, hpcrate
warnings.simplefilter("ignore")
def seconds(name):
    snapshot, start = hpcrate.read_snapshot(f"nfw{name}.hdf5"), time.perf_counter()
    hpcrate.analyze(snapshot, fit_halo=True, distance=780)
    return time.perf_counter() - start
print(seconds(5), min(seconds(5) for _ in range(5)), np.median([*map(seconds, range(6, 15))]))
"""


def environment_of(build: Path | None) -> dict[str, str]:
    return os.environ | ({"PYTHONPATH": str(build.absolute())} if build else {})


def for_build(words: list[object], build: Path | None) -> list[object]:
    if build and not (build / "CITATION.cff").exists():  # Before 0.2.0, these were the defaults.
        return [word for word in words if word not in (PLAIN, "--cells")]
    return words


def seconds_of(
    words: list[object], folder: Path, ranks: int = 1, build: Path | None = None
) -> float:
    words = for_build(words, build)
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "hpcrate", *map(str, words), "--overwrite"]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment_of(build), check=True, capture_output=True)
    return time.perf_counter() - start


def time_small_analyses(folder: Path, builds: list[Path | None], rounds: int) -> None:
    for number in range(5, 15):
        shape = ["--concentration", number, "--radius", 200 / number, "--seed", number]
        seconds_of(["sample", "nfw", "-n", 5000, *shape, "-o", f"nfw{number}.hdf5"], folder)

    def seconds(build: Path | None) -> list[float]:
        command = [sys.executable, "-c", _IN_PYTHON]
        output = subprocess.check_output(command, cwd=folder, env=environment_of(build))
        return [*map(float, output.split())]

    print("\n| `analyze` of 5000, with a fit | First call | Again | Other haloes |")
    best = np.min([[*map(seconds, builds)] for _ in range(rounds)], axis=0)
    for build, row in zip(builds, best, strict=True):
        print(f"| {build or 'This build'} |", *(f"{1e3 * x:.0f} ms |" for x in row))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs with these in their titles")
    parser.add_argument("--against", type=Path, help="another checkout, with its kernels built")
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    contenders = [(1, None), (2, None)] + [(1, options.against)] * bool(options.against)
    print(
        "| Job | 1 rank | 2 ranks | Gain |", "The other build | Over this |" * bool(options.against)
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clustered.write_tiled_box(folder / "box.hdf5", 4)
        for count in (5000, 4_000_000):
            seconds_of(["sample", "galaxy", "-n", count, "-o", f"{count}.hdf5"], folder)
        jobs = {
            "A periodic box of 1.7e7, totals": ("box.hdf5", "--no-maps", PLAIN),
            "That box, with maps and cells": ("box.hdf5", "--cells", PLAIN),
            "A halo of 4e6 from the Sun": ("4000000.hdf5", *SUN),
            "The same with clumps, from eight Suns": ("4000000.hdf5", *SUNS),
            "An all-sky forecast": ("5000.hdf5", *FORECAST, "--exposure", "10", PLAIN),
        }
        for title, words in jobs.items():
            if not all(word in title for word in options.words):
                continue
            rounds = [
                [
                    seconds_of(["run", *words, "-o", f"out{number}"], folder, *contender)
                    for number, contender in enumerate(contenders)
                ]
                for _ in range(options.rounds)
            ]
            one, two, *others = np.min(rounds, axis=0)
            compared = "".join(f" {other:.1f} s | {other / one:.2f} |" for other in others)
            print(
                f"| {title} | {one:.1f} s | {two:.1f} s | {one / two:.2f} |{compared}", flush=True
            )
        if all(word in "analyze" for word in options.words):
            time_small_analyses(folder, [*dict.fromkeys([None, options.against])], options.rounds)


if __name__ == "__main__":
    main()
