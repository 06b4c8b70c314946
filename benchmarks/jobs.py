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
FORECAST = ("--sun", "8.2", "--nside", "256", "--channel", "b", "--wimp-mass", "100")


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
    environment = os.environ | ({"PYTHONPATH": str(build.absolute())} if build else {})
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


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


if __name__ == "__main__":
    main()
