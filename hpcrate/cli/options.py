"""Offers the fields of a settings model as command-line options."""

from argparse import ArgumentParser
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from hpcrate.base.fields import Settings, flag

_SHORT = {"output": ["-o"], "particles": ["-n"]}
_REPEATED = ("part",)
_ONLY_IN_PYTHON = ("parts",)


def add_output(parser: ArgumentParser, kind: str, default: Path | str) -> None:
    """Add -o. A default that is text only describes the path that the command will make up."""
    parser.add_argument("-o", "--output", type=Path, metavar=kind, help=f"default: {default}")
    parser.set_defaults(output=default if isinstance(default, Path) else None)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")


def add_options(parser: ArgumentParser, title: str, model: type[Settings]) -> None:
    add_fields(parser, title, model.model_fields)


def add_fields(parser: ArgumentParser, title: str, fields: Mapping[str, FieldInfo]) -> None:
    """Add options. One that is not given parses as None, which leaves a run file's in force."""
    group = parser.add_argument_group(title)
    for name, field in fields.items():
        extra: Any = field.json_schema_extra
        if extra is None or name in _ONLY_IN_PYTHON:
            continue
        flags = [*_SHORT.get(name, []), flag(name)]
        metavar, text = extra["metavar"], field.description
        if not metavar:
            group.add_argument(*flags, action="store_true", default=None, help=text)
        elif name in _REPEATED:
            group.add_argument(*flags, action="append", metavar=metavar[0], help=text)
        elif len(metavar) > 1:
            group.add_argument(*flags, nargs=len(metavar), metavar=tuple(metavar), help=text)
        else:
            if field.default is not None and not field.is_required():
                text = f"{text} (default: {field.default})"
            group.add_argument(*flags, metavar=metavar[0], help=text)
