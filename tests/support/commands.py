"""Runs the command as a user would."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hpcrate.cli import main


def mpirun(ranks):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpirun", path=search)
    if launcher is None:
        pytest.skip("there is no mpirun")
    return [launcher, "-n", str(ranks)]


def command_line(*words, ranks=1):
    launcher = mpirun(ranks) if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "hpcrate", *map(str, words)]


def launch(*words, ranks=1, **options):
    """In new processes. The time limit turns a hung rank into a failure."""
    return subprocess.run(
        command_line(*words, ranks=ranks), capture_output=True, text=True, timeout=300, **options
    )


def succeed(*words, ranks=1):
    if ranks == 1:
        assert main([str(word) for word in words]) == 0
    else:
        done = launch(*words, ranks=ranks)
        assert done.returncode == 0, done.stderr


def summary_of(*words, output, ranks=1):
    succeed("run", *words, "-o", output, "--overwrite", ranks=ranks)
    return json.loads((Path(output) / "summary.json").read_text())


def error_of(capsys, *words):
    """The one line with which the command fails."""
    capsys.readouterr()
    assert main([str(word) for word in words]) == 1
    (line,) = [x for x in capsys.readouterr().err.splitlines() if x.startswith("hpcrate: error:")]
    return line


def warnings_of(*words, output="out"):
    """Those of a run for its totals alone, as one text."""
    return " ".join(summary_of(*words, "--no-maps", "--no-check", output=output)["warnings"])
