"""A user's table against energy, such as a spectrum, in any of the styles of a text snapshot."""

import itertools
from pathlib import Path

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.dialect import Dialect, NoTableError, is_empty
from hpcrate.files.encoding import open_text
from hpcrate.files.errors import explaining_read_errors

_MOST_CHARACTERS = 1 << 24


def read_small_table(path: Path, columns: tuple[str, ...], optional: int = 0) -> Floats:
    """Rows of numbers that are not negative, sorted by the first, which is above 0.

    The last ``optional`` columns may be missing.
    """
    with explaining_read_errors(path), open_text(path) as file:
        lines = file.read(_MOST_CHARACTERS).replace("\0", "?").split("\n")
    mend = f"give at least two rows of: {', '.join(columns)}"
    try:
        dialect = Dialect.of(path, lines, least=2)
    except NoTableError:
        raise HpcrateError(f"{path} is no table; {mend}") from None
    if not len(columns) - optional <= dialect.width <= len(columns):
        raise HpcrateError(f"{path} has {dialect.width} columns; {mend}")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if not is_empty(line)]
    rows = []
    for number, line in itertools.dropwhile(
        lambda x: not dialect.starts_with_number(x[1]), numbered
    ):
        try:
            (row,) = dialect.parse(f"\n{line}", list(range(dialect.width)))
            if not (row[0] > 0 and np.all((row >= 0) & (row < np.inf))):
                raise ValueError
        except ValueError:
            raise HpcrateError(
                f"{path}, line {number} is {line.strip()[:80]!r}; {mend}, all positive"
            ) from None
        rows.append(row)
    table = np.array(sorted(rows, key=lambda row: row[0]))
    if len(rows) < 2 or not np.diff(table[:, 0]).all():
        raise HpcrateError(f"{path} has one row, or one energy twice; {mend}")
    return table
