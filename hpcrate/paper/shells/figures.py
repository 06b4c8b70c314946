"""The debris as a whole, and each shell's fit."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpcrate.base.arrays import Floats
from hpcrate.files.plotting import panels, save_png
from hpcrate.paper.shells.fold import Debris
from hpcrate.paper.shells.profile import Shell

_MOST_POINTS = 150_000
_MOST_SHELLS = 8
_MOST_COLOURS = 9


def draw_debris(
    path: Path, debris: Debris, counts: Floats | None, shells: list[Shell], units: tuple[str, ...]
) -> None:
    figure, (sky, plane) = panels(2, "The debris, and its fitted folds")
    shown = np.arange(len(debris.r))[:: 1 + len(debris.r) // _MOST_POINTS]
    groups = np.zeros(len(shown)) if counts is None else np.minimum(counts[shown], _MOST_COLOURS)
    for group in np.unique(groups):
        own = debris[shown[groups == group]]
        style: dict[str, Any] = {"color": f"C{int(group)}", "markersize": 0.6, "markeredgewidth": 0}
        sky.plot(*own.positions.T[:2], ".", **style, label=f"{group:g}")
        plane.plot(own.r, own.v, ".", **style)
    for number, shell in enumerate(shells, 1):
        parabola = shell.fold.parabola
        v = parabola.velocity + parabola.speed_range * np.linspace(-1, 1)
        plane.plot(parabola.at(v), v, "k", linewidth=0.8)
        plane.annotate(
            f"shell {number}",
            (parabola.radius, parabola.velocity),
            (4, -4),
            textcoords="offset points",
            fontsize="x-small",
        )
    reach = 1.6 * shells[0].fold.parabola.radius
    sky.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect=1)
    sky.set(xlabel=f"x [{units[0]}]", ylabel=f"y [{units[0]}]")
    plane.set(xlim=(0, reach), xlabel=f"r [{units[0]}]", ylabel=f"$v_r$ [{units[1]}]")
    if counts is not None:
        sky.legend(title="pericentres", markerscale=15, fontsize="small", title_fontsize="small")
    save_png(figure, path, dpi=150)


def draw_fits(path: Path, shells: list[Shell], units: tuple[str, ...]) -> None:
    shells = shells[:_MOST_SHELLS]
    figure, axes = panels(4 * len(shells), "Asphericity, fold and radial profile", columns=4)
    for place, shell in enumerate(shells):
        fold, members, parabola = shell.fold, shell.fold.members, shell.fold.parabola
        by_phi, by_theta, plane, profile = axes[4 * place : 4 * place + 4]
        misses = fold.x + parabola.radius - parabola.at(members.v)
        for own, bend, angles, name in (
            (by_phi, fold.phi, members.phi, r"\phi"),
            (by_theta, fold.theta, members.theta, r"\theta"),
        ):
            offsets, radii = bend.offsets(angles), parabola.radius + bend.at(angles)
            _scatter_and_fit(own, offsets, radii + misses, radii)
            own.set(
                xlabel=f"${name} {-bend.origin:+.2f}$ [rad]",
                ylabel=f"radius of the fold [{units[0]}]",
            )
        _scatter_and_fit(plane, members.v, fold.x, fold.x - misses)
        plane.set(xlabel=f"$v_r$ [{units[1]}]", ylabel=f"$x = r - r_c$ [{units[0]}]")
        _profile(profile, shell, units[0])
        by_phi.set_title(f"Shell {place + 1}", loc="left")
    save_png(figure, path, dpi=100)


def _scatter_and_fit(axes: Axes, x: Floats, y: Floats, fitted: Floats) -> None:
    order = np.argsort(x)[:: 1 + 5 * len(x) // _MOST_POINTS]
    axes.plot(x[order], y[order], ".", markersize=1.5, markeredgewidth=0)
    axes.plot(x[order], fitted[order], "k", linewidth=1)


def _profile(axes: Axes, shell: Shell, unit: str) -> None:
    profile = shell.profile
    x = (profile.edges[1:] + profile.edges[:-1]) / 2
    axes.errorbar(
        x, profile.counts, np.sqrt(profile.counts), fmt=".", linewidth=1, label="particles"
    )
    axes.plot(x, profile.expected, "k", linewidth=1, label="fit")
    axes.plot(
        x, profile.counts - profile.expected, ".", color="grey", markersize=3, label="residual"
    )
    axes.axvline(profile.best[0], color="k", linestyle="--", linewidth=0.8, label="$x_c$")
    axes.set(xlabel=f"$x = r - r_c$ [{unit}]", ylabel="particles in a bin")
    axes.legend(fontsize="small")
