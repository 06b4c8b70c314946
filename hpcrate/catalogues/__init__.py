"""Reads a catalogue of haloes and subhaloes, whose format is told by its content."""

import math
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.catalogues.finder_lists import (
    any_piece,
    list_pieces,
    read_ahf,
    read_hlist,
    read_rockstar,
)
from hpcrate.catalogues.hdf5_formats import SUBFIND, format_of, soap_format
from hpcrate.catalogues.hdf5_reader import read_hdf5, stated
from hpcrate.catalogues.own_table import HeldTable, read_own_table
from hpcrate.catalogues.shares import Share, earlier_uses, listed_hosts
from hpcrate.files.hdf5 import open_hdf5
from hpcrate.files.opening import explaining_read_errors, open_bytes, open_text
from hpcrate.parallel.world import World
from hpcrate.snapshots.formats.pieces import first_piece
from hpcrate.snapshots.source import Source

_SAME_TIME = 2e-3  # AHF rounds its redshift to three decimals
_SAME_BOX = 1e-2
_HEAD_BYTES = 1 << 15  # more than the comments of any finder's list
_LISTS = (
    (r"(?i)#\s*ID\s+(DescID|num_p)\s", read_rockstar),
    (r"(?i)#\s*scale(\(0\))?\s+id(\(1\))?\s+desc_scale", read_hlist),
    (r"#\s*ID\(1\)", read_ahf),
)

# The constants below name the catalogues that hpcrate does not read, each with a way forward.
_EXPORT = (
    "save the objects' x, y and z, and perhaps id, vmax and rmax, as a table in physical kpc and "
    "km/s, or use --clumps auto"
)
_TREE = ("a merger tree", "give the halo finder's catalogue of the snapshot's own time")
_VELOCIRAPTOR = (
    "a VELOCIraptor file other than its HDF5 properties",
    f"give the .properties file, written as HDF5, or {_EXPORT}",
)
_ROCKSTAR_TEXT = "give its out_*.list or halos_*.ascii"
_AHF_OTHER = ("one of AHF's other files", "give the .AHF_halos file")
# Something in an HDF5 file of merger trees, which may have a catalogue's columns too.
_OF_TREES = (
    *("TreeHalos", "TreeTable", "Tree0", "Forests", "DescendantID", "SubhaloDesc"),
    *("SubhaloProg", "MergerTree", "haloTrees", "tid"),
)
# Something in an HDF5 file, what the file then is, and what to do.
_BY_MEMBER = (
    (("Num_of_groups", "Total_num_of_groups"), *_VELOCIRAPTOR),
    (
        ("FOF",),
        "a list of FoF groups, as of EAGLE or OWLS",
        f"give an eagle_subfind_tab, or {_EXPORT}",
    ),
    (("star.position", "star.mass"), "FIRE's list of galaxies", "give its halo_*.hdf5"),
    (("halo_data", "galaxy_data"), "a CAESAR catalogue", _EXPORT),
    (
        ("Groups/Centres",),
        "a list of SWIFT's FoF groups",
        f"give SOAP's catalogue of it, or {_EXPORT}",
    ),
)
# The same by how a file starts.
_BY_START = (
    (
        rb"\xd0\xd0\xc0\xc0\xce\xda\xde\xfa|\xfa\xde\xda\xce\xc0\xc0\xd0\xd0",
        "a binary Rockstar catalogue",
        _ROCKSTAR_TEXT,
    ),
    (rb"(?s).{4}\xd2\x02\x96\x49", "a BGC2 catalogue of Rockstar", _ROCKSTAR_TEXT),
    (
        rb"(?is)#\s*scale\(0\).*\n(#tree \d|\s*\d+\s*\n)|#TreeRootID",
        "a merger tree of consistent-trees",
        "give the hlist_*.list of the snapshot's time",
    ),
    (rb"\s*\d+ \d+\s+\d+ \d+\s+ID\(1\)", *_VELOCIRAPTOR),
    (rb"#\s*r\(1\)\s+npart\(2\)", *_AHF_OTHER),
    (rb"#ASDF", "an ASDF file, as of CompaSO", _EXPORT),
    (rb"\s*index\s+(halo\s+)?(lev|ncell)\s", "a RAMSES list of clumps", _EXPORT),
)
# The same by its name, for formats that have no signature.
_BY_NAME = (
    (r"halos_.+\.bin", "a binary Rockstar catalogue", _ROCKSTAR_TEXT),
    (
        r"(fof_)?(subhalo|group|fof|sub)_(tab|ids)_\d+(\.\d+)?|sub_\d+\.\d+",
        "a binary SUBFIND catalogue",
        f"have it written as HDF5, or {_EXPORT}",
    ),
    (r".+\.(properties|catalog_groups|catalog_particles)(\.\d+)?", *_VELOCIRAPTOR),
    (r".+[._](AHF_)?mtree(_idx)?|trees_\d+\.\d+", *_TREE),
    (r".+\.AHF_(particles|profiles|substructure)", *_AHF_OTHER),
    (r"tree_bricks\d+", "an AdaptaHOP catalogue", _EXPORT),
)


