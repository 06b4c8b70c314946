"""The figures of the clumps: their statistics, their counts and J as sources, and their places."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import (
    LogFormatterSciNotation,
    LogLocator,
    NullFormatter,
    NullLocator,
    StrMethodFormatter,
)

from hpcrate.base.arrays import Floats
from hpcrate.emissions.clumps.census import Overview, Points, Population
from hpcrate.files.plotting import fix_layout, panels, rate_unit
from hpcrate.files.text import counted
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.styles import (
    add_legend,
    draw_band,
    label_plainly,
    mark_threshold,
    thin_ticks,
)
from hpcrate.results.tables import Columns

_RESOLVING_PARTICLES = 200  # within the convergence radius, at the least (Power et al. 2003)
_FAINTEST_BOOST = 1 / 30  # over the median of its curve; a fainter one would flatten the rest
_LEAST_SPAN = 10  # of an axis, which then has three labelled ticks
_CROWD = 100  # With more dwarfs, the marks are small and only the luminous have their ranges.


def draw_clumps(overview: Overview, run: RunFacts) -> Figure:
    count, has_units = run.clump_count, run.has_units
    census, sample = overview.census, overview.census.sample
    title = counted(count, "clump")
    if left_out := count - census.field.count - census.subhaloes.count:
        title += f", less {left_out:,} that are contaminated"
    if len(sample) < count - left_out:
        title += f". The points are {len(sample):,} of them"
    figure, axes = clump_panels(title, has_units, census.field.excesses.has_positive_values)
    kinds = (
        ("field haloes", census.field, sample[~sample.is_subhalo], "C0", "o", "navy"),
        ("subhaloes", census.subhaloes, sample[sample.is_subhalo], "C1", "s", "saddlebrown"),
    )
    for label, population, points, colour, marker, dark in kinds:
        if not population.count:
            continue
        # As one broken line, since Matplotlib is slow on a collection of thousands.
        ends = np.column_stack([points.lows, points.highs, np.full(len(points), np.nan)]).ravel()
        axes[0].plot(points.masses.repeat(3), ends, colour, linewidth=0.6, alpha=0.3, zorder=0.9)
        _draw_points(axes[0], points, points.rates, colour, marker)
        fill: Any = "none" if points.is_underresolved.all() else "full"
        axes[0].plot([], [], marker, color=colour, markersize=4, fillstyle=fill, label=label)
        if len((median := population.rates.quantiles(0.5))[0]) > 1:
            axes[0].plot(*median, color=dark, label="their median", zorder=3)
        draw_luminosity_function(axes[1], population, color=colour, label=label)
    if sample.is_underresolved.any():
        hollow: dict[str, Any] = {"color": "0.3", "markersize": 4, "fillstyle": "none"}
        axes[0].plot([], [], "o", label="open: underresolved", **hollow)
    if len(axes) > 2:
        boosted = sample[sample.boosts > 0]
        _draw_points(axes[2], boosted, boosted.boosts, "C0", "o")
        draw_boost(axes[2], census.field, color="navy", label="whole bin, zeros included")
        axes[2].set_title(boost_title(run.has_models))
    if overview.particle_mass:
        _mark_resolution(axes[::2], _RESOLVING_PARTICLES * overview.particle_mass)
    axes[0].set_title("Luminosity, with its 90% range")
    fix_layout(figure)
    finish_panels(axes)
    return figure


def clump_panels(title: str, has_units: bool, with_boost: bool) -> tuple[Figure, list[Axes]]:
    """Return the labelled panels, which a series shares."""
    figure, axes = panels(3 if with_boost else 2, title)
    mass = r"mass [M$_\odot$]" if has_units else "mass [file units]"
    rate = rf"own $\Gamma$ [{rate_unit(has_units)}]"
    labels = (
        ("Luminosity", mass, rate),
        ("Luminosity function", rate, r"number above $\Gamma$"),
        ("Boost", mass, "boost of a field halo"),
    )
    for panel, (heading, x, y) in zip(axes, labels, strict=False):
        panel.set(title=heading, xlabel=x, ylabel=y, xscale="log", yscale="log")
    return figure, axes


def draw_luminosity_function(axes: Axes, population: Population, **style: Any) -> None:
    rates, numbers = population.luminosity_function()
    axes.plot(
        rates, numbers, drawstyle="steps-post", marker="." if len(rates) == 1 else "", **style
    )


def boost_title(has_models: bool) -> str:
    return "Boost by resolved subhaloes" + (" and the models" if has_models else "")


def draw_boost(axes: Axes, population: Population, **style: Any) -> None:
    masses, boosts = population.boosts()
    if (shown := boosts > 0).any():
        axes.plot(masses[shown], boosts[shown], marker=".", zorder=3, **style)


def finish_panels(axes: list[Axes]) -> None:
    """Set the limits, add the legends, and label more than the powers of ten on a short axis."""
    _label_counts(axes[1], 0.8)
    if len(axes) > 2:
        _limit_boosts(axes[2])
        low, high = axes[2].get_ylim()
        if high < 100 * low:
            _label_steps(axes[2], (1, 2, 5))
    low, high = np.log10(axes[0].get_ylim())
    if np.floor(high) <= np.ceil(low):  # Only the powers of ten have labels that fit the margin.
        axes[0].set_ylim(0.9 * 10 ** np.floor(low), 1.1 * 10 ** np.ceil(high))
    axes[0].yaxis.set_minor_formatter(NullFormatter())
    for panel in axes:
        low, high = panel.get_xlim()
        if (widening := math.sqrt(_LEAST_SPAN * low / high)) > 1:
            low, high = panel.set_xlim(low / widening, high * widening)
        if high < 100 * low:
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1, 3)))
            every_tick = (math.inf, math.inf)
            panel.xaxis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=every_tick))
            panel.xaxis.set_minor_locator(NullLocator())
        add_legend(panel)
        thin_ticks(panel)


def _mark_resolution(axes: list[Axes], mass: float) -> None:
    for panel in axes:
        panel.update_datalim([(mass / 2, 1), (2 * mass, 1)], updatey=False)  # for a lone clump
        panel.autoscale_view()
        mark_threshold(panel, mass, f"{_RESOLVING_PARTICLES} particles")


def _label_counts(axes: Axes, bottom: float) -> None:
    """Label the number of clumps in whole numbers, if they are short."""
    top = 1.3 * max(axes.dataLim.y1, 2)
    axes.set_ylim(bottom, top)
    if top < 10_000:  # Longer numbers would not fit the margin.
        _label_steps(axes, (1, 2, 3, 5) if top < 10 else (1, 2, 5) if top < 100 else (1,))


def _label_steps(axes: Axes, steps: tuple[int, ...]) -> None:
    """Mark the y axis only at these multiples of the powers of ten, in plain numbers."""
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def _limit_boosts(axes: Axes) -> None:
    """Let a curve leave the panel where it falls far below the rest of itself."""
    curves = [np.asarray(x.get_ydata()) for x in axes.get_lines() if x.get_marker() != "None"]
    curves = [boosts for boosts in curves if len(boosts)]
    shown = [boosts[boosts >= _FAINTEST_BOOST * np.median(boosts)] for boosts in curves]
    if sum(map(len, shown)) < sum(map(len, curves)):
        axes.set_ylim(min(map(np.min, shown)) / 2, 1.5 * max(map(np.max, shown)))


def _draw_points(axes: Axes, points: Points, values: Floats, colour: str, marker: str) -> None:
    for chosen, face in ((points.is_underresolved, "white"), (~points.is_underresolved, colour)):
        style: dict[str, Any] = {"markersize": 3, "markeredgewidth": 0.6, "markerfacecolor": face}
        axes.plot(points.masses[chosen], values[chosen], marker, color=colour, **style)


def draw_sources(table: Columns, run: RunFacts) -> Figure:
    """Draw the number of clumps that are brighter than each J."""
    figure, (axes,) = panels(1, "The resolved clumps as sources")
    axes.set_title("Those below the resolution would add to the faint end", fontsize="small")
    thresholds, is_mean = table["j_aperture"], run.positions > 1
    ends, label = (table["count_low"], table["count_high"]), "90% ranges"
    label += " from the first position" * is_mean
    draw_band(axes, thresholds, *ends, "0.85", alpha=1, step="mid", label=label)
    if is_mean:
        ends, label = (
            (table["count_min"], table["count_max"]),
            f"spread of {run.positions} positions",
        )
        draw_band(axes, thresholds, *ends, "C0", alpha=0.35, step="mid", label=label)
    counts, label = (table["count_mean"], "mean") if is_mean else (table["count"], "completed")
    axes.step(thresholds, counts, "C0", where="mid", label=label)
    axes.set(xscale="log", yscale="log", xlabel=_aperture_label(run), ylabel=r"$N(>J)$")
    first, last = np.log10(thresholds[[0, -1]])
    axes.set_xlim(10 ** np.floor(first), 10 ** np.ceil(last))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _label_counts(axes, 0.6)
    fix_layout(figure)
    add_legend(axes)
    thin_ticks(axes)
    return figure


def _aperture_label(run: RunFacts) -> str:
    degrees = run.summary["apertures"][0]["angle"]
    return rf"$J(<{degrees:g}^\circ)$ [GeV$^2$ cm$^{{-5}}$]"


def draw_dwarfs(dwarfs: Columns, run: RunFacts) -> Figure:
    """Draw each clump's J against its distance, marked by its stellar mass."""
    seen = dwarfs["j_factor"] > 0
    distances, j_factors, lows, highs, foregrounds, stars = (
        dwarfs[name][seen]
        for name in ("distance", "j_factor", "j_low", "j_high", "foreground", "stellar_mass")
    )
    figure, (axes,) = panels(1, "The clumps as dwarf spheroidals")
    shown = "" if len(stars) == run.clump_count else f"{len(stars):,} of {run.clump_count:,}, "
    where = ", from the first position" if run.positions > 1 else ""
    axes.set_title(f"{shown}with 90% ranges{where}".capitalize(), fontsize="small")
    is_luminous, size = stars > 0, 28 if len(stars) <= _CROWD else 8
    ranged = is_luminous | (len(stars) <= _CROWD)
    axes.vlines(distances[ranged], lows[ranged], highs[ranged], "0.6", linewidth=0.7, zorder=1)
    if (has_host := foregrounds > 0).any():
        points = distances[has_host], foregrounds[has_host]
        axes.scatter(*points, size, "C3", marker="x", linewidths=0.8, label="host's foreground")
    if not is_luminous.all():
        style: dict[str, Any] = {"facecolors": "white", "edgecolors": "0.35", "linewidths": 0.7}
        label = "dark" if np.isfinite(stars).any() else "clumps"
        axes.scatter(distances[~is_luminous], j_factors[~is_luminous], size, label=label, **style)
    if is_luminous.any():
        powers = np.log10(stars[is_luminous])
        norm = LogNorm(10 ** np.floor(powers.min()), 10 ** (np.floor(powers.max()) + 1))
        style = {"norm": norm, "edgecolors": "black", "linewidths": 0.5, "label": "luminous"}
        points = distances[is_luminous], j_factors[is_luminous]
        marks = axes.scatter(*points, 1.5 * size, stars[is_luminous], **style)
        bar = figure.colorbar(marks, ax=axes, label=r"stellar mass [M$_\odot$]")
        bar.minorticks_off()
    axes.set(yscale="log", xlabel="distance [kpc]", ylabel=_aperture_label(run))
    if len(distances) and distances.max() > 10 * distances.min():
        axes.set_xscale("log")
        label_plainly(axes)
    thin_ticks(axes)
    if len(stars):
        figure.legend(fontsize="small", loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw_places(clumps: Columns, run: RunFacts) -> Figure:
    """Draw the brightest clumps in projection: the halo.png of a run without a host."""
    figure, (axes,) = panels(1, "")
    length = run.length_unit
    areas = 2 + 120 * np.sqrt(clumps["rate"] / clumps["rate"].max())
    axes.scatter(clumps["x"], clumps["y"], s=areas, color="C3", alpha=0.5, linewidths=0)
    places = np.column_stack([clumps[x] for x in "xyz"])
    observer = np.array((run.summary["observer"] or {}).get("position", np.nan))
    if np.all((places.min(axis=0) <= observer) & (observer <= places.max(axis=0))):
        _mark_observer(axes, observer, clumps)
    axes.set_title("The brightest clumps, larger if brighter")
    axes.set(xlabel=f"x [{length}]", ylabel=f"y [{length}]")
    region = np.array(run.summary["region"] or [[np.nan, np.nan]])
    if np.all((region[:, 0] <= places) & (places <= region[:, 1])):
        axes.set(xlim=region[0], ylim=region[1], aspect=1)
    else:
        axes.set_aspect("equal", "datalim")
    axes.locator_params(nbins=5)
    return figure


def _mark_observer(axes: Axes, observer: Floats, clumps: Columns) -> None:
    """Draw a star, with its label on the side that faces the middle of the panel."""
    x, y = observer[:2]
    is_left, is_low = (
        place < (clumps[axis].min() + clumps[axis].max()) / 2
        for axis, place in (("x", x), ("y", y))
    )
    axes.plot(x, y, "k*", markersize=10)
    axes.annotate(
        "observer",
        (x, y),
        (6 if is_left else -6, 6 if is_low else -6),
        textcoords="offset points",
        horizontalalignment="left" if is_left else "right",
        verticalalignment="bottom" if is_low else "top",
    )
