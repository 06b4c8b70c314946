"""Decides which columns of a table hold what, and which rows are of which particle type."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Integers
from hpcrate.base.errors import HpcrateError, unknown_name
from hpcrate.base.units import unit_size
from hpcrate.files.table import cell_text
from hpcrate.snapshots.formats.binary import Runs, runs_by_part
from hpcrate.snapshots.reader import (
    DARK,
    GAS,
    STARS,
    UNITS,
    Chunks,
    Fact,
    Header,
    Reader,
    row_numbers,
)

SKIP = "_"
_QUANTITIES = {
    "positions": ("x", "y", "z"),
    "masses": ("m",),
    "velocities": ("vx", "vy", "vz"),
    "pericenters": ("pericenters",),
    "types": ("type",),
}
_ALIASES = {name: name for names in _QUANTITIES.values() for name in names}
_ALIASES |= dict.fromkeys(("mass", "masses", "particlemass"), "m")
_ALIASES |= dict.fromkeys(("types", "ptype", "itype", "parttype", "particletype", "family"), "type")
for _number, _axis in enumerate("xyz"):
    for _end in (_axis, _number):
        _ALIASES |= {
            f"{s}{_end}": _axis for s in ("pos", "position", "positions", "coordinates", "xyz")
        }
        _ALIASES |= {f"{s}{_end}": f"v{_axis}" for s in ("vel", "velocity", "velocities")}
    _ALIASES |= {f"{_axis}pos": _axis, f"{_axis}vel": f"v{_axis}"}

_WIDEST = 1000  # components of a vector that count as columns; a damaged header may claim any
_BRACKETED = re.compile(r"\s*[\[(](.*)[\])]\s*$")

_HIGHEST = 1000  # as for --types
_WORDS = {
    word: number
    for number, words in {
        GAS: ("gas",),
        DARK: ("dm", "dark", "darkmatter", "halo"),
        2: ("disk", "disc"),
        3: ("bulge",),
        STARS: ("star", "stars"),
        5: ("bh", "blackhole", "blackholes", "bndry"),
    }.items()
    for word in words
}


def meaning_of(title: str) -> str:
    return _ALIASES.get(re.sub(r"[\W_]", "", _BRACKETED.sub("", title).lower()), SKIP)


def is_type_column(title: str, given: Sequence[str] | None) -> bool:
    """Tell whether a column of words is read. ``--columns`` counts only those of numbers."""
    return given is None and meaning_of(title) == "type"


def titles_for(meaning: str) -> list[str]:
    return [title for title in _ALIASES if _ALIASES[title] == meaning]


def names_positions(titles: Sequence[str]) -> bool:
    return set("xyz") <= set(map(meaning_of, titles))


def parse_columns(words: Sequence[object]) -> tuple[str, ...]:
    """Check the value of ``--columns``, and return the columns' meanings."""
    names = tuple(meaning_of(str(word)) for word in words)
    for word, name in zip(words, names, strict=True):
        if name == SKIP and str(word).strip() not in (SKIP, "id"):
            known = [SKIP, *(name for group in _QUANTITIES.values() for name in group)]
            raise unknown_name("column", word, known)
    if not names_positions(names):
        raise HpcrateError("must name x, y and z, as in _,m,x,y,z")
    return names


@dataclass(frozen=True)
class Field:
    """Describes a column of a table that declares them, which may be a vector."""

    name: str
    unit: str | None
    shape: tuple[int, ...]

    @property
    def titles(self) -> list[str]:
        if not self.shape:
            return [self.name]
        return [f"{self.name}{place}" for place in range(min(math.prod(self.shape), _WIDEST))]


def components(fields: Sequence[Field], columns: Sequence[int]) -> list[tuple[str, int]]:
    """Return the field and the component of some columns, as ``of_fields`` numbers them."""
    every = [(field.name, place) for field in fields for place in range(len(field.titles))]
    return [every[column] for column in columns]