def read_catalogue(
    world: World, path: Path | HeldTable, source: Source, glance: bool = False
) -> Catalogue:
    """Read this rank's share of a catalogue, and check that it is of that snapshot. Collective.

    With ``glance``, a lone process reads only the start of a large catalogue.
    """
    share = Share(world, glance)
    if isinstance(path, HeldTable):
        catalogue = read_own_table(share, path, source)
    else:
        with explaining_read_errors(path):
            first = world.from_root(lambda: first_piece(any_piece(path)))
            read = _read_hdf5 if h5py.is_hdf5(first) else _read_table
            catalogue = read(share, first, source)
    _check(catalogue, source)
    if catalogue.parents is None:
        return catalogue
    return replace(catalogue, parents=listed_hosts(world, catalogue.ids, catalogue.parents))


def _read_hdf5(share: Share, path: Path, source: Source) -> Catalogue:
    with open_hdf5(path) as file:
        form = soap_format(file, source.types)
        if form is None and any(name in file for name in _OF_TREES):
            raise _not_read(path, *_TREE)
        if (form := form or format_of(file)) is None:
            _require_subfind(path, file)
    return read_hdf5(form or SUBFIND, share, path, source)


def _require_subfind(path: Path, file: h5py.File) -> None:
    for names, what, mend in _BY_MEMBER:
        if any(name in file for name in names):
            raise _not_read(path, what, mend)
    # In a fof_tab, made without SUBFIND, a group's position is its centre of mass.
    subhaloes = stated(file, *SUBFIND.total)
    has_groups = stated(file, "Header/Ngroups_Total") or "Group/GroupPos" in file
    if has_groups and not subhaloes and SUBFIND.positions[0] not in file:
        raise HpcrateError(
            f"{path} lists FoF groups, but no subhaloes, and so no peaks of the density; give a "
            "fof_subhalo_tab, or --clumps auto, with which --group N is the Nth halo by M200"
        )
    if subhaloes is None:
        raise HpcrateError(
            f"{path} is no SUBFIND catalogue with subhaloes, and none of SOAP, HBT+, "
            f"VELOCIraptor or FIRE; give one of those, or {_EXPORT}"
        )


def _read_table(share: Share, path: Path, source: Source) -> Catalogue:
    with open_bytes(path) as file:
        head = file.read(_HEAD_BYTES)
    for signature, what, mend in _BY_START:
        if re.match(signature, head):
            raise _not_read(path, what, mend)
    for name, what, mend in _BY_NAME:
        if re.fullmatch(name, path.name):
            raise _not_read(path, what, mend)
    files = share.world.from_root(lambda: list_pieces(path, has_titles=head.startswith(b"#")))
    with open_text(files[0]) as text:
        titles = text.read(256)
    for pattern, read in _LISTS:
        if re.match(pattern, titles):
            return read(share, files, source)
    if len(files) > 1:
        raise HpcrateError(f"{files[0]} lacks its line of titles; copy or write it again")
    if len(head) < _HEAD_BYTES and not head.strip():
        raise HpcrateError(f"{path} is empty; give another catalogue, or --clumps auto")
    return read_own_table(share, path, source)


def _not_read(path: Path, what: str, mend: str) -> HpcrateError:
    return HpcrateError(f"{path} is {what}, which hpcrate does not read; {mend}")


def _check(catalogue: Catalogue, source: Source) -> None:
    path = catalogue.name
    if not catalogue.count() and catalogue.part_read == 1:
        if (omitted := catalogue.omitted) and catalogue.first(omitted.ids) is not None:
            raise HpcrateError(
                f"{path}: each of its objects {omitted.reason}; give another catalogue, or "
                "--clumps auto"
            )
        raise HpcrateError(f"{path} lists no objects; give another catalogue, or --clumps auto")
    if not np.all(np.abs(catalogue.positions) < 1e100):
        raise HpcrateError(f"{path} has a position that is no number; mend or remove its row")
    uses = 1 + earlier_uses(catalogue.world, catalogue.ids)
    if (most := catalogue.world.max(uses.max(initial=0))) > 1:
        repeated = catalogue.first(catalogue.ids[uses == most])
        raise HpcrateError(
            f"{path} lists the ID {repeated} {most:,} times; remove the "
            "repeated rows, or give each object an ID of its own"
        )
    mend = "give the snapshot's own catalogue, or --clumps auto"
    a, snapshot_a = catalogue.scale_factor, source.header.scale_factor.value
    if a and source.header.is_cosmological and not math.isclose(a, snapshot_a, rel_tol=_SAME_TIME):
        raise HpcrateError(
            f"{path} is of another time, a = {a:.4g}, than the snapshot, "
            f"a = {snapshot_a:.4g}; {mend}"
        )
    box, period = catalogue.box, source.period
    if box and period is not None and not math.isclose(box, period.max(), rel_tol=_SAME_BOX):
        raise HpcrateError(
            f"{path} is of another box, of side {box:.6g}, than the snapshot's {period.max():.6g}; "
            f"{mend}"
        )
