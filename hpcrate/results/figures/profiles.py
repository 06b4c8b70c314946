"""The signal against the angle (profile.png and sun.png), and against the radius (halo.png)."""

import textwrap
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcrate.base.arrays import Floats
from hpcrate.emissions.signal import completed_name
from hpcrate.emissions.terms.fitted import CLUMPS, HOST
from hpcrate.emissions.terms.particles import PARTICLES
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED, TOTAL
from hpcrate.emissions.terms.unresolved import PROMPT_CUSPS, UNRESOLVED
from hpcrate.files.plotting import fix_layout, panels, rate_unit
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.labels import (
    BRIGHTNESS_LABELS,
    TERM_TITLES,
    as_plain_text,
    dependence_title,
)
from hpcrate.results.figures.styles import (
    add_legend,
    draw_band,
    label_plainly,
    mark_threshold,
    thin_ticks,
    where_positive,
)
from hpcrate.results.tables import Columns, sun_column

_LEAST_ANGLE = 0.1  # degrees, in the figure from the Sun
_LOWEST_SHOWN = 0.2  # of a curve, for a band that reaches 0
_BRIGHTNESS_DECADES = 10
_SHOWN_DOUBLINGS = 4  # of the radius, within the convergence radius
_TITLE_WIDTH = 50  # letters, for each column of panels
_MEASURED_COLOUR = "C0"
_TOTAL_COLOURS = {COMPLETED: "C3", EXTRAPOLATED: "black"}
_SOURCE_COLOURS = {HOST: "C9", CLUMPS: "C1", UNRESOLVED: "C2", PROMPT_CUSPS: "C4"}
_PART_COLOURS = ("C6", "C5", "C8", "C3", "C7", "navy")
_CUMULATIVE_LABELS = {
    "J": r"$J(<\theta)$ [GeV$^2$ cm$^{-5}$]",
    "D": r"$D(<\theta)$ [GeV cm$^{-2}$]",
}


def draw_profile(table: Columns, run: RunFacts) -> Figure:
    title = "Against the angle from the centre"
    if any(column.endswith("_low") for column in table):
        title += ", with 90% ranges" + " that do not cover the models" * (
            run.quoted == EXTRAPOLATED
        )
    count = 3 + run.is_decay + len(run.dependences)
    figure, all_axes = _panel_grid(count, title + run.position_note)
    unused = iter(all_axes)
    # The models' glow is wide, and by itself would leave the host's cusp out of the frame.
    totals = [run.quoted, run.without_models] if run.has_models else [run.quoted]
    spans = [_central_angles(table[f"J_{name}"]) for name in totals]
    if run.is_decay:
        spans.append(_central_angles(table[f"D_{TOTAL}"]))
    shown = slice(min(span.start for span in spans), max(span.stop for span in spans))
    rows = {column: values[shown] for column, values in table.items()}
    curves = {name: name for name in _colours(run)}

    for kind in "DJ" if run.is_decay else "JD":
        if kind == "J" or run.is_decay:
            _draw_brightness(next(unused), table, run, kind, shown)
        _draw_cumulative(next(unused), rows, run, kind, curves)
    for axes, dependence in zip(unused, run.dependences, strict=True):
        _draw_cumulative(axes, rows, run, "J", _states(dependence))
        axes.set_title(dependence_title(dependence))
    return _finish_angles(figure, run, r"$\theta$ [deg]")


def _panel_grid(count: int, title: str) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else 3
    return panels(count, textwrap.fill(title, _TITLE_WIDTH * columns), columns)


def _finish_angles(figure: Figure, run: RunFacts, label: str) -> Figure:
    """Label the angles, mark that of the convergence radius, and add the legends."""
    fix_layout(figure)
    for axes in figure.axes:
        if (degrees := run.convergence_angle) and degrees > axes.get_xlim()[0]:
            mark_threshold(axes, degrees)
        label_plainly(axes)
        axes.minorticks_off()
        axes.set_xlabel(label)
        add_legend(axes)
    return figure


def _colours(run: RunFacts) -> dict[str, str]:
    """Return the colour of each term and total."""
    colours = {name: f"C{place}" for place, name in enumerate(run.terms)}
    return colours | ({MEASURED: "black"} if len(colours) > 1 else {}) | _TOTAL_COLOURS


def _states(dependence: str) -> dict[str, str]:
    """Return what the columns call a dependence on velocity: as measured, and completed."""
    return {PARTICLES: dependence, COMPLETED: completed_name(dependence)}


def _central_angles(within: Floats) -> slice:
    """Return the angles over which the profile grows, with a little more at either end."""
    first, last = np.searchsorted(within / within[-1], [1e-3, 0.999])
    return slice(max(min(first, last - 12), 0), last + 8)


