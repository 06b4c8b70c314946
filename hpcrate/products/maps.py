"""Writes the maps in both forms."""

from pathlib import Path

from hpcrate.job import Job
from hpcrate.maps.atlas import Atlas
from hpcrate.physics.totals import Signal
from hpcrate.products.folder import MAPS_FITS, MAPS_PNG
from hpcrate.reporting import Reporter

_FAINTEST_MAP = 0.5


def write_maps(folder: Path, job: Job, signal: Signal, atlas: Atlas, reporter: Reporter) -> None:
    # Astropy and Matplotlib are slow to import, and only rank 0 needs them.
    from hpcrate.products.figures import draw_maps
    from hpcrate.products.fits import write_fits

    shown = atlas.shares(signal)["particles"]
    if shown is not None and shown < _FAINTEST_MAP:
        reporter.warn(
            f"The maps show only {shown:.0%} of the particles' emission; the totals cover it all. "
            "Widen --field-of-view, or move --center."
        )
    write_fits(folder / MAPS_FITS, job, signal, atlas)
    draw_maps(folder / MAPS_PNG, job, atlas)
