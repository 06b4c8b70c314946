"""maps.fits: an image for each term, with world coordinates."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from hpcrate import __version__
from hpcrate.arrays import Floats
from hpcrate.job import Job
from hpcrate.maps.atlas import Atlas
from hpcrate.physics.totals import Signal

FORMAT_VERSION = 1

Cards = dict[str, Any]


def write_fits(path: Path, job: Job, signal: Signal, atlas: Atlas) -> None:
    on_sky = atlas.view.distance is not None
    coordinates = _sky_coordinates(job, atlas) if on_sky else _plane_coordinates(job, atlas)

    def image(name: str, values: Floats, cards: Cards) -> fits.ImageHDU:
        hdu = fits.ImageHDU(np.ascontiguousarray(values[:, ::-1] if on_sky else values), name=name)
        hdu.header.update(coordinates | cards)
        return hdu

    if on_sky:
        unit = ("GeV2 cm-5", "J in each pixel")
    else:
        unit = ("solMass2 kpc-3" if job.source.has_units else "", "rate in each pixel: no observer")
    totals, total = signal.j_factor or signal.rate, atlas.total
    hdus = [_primary(job)]
    for name, values in (atlas.terms | {"total": total}).items():
        whole = (getattr(totals, name), "in and beyond the field")
        hdus.append(image(f"J_{name.upper()}", values, {"BUNIT": unit, "TOTAL": whole}))
    if (boost := atlas.boost) is not None:
        hdus.append(image("BOOST", boost, {"BUNIT": ("", "(particles + cross) / halo")}))
    if on_sky:
        cards = {
            "BUNIT": ("cm-2 s-1", "photons above 1 GeV in each pixel"),
            "MODEL": job.flux_model,
        }
        hdus.append(image("FLUX", total * job.wimps[job.flux_model].flux(1), cards))
    fits.HDUList(hdus).writeto(path)


def _primary(job: Job) -> fits.PrimaryHDU:
    hdu = fits.PrimaryHDU()
    hdu.header["CREATOR"] = f"hpcrate {__version__}"
    hdu.header["FORMATV"] = (FORMAT_VERSION, "version of this file's layout")
    hdu.header["ESTIMATR"] = job.method.estimator.name
    hdu.header["K"] = (job.method.k, "number of neighbours")
    if job.settings.distance is not None:
        hdu.header["DISTANCE"] = (job.settings.distance, "[kpc] to the centre")
    return hdu


def _sky_coordinates(job: Job, atlas: Atlas) -> Cards:
    """East is to the left, so columns run towards smaller x."""
    assert atlas.degrees_per_kpc is not None
    pixels, (ra, dec) = atlas.pixels, job.settings.sky_position or (0.0, 0.0)
    step = pixels.size * atlas.degrees_per_kpc
    column, row = -pixels.corner / pixels.size
    return {
        **_axis(1, "RA---TAN", "deg", ra, pixels.count - column, -step),
        **_axis(2, "DEC--TAN", "deg", dec, row, step),
        "LONPOLE": 180.0,
        "RADESYS": "FK5",
        "EQUINOX": 2000.0,
    }


def _plane_coordinates(job: Job, atlas: Atlas) -> Cards:
    pixels, center = atlas.pixels, job.space.center
    unit = "kpc" if job.source.has_units else ""
    column, row = -pixels.corner / pixels.size
    return {
        **_axis(1, "X", unit, center[0], column, pixels.size),
        **_axis(2, "Y", unit, center[1], row, pixels.size),
    }


def _axis(number: int, kind: str, unit: str, value: float, offset: float, step: float) -> Cards:
    """The axis has ``value`` at ``offset`` pixels from the image's first edge."""
    cards = {"CTYPE": kind, "CUNIT": unit, "CRVAL": value, "CRPIX": offset + 0.5, "CDELT": step}
    return {f"{name}{number}": card for name, card in cards.items()}
