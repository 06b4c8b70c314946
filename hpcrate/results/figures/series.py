"""The figures of many runs: their answers, their profiles and their clumps."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcrate.base.arrays import Floats
from hpcrate.emissions.clumps.census import Population
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED
from hpcrate.files.plotting import panels, rate_unit
from hpcrate.results.figures import clumps
from hpcrate.results.figures.labels import BRIGHTNESS_LABELS, as_plain_text
from hpcrate.results.figures.styles import add_legend, draw_band, where_positive

_MOST_NAMES = 20  # along an axis
_MOST_LABELS = 10  # in a legend
_LONGEST_NAME = 24
# By whether the answer is a lower bound.
_FILLS = {False: ("full", ""), True: ("none", ", a lower bound"), None: ("left", ", untested")}
_STYLES = {MEASURED: "C0o", COMPLETED: "C3s", EXTRAPOLATED: "kD"}
_BAND = (16, 84)  # percentiles of the profiles
_INNERMOST = 0.01  # of a run's J lies within the least angle shown
_DECADES = 7  # below the brightest profile, at most
_FEWEST_FOR_BAND = 20  # clumps in a bin, so that 5% of them is at least one

Row = dict[str, Any]  # of series.csv
Rows = Sequence[Row]


def draw_series(rows: Rows) -> Figure:
    """Draw the answers against the scale factor if each run has its own, or else by name."""
    unit = rate_unit(rows[0]["unit"].startswith("Msun"))
    labels = {
        "rate": rf"$\Gamma$ [{unit}]",
        "boost": "boost",
        "j_factor": r"$J$ [GeV$^2$ cm$^{-5}$]",
    }
    labels = {name: label for name, label in labels.items() if any(row[name] for row in rows)}
    title = "Each run's answer, with its 90% range"
    if any(row["model_share"] for row in rows):
        title += "\nunless it includes models, which no range covers"
    figure, axes = panels(len(labels), title)
    times = _column(rows, "scale_factor")
    is_cosmic = len(set(times)) == len(rows) > 1
    places = times if is_cosmic else np.arange(len(rows), dtype=float)
    for panel, (quantity, label) in zip(axes, labels.items(), strict=True):
        _draw_answers(panel, places, rows, quantity)
        panel.set_ylabel(label)
        low, high = panel.dataLim.intervaly
        if 0 < 5 * low < high:
            panel.set_yscale("log")
        if is_cosmic:
            panel.set_xlabel("scale factor")
        else:
            step = math.ceil(len(rows) / _MOST_NAMES)
            panel.set_xticks(places[::step], _short_names(rows)[::step], rotation=45, ha="right")
            panel.set_xlim(-0.5, len(rows) - 0.5)
    figure.draw_without_rendering()  # The runs' names decide how tall the panels are.
    for panel in axes:
        add_legend(panel)
    return figure


def _column(rows: Rows, name: str) -> Floats:
    return np.array([row[name] for row in rows], float)


def _draw_answers(axes: Axes, places: Floats, rows: Rows, quantity: str) -> None:
    values, low, high = (_column(rows, quantity + end) for end in ("", "_low", "_high"))
    is_modelled = _column(rows, "model_share") > 0
    low[is_modelled] = high[is_modelled] = np.nan
    if len(rows) <= _MOST_NAMES:
        _note_model_shares(axes, places, rows, quantity)
    kinds = [(row["answer"], row["boost_over"] if quantity == "boost" else None) for row in rows]
    for total, reference in dict.fromkeys(kinds):
        chosen = np.where([kind == (total, reference) for kind in kinds], values, np.nan)
        label = f"{total}, over the {reference}" if reference else total
        style = _STYLES[total][:-1] + "^" if reference == "given halo" else _STYLES[total]
        _draw_points(axes, places, rows, (chosen, low, high), style, label)


def _note_model_shares(axes: Axes, places: Floats, rows: Rows, quantity: str) -> None:
    """Write each share in the panel that it is of: that of J, or else of the rate."""
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": "x-small"}
    for place, row in zip(places, rows, strict=True):
        if row["model_share"] and quantity == ("j_factor" if row["j_factor"] else "rate"):
            point = place, row[quantity]
            axes.annotate(f"{row['model_share']:.1%}\nmodel", point, (0, 7), **style)
            axes.margins(0.1, 0.2)


def _draw_points(
    axes: Axes, places: Floats, rows: Rows, points: Sequence[Floats], style: str, label: str
) -> None:
    """Draw values with the two ends of their ranges, filled by how far each run has converged."""
    values, low, high = points
    margins = np.abs([values - low, high - values])
    for is_bound, (fill, note) in _FILLS.items():
        chosen = np.array([row["answer_is_lower_bound"] is is_bound for row in rows])
        if (shown := chosen & np.isfinite(values)).any():
            bars = margins[:, shown] if np.isfinite(margins[:, shown]).any() else None
            drawn = places[shown], values[shown], bars
            axes.errorbar(*drawn, fmt=style, fillstyle=fill, capsize=3, label=label + note)


def _short_names(rows: Rows) -> list[str]:
    """Return the runs' folders, less the parents that all share."""
    folders = [Path(row["run"]).absolute() for row in rows]
    shared = len(Path(os.path.commonpath([folder.parent for folder in folders])).parts)
    names = ["/".join(folder.parts[shared:]) for folder in folders]
    return [
        as_plain_text(x if len(x) <= _LONGEST_NAME else "…" + x[-_LONGEST_NAME:]) for x in names
    ]


