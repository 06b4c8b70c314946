"""Writes a result's files, all but those that the ranks wrote together."""

import shutil
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from hpcrate.base.reporting import Reporter
from hpcrate.emissions.stage import EmissionPlan
from hpcrate.files.folder import result_folder
from hpcrate.files.text import write_text
from hpcrate.gamma.photons import Photons
from hpcrate.parallel.world import World
from hpcrate.results import names
from hpcrate.results.contents import Contents, StoredFile
from hpcrate.results.figures import figure_names, sketch_of
from hpcrate.results.figures.dealing import drawing
from hpcrate.results.summary import timings_summary
from hpcrate.results.tables import planned_tables, table_text
from hpcrate.sky.observer import Observer
from hpcrate.sky.options import as_one_line


def planned_files(
    plan: EmissionPlan, observer: Observer, photons: Photons | None, with_cells: bool
) -> list[str]:
    """Return every file that a run may write."""
    tables = planned_tables(plan, observer)
    planned = [names.SUMMARY, *tables]
    if plan.compares_estimators:
        planned.append(names.COMPARISON)
    if with_cells:
        planned.append(names.CELLS)
    if not observer.makes_maps:
        return planned
    planned += [names.MAPS_FITS, names.MAPS_PNG, *(names.FIGURE_OF[x] for x in tables)]
    if plan.completion and names.HALO_CSV not in tables:
        planned.append(names.HALO_PNG)
    if observer.exists:
        planned.append(names.TEMPLATE)
    if photons:
        planned += [names.SPECTRUM] if photons.spectrum.neutrinos else names.OF_PHOTONS
    if photons and photons.exposure and photons.channel:
        planned += [names.LIMITS_CSV, names.LIMITS_PNG]
    return planned


def publish(contents: Contents, folder: Path, overwrite: bool) -> None:
    """Write a whole result from this process alone, as safely as a run does."""
    planned = [names.SUMMARY, *contents.tables]  # The others are checked as they arrive.
    with result_folder(World(), folder, names.RUN, overwrite, contents.inputs, planned) as staging:
        write_files(World(), staging, folder, contents, Reporter())


def write_files(
    world: World, staging: Path, folder: Path, contents: Contents, reporter: Reporter
) -> dict[str, Any]:
    """Write into ``staging`` what is bound for ``folder``, and return the summary.

    This is rank 0's part. The others call ``help_to_write``.
    """
    for name, file in contents.kept.items():
        shutil.copyfile(file.path, staging / name)
    figures = [name for name in figure_names(contents) if name not in contents.kept]
    with reporter.stage("write maps") if figures or contents.held_maps else nullcontext():
        sketches = {name: x for name in figures if (x := sketch_of(contents, name))}
        with drawing(world, sketches, staging):
            _write_tables(staging, contents)
            _write_maps(staging, folder, contents)
    summary = {key: x for key, x in contents.summary.items() if key != "files"}
    summary["timings"] = summary["timings"] | timings_summary(reporter)
    return names.RUN.write_index(staging, summary)


def help_to_write(world: World, staging: Path) -> None:
    """Draw whatever rank 0's ``write_files`` deals to this rank."""
    with drawing(world, {}, staging):
        pass


def _write_tables(staging: Path, contents: Contents) -> None:
    for name, table in contents.tables.items():
        if isinstance(table, StoredFile) and not table.migration:
            shutil.copyfile(table.path, staging / name)
        elif not (staging / name).exists():
            write_text(staging / name, "".join(table_text(name, contents.table(name) or {})))


def _write_maps(staging: Path, folder: Path, contents: Contents) -> None:
    if (maps := contents.maps) is None:
        return
    # Astropy is slow to import, and only rank 0 needs it.
    from hpcrate.results.fits import origin_cards, write_layers
    from hpcrate.results.template import write_source_models, write_template

    name = contents.summary["settings"].get("name") or as_one_line(folder.absolute().name)
    origin = origin_cards(name, contents.summary["estimator"], maps.geometry.view)
    with (staging / names.MAPS_FITS).open("wb") as file:
        write_layers(file, maps, origin)
    if template := contents.template() if callable(contents.template) else contents.template:
        write_template(staging, template, origin)
    if contents.photons and (staging / names.TEMPLATE).exists():
        write_source_models(staging, maps, contents.photons, name)
