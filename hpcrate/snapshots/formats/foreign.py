"""Names the formats that hpcrate knows but does not read, so that none is taken for a table."""

import re
from pathlib import Path

from hpcrate.base.errors import HpcrateError

# The start of a file, its format, and a library that reads it.
_SIGNATURES = (
    (rb"#ASDF", "ASDF", "asdf, or abacusutils for Abacus"),
    (rb"HACC01[LB]", "GenericIO", "pygio"),
    (rb"PAR1", "Parquet", "astropy or pandas"),
    (rb"ARROW1", "Arrow", "pyarrow or pandas"),
    (rb"CDF[\x01\x02\x05]", "NetCDF", "netCDF4"),
    (rb"# ?SDF", "SDF", "yt"),
    (rb"# vtk DataFile", "VTK", "pyvista"),
    (rb"(?s)<\?xml.{0,400}<VOTABLE", "VOTable", "astropy"),
    (rb"(?s)<\?xml.{0,400}<simulation|\x00\x10\x34\xa5", "NChilada", "pynbody"),
    (rb"\s*InitialCycleNumber|\s*Grid = 1\s+Task", "Enzo", "yt"),
    (rb"HyperCLaw-V|Version_(One|Two)_Dot", "AMReX", "yt"),
    (rb"DTYPE: ", "bigfile", "bigfile"),
    (rb"\x80[\x04\x05]\x95", "Python's pickle", "pickle"),
    (rb"MATLAB \d\.\d MAT", "MATLAB", "scipy.io"),
)
# A file that marks a folder's format.
_FOLDERS = (
    ("Header/attr-v2", "bigfile", "bigfile"),
    ("description.xml", "NChilada", "pynbody"),
    ("*.hierarchy", "Enzo", "yt"),
    ("Level_0", "AMReX", "yt"),
    ("*.asdf", "ASDF", "asdf, or abacusutils for Abacus"),
)
# Text with columns of numbers that are not particles.
_OTHER_TABLES = (
    (rb"(?i)#ID (DescID|num_p) ", "a Rockstar catalogue of haloes"),
    (rb"(?i)#scale\(0\) id\(1\)", "a Consistent Trees catalogue of haloes"),
    (rb"#\s*ID\(1\)\s+hostHalo", "an AHF catalogue of haloes"),
    (rb"#\s*r\(1\)\s+npart\(2\)", "a table of AHF's profiles"),
    (rb"\s*index\s+(halo\s+)?(lev|ncell)\s", "a RAMSES catalogue of clumps"),
    (rb"\s*#\s*id,\s*msink", "a RAMSES list of sinks"),
)
_ARCHIVES = (b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_TAR_MAGIC = slice(257, 262)


def refuse_foreign_file(path: Path, head: bytes) -> None:
    if head.startswith(_ARCHIVES) or head[_TAR_MAGIC] == b"ustar":
        raise HpcrateError(f"{path} is an archive or a workbook; unpack it, or export it as CSV")
    for signature, name, library in _SIGNATURES:
        if re.match(signature, head):
            raise _not_read(path, name, library)


def refuse_foreign_folder(folder: Path) -> None:
    for pattern, name, library in _FOLDERS:
        if any(folder.glob(pattern)):
            raise _not_read(folder, name, library)


def refuse_other_table(path: Path, head: bytes) -> None:
    for signature, what in _OTHER_TABLES:
        if re.match(signature, head):
            raise HpcrateError(
                f"{path} is {what}, not a snapshot; give the snapshot itself or, to take its rows "
                "as particles, name their --columns"
            )


def foreign_hdf5(path: Path, names: set[str]) -> HpcrateError:
    """Return the error for an HDF5 file that is not laid out as Gadget's, from its top names."""
    if any(name.startswith("Grid0") for name in names):
        return _not_read(path, "Enzo", "yt")
    if {"FOF", "SUBFIND"} & names:
        return _not_read(path, "Gadget-3 SUBFIND", "pynbody or h5py")
    if {"Group", "Subhalo", "Subhalos"} & names:
        return HpcrateError(
            f"{path} is a catalogue of haloes; give it to --clumps, with the snapshot itself as "
            f"the input, or {way_in('h5py')}"
        )
    lacked = "groups such as PartType1" if "Header" in names else "Header group"
    return HpcrateError(
        f"{path} is HDF5 of a layout that hpcrate does not read, since it has no {lacked}; "
        f"give a Gadget-family snapshot, or {way_in('h5py')}"
    )


def without_particles(path: Path) -> HpcrateError:
    return HpcrateError(
        f"{path} has no particles where Gadget keeps them, as in PartType1/Coordinates; give a "
        f"snapshot, not a catalogue, or {way_in('h5py')}"
    )


def _not_read(path: Path, name: str, library: str) -> HpcrateError:
    return HpcrateError(
        f"{path} is in the {name} format, which hpcrate does not read; {way_in(library)}"
    )


def way_in(library: str) -> str:
    if library == "yt":
        return 'open it in Python with yt, and call hpcrate.run(yt.load(path), "output")'
    return (
        f"load the particles in Python with {library}, and pass them to "
        'hpcrate.run(hpcrate.Snapshot(positions, masses), "output")'
    )
