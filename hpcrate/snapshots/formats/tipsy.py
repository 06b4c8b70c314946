"""Reads a Tipsy snapshot. Its units and box come from the run's .param file, or PKDGRAV3's .par."""

import itertools
import math
import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import G
from hpcrate.files.opening import damaged, open_text
from hpcrate.physics.cosmology import HUBBLE_UNIT, Cosmology
from hpcrate.snapshots.formats.binary import Runs, content_size, read_records
from hpcrate.snapshots.reader import DARK, GAS, OPEN, STARS, Chunks, Fact, Header, ends_of

# Each family's records end in this many floats.
_EXTRA_FLOATS = {GAS: 5, DARK: 2, STARS: 4}
_HEADER_BYTES = (32, 28)
_PRECISIONS = ((4, 4, 4), (8, 4, 4), (8, 8, 4), (8, 8, 8))  # of positions, velocities and the rest

EPS_PER_PLUMMER = 1.4  # in ChaNGa and Gasoline
_PKDGRAV3_EPS_PER_PLUMMER = 105 / 64  # Its kernel's central potential is 105 / (64 eps).
_ONLY_IN_PKDGRAV3 = {"dboxsize", "ngrid", "dmaxphysicalsoft", "achtffile", "bmemunordered"}
_PATTERNS = ("*.param", "*.par")
_WORDS = {"true": "1", "false": "0"}


def byte_order(head: bytes) -> str | None:
    """Return the byte order of a Tipsy file that starts so, or None for any other file."""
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
        size, sizes = content_size(path), []
        for (position, velocity, rest), offset in itertools.product(_PRECISIONS, _HEADER_BYTES):
            families = {}
            for family, count in counts.items():
                record = np.dtype(
                    [
                        ("masses", f"{order}f{rest}"),
                        ("positions", f"{order}f{position}", 3),
                        ("velocities", f"{order}f{velocity}", 3),
                        ("rest", f"{order}f{rest}", _EXTRA_FLOATS[family]),
                    ]
                )
                families[family] = offset, record
                offset += count * record.itemsize
            if offset == size and _is_aligned(head, families):
                eps = _least_eps(path, *families[DARK], counts[DARK]) if DARK in counts else None
                return cls(_header(path, counts, time, eps), families)
            sizes.append(offset)
        fault = "truncated" if size < sizes[0] else "damaged"
        raise damaged(
            path,
            f"is {fault}: a Tipsy file of {sum(numbers):,} particles has {sizes[0]:,} bytes "
            f"({sizes[2]:,} with double positions), and this has {size:,}",
        )

    def read(self, quantity: str, particle_type: int, rows: Runs) -> Chunks:
        offset, record = self.families[particle_type]
        if quantity in (record.names or ()):
            for records in read_records(self.header.files[0], offset, record, rows):
                yield records[quantity]


def _is_aligned(head: bytes, families: dict[int, tuple[int, np.dtype]]) -> bool:
    """Tell whether the first particle starts where it is expected.

    A padded file that lost 4 bytes has the size of an unpadded one, but its first mass is padding.
    """
    return min(offset for offset, _ in families.values()) == 32 or any(head[28:32])


def _least_eps(path: Path, offset: int, record: np.dtype, count: int) -> float | None:
    """Return the least eps in the dark matter's first and last rows."""
    ends = [part for rows in ends_of(count) for part in read_records(path, offset, record, rows)]
    least = float(np.concatenate(ends)["rest"][:, 0].min())
    return least if 0 < least < math.inf else None


def _header(path: Path, counts: dict[int, int], time: float, eps: float | None) -> Header:
    file, warnings = _find_parameters(path)
    run = _Parameters(file, {} if file is None else _read_parameters(file))
    comoving = bool(run.number("bComove"))
    if comoving and not 0 < time < 1e6:
        raise damaged(path, f"is of a comoving run, but its time, the scale factor, is {time:g}")
    a, scaled = (time, " × a") if comoving else (1.0, "")
    length, mass = run.units()
    velocity = None
    if length.value and mass.value:
        velocity = a * math.sqrt(G * mass.value / length.value)
    cosmology = run.cosmology(length.value, mass.value) if comoving else None
    softening = run.softening(eps, a if comoving else None)
    return Header(
        format="Tipsy",
        files=[path],
        counts=counts,
        length_unit=Fact(length.value * a, length.origin + scaled) if length.value else length,
        mass_unit=mass,
        velocity_unit=Fact(velocity, f"G = 1{scaled}"),
        velocity_over_virial=a**1.5,
        scale_factor=Fact(a, f"the time, by bComove in {run.name}" if comoving else "no bComove"),
        hubble=Fact(1.0, "Tipsy's units have no h"),
        period=run.period(),
        softenings={DARK: softening} if softening else {},
        cosmology=cosmology,
        baryon_share=cosmology.share_of(run.signed("dOmegab") or 0) if cosmology else None,
        had_gas=comoving and bool(counts.keys() & {GAS, STARS}),
        is_cosmological=comoving,
        time=None if comoving else time,
        centered=True,
        warnings=warnings,
    )


