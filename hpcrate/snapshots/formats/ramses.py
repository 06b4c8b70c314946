"""Reads a RAMSES output: a folder with an info file, and a file of particles for each domain.

A particle file has a Fortran record for each variable, with all families mixed.
"""

import io
import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Integers, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import KM_IN_CM, KPC_IN_CM, MSUN_IN_G
from hpcrate.files.opening import damaged, open_bytes, open_text
from hpcrate.parallel.delegation import spread
from hpcrate.physics.cosmology import Cosmology
from hpcrate.snapshots.formats.binary import (
    FRAMINGS,
    Records,
    Runs,
    batches,
    read_runs,
    runs_by_part,
)
from hpcrate.snapshots.reader import DARK, STARS, Chunks, Fact, Header

_MEMBER = re.compile(
    r"(?:info|header|timer|info_rt)_\d{5,}\.txt|(?:part|amr|hydro|grav|rt)_\d{5,}\.out\d{5,}"
    r"|\w+_file_descriptor\.txt|namelist\.txt"
)
_INFO = re.compile(r"info_(\d{5,})\.txt")
_INFO_START = re.compile(rb"\s*ncpu\s*=")
_NEEDED = ("ncpu", "ndim", "boxlen", "aexp", "H0", "unit_l", "unit_d", "unit_t")

_Descriptor = list[tuple[str, str]]  # each record's variable, and NumPy's kind of it

_VARIABLES = {
    "positions": ("position_x", "position_y", "position_z"),
    "velocities": ("velocity_x", "velocity_y", "velocity_z"),
    "masses": ("mass",),
}
_ALWAYS: _Descriptor = [(name, "f") for names in _VARIABLES.values() for name in names]
_ALWAYS += [("identity", "i"), ("levelp", "i")]
_FAMILIES = {DARK: 1, STARS: 2}  # tracers, sinks' clouds and debris are left aside
_LATER_HEADER_RECORDS = 3  # the mass of the stars, what they lost, and the number of sinks
_BLOCK = 1 << 13  # the rows within which a type is looked for, where families are mixed
_ROWS_AT_ONCE = 1 << 15  # so that turning columns into rows stays in the cache


def info_file(path: Path) -> Path | None:
    """Return the info file of a RAMSES output, or None if ``path`` names no output.

    ``path`` may be the output's folder, one of its files, or a folder that holds just that output.
    """
    if path.is_dir():
        found = _infos_in(path) or [
            info for folder in path.glob("output_*") for info in _infos_in(folder)
        ]
    elif not path.is_file():
        return None
    elif _is_info(path):
        return path
    elif _MEMBER.fullmatch(path.name):
        folder = path.absolute().parent
        found = _infos_in(folder.parent if folder.name.startswith("group_") else folder)
        if not found and ".out" in path.name:
            raise HpcrateError(
                f"{path} is a piece of a RAMSES output, whose units are in its info file; "
                "put that beside it"
            )
    else:
        return None
    if len(found) > 1:
        raise HpcrateError(f"{path} holds {len(found)} RAMSES outputs; name the one that you mean")
    return found[0] if found else None


@dataclass(frozen=True)
class Ramses:
    header: Header
    domains: list["_Domain"]

    @classmethod
    def open(cls, info: Path) -> "Ramses":
        values = _read_info(info)
        files = _particle_files(info, int(values["ncpu"]))
        descriptor = _read_descriptor(info.with_name("part_file_descriptor.txt"))
        domains = spread(partial(_Domain.open, descriptor=descriptor, pieces=len(files)), files)
        totals = sum((Counter(domain.counts) for domain in domains), Counter[int]())
        if not totals:
            raise HpcrateError(f"{info} is of an output without particles; give one that has some")
        return cls(_header(info, files, values, dict(sorted(totals.items()))), domains)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        counts = [domain.counts.get(particle_type, 0) for domain in self.domains]
        if quantity in _VARIABLES:
            for number, runs in runs_by_part(rows, counts):
                yield from self.domains[number].read(quantity, particle_type, runs)


def _is_info(path: Path) -> bool:
    with path.open("rb") as file:
        return _INFO_START.match(file.read(64)) is not None


def _infos_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("info_*.txt") if _INFO.fullmatch(file.name))


def _read_info(path: Path) -> dict[str, float]:
    with open_text(path) as file:
        # A last line without its end may have lost digits, so it does not count.
        pairs = re.findall(r"(?m)^(\w+) *= *([-+.\dEeDd]+) *\n", file.read(1 << 14))
    try:
        values = {name: float(text.upper().replace("D", "E")) for name, text in pairs}
    except ValueError:
        raise damaged(path, "is a RAMSES info file with a damaged number") from None
    for name in _NEEDED:
        if not 1e-99 < values.get(name, 0) < 1e99:
            raise damaged(path, f"is a RAMSES info file without a usable {name}")
    if values["ndim"] != 3:
        raise HpcrateError(f"{path} is of a run in {values['ndim']:g} dimensions; give one in 3")
    return values


