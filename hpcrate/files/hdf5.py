"""Opens HDF5 files without locks, which fail on Lustre and NFS."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import damaged


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file to read. Any failure while it is open is reported as damage to the file."""
    try:
        with _open_unlocked(path) as file:
            yield file
    except HpcrateError:
        raise
    except Exception as error:  # h5py has no one class for a damaged file
        cause = "cannot be read, and may be damaged"
        if sizes := re.search(r"eof = (\d+).*stored_eof = (\d+)", str(error)):
            cause = f"is truncated: it has {int(sizes[1]):,} of its {int(sizes[2]):,} bytes"
        raise damaged(path, cause) from None


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "w", locking=False) as file:
            yield file
    except RuntimeError as error:  # which is how h5py reports a full disk on closing
        number = re.search(r"errno = (\d+)", str(error))
        raise OSError(int(number[1]) if number else None, str(error)) from None


def numbers_of(group: h5py.h5g.GroupID, name: str) -> list[Any]:
    """Return an attribute's values, or none if it is absent. This is faster than ``attrs``."""
    if not h5py.h5a.exists(group, name.encode()):
        return []
    attribute = h5py.h5a.open(group, name.encode())
    if attribute.get_type().get_class() not in (h5py.h5t.INTEGER, h5py.h5t.FLOAT):
        return np.ravel(h5py.Group(group).attrs[name]).tolist()
    values = np.empty(attribute.shape or attribute.get_space().get_simple_extent_npoints())
    attribute.read(values, h5py.h5t.NATIVE_DOUBLE)
    return values.ravel().tolist()


def load_filters(dataset: h5py.Dataset) -> None:
    """Make the dataset's compression readable. Most files need none of the plugins."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(place) for place in range(properties.get_nfilters())]
    if dataset.is_virtual or not all(h5py.h5z.filter_avail(own[0]) for own in filters):
        import hdf5plugin  # noqa: F401  (importing it registers the filters)
    for number, _, _, name in filters:
        if not h5py.h5z.filter_avail(number):
            raise HpcrateError(
                f"{dataset.file.filename} is compressed with HDF5 filter {number} "
                f"({name.decode(errors='replace') or 'unnamed'}), which hdf5plugin lacks; name the "
                "filter's folder in HDF5_PLUGIN_PATH, or unpack the file with h5repack -f NONE"
            )


def _open_unlocked(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        held = [Path(own.name.decode()) for own in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)]
        if not any(name.exists() and name.samefile(path) for name in held):
            raise
    return h5py.File(path, "r")  # HDF5 refuses to mix the caller's locks with none
