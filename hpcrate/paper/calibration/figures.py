"""A figure for each campaign."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcrate.files.plotting import panels, save_png
from hpcrate.paper import published
from hpcrate.paper.calibration.tables import Row, Tables, bias_curve, column, distinct, select
from hpcrate.results.figures.styles import estimator_style

_LABELS = {
    "k": "neighbours $k$",
    "particles": "particles $N$",
    "log_sigma": r"caustic width $\log_{10}\sigma$",
    "uncorrected": r"uncorrected $\hat\Gamma / \Gamma$",
    "bias": "bias",
    "rms": "RMS error",
    "minimum_distance": r"$E(r_\mathrm{min})$ in unit volume",
    "highest_density": "highest number density",
}


def draw_campaigns(folder: Path, tables: Tables) -> None:
    for draw in (_poisson, _undersampling, _convergence, _boundary, _resolution):
        name = draw.__name__.lstrip("_")
        if name in tables:
            save_png(draw(tables[name], tables), folder / f"{name}.png", dpi=110)


def _curves(axes: Axes, rows: list[Row], x: str, y: str, by: str, **style: Any) -> None:
    """Plot y against x, with a curve for each value of ``by``."""
    values = distinct(rows, by)
    for place, value in enumerate(values):
        own = select(rows, **{by: value})
        colour = colormaps["viridis"](0.9 * place / max(len(values) - 1, 1))
        look: dict[str, Any] = {"color": colour, "marker": ".", "label": f"{by} = {value}"}
        error = column(own, f"{y}_error") if f"{y}_error" in own[0] else None
        look = (estimator_style(value) if by == "estimator" else look) | style
        axes.errorbar(column(own, x), column(own, y), error, linewidth=1, **look)
    axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
    if y == "bias":
        axes.axhline(0, color="grey", linewidth=0.5)
    axes.legend(fontsize="small")


def _poisson(rows: list[Row], tables: Tables) -> Figure:
    figure, (raw, left, rms) = panels(3, f"Uniform points, $N$ = {rows[0]['particles']:,}")
    k = np.linspace(rows[0]["k"], column(rows, "k").max(), 100)
    for fit in tables.get("fits", []):
        if (name := fit["estimator"]) != "grid":
            colour = estimator_style(name)["color"]
            raw.plot(k, bias_curve(k, fit["b1"], fit["b2"], fit["b3"]), color=colour, linewidth=1)
            raw.plot(k, bias_curve(k, *published.BIAS_FITS[name]), ":", color=colour)
            raw.set_title("solid: our fits; dotted: Sanderson & Bertschinger", fontsize="medium")
    _curves(raw, rows, "k", "uncorrected", "estimator", linestyle="none")
    _curves(left, rows, "k", "bias", "estimator")
    left.set_title("after correction", fontsize="medium")
    _curves(rms, rows, "k", "rms", "estimator")
    return figure


def _undersampling(rows: list[Row], tables: Tables) -> Figure:
    names, k, size = distinct(rows, "estimator"), rows[0]["k"], rows[-1]["particles"]
    figure, axes = panels(len(names) + 4, "Undersampling of a caustic", columns=3)
    log_sigmas, sizes = distinct(rows, "log_sigma"), np.log10(distinct(rows, "particles"))
    for name, own in zip(names, axes, strict=False):
        bias = column(select(rows, estimator=name, k=k), "bias").reshape(-1, len(sizes)).T
        shown = own.pcolormesh(log_sigmas, sizes, bias, cmap="RdBu", vmin=-0.5, vmax=0.5)
        own.set(title=f"{name}, $k$ = {k}", xlabel=_LABELS["log_sigma"], ylabel=r"$\log_{10} N$")
        figure.colorbar(shown, ax=own, label="bias")
    finest = select(rows, particles=size)
    one = "grid" if "grid" in names else names[0]
    ks = distinct(rows, "k")
    by_k = [row for row in select(finest, estimator=one) if row["k"] in ks[:: 1 + len(ks) // 10]]
    views = [(by_k, "k", one), (select(finest, k=k), "estimator", f"$k$ = {k}")]
    for place, own in enumerate(axes[len(names) :]):
        chosen, by, title = views[place // 2]
        _curves(own, chosen, "log_sigma", ("bias", "rms")[place % 2], by)
        own.set(title=f"{title}, $N$ = {size:,}", yscale=("linear", "log")[place % 2])
    return figure


def _convergence(rows: list[Row], tables: Tables) -> Figure:
    k, log_sigma = rows[0]["k"], rows[0]["log_sigma"]
    figure, (axes,) = panels(1, rf"Caustic with $\log_{{10}}\sigma$ = {log_sigma:g}, $k$ = {k}")
    rows = select(rows, k=k, log_sigma=log_sigma)
    sizes = np.array([rows[0]["particles"], rows[-1]["particles"]])
    axes.loglog(sizes, rows[-1]["rms"] * (sizes / sizes[1]) ** -0.5, "k--", label="$N^{-1/2}$")
    if (k, log_sigma) == (10, published.CAUSTIC_LOG_SIGMA):
        sizes = 10 ** np.array([log_size for _, log_size in published.CAUSTIC_RMS])
        axes.plot(sizes, list(published.CAUSTIC_RMS.values()), "k*", label="published", zorder=3)
    _curves(axes, rows, "particles", "rms", "estimator")
    return figure


def _boundary(rows: list[Row], tables: Tables) -> Figure:
    names, k, size = distinct(rows, "estimator"), rows[0]["k"], rows[-1]["particles"]
    figure, axes = panels(len(names), f"Trimming of outer faces, $N$ = {size:,}, $k$ = {k}")
    for name, own in zip(names, axes, strict=True):
        _curves(own, select(rows, estimator=name, k=k, particles=size), "log_sigma", "bias", "trim")
        own.set_title(name)
        own.set_yscale("symlog", linthresh=0.1)
    return figure


def _resolution(rows: list[Row], tables: Tables) -> Figure:
    figure, axes = panels(3, "The limit of resolution")
    ks = distinct(rows, "k")
    few = [row for row in rows if row["k"] in (ks[0], ks[len(ks) // 2], ks[-1])]
    _curves(axes[0], rows, "k", "minimum_distance", "particles")
    _curves(axes[1], few, "particles", "minimum_distance", "k")
    _curves(axes[2], few, "particles", "highest_density", "k")
    for own in axes:
        own.loglog()
    return figure
