"""The emission's plan with its observer, for callers that still take them as one."""

from dataclasses import dataclass, fields

from hpcrate.emissions.stage import EmissionPlan
from hpcrate.emissions.terms import choose_terms
from hpcrate.emissions.terms.term import Term
from hpcrate.sky.observer import Observer


@dataclass(frozen=True)
class Plan(EmissionPlan):
    observer: Observer

    @classmethod
    def seen_by(cls, plan: EmissionPlan, observer: Observer) -> "Plan":
        return cls(
            **{x.name: getattr(plan, x.name) for x in fields(EmissionPlan)}, observer=observer
        )

    @property
    def makes_maps(self) -> bool:
        return self.observer.makes_maps

    def terms(self, makes_maps: bool) -> list[Term]:
        return choose_terms(self, makes_maps)
