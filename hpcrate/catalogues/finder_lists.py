"""The text lists of Rockstar, consistent-trees and AHF, which may be in pieces.

Their lengths are comoving, and over h.
"""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.catalogues.catalogue import Catalogue, comoving_kpc, count_in_use, hubble_of, unknown
from hpcrate.catalogues.shares import Share, numbered_lines, top_level_hosts
from hpcrate.files.opening import damaged, open_text
from hpcrate.parallel.world import World
from hpcrate.physics.profiles import NFW_RMAX
from hpcrate.snapshots.reader import GAS, STARS
from hpcrate.snapshots.source import Source

_ID_TITLES = ("id", "pid", "upid", "hosthalo")  # whose values may need all 64 bits
_EXACT_FLOATS = 2**53
_ROCKSTAR_COLUMNS = ("x", "y", "z", "vmax", "rvmax", "rs")
_PHANTOM = "is a phantom, which consistent-trees made up to bridge a gap in its tree"
_BOUNDS = re.compile(r"#Bounds: \({0}, {0}, {0}\) - \({0}, {0}, {0}\)".format(r"(-?\d+\.\d+)"))
# A piece's name: what precedes its number, the number, what all files of that process share after
# it, and the ending of the list itself.
_NAMES = (
    re.compile(r"(.*halos_.+\.)(\d+)(\.)(ascii)(?:\.gz)?"),
    re.compile(r"(.+\.list-)(\d+)()()(?:\.gz)?"),
    re.compile(r"(.+\.)(\d{4})(\.z-?\d+\.\d+\.)(AHF_halos)(?:\.gz)?"),
)


def read_rockstar(share: Share, files: list[Path], source: Source) -> Catalogue:
    table = _ListColumns.read(share, files, (*_ROCKSTAR_COLUMNS, "np", "num_p"))
    a, box = table.stated("#a ="), table.stated("#Box size:")
    _check_bounds(files, table.comments, box)
    kpc = comoving_kpc(files[0], source, a, table.stated("; h ="))
    particles = table.columns.get("np", table.column("num_p"))
    found = table.catalogue(
        "Rockstar", "xyz", particles, _rockstar_rmax(table), table.columns.get("pid")
    )
    return replace(found, scale_factor=a, box=box).scaled(1000 * kpc, rmax_kpc=kpc)


def read_hlist(share: Share, files: list[Path], source: Source) -> Catalogue:
    """Read consistent-trees' list of one time, less the phantoms that it made up to fill gaps."""
    table = _ListColumns.read(share, files, (*_ROCKSTAR_COLUMNS, "scale", "phantom", "mvir"))
    times = np.unique(share.world.concatenate(np.unique(table.column("scale"))))
    if len(times) > 1:
        raise HpcrateError(
            f"{files[0]} has haloes of {len(times):,} times; give the hlist of the snapshot's time"
        )
    a, h = float(times[0]) if len(times) else None, table.stated("; h0 =")
    kpc, box = comoving_kpc(files[0], source, a, h), table.stated("#Full box size =")
    hosts = table.columns.get("upid", table.columns.get("pid"))
    # The list has no count of particles, but its masses tell which objects are too small to show.
    particle_mass = np.nan if share.is_glance else _least_mass(share.world, source)
    particles = np.rint(table.column("mvir") / (h or hubble_of(source)) / particle_mass)
    found = table.catalogue("consistent-trees", "xyz", particles, _rockstar_rmax(table), hosts)
    found = replace(found, scale_factor=a, box=box).scaled(1000 * kpc, rmax_kpc=kpc)
    return found.without(table.column("phantom") > 0, _PHANTOM)


def read_ahf(share: Share, files: list[Path], source: Source) -> Catalogue:
    axes = ("xc", "yc", "zc")
    table = _ListColumns.read(share, files, (*axes, "npart", "n_gas", "n_star", "vmax", "rmax"))
    redshift = re.search(r"z(\d+\.\d+)\.AHF", files[0].name)
    a = 1 / (1 + float(redshift[1])) if redshift else None
    kpc = comoving_kpc(files[0], source, a, None)
    hosts, particles = table.columns.get("hosthalo"), table.column("npart")
    if hosts is not None and not share.world.sum(np.count_nonzero(table.ids == 0)):
        hosts = np.where(hosts == 0, table.ids, hosts)  # Under MPI, 0 stands for no host.
    if {"n_gas", "n_star"} & table.columns.keys():
        gas, stars = (np.nan_to_num(table.column(name)) for name in ("n_gas", "n_star"))
        particles = count_in_use(particles, {GAS: gas, STARS: stars}, source.types)
    found = table.catalogue("AHF", axes, particles, table.column("rmax"), hosts)
    return replace(found, scale_factor=a).scaled(kpc).without_empty(source.types)


