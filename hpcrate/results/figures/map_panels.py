"""What maps.png shows: brightnesses, which do not depend on the pixels, and ratios.

A map that would look like another, such as the flux or the total, is left out or becomes a ratio.
No image is much finer than the figure, so all are small enough to send to another rank.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.emissions.clumps.census import Overview
from hpcrate.emissions.signal import completed_name
from hpcrate.emissions.terms.fitted import CLUMPS
from hpcrate.emissions.terms.halo import HALO
from hpcrate.emissions.terms.particles import PARTICLES
from hpcrate.emissions.terms.term import COMPLETED, MEASURED
from hpcrate.maps.pixels import Pixels, merged_sky
from hpcrate.results.contents import Maps
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.labels import BRIGHTNESS_LABELS, TERM_TITLES, dependence_title
from hpcrate.results.tables import Columns
from hpcrate.sky.maps import D_TOTAL, Geometry, layer_name

BRIGHTNESS, RATIO, CHANGE = "inferno", "viridis", "RdBu_r"  # A change is a ratio near 1.
_FLAT_DOTS = 1024
_SHOWN_DECADES = 7
_VISIBLE_BLUR = 0.1  # what the PSF leaves of the peak
_FINEST_NSIDE = 128  # finer pixels would fall between the dots


@dataclass(frozen=True)
class Panel:
    title: str
    label: str
    image: Floats
    colours: str = BRIGHTNESS  # which also chooses the scale
    shows_clumps: bool = False


@dataclass(frozen=True)
class MapPanels:
    geometry: Geometry
    panels: list[Panel]
    first_of_j: int  # the panel that has the contours, since they are of J
    marked: Columns | None  # the clumps to ring


def panels_of(maps: Maps, run: RunFacts, overview: Callable[[], Overview | None]) -> MapPanels:
    """Choose the panels. ``overview`` may read a long table, so it is called only if needed."""
    panels = list(_choose_panels(maps, run))
    clumps = overview() if any(panel.shows_clumps for panel in panels) else None
    marked = clumps.marked if clumps else None
    return MapPanels(maps.geometry, panels, int(D_TOTAL in maps.layers), marked)


def _choose_panels(maps: Maps, run: RunFacts) -> Iterator[Panel]:
    pixels, view = maps.geometry.pixels, maps.geometry.view
    if view.distance is not None:
        sizes = pixels.solid_angles(view)
        label = BRIGHTNESS_LABELS["J"]
    else:
        assert isinstance(pixels, Pixels)
        sizes = pixels.size**2
        unit = r"M$_\odot^2$ kpc$^{-5}$" if maps.geometry.has_units else "file units"
        label = rf"$\int\rho^2\,d\ell$ [{unit}]"

    def brightness(image: Floats) -> Floats:
        if isinstance(pixels, Pixels):
            return _at_most_dots(image / sizes)
        return coarsen(image) / sizes

    def of_term(name: str) -> Floats:
        return brightness(maps.layers[layer_name(name)].image)

    shown = {name: of_term(name) for name in run.terms}
    particles = shown[PARTICLES]
    quoted = particles if run.quoted == MEASURED else of_term(run.quoted)
    observed = quoted  # what the photons come from
    if D_TOTAL in maps.layers:
        observed = brightness(maps.layers[D_TOTAL].image)
        yield Panel("Decay", BRIGHTNESS_LABELS["D"], observed)
    if run.quoted == MEASURED and len(shown) == 1:
        yield Panel("Measured emission", label, particles)
    elif run.quoted == MEASURED:
        for name, image in shown.items():
            yield Panel(TERM_TITLES.get(name, name), label, image)
    elif run.has_models:
        gain = _ratio(quoted, of_term(COMPLETED) if COMPLETED in run.totals else particles)
        yield Panel("Extrapolated emission", label, quoted)
        yield Panel("What the models add", "with / without the models", gain, RATIO)
    else:
        yield Panel("Completed emission", label, quoted)
        change = _ratio(quoted, particles)
        yield Panel("What the completion changes", "completed / measured", change, CHANGE)
    if HALO in shown:
        excess = np.sum([image for name, image in shown.items() if name != HALO], axis=0)
        boost = _ratio(excess, shown[HALO])
        yield Panel("Boost", "(particles + cross) / halo", boost, RATIO)
    if view.distance is not None and layer_name(CLUMPS) in maps.layers and run.quoted != MEASURED:
        clumps = of_term(CLUMPS)
        if clumps.any():
            yield Panel("Resolved clumps", label, clumps, shows_clumps=True)
    for name in run.dependences:
        is_completed = run.quoted != MEASURED and layer_name(completed_name(name)) in maps.layers
        state, term = (COMPLETED, completed_name(name)) if is_completed else (MEASURED, name)
        yield Panel(f"{dependence_title(name)}, {state}", label, of_term(term))
    if "COUNTS" in maps.layers and HALO not in shown:
        counts = brightness(maps.layers["COUNTS"].image)
        if counts.max() * observed.sum() < _VISIBLE_BLUR * observed.max() * counts.sum():
            title = f"Through the PSF, in {run.summary['instrument']['exposure']:g} yr"
            yield Panel(title, r"photons [sr$^{-1}$]", counts)


def faintest_shown(image: Floats) -> float:
    return float(image.max()) / 10**_SHOWN_DECADES


def _ratio(image: Floats, reference: Floats) -> Floats:
    """Return the ratio, with NaN where there is too little of either to tell."""
    telling = (reference > faintest_shown(reference) / 100) & (image > faintest_shown(image) / 100)
    return np.divide(image, reference, out=np.full_like(image, np.nan), where=telling)


def _at_most_dots(image: Floats) -> Floats:
    """Average blocks of pixels, since Matplotlib makes many copies of what it is given."""
    if len(image) <= _FLAT_DOTS:
        return image
    starts = np.arange(_FLAT_DOTS) * len(image) // _FLAT_DOTS
    sizes = np.diff(starts, append=len(image))
    return np.add.reduceat(np.add.reduceat(image, starts, 0), starts, 1) / np.outer(sizes, sizes)


def coarsen(image: Floats) -> Floats:
    """Average the sky over the pixels of a grid that the figure can show."""
    nside = nside_of(image)
    if nside <= _FINEST_NSIDE:
        return image
    return merged_sky(image, _FINEST_NSIDE) / (nside // _FINEST_NSIDE) ** 2


def nside_of(image: Floats) -> int:
    return math.isqrt(len(image) // 12)
