"""Builds a header from wherever each code of the Gadget family keeps its units, a, h and box."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.units import KM_IN_CM, KPC_IN_CM, MSUN_IN_G
from hpcrate.snapshots.formats.foreign import without_particles
from hpcrate.snapshots.formats.gadget import universe
from hpcrate.snapshots.formats.gadget.attributes import (
    SWIFT_LENGTH,
    Groups,
    find,
    find_softening,
    number,
)
from hpcrate.snapshots.reader import DARK, Fact, Header

# Of the snapshots that hpcrate writes itself.
FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "hpcrate_format_version"

GROUPS = (
    *("Header", "Units", "Parameters", "RuntimePars", "Cosmology", "Config"),
    *("GravityScheme", "InternalCodeUnits", "Policy"),
)
_NOT_SCALED = ", with their masses as they are, which is right for a cut-out but not for a sample"
_SWIFT_DARK_TYPES = (1, 2, 7)  # ordinary, background and self-interacting
_SWIFT_TIME = "Unit time in cgs (U_t)"

# For each quantity: our unit in cgs, its powers of a and h by Gadget's convention, and the
# attributes that hold the file's unit in Gadget, GIZMO and SWIFT.
_QUANTITIES: dict[str, tuple[float, float, float, tuple[str, ...]]] = {
    "positions": (KPC_IN_CM, 1, -1, ("UnitLength_in_cm", "UnitLength_In_CGS", SWIFT_LENGTH)),
    "masses": (MSUN_IN_G, 0, -1, ("UnitMass_in_g", "UnitMass_In_CGS", "Unit mass in cgs (U_M)")),
    "velocities": (KM_IN_CM, 0.5, 0, ("UnitVelocity_in_cm_per_s", "UnitVelocity_In_CGS")),
}
# What a dataset may say of itself, in AREPO and Gadget-4, EAGLE, and SWIFT.
_TO_CGS = (
    "to_cgs",
    "CGSConversionFactor",
    "Conversion factor to CGS (not including cosmological corrections)",
)
_A_POWER = ("a_scaling", "aexp-scale-exponent", "a-scale exponent")
_H_POWER = ("h_scaling", "h-scale-exponent", "h-scale exponent")


class Conventions:
    """Reads one file's metadata. ``datasets`` has the attributes of each quantity's dataset."""

    def __init__(self, path: Path, groups: Groups, datasets: Groups) -> None:
        self._groups = groups
        self._datasets = datasets
        self._path = path
        self._warnings: list[str] = []
        self._code = self._identify()

    def header(
        self,
        files: list[Path],
        counts: dict[int, int],
        types_with_masses: set[int],
        least_softenings: Mapping[int, Fact[float]],
        unusable_types: dict[int, str],
    ) -> Header:
        version = find(self._groups, VERSION_ATTRIBUTE)
        if version and version.value > FORMAT_VERSION:
            raise HpcrateError(
                f"{self._path} has snapshot format {version.value:g}, from a newer hpcrate; upgrade"
            )
        if not counts:
            fault = unusable_types.get(DARK) or next(iter(unusable_types.values()), None)
            raise HpcrateError(fault) if fault else without_particles(self._path)
        self._check_totals(counts, unusable_types)
        table = np.ravel(self._groups["Header"].get("MassTable", []))
        a, h = self._scale_factor(), self._hubble()
        length, mass, velocity = (self._unit(name, a.value, h.value) for name in _QUANTITIES)
        h = universe.true_hubble(self._groups, h)
        cosmology, softenings = universe.find_cosmology(self._groups, h), {}
        comoving_a, critical = None if a.assumed else a.value, None
        if cosmology and comoving_a:
            critical = universe.find_critical_density(self._groups, cosmology, comoving_a)
        for particle_type in counts:
            least = least_softenings.get(particle_type)
            if softening := find_softening(self._groups, particle_type, comoving_a, least):
                softenings[particle_type] = softening
        return Header(
            format=f"{self._code} HDF5",
            files=files,
            counts=counts,
            type_masses={
                t: float(table[t])
                for t in counts
                if t < len(table) and table[t] and t not in types_with_masses
            },
            dark_types=_SWIFT_DARK_TYPES if self._code == "SWIFT" else (DARK,),
            length_unit=length,
            mass_unit=mass,
            velocity_unit=velocity,
            scale_factor=a,
            hubble=h,
            period=self._period(),
            softenings=softenings,
            cosmology=cosmology,
            is_cosmological=not a.assumed,
            time=number(self._groups["Header"], "Time") if a.assumed else None,
            stated_critical_density=critical,
            baryon_share=universe.find_baryon_share(self._groups, cosmology),
            had_gas=not a.assumed and universe.had_gas(self._groups, {*counts, *unusable_types}),
            is_subhalo_cutout="subhalo" in str(self._groups["Header"].get("CutoutType")).lower(),
            kept_shares=self._kept_shares(counts),
            unusable_types=unusable_types,
            warnings=self._warnings,
        )

    def _has(self, group: str, name: str) -> bool:
        return name in self._groups.get(group, {})

    def _identify(self) -> str:
        for code, group, name in (
            ("hpcrate", "Header", VERSION_ATTRIBUTE),
            ("SWIFT", "Units", SWIFT_LENGTH),
            ("GIZMO", "Header", "UnitLength_In_CGS"),
            ("EAGLE", "Header", "ExpansionFactor"),
            ("AREPO", "Header", "UnitLength_in_cm"),
            ("Gadget-4", "Parameters", "UnitLength_in_cm"),
        ):
            if self._has(group, name):
                return code
        return "Gadget"

    def integer_step(self, dataset: Mapping[str, Any], bits: int) -> float:
        """Return one step of Gadget-4's integer positions, in the file's length unit."""
        factor, unit = number(dataset, "to_cgs"), find(self._groups, "UnitLength_in_cm")
        box = self._period().value
        if box is None:
            self._warnings.append(
                "The positions are integers, which count from a corner that the file does not "
                "give. Distances are right, but the origin is not the simulation's."
            )
        if factor and unit and unit.value:
            return factor / unit.value
        if box is None:
            raise HpcrateError(
                f"{self._path} has integer positions, but neither a box nor their unit; "
                "write it without OUTPUT_COORDINATES_AS_INTEGERS"
            )
        return float(box.max()) / 2**bits

    def _kept_shares(self, counts: dict[int, int]) -> dict[int, float]:
        """Return the share of each type's particles that was written.

        SWIFT may write a random share of the particles, and leaves their masses as they are.
        """
        header = self._groups["Header"]
        shares = {t: number(header, "SubSampleFractions", t) for t in counts}
        return {t: share for t, share in shares.items() if share and 0 < share < 1}

    def _check_totals(self, counts: dict[int, int], unusable_types: dict[int, str]) -> None:
        for particle_type, total in enumerate(claimed_totals(self._groups["Header"])):
            held = counts.get(particle_type, 0)
            if total != held and particle_type not in unusable_types:
                scaling = _NOT_SCALED if held else ""
                self._warnings.append(
                    f"The header gives a total of {total:,} particles of type {particle_type}, but "
                    f"the files hold {held:,}. Those in the files are used{scaling}."
                )

    def _scale_factor(self) -> Fact[float]:
        comoving = find(self._groups, *universe.COMOVING_FLAGS)
        if comoving and not comoving.value:
            return Fact(1.0, f"not cosmological: {comoving.origin} is 0", assumed=True)
        cosmology = universe.find_cosmology(self._groups, self._hubble())
        has_cosmic_box = cosmology is not None and self._period().value is not None
        a, doubt = universe.find_scale_factor(self._groups, self._code != "SWIFT", has_cosmic_box)
        if doubt:
            self._warnings.append(doubt)
        if a and not 1e-9 < a.value < 1e9:
            raise HpcrateError(
                f"{self._path} is cosmological, but its scale factor ({a.origin}) is "
                f"{a.value:g}; mend the header"
            )
        return a or Fact(1.0, "nothing marks the run as cosmological", assumed=True)

    def _hubble(self) -> Fact[float]:
        h = find(self._groups, "HubbleParam", "h")
        if h and h.value and not 0.01 < h.value < 10:
            raise HpcrateError(
                f"{self._path} has h = {h.value:g} ({h.origin}); mend it to be H0 / 100"
            )
        return h if h and h.value else Fact(1.0, "not in the file", assumed=True)

    def _unit(self, quantity: str, a: float, h: float) -> Fact[float | None]:
        ours, a_power, h_power, names = _QUANTITIES[quantity]
        unit = find(self._groups, *names)
        if self._code in ("SWIFT", "GIZMO"):
            h_power = 0
        if self._code == "SWIFT" and quantity == "velocities":
            length, time, a_power = (
                find(self._groups, SWIFT_LENGTH),
                find(self._groups, _SWIFT_TIME),
                0,
            )
            unit = Fact(length.value / time.value, "Units") if length and time else None
        elif self._code == "GIZMO":
            unit = find(self._groups, names[1])

        dataset_attributes = self._datasets.get(quantity, {})
        for name in _TO_CGS:
            if (factor := number(dataset_attributes, name)) and not (unit and unit.value == factor):
                unit = Fact(factor, f"the dataset's {name}")
        own = {"dataset": dataset_attributes}
        a_power = stated.value if (stated := find(own, *_A_POWER)) else a_power
        h_power = stated.value if (stated := find(own, *_H_POWER)) else h_power
        if unit is None or not unit.value > 0:
            return Fact(None, "not in the file")
        factors = {1: " × {}", -1: " / {}", 0.5: " × √{}", 0: ""}
        origin = unit.origin + "".join(
            factors.get(power, f" × {{}}^{power:g}").format(symbol)
            for symbol, value, power in (("a", a, a_power), ("h", h, h_power))
            if value != 1
        )
        return Fact(unit.value / ours * a**a_power * h**h_power, origin, unit.assumed)

    def _period(self) -> Fact[Floats | None]:
        flag = find(self._groups, "PeriodicBoundariesOn", "InitialConditions:periodic")
        if flag and not flag.value:
            return Fact(None, f"{flag.origin} is 0")
        if self._has("Config", "GRAVITY_NOT_PERIODIC"):
            return Fact(None, "Config/GRAVITY_NOT_PERIODIC")
        periodic = self._has("Config", "PERIODIC")
        if self._code == "Gadget-4" and "Config" in self._groups and not periodic:
            return Fact(None, "Config has no PERIODIC")
        sides = np.ravel(self._groups["Header"].get("BoxSize", 0)).astype(np.float64)
        if len(sides) not in (1, 3) or not np.all((sides > 1e-100) & (sides < 1e100)):
            return Fact(None, "the header has no box size")
        box = sides * np.ones(3)
        for axis, name in enumerate("XYZ"):  # stretched boxes: a factor, or Gadget-4's power of ½
            stretch, bits = (
                find(self._groups, f"LONG_{name}"),
                find(self._groups, f"LONG_{name}_BITS"),
            )
            box[axis] *= stretch.value if stretch else 0.5**bits.value if bits else 1
        evidence = flag.origin if flag else "Config/PERIODIC" if periodic else None
        return Fact(box, "Header/BoxSize" + (f", {evidence}" if evidence else ""))


def claimed_totals(header: Mapping[str, Any]) -> list[int]:
    """Return the header's count of each type over all pieces, or an empty list if it has none."""
    low = np.ravel(header.get("NumPart_Total", [])).tolist()
    high = dict(enumerate(np.ravel(header.get("NumPart_Total_HighWord", [])).tolist()))
    if not any(low):
        return []
    return [
        int(word) if word >= 2**32 else int(word) % 2**32 + (int(high.get(place, 0)) << 32)
        for place, word in enumerate(low)
    ]


def piece_count(header: Mapping[str, Any]) -> int:
    """Return the number of files in the snapshot.

    It is 1, whatever the header says, if this file alone holds all the particles.
    """
    in_this_file, total = (
        np.ravel(header.get(f"NumPart_{name}", [])) for name in ("ThisFile", "Total")
    )
    pieces = int(number(header, "NumFilesPerSnapshot") or 1)
    return 1 if in_this_file.any() and np.array_equal(in_this_file, total) else pieces
