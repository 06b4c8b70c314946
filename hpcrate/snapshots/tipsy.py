"""Tipsy snapshots, with units from the .param file of the run."""

import itertools
import math
import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import G
from hpcrate.files.encoding import open_text
from hpcrate.files.errors import damaged
from hpcrate.snapshots.binary import read_records
from hpcrate.snapshots.reader import Chunks, Fact, Header

# Gas, dark matter and stars take Gadget's type numbers. Their records end in this many floats.
_EXTRA_FLOATS = {0: 5, 1: 2, 4: 4}
_DARK = 1
_GLANCE = 4096  # rows
_EPS_PER_PLUMMER = 1.4
_HEADER_BYTES = (32, 28)
_PRECISIONS = ((4, 4), (8, 4), (8, 8))  # of positions and velocities


def byte_order(head: bytes) -> str | None:
    """That of a Tipsy file which starts so; None for any other file."""
    for order in "><" if len(head) >= 28 else "":
        total, dimensions, *counts = struct.unpack_from(f"{order}5I", head, 8)
        if dimensions == 3 and total == sum(counts) > 0:
            return order
    return None


@dataclass(frozen=True)
class Tipsy:
    header: Header
    families: dict[int, tuple[int, np.dtype]]  # each type's offset and record

    @classmethod
    def open(cls, path: Path, head: bytes) -> "Tipsy":
        order = byte_order(head)
        time, _, _, *numbers = struct.unpack_from(f"{order}d5I", head)
        counts = {t: count for t, count in zip(_EXTRA_FLOATS, numbers, strict=True) if count}
        size, sizes = path.stat().st_size, []
        for (position, velocity), offset in itertools.product(_PRECISIONS, _HEADER_BYTES):
            families = {}
            for family, count in counts.items():
                record = np.dtype(
                    [
                        ("masses", f"{order}f4"),
                        ("positions", f"{order}f{position}", 3),
                        ("velocities", f"{order}f{velocity}", 3),
                        ("rest", f"{order}f4", _EXTRA_FLOATS[family]),
                    ]
                )
                families[family] = offset, record
                offset += count * record.itemsize
            if offset == size and _is_aligned(head, families):
                header = _header(path, counts, time)
                return cls(
                    replace(header, softenings=_softenings(path, families, counts)), families
                )
            sizes.append(offset)
        fault = "truncated" if size < sizes[0] else "damaged"
        raise damaged(
            path,
            f"is {fault}: a Tipsy file of {sum(numbers):,} particles has {sizes[0]:,} bytes "
            f"({sizes[2]:,} with double positions), and this has {size:,}",
        )

    def read(self, quantity: str, particle_type: int, rows: slice) -> Chunks:
        offset, record = self.families[particle_type]
        if quantity in (record.names or ()):
            for records in read_records(self.header.files[0], offset, record, rows):
                yield records[quantity]


def _is_aligned(head: bytes, families: dict[int, tuple[int, np.dtype]]) -> bool:
    """A padded file that lost 4 bytes has the size of an unpadded one, but padding for a mass."""
    return min(offset for offset, _ in families.values()) == 32 or any(head[28:32])


def _softenings(
    path: Path, families: dict[int, tuple[int, np.dtype]], counts: dict[int, int]
) -> dict[int, Fact[float]]:
    """The least eps of the dark matter's first and last rows: a zoom's finest are at one end."""
    if _DARK not in families:
        return {}
    count, found = counts[_DARK], []
    for rows in (slice(0, min(count, _GLANCE)), slice(max(count - _GLANCE, 0), count)):
        found += [records["rest"][:, 0] for records in read_records(path, *families[_DARK], rows)]
    least = float(np.concatenate(found).min())
    if not 0 < least < math.inf:
        return {}
    return {_DARK: Fact(least / _EPS_PER_PLUMMER, f"the least eps / {_EPS_PER_PLUMMER}")}


def _header(path: Path, counts: dict[int, int], time: float) -> Header:
    param, warnings = _find_param(path)
    values = {} if param is None else _read_param(param)
    source = "no .param file" if param is None else param.name

    def number(name: str, default: float | None = None) -> float | None:
        if name.lower() not in values:
            return default
        try:
            value = float(values[name.lower()].lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if not (0 < value < math.inf or (value == 0 and name.startswith("b"))):
            raise HpcrateError(
                f"{param}: {name} is {values[name.lower()]!r}; make it a number above 0"
            )
        return value

    comoving = bool(number("bComove"))
    if comoving and not 0 < time < 1e6:
        raise damaged(path, f"is of a comoving run, but its time, the scale factor, is {time:g}")
    a, scaled = (time, " × a") if comoving else (1.0, "")
    length, mass = number("dKpcUnit"), number("dMsolUnit")
    sides = np.array([number(f"d{axis}Period", number("dPeriod", 1)) for axis in "xyz"])
    absent = source if param is None else f"not in {source}"
    return Header(
        format="Tipsy",
        files=[path],
        counts=counts,
        type_masses={},
        dark_types=(1,),
        length_unit=Fact(
            length and length * a, f"dKpcUnit in {source}{scaled}" if length else absent
        ),
        mass_unit=Fact(mass, f"dMsolUnit in {source}" if mass else absent),
        velocity_unit=Fact(length and mass and a * math.sqrt(G * mass / length), f"G = 1{scaled}"),
        scale_factor=Fact(a, f"the time, by bComove in {source}" if comoving else "no bComove"),
        hubble=Fact(1.0, "Tipsy's units have no h"),
        period=Fact(sides, f"bPeriodic in {source}")
        if number("bPeriodic")
        else Fact(None, "no bPeriodic"),
        is_cosmological=comoving,
        centered=True,
        warnings=warnings,
    )


def _find_param(path: Path) -> tuple[Path | None, list[str]]:
    """The one whose own name, or that of its run, starts the snapshot's; else the only one."""
    params = sorted(file for file in path.parent.glob("*.param") if file.is_file())

    def likeness(param: Path) -> int:
        values = _read_param(param)
        names = [
            param.stem,
            *(Path(values.get(key, "")).name for key in ("achoutname", "achinfile")),
        ]
        fitting = [name for name in names if f"{path.name}.".startswith(f"{name}.")]
        return max(map(len, fitting), default=0)

    scores = [likeness(param) for param in params]
    best = [param for param, score in zip(params, scores, strict=True) if score == max(scores)]
    if not best or (len(best) == 1 and max(scores)):
        return next(iter(best), None), []
    mend = f"Name the right one {path.name}.param."
    if len(best) > 1:
        return None, [f"None of the {len(params)} .param files is clearly this snapshot's. {mend}"]
    return best[0], [f"{best[0].name} was used, though it does not name this snapshot. {mend}"]


def _read_param(path: Path) -> dict[str, str]:
    with open_text(path) as file:
        pairs = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*([^\s#;]*)", file.read(1 << 20))
    return {name.lower(): value.strip("\"'") for name, value in pairs}
