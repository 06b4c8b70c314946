"""What the readers of raw binary files share."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import chunks
from hpcrate.files.errors import damaged


def read_records(path: Path, offset: int, dtype: np.dtype, rows: slice) -> Iterator[NDArray[Any]]:
    """Chunks of the records that start at byte ``offset``."""
    with path.open("rb") as file:
        file.seek(offset + rows.start * dtype.itemsize)
        for part in chunks(rows.stop - rows.start):
            records = np.fromfile(file, dtype, part.stop - part.start)
            if len(records) < part.stop - part.start:
                raise damaged(path, "became shorter while it was read")
            yield records