@dataclass(frozen=True)
class _ListColumns:
    """Holds some columns of this rank's rows, and the comments of the whole list."""

    world: World
    files: list[Path]
    comments: str
    columns: dict[str, NDArray[Any]]  # by their titles, in lower case and unnumbered
    part_read: float

    @classmethod
    def read(cls, share: Share, files: list[Path], wanted: tuple[str, ...]) -> "_ListColumns":
        """Read the IDs, and those of the ``wanted`` columns that the list has. Collective."""
        with open_text(files[0]) as file:
            titles = re.sub(r"\(\d+\)", "", file.readline(1 << 16)).lstrip("# ").lower().split()
        values: dict[str, Any] = {
            name: [] if name in _ID_TITLES else array("d")
            for name in (*_ID_TITLES, *wanted)
            if name in titles
        }
        readers = [
            (titles.index(name), _as_id if name in _ID_TITLES else float, column.append)
            for name, column in values.items()
        ]
        world, (blocks, part_read), comments = share.world, share.index(files), []
        for path, lines in numbered_lines(blocks[world.share(len(blocks))]):
            for number, line in lines.items():
                if not (words := line.split()):
                    continue
                if words[0].startswith("#"):
                    comments.append(f"{line}\n")
                    continue
                try:
                    if len(words) < len(titles):
                        raise ValueError
                    for place, convert, append in readers:
                        append(convert(words[place]))
                except ValueError:
                    raise damaged(path, f"has a short or damaged row, line {number:,}") from None
        columns = {
            name: _id_array(world, column) if name in _ID_TITLES else np.array(column)
            for name, column in values.items()
        }
        return cls(world, files, "".join(world.allgather("".join(comments))), columns, part_read)

    @property
    def ids(self) -> NDArray[Any]:
        return self.columns["id"]

    def stated(self, label: str) -> float | None:
        """Return the number that follows ``label`` in the comments of every piece."""
        found = set(map(float, re.findall(label + r"\s*(\d+\.?\d*(?:e[-+]?\d+)?)", self.comments)))
        if len(found) > 1:
            raise damaged(self.files[0], f'and its other pieces differ in "{label.strip("#;=: ")}"')
        return found.pop() if found else None

    def column(self, name: str) -> Floats:
        return self.columns.get(name, unknown(len(self.ids)))

    def catalogue(
        self,
        finder: str,
        names: Sequence[str],
        particles: Floats,
        rmax: Floats,
        hosts: NDArray[Any] | None,
    ) -> Catalogue:
        """Return the objects in the file's units. ``names`` are those of the axes. Collective."""
        if not set(names) <= self.columns.keys():
            raise damaged(self.files[0], f"lacks the columns {', '.join(names)}")
        return Catalogue(
            world=self.world,
            format=finder,
            files=self.files,
            ids=self.ids,
            positions=np.column_stack([self.columns[name] for name in names]),
            particles=particles,
            vmax=self.column("vmax"),
            rmax=rmax,
            parents=top_level_hosts(self.world, self.ids, hosts),
            part_read=self.part_read,
        )


def _as_id(word: str) -> int:
    """Return an ID, which a script may have saved as a float."""
    try:
        value = int(word)
    except ValueError:
        if not (float(word).is_integer() and abs(float(word)) < _EXACT_FLOATS):
            raise
        value = int(float(word))
    if not -(2**63) <= value < 2**64:
        raise ValueError
    return -1 if value == 2**64 - 1 else value


def _id_array(world: World, ids: list[int]) -> NDArray[Any]:
    """Choose a type that holds the IDs of all ranks."""
    if not world.sum(int(max(ids, default=0) >= 2**63)):
        return np.array(ids, np.int64)
    return np.array(ids, object if world.sum(int(min(ids, default=0) < 0)) else np.uint64)


def _least_mass(world: World, source: Source) -> float:
    """Return the mass of the lightest particle in use, or NaN if that is not known. Collective."""
    if source.common_mass:
        return source.common_mass * (source.header.mass_unit.value or 1)
    least = float(np.min([source.weights(world, t).least for t in source.types]))
    return least if 0 < least < np.inf else np.nan


