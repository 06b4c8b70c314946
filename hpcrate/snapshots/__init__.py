"""Snapshot formats. Each has a ``Reader``: it describes itself, and reads a slice."""

from pathlib import Path

from hpcrate.errors import HpcrateError
from hpcrate.snapshots import gadget_hdf5
from hpcrate.snapshots.pieces import first_piece
from hpcrate.snapshots.reader import Reader


def open_reader(path: Path) -> Reader:
    """Tell the format from the content, and read the headers only."""
    path = first_piece(path)
    try:
        with path.open("rb") as file:
            empty = not file.read(1)
    except OSError as error:
        raise HpcrateError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    if empty:
        raise HpcrateError(f"{path} is empty; copy or write it again")
    if gadget_hdf5.recognises(path):
        return gadget_hdf5.GadgetHDF5.open(path)
    raise HpcrateError(
        f"{path} is not an HDF5 file; give a Gadget-family HDF5 snapshot, or a run file that "
        "ends in .toml"
    )
