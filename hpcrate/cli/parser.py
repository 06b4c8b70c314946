"""Builds the command line from the subcommands."""

import argparse
import contextlib
import io
import re
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, NoReturn

from hpcrate import __version__
from hpcrate.base.errors import HpcrateError, unknown_name
from hpcrate.parallel.launch import available_mpi
from hpcrate.parallel.world import World

# Each command's module and purpose, so that --help need import none. A module has the functions
# configure and execute or, if it holds several commands, configure_NAME and execute_NAME.
_COMMANDS = {
    "commands": {
        "run": ("run", "give a snapshot's rate, boost, J-factor, flux and maps"),
        "info": ("snapshots", "say what a snapshot holds, and how it will be read"),
        "sample": ("snapshots", "write a snapshot whose rate is known"),
        "gather": ("results", "gather many results into one table and figure"),
        "extragalactic": ("results", "sum the signal of all the universe's haloes"),
    },
    "the work of Sanderson & Bertschinger (2010)": {
        "calibrate": ("paper", "measure the estimators' bias and error by Monte Carlo"),
        "simulate": ("paper", "follow a satellite through a static host galaxy"),
        "shells": ("paper", "find a snapshot's tidal shells, and fit their caustics"),
        "reproduce": ("paper", "remake the paper's tables and figures"),
    },
}

Command = tuple[Callable[[World, dict[str, Any]], None], dict[str, Any]]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # No abbreviations: a later option could make one ambiguous, and break a job script.
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # also -1e3 and -2kpc

    def error(self, message: str) -> NoReturn:
        raise HpcrateError(f"{message}; see {self.prog} --help")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        from hpcrate.kernels.simd import simd_path

        print(f"hpcrate {__version__}\nMPI: {available_mpi() or 'none; one process only'}")
        print(f"SIMD: {simd_path()}")
        parser.exit()


def _spread_auto(words: list[str]) -> list[str]:
    """Pad "--center auto" to the three words that argparse expects of that option."""
    spread: list[str] = []
    for word in words:
        if word.lower() == "--center=auto":
            spread.append("--center")
            word = "auto"
        spread += (
            [word, "", ""] if spread[-1:] == ["--center"] and word.lower() == "auto" else [word]
        )
    return spread


def parse_command(words: list[str], quiet: bool) -> Command | None:
    """Return the subcommand's function and its options, or None once help has been shown."""
    try:
        with contextlib.redirect_stdout(io.StringIO() if quiet else sys.stdout):
            name, home = words[0], _module_of(words[0])
            module, suffix = import_module(f"hpcrate.cli.{home}"), f"_{name}" * (name != home)
            execute = getattr(module, f"execute{suffix}")
            parser = _Parser(prog=f"hpcrate {name}", description=execute.__doc__)
            getattr(module, f"configure{suffix}")(parser)
            namespace, extra = parser.parse_known_args(_spread_auto(words[1:]))
    except SystemExit:
        return None
    if extra and extra[0].startswith("-"):
        known, pointer = parser._option_string_actions, f"see hpcrate {name} --help"
        raise unknown_name("option", extra[0].partition("=")[0], known, pointer)
    if extra:
        parser.error(f'unexpected {extra[0]!r} (a value with a unit needs quotes: "2 Mpc")')
    return execute, vars(namespace)


def _module_of(word: str) -> str:
    """Return the module of the command that this word names. --help and --version exit here."""
    modules = {name: x for commands in _COMMANDS.values() for name, (x, _) in commands.items()}
    if word in modules:
        return modules[word]
    if not word.startswith("-"):
        raise unknown_name("command", word, modules, "see hpcrate --help")
    listing = [
        f"{title}:" + "".join(f"\n  {name:<15}{text}" for name, (_, text) in commands.items())
        for title, commands in _COMMANDS.items()
    ]
    parser = _Parser(
        prog="hpcrate",
        usage="hpcrate COMMAND [options]",
        description="\n\n".join(
            ["Dark matter annihilation signals from N-body snapshots.", *listing]
        ),
        epilog="hpcrate COMMAND --help lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the version, MPI library and SIMD path"
    )
    parser.parse_known_args([word])
    parser.error(f"a COMMAND must come first, before {word}")
