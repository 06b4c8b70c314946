"""Every part of the signal is a term. A new one is a file here, and a line in ``choose_terms``."""

from collections.abc import Sequence

from hpcrate.physics.halo import Halo
from hpcrate.runs.terms.completed import CompletedDecay, CompletedTerm
from hpcrate.runs.terms.cross import CrossTerm
from hpcrate.runs.terms.decay import HaloDecay, ParticleDecay
from hpcrate.runs.terms.halo import HaloTerm
from hpcrate.runs.terms.particles import ParticleTerm
from hpcrate.runs.terms.term import Term
from hpcrate.runs.terms.velocity import VelocityTerm


def choose_terms(
    halo: Halo | None, dependences: Sequence[str], observed: bool, completes: bool = False
) -> list[Term]:
    """In the order of the columns of profile.csv."""
    terms: list[Term] = [ParticleTerm()]
    if halo:
        terms.append(CrossTerm(halo))
    terms += [VelocityTerm(name) for name in dependences]
    if halo:
        terms.append(HaloTerm(halo))
    if completes:
        terms.append(CompletedTerm())
    if observed:
        terms.append(ParticleDecay())
        if halo:
            terms.append(HaloDecay(halo))
        if completes:
            terms.append(CompletedDecay())
    return terms
