"""Which figures a run has. Matplotlib is slow to import, so that waits until one is drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from hpcrate.results import names
from hpcrate.results.census import overview_of, tells_subhaloes
from hpcrate.results.contents import Contents
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.map_panels import panels_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAW_MAPS = "maps:draw_maps"
_OF_TABLES = {  # the function, and its usual number of panels
    names.PROFILE_CSV: ("profiles:draw_profile", 3),
    names.HALO_CSV: ("profiles:draw_host", 2),
    names.SUN_CSV: ("profiles:draw_sun", 1),
    names.SOURCES_CSV: ("clumps:draw_sources", 1),
    names.LIMITS_CSV: ("curves:draw_limits", 1),
}


@dataclass(frozen=True)
class Sketch:
    """All that it takes to draw one figure. It grows neither with the maps nor with the clumps."""

    function: str  # as module:name, since to import it would import Matplotlib
    arguments: tuple[object, ...]
    panels: int = 1  # about how many

    def draw(self, chosen: slice = slice(None)) -> "Figure":
        """Return the figure, with a blank in the place of each panel that is not chosen."""
        function: Callable[..., Figure] = resolve_name(f"{__name__}.{self.function}")
        if self.function == _DRAW_MAPS:  # whose panels are slow even to build
            return function(*self.arguments, chosen)
        figure = function(*self.arguments)
        for axes in figure.axes:
            axes.set_visible(axes in figure.axes[chosen])
        return figure


def figure_names(contents: Contents) -> list[str]:
    """Return the PNG files of a result. It reads no table."""
    run, overview = RunFacts(contents.summary), contents.overview
    found = [names.COMPARISON] if contents.summary["comparison"] else []
    if contents.held_maps is None:
        return found
    found += [names.MAPS_PNG, *(x for x in contents.kept if x in names.FIGURES)]
    found += [names.FIGURE_OF[x] for x in contents.tables if x != names.CLUMPS]
    if overview and overview.dwarfs:
        found.append(names.APERTURES_PNG)
    if run.clump_count:
        found.append(names.CLUMPS_PNG)
    if run.clump_count and not run.convergence_radius:
        found.append(names.HALO_PNG)  # which then shows the clumps' places
    return [name for name in names.FIGURES if name in found]


def draw_figure(contents: Contents, name: str) -> "Figure | None":
    """Return the figure of one PNG file, or None if the run has nothing to show in it."""
    if name not in figure_names(contents):
        return None
    if name in contents.kept:
        from hpcrate.files.plotting import show_png

        return show_png(contents.kept[name].path)
    sketch = sketch_of(contents, name)
    return sketch.draw() if sketch else None


def sketch_of(contents: Contents, name: str) -> Sketch | None:
    """Pick out what one of the ``figure_names`` shows, or return None if that is nothing."""
    run = RunFacts(contents.summary)
    if name == names.COMPARISON:
        return Sketch("curves:draw_comparison", (run,))
    if name == names.MAPS_PNG and contents.maps:
        shown = panels_of(contents.maps, run, lambda: overview_of(contents, run.has_units))
        return Sketch(_DRAW_MAPS, (shown, run), len(shown.panels))
    for table, (function, count) in _OF_TABLES.items():
        if name == names.FIGURE_OF[table] and (columns := contents.table(table)):
            return Sketch(function, (columns, run), count)
    if name == names.CLUMPS_PNG and not tells_subhaloes(contents):
        return None
    if (overview := overview_of(contents, run.has_units)) is None:
        return None
    if name == names.APERTURES_PNG:
        return Sketch("clumps:draw_dwarfs", (overview.dwarfs, run)) if overview.dwarfs else None
    if name == names.HALO_PNG:
        return Sketch("clumps:draw_places", (overview.brightest, run))
    return Sketch("clumps:draw_clumps", (overview, run), 3)
