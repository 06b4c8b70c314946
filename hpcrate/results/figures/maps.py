"""maps.png: brightnesses, which do not depend on the pixels, and ratios, side by side.

A map that would look like another, such as the flux or the total, is left out or becomes a ratio.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator

from hpcrate.base.arrays import Floats
from hpcrate.emissions.clumps.census import Overview
from hpcrate.emissions.signal import completed_name
from hpcrate.emissions.terms.fitted import CLUMPS
from hpcrate.emissions.terms.halo import HALO
from hpcrate.emissions.terms.particles import PARTICLES
from hpcrate.emissions.terms.term import COMPLETED, MEASURED
from hpcrate.maps.pixels import Pixels
from hpcrate.results.contents import Maps
from hpcrate.results.figures import map_axes
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.styles import BRIGHTNESS_LABELS, TERM_TITLES, dependence_title
from hpcrate.sky.maps import D_TOTAL, layer_name

_BRIGHTNESS, _RATIO, _CHANGE = "inferno", "viridis", "RdBu_r"  # A change is a ratio near 1.
_FLAT_DOTS = 1024
_SHOWN_DECADES = 7
_VISIBLE_BLUR = 0.1  # what the PSF leaves of the peak
# A fixed layout: Matplotlib's automatic ones take longer than the rest of a small run.
_MARGINS = np.array([2.3, 0.9])
_CORNER = np.array([0.95, 0.55])
_NOTE_INCHES = 0.25
_FLAT_LABELS, _SKY_LABELS = 0.52, 0.35  # inches under a panel
_FLAT_INCHES, _SKY_INCHES = np.array([3.3, 3.3]), np.array([5.0, 2.5])
_DARKEST_RATIOS = 1e-3  # the share of the pixels that may lie below the scale
_NARROWEST_RATIOS, _WIDEST_RATIOS, _WIDEST_CHANGE = 2, 1e5, 3
_NO_RATIO = "0.6"  # a grey that none of the scales has
_EMPTY = "nothing in this field:\nsee --center and --nside"


@dataclass(frozen=True)
class Panel:
    title: str
    label: str
    image: Floats
    colours: str = _BRIGHTNESS  # which also chooses the scale
    shows_clumps: bool = False


def draw_maps(maps: Maps, run: RunFacts, overview: Callable[[], Overview | None]) -> Figure:
    """Draw the panels. ``overview`` may read a long table, so it is called only if needed."""
    geometry, pixels = maps.geometry, maps.geometry.pixels
    panels, contours = list(_choose_panels(maps, run)), map_axes.shown_contours(geometry, run)
    is_flat, positions = isinstance(pixels, Pixels), run.positions
    first_of_j = int(D_TOTAL in maps.layers)  # which has the contours, since they are of J
    key_height = map_axes.key_inches(contours)
    whole, frames = lay_out(len(panels), is_flat, key_height, positions > 1, first_of_j)
    figure = Figure((whole[0], whole[1]))
    for number, (panel, (corner, size)) in enumerate(zip(panels, frames, strict=True)):
        left, bottom = corner / whole
        place = (left, bottom, size[0] / whole[0], size[1] / whole[1])
        axes, scale = figure.add_axes(place, title=panel.title), _log_scale(panel)
        image = np.maximum(panel.image, scale.vmin or 0)
        is_blank = np.isnan(image)
        overlay = axes
        if isinstance(pixels, Pixels):
            extent = map_axes.label_plane(axes, geometry, pixels)
            shown = axes.imshow(image, panel.colours, scale, origin="lower", extent=extent)
            axes.set_facecolor(_NO_RATIO)
            if geometry.view.distance is not None:
                axes.invert_xaxis()
        else:
            if is_blank.any():
                blank = map_axes.as_dots(np.where(is_blank, 1.0, np.nan))
                axes.imshow(blank, ListedColormap([_NO_RATIO]), origin="lower")
            shown = axes.imshow(map_axes.as_dots(image), panel.colours, scale, origin="lower")
            axes.set_axis_off()
            overlay = map_axes.add_graticule(figure, place, is_dark=panel.colours != _CHANGE)
        if number == first_of_j:
            key_top = -(_FLAT_LABELS if is_flat else _SKY_LABELS) / size[1]
            map_axes.draw_contours(overlay, geometry, contours, key_top)
        if panel.shows_clumps and (clumps := overview()):
            map_axes.mark_sources(overlay, geometry, clumps.marked)
        if not (panel.image > 0).any():
            ink = "white" if panel.colours == _BRIGHTNESS else "black"
            axes.text(0.5, 0.5, _EMPTY, color=ink, ha="center", transform=axes.transAxes)
        if is_blank.any():
            key = Patch(color=_NO_RATIO, label="too faint for a ratio")
            axes.legend(handles=[key], loc="lower left", fontsize="x-small")
        ends = "both" if panel.colours == _CHANGE else "neither"
        bar = axes.inset_axes((1.03, 0, 0.16 / size[0], 1))
        _mark_scale(figure.colorbar(shown, cax=bar, label=panel.label, extend=ends), scale)
    if positions > 1:
        note = f"From the first of {positions} positions of the Sun"
        figure.text(0.1 / whole[0], 0.1 / whole[1], note, fontsize="small")
    return figure


def lay_out(
    count: int, is_flat: bool, key_height: float, has_note: bool, keyed: int = 0
) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """Return the figure's size, and each panel's lower left corner and size, in inches.

    Every row fills the width, so a row of fewer panels has larger ones. Those rows come first.
    The key has its room under the row of the panel ``keyed``.
    """
    if is_flat:
        usual, row_count = _FLAT_INCHES, math.ceil(count / 3)
    else:
        usual, row_count = _SKY_INCHES, count if count % 2 and count < 5 else count // 2
    from_bottom = [len(row) for row in np.array_split(range(count), row_count)]
    width = (usual[0] + _MARGINS[0]) * (from_bottom[0] + from_bottom[-1]) / 2
    height, frames = _NOTE_INCHES * has_note, list[tuple[Floats, Floats]]()
    for columns in from_bottom:
        end = count - len(frames)
        height += key_height * (end - columns <= keyed < end)
        size = usual * (width / columns - _MARGINS[0]) / usual[0]
        cells = np.array([[x * width / columns, height] for x in range(columns)])
        frames[:0] = [(cell + _CORNER, size) for cell in cells]
        height += size[1] + _MARGINS[1]
    return np.array([width, height]), frames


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
        return map_axes.coarsen(image) / sizes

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
        yield Panel("What the models add", "with / without the models", gain, _RATIO)
    else:
        yield Panel("Completed emission", label, quoted)
        change = _ratio(quoted, particles)
        yield Panel("What the completion changes", "completed / measured", change, _CHANGE)
    if HALO in shown:
        excess = np.sum([image for name, image in shown.items() if name != HALO], axis=0)
        boost = _ratio(excess, shown[HALO])
        yield Panel("Boost", "(particles + cross) / halo", boost, _RATIO)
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


def _faintest_shown(image: Floats) -> float:
    return float(image.max()) / 10**_SHOWN_DECADES


def _ratio(image: Floats, reference: Floats) -> Floats:
    """Return the ratio, with NaN where there is too little of either to tell."""
    telling = (reference > _faintest_shown(reference) / 100) & (
        image > _faintest_shown(image) / 100
    )
    return np.divide(image, reference, out=np.full_like(image, np.nan), where=telling)


def _at_most_dots(image: Floats) -> Floats:
    """Average blocks of pixels, since Matplotlib makes many copies of what it is given."""
    if len(image) <= _FLAT_DOTS:
        return image
    starts = np.arange(_FLAT_DOTS) * len(image) // _FLAT_DOTS
    sizes = np.diff(starts, append=len(image))
    return np.add.reduceat(np.add.reduceat(image, starts, 0), starts, 1) / np.outer(sizes, sizes)


def _log_scale(panel: Panel) -> LogNorm:
    if not len(values := panel.image[panel.image > 0]):
        return LogNorm(0.1, 1)
    least, most = values.min(), values.max()
    if panel.colours == _CHANGE:
        most = np.clip(max(most, 1 / least), _NARROWEST_RATIOS, _WIDEST_CHANGE)
        return LogNorm(1 / most, most)
    if panel.colours == _RATIO:
        least = max(np.quantile(values, _DARKEST_RATIOS), most / _WIDEST_RATIOS)
        return LogNorm(least, max(most, _NARROWEST_RATIOS * least))
    return LogNorm(np.clip(least, _faintest_shown(values), most / 10), most)


def _mark_scale(bar: Colorbar, scale: LogNorm) -> None:
    assert scale.vmin and scale.vmax
    if scale.vmax < 100 * scale.vmin:  # too few powers of ten to read it by
        steps = (1, 2, 5) if scale.vmax > 5 * scale.vmin else (1, 1.5, 2, 3, 5, 7)
        bar.set_ticks(LogLocator(subs=steps))
        bar.formatter = FuncFormatter(lambda value, _: _short_number(value))
    bar.minorticks_off()


def _short_number(value: float) -> str:
    mantissa, _, exponent = f"{value:g}".partition("e")
    return rf"${mantissa}\times10^{{{int(exponent)}}}$" if exponent else mantissa