@dataclass(frozen=True)
class ParticleColumns:
    names: tuple[str, ...]
    titles: Sequence[str]
    warnings: list[str]
    units: Sequence[str | None] | None = None  # of a format that has a place for them

    @classmethod
    def choose(
        cls, path: Path | str, width: int, titles: Sequence[str], given: Sequence[str] | None
    ) -> "ParticleColumns":
        """Name the columns from ``--columns``, else from ``titles``, else as bare x, y and z."""
        warnings = []
        if given is not None:
            if len(given) > width:
                raise HpcrateError(
                    f"--columns names {len(given)} columns, but {path} has {width}; name those"
                )
            if len(given) < width:
                warnings.append(
                    f"--columns names {len(given)} of the {width} columns; the rest are skipped."
                )
            names = (*given, *[SKIP] * (width - len(given)))
            if "type" not in names and "type" in map(meaning_of, titles):
                warnings.append(
                    "--columns skips the column of particle types, so every row is taken as dark "
                    "matter. Call it type there to use it."
                )
        elif names_positions(titles):
            names = tuple(map(meaning_of, titles))
            if "m" not in names and SKIP in names:
                warnings.append(
                    "No column is called m or mass, so every particle weighs one mass unit. "
                    "--columns can name one."
                )
        elif width == 3 and set(map(meaning_of, titles)) <= {SKIP, *"xyz"}:
            names = tuple("xyz")
            if titles:
                warnings.append(f"The columns {', '.join(titles)} are taken as x, y, z.")
        else:
            listed = f" ({shorten(', '.join(titles), 400)})" if titles else ""
            raise HpcrateError(
                f"{path} has {width} columns{listed}, and "
                "none named x, y and z; say what they hold with --columns, such as _,m,x,y,z"
            )
        if twice := [name for name in names if name != SKIP and names.count(name) > 1]:
            raise HpcrateError(f"{path} has two columns for {twice[0]}; choose one with --columns")
        return cls(names, titles, warnings)

    @classmethod
    def of_fields(
        cls, path: Path | str, fields: Sequence[Field], given: Sequence[str] | None
    ) -> "ParticleColumns":
        """Name the columns of a table that declares them. Each vector component is a column."""
        titles = [title for field in fields for title in field.titles]
        units = [field.unit for field in fields for _ in field.titles]
        return replace(cls.choose(path, len(titles), titles, given), units=units)

    def of(self, quantity: str) -> list[int]:
        """Return a quantity's columns, or an empty list unless all are there."""
        wanted = _QUANTITIES.get(quantity, ())
        return [self.names.index(name) for name in wanted] if set(wanted) <= set(self.names) else []

    def header(self, path: Path | str, kind: str, count: int) -> Header:
        units, unresolved, warnings = [], {}, [*self.warnings]
        for quantity, ours in UNITS.items():
            if (stated := self._stated_unit(path, quantity)) is None:
                units.append(Fact[float | None](None, "not in the table"))
                continue
            size, origin = (
                unit_size(stated, ours),
                f"the column {self.titles[self.of(quantity)[0]]}",
            )
            units.append(
                Fact(
                    size, origin if size is not None else f"the unit of {origin} is not understood"
                )
            )
            if size is None and self.units:
                unresolved[quantity] = stated  # A declared unit must not be dropped silently.
            elif size is None:  # Brackets in a title may hold anything.
                warnings.append(f'The unit of the {quantity}, "{stated}", is not understood.')
            elif milli := re.search(r"\bm(pc|yr)\b", stated):
                warnings.append(
                    f'"{milli[0]}" is read as a thousandth. For a million, write M{milli[1]}.'
                )
        names = re.sub("(_,){20,}", "_,...,", ",".join(self.names))
        name, files = f"{kind}, columns {names}", [path] if isinstance(path, Path) else []
        length, mass, velocity = units
        return replace(
            Header.plain(name, files, {DARK: count}, "not in a table", None),
            type_masses={} if "m" in self.names else {DARK: 1.0},
            length_unit=length,
            mass_unit=mass,
            velocity_unit=velocity,
            has_masses="m" in self.names,
            unresolved_units=unresolved,
            warnings=warnings,
        )

    def _stated_unit(self, path: Path | str, quantity: str) -> str | None:
        """Return the unit that the format declares, or that titles such as "x [Mpc]" give."""
        stated: dict[str, str | None] = {}
        for column in self.of(quantity) if self.titles else []:
            bracketed = _BRACKETED.search(self.titles[column])
            declared = self.units[column] if self.units else None
            if declared or bracketed or self.units:
                stated[self.titles[column]] = declared or (bracketed[1] if bracketed else None)
        if len(set(stated.values())) > 1:
            listed = ", ".join(f"{title}: {unit or 'none'}" for title, unit in stated.items())
            raise HpcrateError(f"{path} has {quantity} in different units ({listed}); use one")
        return next(iter(stated.values()), None)


