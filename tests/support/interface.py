"""Describes the interface as a user meets it, so that a release's can be stored and compared."""

import contextlib
import dataclasses
import inspect
import io
import re

import hpcrate
from hpcrate.cli import main


def options_of(command):
    """Each option in the command's help, and the number of words that it takes."""
    with contextlib.redirect_stdout(io.StringIO()) as shown:
        assert main([command, "--help"]) == 0
    options = {}
    for entry in re.findall(r"(?m)^  (-\S.*?)(?:  |$)", shown.getvalue()):
        spellings = [spelling.split() for spelling in entry.split(", ")]
        options |= {spelling[0]: len(spellings[-1]) - 1 for spelling in spellings}
    return options


def signature_of(name):
    """A function's parameters, a result's fields, or an exception's base."""
    public = getattr(hpcrate, name)
    if inspect.isclass(public) and not dataclasses.is_dataclass(public):
        return public.__base__.__name__
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
        }
        for parameter in inspect.signature(public).parameters.values()
    ]


def leaves(content, path=()):
    """Each value of nested dictionaries, by its path of keys."""
    if not isinstance(content, dict):
        return {path: content}
    found = {}
    for key, value in content.items():
        found |= leaves(value, (*path, key))
    return found
