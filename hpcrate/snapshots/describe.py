"""Says what a snapshot holds and how it is read, for people and for the summary."""

from typing import Any

from hpcrate.files.text import counted
from hpcrate.snapshots.reader import OPEN, Fact
from hpcrate.snapshots.source import Source


def describe(source: Source) -> str:
    header = source.header
    name = header.format
    if header.files:
        pieces = f", {len(header.files)} files" if len(header.files) > 1 else ""
        name = f"{header.files[0]} ({header.format}{pieces})"
    rows = [("snapshot", name)]
    mass_unit = header.mass_unit.value
    for particle_type, count in header.counts.items():
        mass = header.type_masses.get(particle_type)
        each = "of individual mass" if mass is None else f"of {mass * (mass_unit or 1):.6g}"
        each += " Msun" if mass and mass_unit else ""
        fate = "used" if particle_type in source.types else "left out"
        number = ("" if header.counted else "over ") + counted(count, "particle")
        rows.append((f"type {particle_type}", f"{number} {each}: {fate}"))
    rows += [(f"type {t}", "cannot be read: left out") for t in header.unusable_types]
    if header.files:
        rows += [
            ("length unit", _stated(header.length_unit, " kpc")),
            ("mass unit", _stated(header.mass_unit, " Msun")),
            ("a", _stated(header.scale_factor)),
            ("h", _stated(header.hubble)),
        ]
    if softening := source.softening:
        rows.append(("softening", _stated(softening, " kpc" if source.has_units else "")))
    box = "no"
    if source.period is not None and header.period.value is not None:
        sides = " x ".join(
            "open" if own >= OPEN else f"{side:.7g}"
            for side, own in zip(source.period, header.period.value, strict=True)
        )
        box = f"yes, {sides} {'kpc' if source.has_units else 'file units'}"
    rows.append(("periodic", f"{box} ({header.period.origin})"))
    return "\n".join(f"{label:<12} {text}" for label, text in rows)


def _stated(fact: Fact[Any], unit: str = "") -> str:
    value = "unknown" if fact.value is None else f"{fact.value:.7g}{unit}"
    return f"{value} ({fact.origin})"


def provenance(source: Source) -> dict[str, Any]:
    header = source.header
    facts: dict[str, Fact[Any]] = {
        "length_unit": header.length_unit,
        "mass_unit": header.mass_unit,
        "scale_factor": header.scale_factor,
        "hubble": header.hubble,
        "period": Fact(
            None if source.period is None else source.period.tolist(), header.period.origin
        ),
    }
    return {
        "format": header.format,
        "files": [str(file.absolute()) for file in header.files],
        "types": list(source.types),
        "types_left_out": source.types_left_out,
        **{name: fact.value for name, fact in facts.items()},
        "origins": {name: fact.origin for name, fact in facts.items()},
    }
