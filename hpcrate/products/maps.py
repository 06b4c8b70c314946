"""Writes everything of a run but its summary and its cells."""

from pathlib import Path

from hpcrate.job import Job
from hpcrate.maps.blur import blur
from hpcrate.maps.radial import DEGREES
from hpcrate.measurement import Outcome
from hpcrate.products import folder as names
from hpcrate.products.text import write_csv
from hpcrate.reporting import Reporter

_FAINTEST_MAP = 0.5


def write_products(folder: Path, job: Job, outcome: Outcome, reporter: Reporter) -> None:
    # Astropy and Matplotlib are slow to import, and only rank 0 needs them.
    if outcome.comparison:
        from hpcrate.products.curves import draw_comparison

        draw_comparison(
            folder / names.COMPARISON, outcome.comparison, job.method.k, job.source.has_units
        )
    if (atlas := outcome.atlas) is None:
        return
    shown = atlas.shares["particles"]
    if shown is not None and shown < _FAINTEST_MAP:
        reporter.warn(
            f"The maps show only {shown:.0%} of the particles' emission; the totals cover it all. "
            "Widen --field-of-view, or move --center."
        )
    with reporter.stage("write maps"):
        from hpcrate.products.curves import draw_profile
        from hpcrate.products.figures import draw_maps
        from hpcrate.products.fits import write_fits
        from hpcrate.products.template import write_template

        counts = None
        if job.photons.response and job.counts_per_j:
            counts = blur(atlas, atlas.total, job.photons.response) * job.counts_per_j
        write_fits(folder / names.MAPS_FITS, job, atlas, counts)
        draw_maps(folder / names.MAPS_PNG, job, atlas, counts)
        if outcome.within:
            columns = {"theta_deg": DEGREES} | outcome.within
            rows = [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
            write_csv(folder / names.PROFILE_CSV, rows)
            draw_profile(folder / names.PROFILE_PNG, outcome.within)
            write_template(folder, job, atlas, reporter)
