"""Opens a snapshot of any format. Each has a ``Reader``, which gives a header and reads a slice."""

from contextlib import suppress
from pathlib import Path

import h5py

from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.files.opening import explaining_read_errors, is_gzipped, open_bytes
from hpcrate.files.small_table import FITS_MAGIC, is_ecsv
from hpcrate.snapshots.formats import foreign, nemo, ramses, tipsy
from hpcrate.snapshots.formats.gadget.binary import HEAD_BYTES, GadgetBinary, framing_of
from hpcrate.snapshots.formats.gadget.hdf5 import GadgetHDF5
from hpcrate.snapshots.formats.pieces import files_by_stem, first_piece, lone_file, some_of
from hpcrate.snapshots.formats.tables.binary import NPY_MAGIC, FitsTable, NpyTable
from hpcrate.snapshots.formats.tables.columns import TypedTable
from hpcrate.snapshots.formats.tables.text import EcsvTable, TextTable
from hpcrate.snapshots.reader import Reader

_NEED_UNPACKING = (b"\x89HDF", NPY_MAGIC, FITS_MAGIC)

# How the files of SUBFIND, of SOAP and of our own results start.
_NO_SNAPSHOTS = ("fof_", "groups_", "subhalo_", "halo_properties", "cells.")


def open_reader(
    path: Path,
    columns: tuple[str, ...] | None = None,
    glance: bool = False,
    reporter: Reporter | None = None,
) -> Reader:
    """Recognize the format from the file's content, and read the headers.

    The rows of a text file are counted. With ``glance``, which is for a description alone, a large
    text file is not counted to its end.
    """
    with explaining_read_errors(path):
        reader: Reader | None
        if path.is_dir():
            foreign.refuse_foreign_folder(path)
            path = _snapshot_in(path, columns)
        if info := ramses.info_file(path):
            reader = ramses.Ramses.open(info)
        else:
            path = first_piece(path)
            head = _head_of(path)
            if (reader := _open_simulation(path, head)) is None:
                return _open_table(path, head, columns, glance, reporter or Reporter())
    if columns is not None:
        raise HpcrateError(
            f"--columns is for tables, but {path} is {reader.header.format}; drop it"
        )
    return reader


def _head_of(path: Path) -> bytes:
    with open_bytes(path) as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise HpcrateError(f"{path} is empty; copy or write it again")
    foreign.refuse_foreign_file(path, head)
    if head.startswith(_NEED_UNPACKING) and is_gzipped(path):
        raise HpcrateError(f"{path} cannot be read in slices while gzipped; unpack it with gunzip")
    return head


def _open_simulation(path: Path, head: bytes) -> Reader | None:
    if h5py.is_hdf5(path):
        return GadgetHDF5.open(path)
    if framing_of(head):
        return GadgetBinary.open(path)
    if order := nemo.byte_order(head):
        return nemo.Nemo.open(path, order)
    if tipsy.byte_order(head):
        return tipsy.Tipsy.open(path, head)
    return None


def _open_table(
    path: Path, head: bytes, columns: tuple[str, ...] | None, glance: bool, reporter: Reporter
) -> Reader:
    table: NpyTable | FitsTable | EcsvTable | TextTable
    if head.startswith(NPY_MAGIC):
        table = NpyTable.open(path, columns)
    elif head.startswith(FITS_MAGIC):
        table = FitsTable.open(path, columns)
    elif is_ecsv(head.decode("utf-8-sig", "replace")):
        table = EcsvTable.open(path, columns, glance, reporter)
    else:
        if columns is None:
            foreign.refuse_other_table(path, head)
        table = TextTable.open(path, columns, glance, reporter)
    if not table.columns.of("types"):
        return table
    if not table.header.counted:  # The dark matter may come last.
        return _open_table(path, head, columns, False, reporter)
    return TypedTable.of(table)


def _snapshot_in(folder: Path, columns: tuple[str, ...] | None) -> Path:
    """Return a file of the folder's snapshot, or the folder itself if there is no clear one."""

    def found_in(place: Path) -> list[Path]:
        files = files_by_stem(place).values()
        if named := [file for file in files if not file.name.startswith(_NO_SNAPSHOTS)]:
            return named
        with suppress(HpcrateError):
            if (lone := lone_file(place)) and open_reader(lone, columns, glance=True):
                return [lone]
        return []

    subfolders = [inner for inner in sorted(folder.iterdir()) if inner.is_dir()]
    if ramses.info_file(folder) or (not subfolders and not files_by_stem(folder)):
        return folder
    if own := found_in(folder):
        return own[0] if len(own) == 1 else folder
    holders = [inner for inner in subfolders if found_in(inner) or ramses.info_file(inner)]
    if len(holders) > 1:
        raise HpcrateError(
            f"the folder {folder} holds no snapshot itself; name the subfolder that you mean: "
            + some_of([inner.name for inner in holders])
        )
    return _snapshot_in(holders[0], columns) if holders else folder
