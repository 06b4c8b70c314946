"""Runs the command as a user would."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

from hpcrate.cli import main
from support import drawing
from support.ranks import TIME_LIMIT, mpirun, on_ranks

# The console loads NumPy, so it is changed only after the command has set itself up.
_LOGGING_AT_ONCE = """
from hpcrate import cli

def dispatch(*arguments, proceed=cli._dispatch):
    from hpcrate.cli import console
    console._QUIET_SECONDS = 0
    proceed(*arguments)

cli._dispatch = dispatch
raise SystemExit(cli.main())
"""


def command_line(*words, ranks=1, logs_at_once=False):
    """``logs_at_once`` spares a test that waits for a stage's line the log's quiet start."""
    launcher = mpirun(ranks) if ranks > 1 else []
    program = ("-c", _LOGGING_AT_ONCE) if logs_at_once else ("-m", "hpcrate")
    return [*launcher, sys.executable, *program, *map(str, words)]


def launch(*words, ranks=1, **options):
    """In new processes. The time limit turns a hung rank into a failure."""
    return subprocess.run(
        command_line(*words, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=TIME_LIMIT,
        **options,
    )


def succeed(*words, ranks=1):
    """In this process, or on ranks that are already running."""
    words = [str(word) for word in words]
    if ranks == 1:
        assert main(words) == 0
    else:
        replies = on_ranks(ranks, _main_on_a_rank, words, drawing.is_skipped())
        assert [reply.value for reply in replies] == [0] * ranks, replies[0].stderr


def _main_on_a_rank(words, skips_drawing):
    with drawing.skipped() if skips_drawing else contextlib.nullcontext():
        return main(words)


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
