"""Snapshot formats. Each has a ``Reader``: it describes itself, and reads a slice."""

from pathlib import Path

from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.files.errors import explaining_read_errors
from hpcrate.snapshots import gadget_hdf5, gadget_records, npy, tipsy
from hpcrate.snapshots.gadget_binary import GadgetBinary
from hpcrate.snapshots.pieces import first_piece
from hpcrate.snapshots.reader import Reader
from hpcrate.snapshots.text import Text

_ARCHIVES = (b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def open_reader(
    path: Path,
    columns: tuple[str, ...] | None = None,
    glance: bool = False,
    reporter: Reporter | None = None,
) -> Reader:
    """Tell the format from the content, and read the headers. Text has its rows counted.

    ``glance`` is for a description alone: it does not count a large text file to its end.
    """
    with explaining_read_errors(path):
        path = first_piece(path)
        with path.open("rb") as file:
            head = file.read(512)
        if not head:
            raise HpcrateError(f"{path} is empty; copy or write it again")
        if head.startswith(_ARCHIVES):
            raise HpcrateError(
                f"{path} is an archive or a workbook; unpack it, or export it as CSV"
            )
        if head.startswith(npy.MAGIC):
            return npy.Npy.open(path, columns)
        reader: Reader
        if gadget_hdf5.recognises(path):
            reader = gadget_hdf5.GadgetHDF5.open(path)
        elif gadget_records.byte_order(head):
            reader = GadgetBinary.open(path)
        elif tipsy.byte_order(head):
            reader = tipsy.Tipsy.open(path, head)
        else:
            return Text.open(path, columns, glance, reporter or Reporter())
    if columns is not None:
        raise HpcrateError(
            f"--columns is for tables, but {path} is {reader.header.format}; drop it"
        )
    return reader
