"""Which figures a run has. Matplotlib is slow to import, so that waits until one is drawn."""

from typing import TYPE_CHECKING

from hpcrate.results import names
from hpcrate.results.census import overview_of, tells_subhaloes
from hpcrate.results.contents import Contents
from hpcrate.results.figures.facts import RunFacts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    from hpcrate.files.plotting import show_png
    from hpcrate.results.figures import clumps, curves, maps, profiles

    run = RunFacts(contents.summary)
    if name in contents.kept:
        return show_png(contents.kept[name].path)
    if name == names.COMPARISON:
        return curves.draw_comparison(run)
    if name == names.MAPS_PNG and contents.maps:
        return maps.draw_maps(contents.maps, run, lambda: overview_of(contents, run.has_units))
    for table, draw in (
        (names.PROFILE_CSV, profiles.draw_profile),
        (names.HALO_CSV, profiles.draw_host),
        (names.SUN_CSV, profiles.draw_sun),
        (names.SOURCES_CSV, clumps.draw_sources),
        (names.LIMITS_CSV, curves.draw_limits),
    ):
        if name == names.FIGURE_OF[table] and (columns := contents.table(table)):
            return draw(columns, run)
    if name == names.CLUMPS_PNG and not tells_subhaloes(contents):
        return None
    if (overview := overview_of(contents, run.has_units)) is None:
        return None
    if name == names.APERTURES_PNG:
        return clumps.draw_dwarfs(overview.dwarfs, run) if overview.dwarfs else None
    return (clumps.draw_places if name == names.HALO_PNG else clumps.draw_clumps)(overview, run)