def _particle_files(info: Path, count: int) -> list[Path]:
    """List the particle files, which large runs spread over folders called group_N."""
    found = [*info.parent.glob("part_*.out*"), *info.parent.glob("group_*/part_*.out*")]
    by_name = {file.name: file for file in found}
    named = _INFO.fullmatch(info.name)
    stem = f"part_{named[1]}" if named else next(iter(by_name), "part_00001").partition(".")[0]
    files = []
    for domain in range(1, count + 1):
        name = f"{stem}.out{domain:05d}"
        if name not in by_name:
            raise HpcrateError(
                f"the RAMSES output has {count} pieces, but {info.with_name(name)} is missing; "
                "copy it there"
            )
        files.append(by_name[name])
    return files


def _had_gas(info: Path, counts: dict[int, int]) -> bool | None:
    """Tell whether the run had gas. Its omega_b is no proof, since runs without gas state one."""
    folder = info.parent
    if STARS in counts or any(folder.glob("hydro_*")) or any(folder.glob("group_*/hydro_*")):
        return True
    if (namelist := folder / "namelist.txt").is_file():
        with open_text(namelist) as file:
            return bool(re.search(r"(?im)^[^!\n]*\bhydro\s*=\s*\.?t", file.read(1 << 16)))
    return None


def _header(info: Path, files: list[Path], run: dict[str, float], counts: dict[int, int]) -> Header:
    """Build the header from the info file, whose units are physical at the output's time."""
    is_cosmological = run["H0"] != 1 or run["aexp"] != 1
    length, h = run["unit_l"], run["H0"] / 100
    cosmology = None
    if is_cosmological and run.get("omega_m", 0) > 0:
        vacuum = run.get("omega_l", 1 - run["omega_m"])
        cosmology = Cosmology(h, run["omega_m"], vacuum, run.get("w0") or -1, run.get("wa", 0))
    mass = run["unit_d"] * length**3 / MSUN_IN_G
    if not 0 < mass < math.inf:
        raise damaged(info, "is a RAMSES info file with impossible units")
    isolated = "not cosmological"
    return Header(
        format="RAMSES",
        files=[*files, info],
        counts=counts,
        length_unit=Fact(length / KPC_IN_CM, f"unit_l in {info.name}"),
        mass_unit=Fact(mass, "unit_d × unit_l³"),
        velocity_unit=Fact(length / run["unit_t"] / KM_IN_CM, "unit_l / unit_t"),
        scale_factor=Fact(run["aexp"], "aexp" if is_cosmological else isolated),
        hubble=Fact(h, "H0; the units have no h") if is_cosmological else Fact(1.0, isolated),
        period=Fact(np.full(3, run["boxlen"]), "boxlen")
        if is_cosmological
        else Fact(None, isolated),
        cosmology=cosmology,
        baryon_share=cosmology.share_of(run.get("omega_b", 0)) if cosmology else None,
        had_gas=is_cosmological and _had_gas(info, counts),
        is_cosmological=is_cosmological,
        time=None if is_cosmological else run.get("time"),
    )


def _read_descriptor(path: Path) -> _Descriptor | None:
    """Read the list of variables, or return None for outputs from before 2017, which lack it."""
    if not path.is_file():
        return None
    with open_text(path) as file:
        rows = re.findall(r"(?m)^ *\d+ *, *(\w+) *, *(\w)", file.read(1 << 16))
    descriptor = [(name, "f" if kind in "df" else "i") for name, kind in rows]
    for name, kind in _ALWAYS[:-2]:
        if (name, kind) not in descriptor:
            raise damaged(path, f"does not list {name}")
    return descriptor


