"""The words that several figures share. They need no Matplotlib."""

from hpcrate.emissions.terms.fitted import ResolvedClumps, SmoothHost
from hpcrate.emissions.terms.halo import CrossTerm, HaloTerm
from hpcrate.emissions.terms.particles import AllParticles
from hpcrate.emissions.terms.unresolved import PromptCusps, UnresolvedSubhaloes
from hpcrate.physics.velocities import DEPENDENCES

BRIGHTNESS_LABELS = {
    "J": r"$dJ/d\Omega$ [GeV$^2$ cm$^{-5}$ sr$^{-1}$]",
    "D": r"$dD/d\Omega$ [GeV cm$^{-2}$ sr$^{-1}$]",
}
_TERMS = (AllParticles, CrossTerm, HaloTerm)
_SOURCES = (SmoothHost, ResolvedClumps, UnresolvedSubhaloes, PromptCusps)
TERM_TITLES = {term.name: term.title for term in (*_TERMS, *_SOURCES)}


def dependence_title(name: str) -> str:
    """Name a dependence on velocity, with the weight that it puts into J."""
    if name not in DEPENDENCES:
        return "Weighted by " + as_plain_text(name)
    power = DEPENDENCES[name].power
    weight = "c/v" if power == -1 else f"(v/c)^{power}"
    return f"{name if name.endswith('wave') else name.capitalize()}: ${weight}$"


def as_plain_text(name: str) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return name.replace("$", r"\$")