def _rockstar_rmax(table: _ListColumns) -> Floats:
    return table.columns.get("rvmax", NFW_RMAX * table.column("rs"))


def _check_bounds(files: list[Path], comments: str, box: float | None) -> None:
    """Raise if the pieces' regions do not fill the box, as when the last ones are missing."""
    if len(bounds := _BOUNDS.findall(comments)) == len(files):
        lo, hi = np.hsplit(np.array(bounds, float), 2)
        filled, whole = np.prod(hi - lo, axis=1).sum(), np.prod(hi.max(axis=0) - lo.min(axis=0))
        # Only the parallel finder divides the box, and its first piece starts at the origin.
        if box and filled and not lo[0].any() and _as_piece(files[0]):
            whole = max(whole, box**3)
        if filled < 0.9999 * whole:
            raise _missing_piece(f"the one after {files[-1]}")


def any_piece(path: Path) -> Path:
    """Return a piece of the one list that a folder or a stem stands for, or else ``path``."""
    if path.is_file() or not path.parent.is_dir():
        return path
    if path.is_dir():
        files = sorted(path.iterdir())
        if not any(map(_as_piece, files)):
            files = _in_numbered_folders(path)
    else:
        stem = re.compile(re.escape(path.name) + "[.-]")
        files = sorted(file for file in path.parent.iterdir() if stem.match(file.name))
        files = files or [x for x in _in_numbered_folders(path.parent) if stem.match(x.name)]
    lists = {(parts[1], parts[3]): file for file in files if (parts := _as_piece(file))}
    return lists.popitem()[1] if len(lists) == 1 and not _repeat_a_piece(files) else path


def list_pieces(path: Path, has_titles: bool) -> list[Path]:
    """Return every piece of the list that ``path`` belongs to, in order."""
    if (parts := _as_piece(path)) is None:
        return [path]
    before, digits, after, ending = parts.groups()
    of_a_process = re.compile(rf"{re.escape(before)}(\d+){re.escape(after)}(.*?)(?:\.gz)?")
    # MPI-Rockstar writes out_N.list-K beside halos_N.K.bin.
    snapshot = re.fullmatch(r"out_(.+)\.list-", before)
    companion = re.compile(rf"halos_{re.escape(snapshot[1])}\.(\d+)\..+" if snapshot else "(?!)")
    pieces: dict[int, Path] = {}
    last, width = 0, 1
    for file in _neighbours(path, of_a_process):
        if found := of_a_process.fullmatch(file.name):
            last = max(last, int(found[1]))  # A process's other files show that it ran.
            width = len(found[1]) if found[1].startswith("0") else width
            if found[2] == ending:
                pieces.setdefault(int(found[1]), file)
        elif found := companion.fullmatch(file.name):
            last = max(last, int(found[1]))
    if ending == "AHF_halos":
        width = len(digits)
        if has_titles and int(digits) and len(pieces) == 1:
            return [path]  # The digits number a snapshot.
    for number in range(last + 1):
        if number not in pieces:
            raise _missing_piece(path.with_name(f"{before}{number:0{width}}{after}{ending}"))
    return [pieces[number] for number in range(last + 1)]


def _neighbours(path: Path, of_the_list: re.Pattern[str]) -> list[Path]:
    """Return the files beside a piece, and those of the other folders that its list is spread over.

    Numbered folders may hold separate runs instead, but then they repeat each other's pieces.
    """
    folder = path.parent if path.parent.name.isdecimal() else path.parent.resolve()
    if folder.name.isdecimal():
        files = _in_numbered_folders(folder.parent)
        if not _repeat_a_piece([file for file in files if of_the_list.fullmatch(file.name)]):
            return files
    return sorted(path.parent.iterdir())


def _in_numbered_folders(folder: Path) -> list[Path]:
    """Return the files in subfolders such as those of MPI-Rockstar's FILES_PER_SUBDIR_OUTPUT."""
    return sorted(file for file in folder.glob("[0-9]*/*") if file.parent.name.isdecimal())


def _repeat_a_piece(files: list[Path]) -> bool:
    pieces = [file for file in files if _as_piece(file)]
    return len({file.name for file in pieces}) < len(pieces)


def _missing_piece(name: Path | str) -> HpcrateError:
    return HpcrateError(f"the catalogue is in pieces, and {name} is missing; copy it there")


def _as_piece(path: Path) -> re.Match[str] | None:
    return next(filter(None, (name.fullmatch(path.name) for name in _NAMES)), None)
