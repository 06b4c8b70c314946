"""Reads a run file or a model file."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import Settings
from hpcrate.files.errors import missing_file

_PATHS = ("snapshot", "output", "calibration", "spectrum", "instrument")


def read_toml(path: Path, model: type[Settings]) -> dict[str, Any]:
    """Its values under the model's names, with paths counted from the file."""
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        values = model.normalise(tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig")))
    except FileNotFoundError:
        raise missing_file(path) from None
    except OSError as error:
        raise HpcrateError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise HpcrateError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise HpcrateError(
            f'{path} is not valid TOML: {error}; write key = value, and quote text: "785 kpc"'
        ) from None
    except HpcrateError as error:
        raise HpcrateError(f"{path}: {error}") from None
    for name in _PATHS:
        if isinstance(values.get(name), str):
            values[name] = path.parent / Path(values[name]).expanduser()
    return values