@dataclass(frozen=True)
class _Parameters:
    file: Path | None
    values: dict[str, str]

    @property
    def name(self) -> str:
        return "no .param file" if self.file is None else self.file.name

    @property
    def is_of_pkdgrav3(self) -> bool:
        return self.name.endswith(".par") or not _ONLY_IN_PKDGRAV3.isdisjoint(self.values)

    def number(self, name: str, default: float | None = None) -> float | None:
        """Return a parameter's value, which must be 0 or more."""
        if (text := self.values.get(name.lower())) is None:
            return default
        value = self.signed(name)
        if value is None or value < 0 or (value == 0 and name.endswith("Unit")):
            raise HpcrateError(f"{self.file}: {name} is {text!r}; make it a number above 0")
        return value

    def signed(self, name: str) -> float | None:
        """Return a parameter's value, or None if it is absent or no finite number."""
        text = self.values.get(name.lower(), "").lower()
        try:
            value = float(_WORDS.get(text, text.replace("d", "e")))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def softening(self, eps: float | None, a: float | None) -> Fact[float] | None:
        """Return the Plummer softening in force. ``a`` is None unless the run is comoving."""
        origin = "the least eps" if eps else "dSoft"
        is_in_force = bool(eps) and self.is_of_pkdgrav3  # It writes the length that it last used.
        if not (eps := eps or self.signed("dSoft")) or eps < 0:
            return None
        if a and self.number("bPhysicalSoft") and not is_in_force:
            # The file holds the physical length. The comoving one is held to a limit.
            limit = self.signed("dSoftMax")
            if limit is None and "dsoftmax" in self.values:
                return None
            limit = limit if limit and limit > 0 else math.inf
            eps = min(eps / a, limit * eps if self.number("bSoftMaxMul", 1) else limit)
            origin += ", by bPhysicalSoft,"
        elif a and self.values.get("dsoft") and (limit := self.signed("dMaxPhysicalSoft")):
            eps = min(eps, abs(limit) / a)
        ratio = _PKDGRAV3_EPS_PER_PLUMMER if self.is_of_pkdgrav3 else EPS_PER_PLUMMER
        return Fact(eps / ratio, f"{origin} / {ratio:.3g}")

    def units(self) -> tuple[Fact[float | None], Fact[float | None]]:
        """Return the units of comoving length and of mass."""
        length, mass = self.number("dKpcUnit"), self.number("dMsolUnit")
        box, h = self.number("dBoxSize"), self.number("h")
        if box and h and not (length or mass):
            # PKDGRAV3's length unit is the box, given in Mpc/h, and its critical density is 1.
            length = 1000 * box / h
            mass = Cosmology(h, 1, 0).critical_density(1) * length**3
            origin = f"dBoxSize and h in {self.name}"
            return Fact(length, origin), Fact(mass, origin)
        absent = self.name if self.file is None else f"not in {self.name}"
        return (
            Fact(length, f"dKpcUnit in {self.name}" if length else absent),
            Fact(mass, f"dMsolUnit in {self.name}" if mass else absent),
        )

    def period(self) -> Fact[Floats | None]:
        if not self.number("bPeriodic"):
            return Fact(None, "no bPeriodic")
        default = self.number("dPeriod", 1)
        sides = np.array([self.number(f"d{axis}Period", default) or OPEN for axis in "xyz"])
        if sides.min() >= OPEN:
            return Fact(None, f"every period in {self.name} is 0")
        return Fact(np.minimum(sides, OPEN), f"bPeriodic in {self.name}")

    def cosmology(self, length: float | None, mass: float | None) -> Cosmology | None:
        h, rate, matter = self.number("h"), self.number("dHubble0"), self.number("dOmega0")
        if not h and rate and length and mass:
            h = rate * math.sqrt(G * mass / length) / length / HUBBLE_UNIT
        if not (h and matter):
            return None
        vacuum, w0, wa = self.number("dLambda"), self.signed("w0"), self.signed("wa")
        if fluid := self.number("dOmegaDE"):  # PKDGRAV3's dark energy, in place of dLambda
            return Cosmology(h, matter, fluid + (vacuum or 0), w0 or -1, wa or 0)
        return Cosmology(h, matter, 1 - matter if vacuum is None else vacuum)


def _find_parameters(path: Path) -> tuple[Path | None, list[str]]:
    """Find the run's parameter file, beside the snapshot or one folder up.

    It is the file of the run that the snapshot is named after, or else the only one.
    """
    folder = path.absolute().parent
    beside, above = _parameter_files(folder), _parameter_files(folder.parent)
    for files in (beside, above):
        scores = [_likeness(file, path) for file in files]
        if any(scores) and scores.count(max(scores)) == 1:
            return files[scores.index(max(scores))], []
    mend = f"Put the right one beside it, as {path.name}.param."
    files = beside or above
    if len(files) > 1:
        return None, [f"None of the {len(files)} .param files is clearly this snapshot's. {mend}"]
    if files:
        return files[0], [f"{files[0]} was used, though it does not name this snapshot. {mend}"]
    return None, []


def _parameter_files(folder: Path) -> list[Path]:
    """List the files that set a known parameter, since other programs use these endings too."""
    known = {"achoutname", "bcomove", "bperiodic", "dkpcunit", "dmsolunit", "dboxsize"}
    files = sorted(file for pattern in _PATTERNS for file in folder.glob(pattern) if file.is_file())
    return [file for file in files if known & _read_parameters(file).keys()]


def _likeness(file: Path, snapshot: Path) -> int:
    """Return the length of the file's name, or its run's, if the snapshot's name starts with it."""
    values = _read_parameters(file)
    names = [file.stem, *(Path(values.get(key, "")).name for key in ("achoutname", "achinfile"))]
    fitting = [name for name in names if f"{snapshot.name}.".startswith(f"{name}.")]
    return max(map(len, fitting), default=0)


def _read_parameters(path: Path) -> dict[str, str]:
    with open_text(path) as file:
        text = file.read(1 << 20)
    # A .par file is Python, so a value may be a formula. It is kept whole, and refused if read.
    pairs = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*([^\s#;]*(?:[ \t]+[-+*/][^#;\n]*)?)", text)
    return {name.lower(): value.strip("\"'") for name, value in pairs}
