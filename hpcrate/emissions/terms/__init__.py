"""Every part of the signal is a term. A new one is a file here, and a line in ``choose_terms``."""

from typing import TYPE_CHECKING

from hpcrate.emissions.terms.fitted import ClumpCenters, HostCenter, ResolvedClumps, SmoothHost
from hpcrate.emissions.terms.halo import CrossTerm, HaloTerm
from hpcrate.emissions.terms.particles import AllParticles, ParticlesOutsideCenters
from hpcrate.emissions.terms.parts import (
    PartAsSimulated,
    PartOfClumpCenters,
    PartOfHostCenter,
    PartOutsideCenters,
)
from hpcrate.emissions.terms.term import Term
from hpcrate.emissions.terms.unresolved import PromptCusps, UnresolvedSubhaloes
from hpcrate.emissions.terms.velocity import (
    VelocityTerm,
    WeightedClumpCenters,
    WeightedHostCenter,
    WeightedOutsideCenters,
)

if TYPE_CHECKING:
    from hpcrate.emissions.stage import EmissionPlan


def choose_terms(plan: "EmissionPlan", makes_maps: bool) -> list[Term]:
    """Return the terms of a run. Their order does not matter."""
    halo, completion, extrapolation = plan.halo, plan.completion, plan.extrapolation
    dependences = [plan.own_dependences.get(name, name) for name in plan.dependences]
    saturation = plan.saturation
    terms: list[Term] = [AllParticles(are_replaced=completion is not None)]
    terms += [VelocityTerm(x) for x in dependences]
    terms += map(PartAsSimulated, plan.parts)
    if halo:
        terms += [CrossTerm(halo), HaloTerm(halo)]
    if completion:
        terms.append(ParticlesOutsideCenters())
        terms += map(PartOutsideCenters, plan.parts)
        terms += [WeightedOutsideCenters(x, saturation) for x in dependences]
    if completion and completion.fits_host:
        terms += [HostCenter(), SmoothHost()]
        terms += map(PartOfHostCenter, plan.parts)
        terms += [WeightedHostCenter(x, saturation) for x in dependences]
    if completion and completion.seeks_clumps:
        terms += [ClumpCenters(), ResolvedClumps()] if makes_maps else [ClumpCenters()]
        terms += map(PartOfClumpCenters, plan.parts)
        terms += [WeightedClumpCenters(x, saturation) for x in dependences]
    if extrapolation and extrapolation.subhaloes:
        terms.append(UnresolvedSubhaloes(extrapolation.subhaloes))
    if extrapolation and extrapolation.surviving_cusps:
        terms.append(PromptCusps(extrapolation.cusp_rate_per_mass))
    return terms
