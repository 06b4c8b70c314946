"""The signal of a run: its terms, and the totals that are named sums of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

from hpcrate.emissions.terms.halo import HALO
from hpcrate.emissions.terms.measurement import Decay, Measurement
from hpcrate.emissions.terms.particles import PARTICLES
from hpcrate.emissions.terms.parts import PartTerm
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED, TOTAL, Term
from hpcrate.estimators.value import Value
from hpcrate.maps.tally import Key, Sum
from hpcrate.physics.velocities import DEPENDENCES


@dataclass(frozen=True)
class Signal:
    terms: dict[Term, Measurement]
    totals: dict[str, Measurement]  # those that were asked for, from the least complete
    quoted_name: str  # the total that the answer and the flux are of
    completed_alternatives: dict[str, Measurement]  # by the name of their dependence on velocity
    part_totals: dict[str, dict[str, Measurement]]  # of each named part: measured, and completed

    def term(self, name: str) -> Measurement:
        return next(measured for term, measured in self.terms.items() if term.name == name)

    @property
    def particles(self) -> Measurement:
        return self.term(PARTICLES)

    @property
    def measured_terms(self) -> dict[Term, Measurement]:
        """Return the terms that add up to ``measured``."""
        return {term: measured for term, measured in self.terms.items() if MEASURED in term.totals}

    @property
    def alternatives(self) -> dict[str, Measurement]:
        """Return each dependence on velocity, such as p-wave, as measured. It is in no total."""
        return {term.name: x for term, x in self.terms.items() if _is_alternative(term)}

    @property
    def quoted_alternatives(self) -> dict[str, Measurement]:
        """Return the signal of each dependence on velocity, completed if the answer is."""
        completed = self.completed_alternatives if self.quoted_name != MEASURED else {}
        quoted = self.alternatives | completed
        return {name: quoted[name] for name in (*DEPENDENCES, *quoted) if name in quoted}

    @property
    def quoted_parts(self) -> dict[str, Measurement]:
        """Return each named part of the particles, completed if the answer is."""
        total = MEASURED if self.quoted_name == MEASURED else COMPLETED
        return {name: x.get(total, x[MEASURED]) for name, x in self.part_totals.items()}

    @property
    def models(self) -> dict[Term, Measurement]:
        """Return the terms that lie below the resolution, which only ``extrapolated`` has."""
        return {term: x for term, x in self.terms.items() if term.totals == (EXTRAPOLATED,)}

    @property
    def sources(self) -> dict[Term, Measurement]:
        """Return the components of the completed signal, and then the models."""
        return {term: x for term, x in self.terms.items() if term.is_component} | self.models

    @property
    def by_name(self) -> dict[str, Measurement]:
        """Return all that has a map."""
        alternatives = {term: x for term, x in self.terms.items() if _is_alternative(term)}
        shown = self.measured_terms | alternatives | self.sources
        terms = {term.name: x for term, x in shown.items() if term.has_map}
        weighted = {completed_name(name): x for name, x in self.completed_alternatives.items()}
        return terms | self.totals | weighted | self.quoted_parts

    @property
    def with_total(self) -> dict[str, Measurement]:
        """Return the same, with the answer as ``total``."""
        return {TOTAL: replace(self.quoted, decay=self.decay)} | self.by_name

    @property
    def decay(self) -> Decay | None:
        """Return the answer's D, if there is an observer."""
        return (self.without_models if self.quoted_name == EXTRAPOLATED else self.quoted).decay

    @property
    def without_models(self) -> Measurement:
        """Return the total that the models are added to."""
        return self.totals.get(COMPLETED, self.totals[MEASURED])

    @property
    def quoted(self) -> Measurement:
        return self.totals[self.quoted_name]

    @property
    def completion_falls_short(self) -> bool:
        """Say whether the fits miss most of what the particles show, which no damage explains."""
        if COMPLETED not in self.totals:
            return False
        fitted, measured = (x.estimate(Sum.RATE) for x in (self.totals[COMPLETED], self.particles))
        return fitted.value < measured.value / 2 and (fitted.high or 0) < (measured.low or 0)

    @property
    def baseline(self) -> Measurement | None:
        """Return the smooth halo that the boost is measured against, if one was given."""
        return self.by_name.get(HALO)

    @property
    def excess(self) -> list[Measurement]:
        return [measured for term, measured in self.measured_terms.items() if term.name != HALO]

    def with_j_uncertain(self, log_error: float) -> "Signal":
        """Widen every range of J. The error is common to all terms, so it follows their sums."""

        def widened(by_key: dict[Any, Measurement]) -> dict[Any, Measurement]:
            return {key: x.with_j_uncertain(log_error) for key, x in by_key.items()}

        return replace(
            self,
            terms=widened(self.terms),
            totals=widened(self.totals),
            completed_alternatives=widened(self.completed_alternatives),
            part_totals={part: widened(totals) for part, totals in self.part_totals.items()},
        )

    def boost(self, key: Key) -> Value | None:
        """Return the other parts of ``measured`` over the smooth halo, in one of their sums."""
        if self.baseline is None or not (halo := self.baseline.sums[key].value):
            return None
        return reduce(add, (measured.sums[key] for measured in self.excess)).scaled(1 / halo)


def is_shown(term: Term) -> bool:
    """Say whether a term has its own keys and map. A piece of a completed halo has none."""
    is_piece = isinstance(term, PartTerm) or (
        COMPLETED in term.totals and MEASURED not in term.totals
    )
    return term.has_map and not is_piece


def _is_alternative(term: Term) -> bool:
    return not (term.totals or term.is_component or isinstance(term, PartTerm))


def completed_name(dependence: str) -> str:
    """Return what the completed total of a dependence on velocity is called in maps and columns."""
    return f"{dependence}_{COMPLETED}"


def add_up(terms: Mapping[Term, Measurement], totals: Sequence[str]) -> Signal:
    """Sum the terms into these totals, of which the last is the answer."""

    def total(name: str, dependence: str | None = None) -> Measurement:
        return reduce(add, (x for term, x in terms.items() if term.counts_in(name, dependence)))

    sums = {name: total(name) for name in totals}
    dependences = [term.name for term in terms if term.dependence and not term.totals]
    weighted = {name: total(COMPLETED, name) for name in dependences if COMPLETED in sums}
    if EXTRAPOLATED in sums:  # The models add no mass.
        sums[EXTRAPOLATED] = replace(sums[EXTRAPOLATED], decay=None)
    kept = {
        term: part if is_shown(term) else replace(part, image=None) for term, part in terms.items()
    }
    return Signal(kept, sums, totals[-1], weighted, _add_up_parts(terms))


def _add_up_parts(terms: Mapping[Term, Measurement]) -> dict[str, dict[str, Measurement]]:
    parts: dict[str, dict[str, Measurement]] = {}
    for term, measured in terms.items():
        if isinstance(term, PartTerm):
            totals, name = parts.setdefault(term.part, {}), term.part_total
            totals[name] = totals[name] + measured if name in totals else measured
    return parts
