"""What looks the same in every figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from hpcrate.base.arrays import Floats
from hpcrate.emissions.terms.components import ResolvedClumps, SmoothHost
from hpcrate.emissions.terms.cross import CrossTerm
from hpcrate.emissions.terms.halo import HaloTerm
from hpcrate.emissions.terms.particles import AllParticles
from hpcrate.emissions.terms.prompt_cusps import PromptCusps
from hpcrate.emissions.terms.unresolved import UnresolvedSubhaloes
from hpcrate.estimators import ESTIMATORS
from hpcrate.physics.velocities import DEPENDENCES

BRIGHTNESS_LABELS = {
    "J": r"$dJ/d\Omega$ [GeV$^2$ cm$^{-5}$ sr$^{-1}$]",
    "D": r"$dD/d\Omega$ [GeV cm$^{-2}$ sr$^{-1}$]",
}
_MARKERS = "osD^v*P"
_TERMS = (AllParticles, CrossTerm, HaloTerm)
_SOURCES = (SmoothHost, ResolvedClumps, UnresolvedSubhaloes, PromptCusps)
TERM_TITLES = {term.name: term.title for term in (*_TERMS, *_SOURCES)}


def estimator_style(name: str) -> dict[str, Any]:
    """Return the colour and marker that an estimator has in every figure."""
    place = list(ESTIMATORS).index(name)
    return {"color": f"C{place}", "marker": _MARKERS[place], "markersize": 4, "label": name}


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


def where_positive(values: Floats) -> Floats:
    """Blank what a logarithmic axis cannot show."""
    return np.where(values > 0, values, np.nan)


def draw_band(axes: Axes, x: Floats, low: Floats, high: Floats, colour: Any, **style: Any) -> None:
    style.setdefault("alpha", 0.25)
    axes.fill_between(x, low, high, color=colour, linewidth=0, **style)


def mark_threshold(axes: Axes, x: float, label: str = "convergence radius") -> None:
    axes.axvline(x, color="0.4", linestyle=":", label=label)


def label_plainly(axes: Axes) -> None:
    """Label a logarithmic x axis with plain numbers, also where it spans few powers of ten."""
    low, high = axes.get_xlim()
    if high < 100 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