def _draw_brightness(axes: Axes, table: Columns, run: RunFacts, kind: str, shown: slice) -> None:
    """Draw dJ/dΩ or dD/dΩ of the answer. Only J has a range, and is split into sources."""
    shown = slice(max(shown.start, 1), shown.stop)  # The innermost ring has no middle.
    edges = np.append(0, table["theta_deg"])
    angles = np.sqrt(edges[:-1] * edges[1:])[shown]
    solid_angles = np.diff(4 * np.pi * np.sin(np.radians(edges) / 2) ** 2)

    def brightness(name: str) -> Floats:
        """Differentiate the cumulative column, which every release has stored."""
        return where_positive(np.diff(table[f"{kind}_{name}"], prepend=0) / solid_angles)[shown]

    quoted, sources = (run.quoted, _sources(table, run)) if kind == "J" else (TOTAL, {})
    total = brightness(quoted)
    unknown = np.full(len(solid_angles), np.nan)
    low, high = (table.get(f"d{kind}dOmega_{end}", unknown)[shown] for end in ("low", "high"))
    label = f"total ({quoted})" if sources and quoted != MEASURED else quoted
    axes.loglog(angles, total, "black", linewidth=2.5, label=label)
    draw_band(axes, angles, low, high, "black", alpha=0.2)
    peaks = []
    for name, style in sources.items():
        if not np.isnan(values := brightness(name)).all():
            axes.loglog(angles, values, **style)
            peaks.append(np.nanmax(values))
    if (is_lit := np.isfinite(total)).any():
        brightest = np.nanmax(np.fmax(total, high))
        faintest = max(min([np.nanmin(total), *peaks]) / 30, brightest / 10**_BRIGHTNESS_DECADES)
        axes.set_ylim(faintest, 2 * brightest)
        axes.set_xlim(edges[shown.start], edges[1:][shown][is_lit][-1])
    axes.set_ylabel(BRIGHTNESS_LABELS[kind])


def _sources(table: Columns, run: RunFacts) -> dict[str, dict[str, Any]]:
    """Return the style of each source that the answer is split into, and of each named part."""
    sources = [name for name in _SOURCE_COLOURS if f"J_{name}" in table]
    if run.quoted == MEASURED:
        sources = run.terms if len(run.terms) > 1 else []
    elif COMPLETED not in run.totals:
        sources = run.terms + sources
    styles = {
        name: {
            "linestyle": "--" if name in (UNRESOLVED, PROMPT_CUSPS) else "-",
            "color": _SOURCE_COLOURS.get(name, f"C{place}"),
            "label": TERM_TITLES.get(name, name).lower(),
        }
        for place, name in enumerate(sources)
    }
    for name, colour in zip(run.summary.get("parts") or (), cycle(_PART_COLOURS)):
        styles[name] = {"linestyle": "-.", "color": colour, "label": f"part {as_plain_text(name)}"}
    return styles


def _label(run: RunFacts, name: str) -> str:
    """Name a curve. The particles alone are "measured" in every figure."""
    return MEASURED if len(run.terms) == 1 and name == PARTICLES else name


def _draw_cumulative(
    axes: Axes, rows: Columns, run: RunFacts, kind: str, curves: dict[str, str]
) -> None:
    """Draw J or D within each angle. ``curves`` gives each term's or total's name in the table."""
    angles, colours = rows["theta_deg"], _colours(run)
    columns = {name: f"{kind}_{x}" for name, x in curves.items() if f"{kind}_{x}" in rows}
    for name, column in columns.items():
        line, values = "--" if name == MEASURED else "-", where_positive(rows[column])
        axes.loglog(angles, values, line, c=colours[name], label=_label(run, name))
    bottom, top = axes.get_ylim()
    for name, column in columns.items():
        if f"{column}_low" in rows:
            is_lit = rows[column] > 0
            low, high = (np.where(is_lit, rows[f"{column}_{x}"], np.nan) for x in ("low", "high"))
            draw_band(axes, angles, low, high, colours[name])
            top = np.nanmax(1.2 * high, initial=top)
    axes.set(ylim=(bottom, top), ylabel=_CUMULATIVE_LABELS[kind])  # A band may reach down to 0.


