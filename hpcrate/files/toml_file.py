"""Reads a run file or a model file."""

import tomllib
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import AUTO, Settings, usable_path
from hpcrate.files.opening import missing_file, open_text

_MOST_CHARACTERS = 1 << 20
_DEEPEST = 8
_NAMED_PATHS = ("part", "parts", "velocity_dependence")
_PATHS = (
    "snapshot",
    "output",
    "calibration",
    "spectrum",
    "instrument",
    "grid_like",
    "clumps",
    "background",
)


def read_toml(path: Path, model: type[Settings]) -> dict[str, Any]:
    """Return a file's values under the model's names, with paths relative to the file."""
    try:
        with open_text(path) as file:
            text = file.read(_MOST_CHARACTERS + 1)
        if len(text) > _MOST_CHARACTERS:
            raise HpcrateError("is over a megabyte, so no file of options; check the path")
        values = model.normalise(tomllib.loads(text))
        _check_plain(values)
    except FileNotFoundError:
        raise missing_file(path) from None
    except OSError as error:
        raise HpcrateError(f"cannot read {path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise HpcrateError(
            f'{path} is not valid TOML: {error}; write key = value, and quote text: "785 kpc"'
        ) from None
    except HpcrateError as error:
        raise HpcrateError(f"{path}: {error}") from None
    except (RecursionError, ValueError):  # the second is for an integer of thousands of digits
        raise HpcrateError(
            f"{path} has a value that is nested too deeply, or too long; write key = value"
        ) from None
    for name in _PATHS:
        if isinstance(values.get(name), str) and (name, values[name].lower()) != ("clumps", AUTO):
            values[name] = path.parent / usable_path(Path(values[name]))
    for name in _NAMED_PATHS:
        if name in values:
            values[name] = _beside(path.parent, values[name])
    return values


def _beside(folder: Path, value: Any, is_path: bool = False) -> Any:
    """Resolve the files in a value against a folder. They may be named: NAME=FILE, or a table."""
    if isinstance(value, dict):
        return {name: _beside(folder, x, is_path=True) for name, x in value.items()}
    if isinstance(value, list):
        return [_beside(folder, x) for x in value]
    if not isinstance(value, str):
        return value
    if is_path:
        return folder / usable_path(Path(value))
    if "=" in value:
        return _beside(folder, dict([value.split("=", 1)]))
    if "," in value:
        return _beside(folder, value.split(","))
    return _beside(folder, value, is_path=True) if "." in value or "/" in value else value


def _check_plain(value: object, depth: int = 0) -> None:
    """Refuse the deep dotted keys and huge hexadecimal numbers that the parser lets through."""
    if depth > _DEEPEST or (isinstance(value, int) and value.bit_length() > 4096):
        raise ValueError
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _check_plain(item, depth + 1)
