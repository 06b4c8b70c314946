"""Which columns of a table hold what, for text and NumPy files."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcrate.base.errors import HpcrateError, unknown_name
from hpcrate.base.units import to_unit
from hpcrate.snapshots.reader import Fact, Header

SKIP = "_"
_QUANTITIES = {
    "positions": ("x", "y", "z"),
    "masses": ("m",),
    "velocities": ("vx", "vy", "vz"),
    "pericenters": ("pericenters",),
}
_UNITS = {"positions": "kpc", "masses": "Msun", "velocities": "km / s"}
_ALIASES = {name: name for names in _QUANTITIES.values() for name in names}
_ALIASES |= dict.fromkeys(("mass", "masses", "particlemass"), "m")
for _number, _axis in enumerate("xyz"):
    for _end in (_axis, _number):
        _ALIASES |= {f"{s}{_end}": _axis for s in ("pos", "position", "positions", "coordinates")}
        _ALIASES |= {f"{s}{_end}": f"v{_axis}" for s in ("vel", "velocity", "velocities")}
    _ALIASES |= {f"{_axis}pos": _axis, f"{_axis}vel": f"v{_axis}"}

_BRACKETED = re.compile(r"\s*[\[(](.*)[\])]\s*$")


def _meaning(title: str) -> str:
    return _ALIASES.get(re.sub(r"[\W_]", "", _BRACKETED.sub("", title).lower()), SKIP)


def names_positions(titles: Sequence[str]) -> bool:
    return set("xyz") <= set(map(_meaning, titles))


def parse_columns(words: Sequence[object]) -> tuple[str, ...]:
    """The checked value of ``--columns``."""
    names = tuple(_meaning(str(word)) for word in words)
    for word, name in zip(words, names, strict=True):
        if name == SKIP and str(word).strip() not in (SKIP, "id"):
            known = [SKIP, *(name for own in _QUANTITIES.values() for name in own)]
            raise unknown_name("column", word, known)
    if not names_positions(names):
        raise HpcrateError("must name x, y and z, as in _,m,x,y,z")
    return names


@dataclass(frozen=True)
class Columns:
    names: tuple[str, ...]
    titles: Sequence[str]
    warnings: list[str]

    @classmethod
    def choose(
        cls, path: Path, width: int, titles: Sequence[str], given: Sequence[str] | None
    ) -> "Columns":
        """From ``--columns``, else from the table's own ``titles``, else three bare ones."""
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
        elif names_positions(titles):
            names = tuple(map(_meaning, titles))
            if "m" not in names and SKIP in names:
                warnings.append(
                    "No column is called m or mass, so every particle weighs one mass unit. "
                    "--columns can name one."
                )
        elif width == 3 and set(map(_meaning, titles)) <= {SKIP, *"xyz"}:
            names = tuple("xyz")
            if titles:
                warnings.append(f"The columns {', '.join(titles)} are taken as x, y, z.")
        else:
            listed = f" ({', '.join(titles)})" if titles else ""
            raise HpcrateError(
                f"{path} has {width} columns{listed}, and "
                "none named x, y and z; say what they hold with --columns, such as _,m,x,y,z"
            )
        if twice := [name for name in names if name != SKIP and names.count(name) > 1]:
            raise HpcrateError(f"{path} has two columns for {twice[0]}; choose one with --columns")
        return cls(names, titles, warnings)

    def of(self, quantity: str) -> list[int]:
        """Its columns; none unless all are there."""
        wanted = _QUANTITIES[quantity]
        return [self.names.index(name) for name in wanted] if set(wanted) <= set(self.names) else []

    def header(self, path: Path, kind: str, count: int, warnings: Sequence[str] = ()) -> Header:
        absent = "not in a table"
        return Header(
            format=f"{kind}, columns {','.join(self.names)}",
            files=[path],
            counts={1: count},
            type_masses={} if "m" in self.names else {1: 1.0},
            dark_types=(1,),
            length_unit=self._unit(path, "positions"),
            mass_unit=self._unit(path, "masses"),
            velocity_unit=self._unit(path, "velocities"),
            scale_factor=Fact(1.0, absent),
            hubble=Fact(1.0, absent),
            period=Fact(None, absent),
            warnings=[*self.warnings, *warnings],
        )

    def _unit(self, path: Path, quantity: str) -> Fact[float | None]:
        """From titles such as "x [Mpc]"."""
        titles = [self.titles[column] for column in self.of(quantity)] if self.titles else []
        stated = {match[1] for match in map(_BRACKETED.search, titles) if match}
        if len(stated) > 1:
            raise HpcrateError(
                f"{path} has {quantity} in different units ({', '.join(titles)}); use one"
            )
        for unit in stated:
            with suppress(HpcrateError):
                return Fact(to_unit(unit, _UNITS[quantity]), f"the column {titles[0]}")
            return Fact(None, f"the unit of the column {titles[0]} is not understood")
        return Fact(None, "not in the file")