def type_numbers(values: NDArray[Any], table: object) -> Integers:
    """Return Gadget's number for each entry of a column of types, which may be words."""

    def number_of(value: Any) -> int:
        text = cell_text(value)
        word = text.lower().replace(" ", "").replace("_", "").removeprefix("parttype")
        digits = word.removesuffix(".0")
        if digits.isdecimal() and int(digits) <= _HIGHEST:
            return int(digits)
        if word not in _WORDS:
            raise HpcrateError(
                f"{table} has the particle type {text!r}; use Gadget's numbers (0 gas, 1 dark "
                "matter, 4 stars) or gas, dm and star, or skip that column with _ in --columns"
            )
        return _WORDS[word]

    distinct, places = np.unique(np.ravel(values), return_inverse=True)
    return np.array([number_of(value) for value in distinct.tolist()], np.int64)[places]


def with_types(header: Header, counts: dict[int, int]) -> Header:
    """Return a table's header with the count of each of its types."""
    # Of every type, since another rank's share of a table may have others.
    type_masses = {} if header.has_masses else dict.fromkeys({*_WORDS.values(), *counts}, 1.0)
    return replace(header, counts=counts, type_masses=type_masses)


@dataclass(frozen=True)
class _Stretch:
    """Spans the rows from the first to the last of one type in a chunk, and counts that type."""

    start: int
    stop: int
    count: int


@dataclass(frozen=True)
class TypedTable:
    """Reads a table with a column of particle types, type by type as a Gadget file is."""

    header: Header
    table: Reader  # which takes all its rows as one type
    stretches: dict[int, list[_Stretch]]

    @classmethod
    def of(cls, table: Reader) -> "TypedTable":
        stretches: dict[int, list[_Stretch]] = {}
        done = 0
        for types in _types_in(table, slice(0, table.header.counts[DARK])):
            for particle_type in np.unique(types).tolist():
                rows = done + np.flatnonzero(types == particle_type)
                stretch = _Stretch(int(rows[0]), int(rows[-1]) + 1, len(rows))
                stretches.setdefault(particle_type, []).append(stretch)
            done += len(types)
        counts = {t: sum(stretch.count for stretch in stretches[t]) for t in sorted(stretches)}
        return cls(with_types(table.header, counts), table, stretches)

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        stretches = self.stretches[particle_type]
        counts = [stretch.count for stretch in stretches]
        parts = [(stretches[number], runs) for number, runs in runs_by_part(rows, counts)]
        if all(x.stop - x.start == x.count for x, _ in parts):  # The table is sorted by type here.
            spans = [slice(x.start + y.start, x.start + y.stop) for x, runs in parts for y in runs]
            yield from self.table.read(quantity, DARK, spans)
            return
        spans = [slice(stretch.start, stretch.stop) for stretch, _ in parts]
        chosen = np.concatenate([types == particle_type for types in _types_in(self.table, spans)])
        is_wanted = [np.isin(np.arange(x.count), row_numbers(runs)) for x, runs in parts]
        chosen[np.flatnonzero(chosen)] = np.concatenate(is_wanted)
        done = 0
        for chunk in self.table.read(quantity, DARK, spans):
            if len(kept := chunk[chosen[done : done + len(chunk)]]):
                yield kept
            done += len(chunk)


def _types_in(table: Reader, rows: Runs) -> Iterator[Integers]:
    for chunk in table.read("types", DARK, rows):
        yield type_numbers(chunk, table.header.files[0])
