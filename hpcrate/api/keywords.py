"""The command's options as Python's keywords: their values, their help, and messages about them."""

import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from hpcrate.api.units import as_option
from hpcrate.base.errors import HpcrateError, HpcrateWarning
from hpcrate.base.fields import Settings
from hpcrate.parallel.world import World
from hpcrate.recipe.options import STAGE_OPTIONS, RunSettings

Function = TypeVar("Function", bound=Callable[..., Any])

# These take a table, arrays or functions in place of a path.
OBJECT_OPTIONS = ("clumps", "spectrum", "part", "parts", "velocity_dependence")
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_WORDS = "auto|r200|gnfw|sheet|particle"  # the values that messages name without quotes
_OPTION = re.compile(
    rf"(?<![\w/-])(?:-o\b|--(?P<name>[a-z]+(?:-[a-z]+)*)\b"
    rf"(?: (?:(?P<triple>X Y Z|{_NUMBER} {_NUMBER} {_NUMBER})|(?P<word>{_WORDS})\b"
    rf'|(?P<literal>"[^"]*"|{_NUMBER}\b)))?)'
)


def as_options(options: dict[str, Any], context: Any = None) -> dict[str, Any]:
    """Return the keyword arguments as the parser of options takes them."""
    return {
        name: value if name in OBJECT_OPTIONS else as_option(value, name, context)
        for name, value in options.items()
    }


def own_options(stage: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options, unless one belongs to another stage."""
    for name in options:
        key = name.lower().replace("-", "_")
        if key in RunSettings.model_fields and key not in STAGE_OPTIONS[stage]:
            owners = [other for other, names in STAGE_OPTIONS.items() if key in names]
            raise HpcrateError(
                f"{name} is no option of {stage}; give it to {owners[-1] if owners else 'run'}"
            )
    return options


def require_agreement(world: World, *arguments: Any) -> None:
    """Refuse ranks that ask for different things, which would hang or get mixed answers."""
    own = repr([x.tolist() if isinstance(x, np.ndarray) else x for x in arguments])
    if world.from_root(lambda: own) != own:
        raise HpcrateError(
            f"rank {world.rank} was given other arguments than rank 0; pass the same ones on every "
            "rank, or comm=MPI.COMM_SELF for separate jobs"
        )


def issue_warnings(is_root: bool, messages: list[str], stacklevel: int = 4) -> None:
    """Warn on rank 0, at the line that called the public function through ``keyword_errors``."""
    if is_root:
        for message in messages:
            warnings.warn(in_python_words(message), HpcrateWarning, stacklevel=stacklevel)


@contextmanager
def keyword_errors() -> Iterator[None]:
    """Make the errors of a block or a function name keywords, and not flags."""
    try:
        yield
    except HpcrateError as error:
        raise HpcrateError(in_python_words(str(error))) from None


def in_python_words(message: str) -> str:
    """Turn ``--center auto`` into ``center="auto"``, and so on for every option of a run."""

    def as_keyword(found: re.Match[str]) -> str:
        name = (found["name"] or "output").replace("-", "_")
        if name not in RunSettings.model_fields:
            return found[0]
        if RunSettings.model_fields[name].annotation is bool:
            return f"{name}=True{found[0].removeprefix('--' + found['name'])}"
        if found["triple"]:
            return f"{name}=({found['triple'].replace(' ', ', ')})"
        if found["word"]:
            return f'{name}="{found["word"]}"'
        if found["literal"]:
            return f"{name}={found['literal']}"
        # After "with", a keyword such as output would pass for a plain word.
        is_unclear = "_" not in name and message.endswith("with ", 0, found.start())
        return f"the argument {name}" if is_unclear or not found["name"] else name

    return _OPTION.sub(as_keyword, message).replace("--mass-range", "mass_range")


def lists_options(*groups: type[Settings]) -> Callable[[Function], Function]:
    """Put the declared options in place of a docstring's line ``{options}``."""

    def fill(function: Function) -> Function:
        if function.__doc__:  # python -OO drops it
            text = "".join(map(_describe, groups))
            # Python 3.13 and later strip a docstring's indentation.
            function.__doc__ = re.sub(
                r"(?m)^( *)\{options\}\n", lambda x: textwrap.indent(text, x[1]), function.__doc__
            )
        return function

    return fill


def _describe(settings: type[Settings]) -> str:
    entries = []
    for name, field in settings.model_fields.items():
        extra: Any = field.json_schema_extra
        if name in ("output", "verbose") or extra is None:
            continue
        words = extra["metavar"]
        kind = "bool" if not words else words[0] if len(words) == 1 else f"({', '.join(words)})"
        default = "optional" if field.default is None else f"default {field.default!r}"
        text = in_python_words(field.description or "")
        lines = textwrap.fill(text, 88, initial_indent="    ", subsequent_indent="    ")
        entries.append(f"{name} : {kind}, {default}\n{lines}\n")
    return "".join(entries)
