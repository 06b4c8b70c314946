"""What the command says of itself, and how little it imports to do so."""

import re
import subprocess
import sys

import pytest
from support.commands import error_of, succeed
from support.pages import PROJECT

import hpcrate

EVERYDAY = ["run", "info", "sample", "gather", "extragalactic"]
OF_THE_PAPER = ["calibrate", "simulate", "shells", "reproduce"]


def sections_of_help(capsys, *words):
    """The first word of each entry, by the title of its section."""
    succeed(*words, "--help")
    sections = re.findall(r"(?m)^(\S.*):\n((?:  .*\n)+)", capsys.readouterr().out)
    return {title: re.findall(r"(?m)^  (\S+)", entries) for title, entries in sections}


def test_run_is_listed_first_and_the_papers_commands_apart(capsys):
    assert list(sections_of_help(capsys).values())[:2] == [EVERYDAY, OF_THE_PAPER]


def test_the_everyday_options_of_run_come_first(capsys):
    sections = sections_of_help(capsys, "run")
    titles = list(sections)
    assert titles[titles.index("options") + 1] == "everyday options"
    assert {"--distance", "--sun", "--channel", "-o"} <= set(sections["everyday options"])


@pytest.mark.parametrize(("words", "modules"), [([], []), (["info"], ["snapshots"])])
def test_help_imports_no_other_command(words, modules):
    code = f"import sys, hpcrate.cli; hpcrate.cli.main({[*words, '--help']}); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = done.stdout.splitlines()[-1].split()
    assert [
        x for x in ("run", "snapshots", "results", "paper") if f"hpcrate.cli.{x}" in loaded
    ] == modules
    assert words or not {"scipy", "astropy", "pydantic", "h5py"} & set(loaded)


@pytest.mark.parametrize("command", EVERYDAY + OF_THE_PAPER)
def test_every_command_has_help(capsys, command):
    assert "options" in sections_of_help(capsys, command)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["rnu"], "'run'"),
        (["halo.hdf5"], "see hpcrate --help"),
        (["--verbose", "run"], "COMMAND must come first"),
    ],
)
def test_a_first_word_that_is_no_command(capsys, words, expected):
    assert expected in error_of(capsys, *words)


def test_the_citation_has_the_version():
    assert f"\nversion: {hpcrate.__version__}\n" in (PROJECT / "CITATION.cff").read_text()