@dataclass(frozen=True)
class _Domain:
    path: Path
    length: int  # the particles of all families
    columns: dict[str, tuple[int, np.dtype]]  # each variable's offset and type
    counts: dict[int, int]
    # For each type that shares the file: how many lie before each block, and in all.
    before: dict[int, NDArray[np.int32]]

    @classmethod
    def open(cls, path: Path, descriptor: _Descriptor | None, pieces: int) -> "_Domain":
        with open_bytes(path) as file:
            head = file.read(32)
            framings = [
                framing
                for framing in FRAMINGS
                if framing.marker_in(head)
                == framing.marker_in(head[framing.marker_bytes + 4 :])
                == 4
            ]
            if not framings:
                raise damaged(path, "does not start like a RAMSES particle file")
            records = Records(file, path, path.stat().st_size, framings[0])
            integer = f"{framings[0].order}i4"
            stated_pieces, dimensions, length = (
                int(np.frombuffer(records.read([4]), integer)[0]) for _ in range(3)
            )
            if stated_pieces != pieces or dimensions != 3 or length < 0:
                raise damaged(path, "has a header that does not fit the info file")
            records.skip(None, "the random seed")
            has_stars = any(records.read([4, 8]))
            for _ in range(_LATER_HEADER_RECORDS):
                records.skip(None, "a header")
            columns = _find_columns(records, length, descriptor, has_stars) if length else {}
            domain = cls(path, length, columns, {}, {})
            for particle_type in _FAMILIES if length else ():
                is_own = domain._is_of(file, particle_type, [slice(0, length)])
                if count := int(np.count_nonzero(is_own)):
                    domain.counts[particle_type] = count
                if 0 < count < length:
                    in_blocks = [np.count_nonzero(is_own[part]) for part in chunks(length, _BLOCK)]
                    domain.before[particle_type] = np.append(0, np.cumsum(in_blocks)).astype("i4")
        return domain

    def read(self, quantity: str, particle_type: int, runs: list[slice]) -> Chunks:
        names = _VARIABLES[quantity]
        with open_bytes(self.path) as file:
            for spans in batches(runs, _ROWS_AT_ONCE):
                block = np.empty((sum(run.stop - run.start for run in spans), len(names)))
                chosen: slice | Integers = slice(None)
                if particle_type in self.before:
                    spans, chosen = self._locate(file, particle_type, spans)
                for values, name in zip(block.T, names, strict=True):
                    values[:] = self._column(file, name, spans)[chosen]
                yield block[:, 0] if quantity == "masses" else block

    def _locate(
        self, file: io.BufferedIOBase, particle_type: int, runs: list[slice]
    ) -> tuple[list[slice], Integers]:
        """Return the spans of the file that hold a type's runs, and the runs' rows among those."""
        before = self.before[particle_type]
        spans, chosen, filled = [], [], 0
        own, passed, end = np.empty(0, np.int64), 0, 0  # in the blocks that were last read
        for run in runs:
            first, last = np.searchsorted(before, [run.start, run.stop - 1], "right") - 1
            if last >= end:
                passed, end = before[first], last + 1
                blocks = slice(int(first) * _BLOCK, min(int(end) * _BLOCK, self.length))
                own = blocks.start + np.flatnonzero(self._is_of(file, particle_type, [blocks]))
            rows = own[run.start - passed : run.stop - passed]
            spans.append(slice(int(rows[0]), int(rows[-1]) + 1))
            chosen.append(rows + (filled - rows[0]))
            filled += spans[-1].stop - spans[-1].start
        return spans, np.concatenate(chosen)

    def _is_of(
        self, file: io.BufferedIOBase, particle_type: int, runs: list[slice]
    ) -> NDArray[np.bool_]:
        if "family" in self.columns:
            return self._column(file, "family", runs) == _FAMILIES[particle_type]
        # Before there were families, stars had a time of birth, and clouds a negative identity.
        is_real = self._column(file, "mass", runs) > 0
        if "identity" in self.columns:
            is_real &= self._column(file, "identity", runs) > 0
        is_star = "birth_time" in self.columns and self._column(file, "birth_time", runs) != 0
        return is_real & (is_star == (particle_type == STARS))

    def _column(self, file: io.BufferedIOBase, name: str, runs: list[slice]) -> NDArray[Any]:
        return read_runs(file, self.path, *self.columns[name], runs)


def _find_columns(
    records: Records, length: int, descriptor: _Descriptor | None, has_stars: bool
) -> dict[str, tuple[int, np.dtype]]:
    """Locate the columns by walking every record, so that a truncated file is noticed."""
    found = []
    for name, kind in descriptor or _ALWAYS:
        widths = (8, 4) if kind == "f" else (1, 2, 4, 8)
        found.append(records.skip([length * width for width in widths], f"the record of {name}"))
    while not records.ended:
        found.append(records.skip([length * width for width in (1, 2, 4, 8)], "a later record"))
    if descriptor and len(descriptor) != len(found):
        raise damaged(records.path, "has more records than part_file_descriptor.txt lists")
    variables = descriptor or [*_ALWAYS]
    if not descriptor and len(found) > len(
        _ALWAYS
    ):  # The size of the next record tells what it is.
        width = found[len(_ALWAYS)][1] // length
        if width == 1:
            variables.append(("family", "i"))
        elif has_stars and width >= 4:
            variables.append(("birth_time", "f"))
    order = records.framing.order
    return {
        name: (start, np.dtype(f"{order}{kind}{size // length}"))
        for (name, kind), (start, size) in zip(variables, found, strict=False)
    }