def draw_profiles(rows: Rows, profiles: Sequence[tuple[Floats, Floats]]) -> Figure:
    """Draw each run's dJ/dΩ, which is given with the angles in degrees."""
    figure = Figure((6.4, 4.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    angles = profiles[0][0]
    curves = np.array([np.interp(angles, *profile) for profile in profiles])
    is_few = len(curves) <= _MOST_LABELS
    for name, curve in zip(_short_names(rows), curves, strict=True):
        color, label = (None, name) if is_few else ("0.6", None)
        axes.plot(angles, where_positive(curve), lw=0.8, color=color, label=label)
    if len(curves) > 1:
        low, median, high = np.percentile(curves, [_BAND[0], 50, _BAND[1]], axis=0)
        band = f"{_BAND[0]}th to {_BAND[1]}th percentile"
        draw_band(axes, angles, low, high, "k", where=median > 0, alpha=0.15, label=band)
        axes.plot(angles, where_positive(median), "k", lw=2, label=f"median of {len(curves)}")
    within = np.cumsum(curves * angles**2, axis=1)  # as J grows, since the rings are logarithmic
    is_outside = (within > _INNERMOST * within[:, -1:]).any(axis=0)
    shown = is_outside & (curves > curves[:, is_outside].max() / 10**_DECADES)
    first, last = angles[shown.any(axis=0)][[0, -1]]
    axes.set_xlim(first, min(1.2 * last, 180))
    axes.set_ylim(curves[shown].min() / 2, 2 * curves[shown].max())
    axes.set(xlabel="angle from the centre [deg]", ylabel=BRIGHTNESS_LABELS["J"])
    add_legend(axes)
    return figure


def draw_clump_series(rows: Rows, populations: Sequence[Population]) -> Figure:
    """Draw the statistics of each run's clumps, with a colour for each run."""
    with_boost = any(population.excesses.has_positive_values for population in populations)
    has_units = rows[0]["unit"].startswith("Msun")
    title = "The clumps of each run, underresolved ones included"
    figure, axes = clumps.clump_panels(title, has_units, with_boost)
    modelled = [row["unresolved"] is not None or bool(row["prompt_cusps"]) for row in rows]
    for run, style in _run_styles(rows).items():
        population, rates = populations[run], populations[run].rates
        masses, medians = rates.quantiles(0.5)
        low, high = (rates.quantiles(level)[1] for level in (0.05, 0.95))
        axes[0].plot(masses, medians, marker=".", **style)
        is_crowded = rates.sizes() >= _FEWEST_FOR_BAND
        draw_band(
            axes[0], masses, low, high, style["color"], where=is_crowded, alpha=0.3 / len(rows)
        )
        clumps.draw_luminosity_function(axes[1], population, **style)
        if with_boost:
            clumps.draw_boost(
                axes[2], population, linestyle="--" if modelled[run] else "-", **style
            )
    axes[0].set_title(f"Median, and 90% of each bin of {_FEWEST_FOR_BAND} or more")
    if with_boost:
        note = "\n(dashed: with the models)" if any(modelled) and not all(modelled) else ""
        axes[2].set_title(clumps.boost_title(all(modelled)) + note)
    clumps.finish_panels(axes)
    return figure


def _run_styles(rows: Rows) -> dict[int, dict[str, Any]]:
    """Return each run's colour and label. The redshift is the label if it tells the runs apart."""
    redshifts, labels = [row["redshift"] for row in rows], _short_names(rows)
    order, is_by_redshift = list(range(len(rows))), False
    if None not in redshifts and len(set(redshifts)) > 1:
        order.sort(key=redshifts.__getitem__)
        times = [f"z = {round(z, 3) + 0:.3g}" for z in redshifts]
        is_by_redshift = len(set(times)) == len(rows)
        labels = times if is_by_redshift else list(map(", ".join, zip(labels, times, strict=True)))
    colours = colormaps["plasma"](np.linspace(0, 0.75, len(rows)))
    if not is_by_redshift and len(rows) <= _MOST_LABELS:
        colours = colormaps["tab10"](np.arange(len(rows)))
    step = math.ceil(len(rows) / _MOST_LABELS)
    return {
        run: {"color": colours[place], "label": None if place % step else labels[run]}
        for place, run in enumerate(order)
    }
