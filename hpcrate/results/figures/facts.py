"""What the figures need to know of a run, from its summary. An older one may lack some keys."""

import math
from dataclasses import dataclass
from typing import Any

from hpcrate.emissions.terms.halo import HALO, CrossTerm
from hpcrate.emissions.terms.particles import PARTICLES
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED
from hpcrate.physics.velocities import DEPENDENCES


@dataclass(frozen=True)
class RunFacts:
    summary: dict[str, Any]

    @property
    def has_units(self) -> bool:
        return bool(self.summary["rate"]["unit"] != "file units")

    @property
    def length_unit(self) -> str:
        return "kpc" if self.has_units else "file units"

    @property
    def quoted(self) -> str:
        """Return the name of the total that is the answer."""
        return str(self.summary["answer"]["total"])

    @property
    def terms(self) -> list[str]:
        """Return the terms that add up to ``measured``."""
        usual = [
            x for x in (PARTICLES, CrossTerm.name, HALO) if self.summary["rate"][x] is not None
        ]
        return list(self.summary.get("terms", usual))  # The first releases did not list them.

    @property
    def totals(self) -> list[str]:
        return [MEASURED, *(x for x in (COMPLETED, EXTRAPOLATED) if self.summary.get(x))]

    @property
    def has_models(self) -> bool:
        return EXTRAPOLATED in self.totals

    @property
    def without_models(self) -> str:
        """Return the total that the models are added to."""
        return COMPLETED if COMPLETED in self.totals else MEASURED

    @property
    def is_decay(self) -> bool:
        return bool(self.summary["settings"].get("lifetime"))

    @property
    def dependences(self) -> list[str]:
        found = self.summary["velocity_dependent"] or {}
        return [x for x in dict.fromkeys([*DEPENDENCES, *found]) if x in found]

    @property
    def positions(self) -> int:
        """Return the number of observers."""
        return len(sun["positions"]) if (sun := self.summary.get("sun")) else 1

    @property
    def position_note(self) -> str:
        """Return the end of the title of a figure that shows only one of the Sun's positions."""
        return f", from the first of {self.positions} positions" if self.positions > 1 else ""

    @property
    def clump_count(self) -> int:
        return (self.summary.get(COMPLETED) or {}).get("clump_count") or 0

    @property
    def convergence_radius(self) -> float | None:
        """Return None unless a host was fitted."""
        return (self.summary.get("host") or {}).get("convergence_radius")

    @property
    def convergence_angle(self) -> float | None:
        """Return the angle of that radius in degrees, if it is seen from outside."""
        radius, observer = self.convergence_radius, self.summary["observer"]
        if not (radius and observer and radius < observer["distance"]):
            return None
        return math.degrees(math.asin(radius / observer["distance"]))