def draw_sun(table: Columns, run: RunFacts) -> Figure:
    has_ranges = any(column.endswith("_low") for column in table)
    title = "From the Sun" + ", with 90% ranges" * has_ranges
    if run.positions > 1:
        span = "the span of their 90% ranges" if has_ranges else "their span"
        title = f"Mean of {run.positions} positions of the Sun, and {span}"
    if run.has_models:
        title += "\nNo band covers the uncertainty of the models"
    by_panel = {"s-wave": {name: name for name in run.totals}}
    dependences = [x for x in run.dependences if sun_column(x, "mean") in table]
    by_panel |= {dependence_title(x): _states(x) for x in dependences}
    figure, all_axes = _panel_grid(len(by_panel), "")
    figure.suptitle(title, fontsize="large" if len(by_panel) > 1 else "small")
    rows = {column: x[table["theta_min_deg"] >= _LEAST_ANGLE] for column, x in table.items()}
    for axes, (heading, totals) in zip(all_axes, by_panel.items(), strict=True):
        for name, total in totals.items():
            if sun_column(total, "mean") in rows:
                colour = _TOTAL_COLOURS.get(name, _MEASURED_COLOUR)
                _draw_around_circle(axes, rows, total, colour, _label(run, name))
        axes.set(title=heading if len(by_panel) > 1 else "", ylabel=BRIGHTNESS_LABELS["J"])
    return _finish_angles(figure, run, "angle from the centre [deg]")


def _draw_around_circle(axes: Axes, rows: Columns, total: str, colour: str, label: str) -> None:
    mean, least, most = (rows[sun_column(total, x)] for x in ("mean", "min", "max"))
    low = np.maximum(rows.get(sun_column(total, "low"), least), _LOWEST_SHOWN * least)
    high = rows.get(sun_column(total, "high"), most)
    angles = np.sqrt(rows["theta_min_deg"] * rows["theta_max_deg"])
    axes.loglog(angles, where_positive(mean), colour, label=label)
    draw_band(axes, angles, where_positive(low), where_positive(high), colour)


def draw_host(shells: Columns, run: RunFacts) -> Figure:
    figure, axes = panels(2, "The halo, measured and completed")
    fix_layout(figure)
    radii = np.sqrt(shells["radius_min"] * shells["radius_max"])
    _draw_density(axes[0], shells, radii, run)
    _draw_emission(axes[1], shells, radii, run)
    for panel in axes:
        mark_threshold(panel, run.convergence_radius or 0)
        panel.set(xlabel=f"ellipsoidal radius [{run.length_unit}]", xscale="log", yscale="log")
    add_legend(axes[0])
    add_legend(axes[1], ["upper center"], ncols=2, columnspacing=1)
    for panel in axes:
        thin_ticks(panel)
    return figure


def _draw_density(axes: Axes, shells: Columns, radii: Floats, run: RunFacts) -> None:
    counts, colour = shells["particles"], _TOTAL_COLOURS[COMPLETED]
    densities, background = shells["density_measured"], shells["density_background"]
    least = run.summary["host"]["profile"]["completed_within"] / 2**_SHOWN_DOUBLINGS
    shown = (counts >= 3) & (densities > background) & (radii > least)
    errors = densities[shown] / np.sqrt(counts[shown])
    style: dict[str, Any] = {"fmt": "o", "markersize": 3, "color": _MEASURED_COLOUR}
    label = "as simulated" + ", less the background" * bool(background.any())
    axes.errorbar(radii[shown], (densities - background)[shown], errors, label=label, **style)

    low, host, high = (shells[f"density_host{end}"] for end in ("_low", "", "_high"))
    modelled = np.isfinite(low) & (radii > least)
    on_line = modelled | (shown & (host > 0))
    axes.plot(radii[on_line], host[on_line], colour, label="completed")
    draw_band(axes, radii[modelled], low[modelled], high[modelled], colour, label="90% range")
    unit = r"M$_\odot$ kpc$^{-3}$" if run.has_units else "file units"
    axes.set(title="Density of the host", ylabel=rf"$\rho$ [{unit}]")


def _draw_emission(axes: Axes, shells: Columns, radii: Floats, run: RunFacts) -> None:
    edges = np.append(shells["radius_min"][0], shells["radius_max"])
    measured, low, host, high, clumps = (
        shells[f"rate_{name}"] / np.diff(np.log(edges))
        for name in ("measured", "host_low", "host", "host_high", "clumps")
    )
    heights, colour = where_positive(measured), _TOTAL_COLOURS[COMPLETED]
    axes.stairs(heights, edges, baseline=None, color=_MEASURED_COLOUR, label="measured", lw=1.4)
    axes.plot(radii[host > 0], host[host > 0], colour, label="smooth host, completed")
    draw_band(axes, radii, low, high, colour)
    if clumps.any():
        colour = _SOURCE_COLOURS[CLUMPS]
        axes.stairs(clumps, edges, fill=True, color=colour, alpha=0.3, label="clumps, completed")

    highest = np.nanmax([measured, host, clumps])
    axes.set_xlim(edges[0], 1.5 * max([*radii[host > 0], *edges[1:][clumps > 0]]))
    axes.set_yscale("log")
    top = 2 * np.nanmax(high, initial=highest)
    title = "Where the rate comes from" + ", without models" * run.has_models
    axes.set(title=title, ylim=(highest / 3e3, top))
    axes.set_ylabel(rf"$d\Gamma / d\ln r$ [{rate_unit(run.has_units)}]")
